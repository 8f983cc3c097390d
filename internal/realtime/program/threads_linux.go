package program

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/kin"
)

// maxName is the length at which the kernel cuts a thread's name.
const maxName = 15

// Threads are those of a program's threads that are one task: all of them, with its
// descendants, or the one of a given name. Under a plan they have real-time priority
// in the task's turns and ordinary priority between them, so no call of theirs is
// interrupted and none can hold up another task.
type Threads struct {
	process  *Process
	name     string        // empty for all
	usage    *tracer.Usage // nil without eBPF
	lead     detached.Word // the main or the named thread, or 0
	proposed map[int]bool  // the supervisor's
	roster                 // the holder's
}

// Threads makes the named thread, or else all threads, the task of the given role.
func (p *Process) Threads(name string, role tracer.Role) *Threads {
	t := &Threads{process: p, name: name, roster: roster{proposals: detached.NewQueue[int](maxThreads), count: 1, lowering: firstLowering}}
	if p.config.Tracer != nil {
		t.usage = p.config.Tracer.Usage(role)
	}
	if name == "" {
		p.heir = role
	}
	p.tasks = append(p.tasks, t)
	return t
}

// IDs lists the threads, slowly.
func (t *Threads) IDs() []int {
	switch {
	case t.name == "":
		return kin.Threads(kin.Processes(t.process.mark()))
	case t.Lead() == 0:
		return nil
	}
	return []int{t.Lead()}
}

// Lead returns the main thread, or the named one once it is found, or else 0.
//
//go:nosplit
//go:norace
func (t *Threads) Lead() int { return int(t.lead.Load()) }

// TakeTurns sets the priority that Raise gives. It tries it once, since Raise reports nothing.
func (t *Threads) TakeTurns(priority int) error {
	t.priority = int32(priority)
	id := t.Lead()
	if id == 0 || priority == 0 {
		return nil
	}
	errno := detached.SetPolicy(id, raisedPolicy, t.priority)
	_ = detached.SetPriority(id, 0) // fails only if the first did
	if errno != 0 && !errors.Is(errno, unix.ESRCH) {
		return fmt.Errorf("give its program real-time priority: %w", errno)
	}
	return nil
}

// Failed reports whether there is no process to give a turn to. A restart makes it false again.
//
//go:nosplit
//go:norace
func (t *Threads) Failed() bool { return t.process.stage() > serving }

// Serving reports whether the program is ready for jobs, and in which of its lives, from 0.
//
//go:nosplit
//go:norace
func (t *Threads) Serving() (life int64, ready bool) {
	status := t.process.status.Load()
	return status / stages, stage(status%stages) == serving
}

// CPUTime returns what the threads have used since the program was first started. Without
// eBPF it is the main process's time, with that of a capped program's lasting children.
//
//go:nosplit
//go:norace
func (t *Threads) CPUTime() time.Duration {
	if t.usage != nil {
		return t.usage.CPUTime()
	}
	used := t.process.unclocked.Load()
	if pid := int(t.process.session.Load()); pid != 0 {
		used += detached.ProcessClock(pid).Read()
	}
	return used
}

// choose takes the task's own from the threads that a survey found. It is the supervisor's.
// With anew, the holder may have taken some of them for strangers.
func (t *Threads) choose(ids []int, anew bool) {
	if t.name != "" {
		return
	}
	proposed := map[int]bool{}
	for _, id := range ids {
		proposed[id] = t.proposed[id] && !anew || t.proposals.Push(&id)
	}
	t.proposed = proposed
}

// find reports whether the task has its lead, after looking for it. It is the supervisor's.
func (t *Threads) find(l *life) bool {
	if t.name == "" {
		t.lead.Swap(int64(l.pid))
		return true
	}
	for _, id := range l.threads {
		name, _ := os.ReadFile("/proc/" + strconv.Itoa(id) + "/comm") // it may just have ended
		named := strings.TrimSuffix(string(name), "\n") == t.name[:min(len(t.name), maxName)]
		// A thread starts with its parent's name, so the oldest is the one that was meant.
		if named && (t.Lead() == 0 || id < t.Lead()) {
			t.lead.Swap(int64(id))
		}
	}
	return t.Lead() != 0
}
