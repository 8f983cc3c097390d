package program

import (
	"errors"
	"os"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

const surveyInterval = 100 * time.Millisecond

// kin tells a program's threads from others. They are in its session, or bear its
// brand: a random value of RLIMIT_LOCKS, which the kernel ignores, and which
// survives setsid.
type kin struct {
	session detached.Word // the main process; 0 if there is none
	brand   uint64
}

//go:nosplit
//go:norace
func (k *kin) has(id int) bool {
	session := detached.Syscall(unix.SYS_GETSID, uintptr(id), 0, 0, 0, 0, 0)
	if session < 0 {
		return false
	}
	if session > 0 && int64(session) == k.session.Load() {
		return true
	}
	var limit unix.Rlimit
	detached.Syscall(unix.SYS_PRLIMIT64, uintptr(id), unix.RLIMIT_LOCKS, 0, uintptr(unsafe.Pointer(&limit)), 0, 0)
	return limit.Max == k.brand
}

// processes walks /proc, which is too slow for a real-time thread.
func (k *kin) processes() (pids []int) {
	candidates := numbersIn("/proc")
	if self, _ := os.Readlink("/proc/self"); self != strconv.Itoa(os.Getpid()) {
		candidates = []int{int(k.session.Load())} // /proc belongs to another PID namespace, so its ids are not ours
	}
	for _, pid := range candidates {
		if pid != 0 && k.has(pid) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// threadsOf gives the id of each process too, whatever /proc says.
func threadsOf(pids []int) (ids []int) {
	for _, pid := range pids {
		ids = append(ids, pid)
		for _, id := range numbersIn("/proc/" + strconv.Itoa(pid) + "/task") {
			if id != pid && !errors.Is(unix.Tgkill(pid, id, 0), unix.ESRCH) {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

func numbersIn(path string) (numbers []int) {
	entries, _ := os.ReadDir(path) // the process may just have ended
	for _, entry := range entries {
		if number, err := strconv.Atoi(entry.Name()); err == nil {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

// hasNews reports whether the tracer has seen a birth since the last survey.
func (l *life) hasNews() bool {
	if l.births == nil {
		return false
	}
	count, _ := l.births.Count()
	return count != l.surveyed
}

// survey finds the program's processes, threads and groups.
func (l *life) survey() {
	defer l.tieGroups()
	if l.births != nil {
		count, full := l.births.Count()
		if count == l.surveyed && !full {
			return
		}
		l.surveyed = count
	}
	pids, clocks := l.kin.processes(), map[int]time.Duration{}
	for _, pid := range pids {
		clocks[pid] = l.processes[pid]
	}
	l.processes = clocks
	l.threads = threadsOf(pids)
	for _, task := range l.tasks {
		task.choose(l.threads)
	}
}

// kill ends all of the program's processes. It looks again until it finds no new one.
func (l *life) kill() {
	_ = unix.Kill(-l.pid, unix.SIGKILL) // fails only if none is left
	for killed, before := map[int]bool{}, -1; len(killed) > before; {
		before = len(killed)
		for _, pid := range l.kin.processes() {
			_ = unix.Kill(pid, unix.SIGKILL) // it may just have ended
			killed[pid] = true
		}
	}
}
