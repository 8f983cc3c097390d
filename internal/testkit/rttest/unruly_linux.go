package rttest

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/kin"
)

// Unruly returns a task file whose program never ends its job: it spins, forks, and starts
// new groups and sessions. Each of its processes has the tag in its environment.
func Unruly(tag, times string) string {
	const spin = `i=0; while [ $i -lt 5000 ]; do i=$((i+1)); done`
	// The limit on CPU time ends what a broken fnedf would leave spinning.
	// Under SCHED_FIFO the spinner may starve the shell at once, so it has some children before.
	const script = `ulimit -t 60; echo >&3; read job <&3; sleep 60 & sleep 60 & setsid sh -c "while :; do :; done" & ` +
		`while :; do timeout 60 sleep 60 & setsid sleep 60 & (` + spin + `); done`
	return fmt.Sprintf("tasks: [{name: unruly, %s, start_timeout: 1m, stop_timeout: 10ms, env: {TAG: %s}, command: [sh, -c, '%s']}]", times, tag, script)
}

// Tagged lists the living processes that have the tag in their environment.
func Tagged(tag string) (pids []int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/environ") // the pattern is sound
	for _, path := range paths {
		if line, _ := os.ReadFile(path); strings.Contains(string(line), tag+"\x00") {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			pids = append(pids, pid)
		}
	}
	return pids
}

// Raised counts the threads of the processes that have a real-time policy.
func Raised(pids []int) (count int) {
	for _, id := range kin.Threads(pids) {
		if attr, err := unix.SchedGetAttr(id, 0); err == nil && attr.Policy != unix.SCHED_NORMAL {
			count++
		}
	}
	return count
}

// Children lists a process's children, zombies too.
func Children(pid int) (pids []int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/status") // the pattern is sound
	for _, path := range paths {
		if status, _ := os.ReadFile(path); kin.Field(string(status), "PPid") == strconv.Itoa(pid) {
			child, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			pids = append(pids, child)
		}
	}
	return pids
}
