package program

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/kin"
)

// Threads are those of a program's threads that are one task: all of them, with its
// descendants, or those that a Choice names. Under a plan they have real-time priority
// in the task's turns and ordinary priority between them, so no call of theirs is
// interrupted and none can hold up another task.
type Threads struct {
	process *Process
	choice  Choice
	usage   *tracer.Usage // nil without eBPF
	lead    detached.Word // the main thread or the oldest chosen one, or 0
	meddled detached.Word // how often an adopted one was found under a policy of its own
	keptOn  detached.Word // one more than the CPU on which they have a standing priority
	roster                // the holder's

	// These are the supervisor's, which takes the process's mutex to change chosen.
	chosen   []kin.Identity // the oldest first
	proposed map[int]bool
	doubt    error // about the choice, as the first life ended without the threads
}

// Threads makes the chosen threads the task of the given role.
func (p *Process) Threads(choice Choice, role tracer.Role) *Threads {
	t := &Threads{process: p, choice: choice, roster: roster{proposals: detached.NewQueue[member](maxThreads), lowering: firstLowering}}
	if p.config.Tracer != nil {
		t.usage = p.config.Tracer.Usage(role)
	}
	if choice.Name == "" {
		p.heir = role
	}
	p.tasks = append(p.tasks, t)
	return t
}

// byBirth reports whether each thread of the program is the task's as soon as it is born.
// An adopted one must first have its settings saved.
//
//go:nosplit
//go:norace
func (t *Threads) byBirth() bool { return t.choice.Name == "" && t.process.adoption == nil }

// IDs lists the threads, perhaps slowly.
func (t *Threads) IDs() (ids []int) {
	if t.byBirth() {
		return kin.Threads(kin.Processes(t.process.mark()))
	}
	t.process.locked(func() {
		for _, thread := range t.chosen {
			ids = append(ids, int(thread.ID))
		}
	})
	return ids
}

// Lead returns the main thread, or the oldest chosen one once all tasks have theirs, or else 0.
//
//go:nosplit
//go:norace
func (t *Threads) Lead() int { return int(t.lead.Load()) }

// TakeTurns sets the priority that Raise gives. It tries it once, since Raise reports nothing.
func (t *Threads) TakeTurns(priority int) error {
	t.priority.Swap(int64(priority))
	id := t.Lead()
	if id == 0 || priority == 0 || t.process.adoption != nil { // adoption has made sure of the right
		return nil
	}
	errno := detached.SetPolicy(id, raisedPolicy, int32(priority))
	_ = detached.SetPriority(id, 0) // fails only if the first did
	if errno != 0 && !errors.Is(errno, unix.ESRCH) {
		return fmt.Errorf("give its program real-time priority: %w", errno)
	}
	return nil
}

// KeepOn says that Keep will have the threads on the given CPU, so that one that is moved can be noticed.
func (t *Threads) KeepOn(cpu int) { t.keptOn.Swap(int64(cpu) + 1) }

// Remarks can follow the task's name.
func (t *Threads) Remarks() (remarks []string) {
	if t.crowded.Load() > 0 {
		remarks = append(remarks, "has more threads than its budget has time to raise, so some kept ordinary priority: give it a larger WCET")
	}
	if t.meddled.Load() > 0 {
		remarks = append(remarks, "had its scheduling policy set again, or its CPUs, by itself or by another process. fnedf took it back within 100 ms, "+
			"and until then it may have outranked other tasks: have it set its policy only once")
	}
	if t == t.process.tasks[0] {
		remarks = append(remarks, t.process.remarks()...)
	}
	return remarks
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

// propose tells the holder of those of the threads that are new to it. With anew, it
// may have taken some of the others for strangers. It is the supervisor's.
func (t *Threads) propose(threads []member, anew bool) {
	proposed := map[int]bool{}
	for _, thread := range threads {
		proposed[thread.id] = t.proposed[thread.id] && !anew || t.proposals.Push(&thread)
	}
	t.proposed = proposed
}

// has reports whether the thread is among the chosen. It is the supervisor's.
func (t *Threads) has(thread kin.Identity) bool { return slices.Contains(t.chosen, thread) }
