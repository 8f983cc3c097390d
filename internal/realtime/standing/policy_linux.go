package standing

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// A Policy puts a task's threads under a policy of the kernel's. A task with a proved priority needs none.
type Policy func(*Way, *engine.Task) error

// Enlist hands a task to the policy, once its start-up is over.
func (w *Way) Enlist(t *engine.Task) error {
	if ward := w.tasks[t.Index].ward; ward != nil {
		return ward.enlist()
	}
	for _, id := range t.Body.IDs() {
		if err := w.engine.Kernel.Confine(id, t.Allowed); err != nil && !errors.Is(err, unix.ESRCH) {
			return err
		}
	}
	if t.Body.Failed() {
		return nil
	}
	return w.policy(w, t)
}

// Restore hands a program over again, after a restart or after the guardian has lowered it.
func (w *Way) Restore(t *engine.Task) error {
	if ward := w.tasks[t.Index].ward; ward != nil {
		ward.restore()
		return nil
	}
	return w.Enlist(t)
}

// Paced names the thread that keeps a timer task's time. After a restart, only then can it be given bandwidth.
func (w *Way) Paced(t *engine.Task, id int) { w.tasks[t.Index].pacer.Store(int64(id)) }

// Ease sees a loop through its start-up. Under a policy of the kernel's it stays as it is, since that follows soon enough.
func (w *Way) Ease(t *engine.Task, id int, raised bool) {
	if ward := w.tasks[t.Index].ward; ward != nil && !ward.enlisted {
		t.Ease(id, raised)
	}
}

// Other makes the task ordinary.
func Other(w *Way, t *engine.Task) error {
	for _, id := range t.Body.IDs() {
		_ = w.engine.Kernel.SetPriority(id, 0) // it may just have ended
	}
	return nil
}

// FIFO gives the task's threads their rate-monotonic priority, as chrt would.
func FIFO(w *Way, t *engine.Task) error {
	if t.Traits.Endless {
		return nil // with a priority and no budget, it would never give way
	}
	attr := unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: uint32(w.rateMonotonic(t)), Flags: unix.SCHED_FLAG_RESET_ON_FORK}
	if program, is := t.Workload.(workloads.Program); is && program.Thread == "" && program.PID == 0 {
		attr.Flags = 0 // what it starts is the task's too
	}
	for range 2 { // the second look finds those that were born during the first
		for _, id := range t.Body.IDs() {
			if err := unix.SchedSetAttr(id, &attr, 0); err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("set the priority of thread %d: %w", id, err)
			}
		}
	}
	return nil
}

// rateMonotonic gives shorter periods higher priorities, as far as there are any.
func (w *Way) rateMonotonic(t *engine.Task) int {
	shorter := map[time.Duration]bool{}
	for _, other := range w.engine.Tasks {
		if other.Period < t.Period {
			shorter[other.Period] = true
		}
	}
	return max(1, w.engine.Below(1+len(shorter)))
}

// Deadline gives the task's bandwidth to one thread: the one that keeps its period, or else its lead.
func Deadline(w *Way, t *engine.Task) error {
	id := int(w.tasks[t.Index].pacer.Load())
	if !slices.Contains(t.Body.IDs(), id) {
		if t.Traits.Phased && t.Board != nil {
			return nil // a restarted program has yet to show that thread
		}
		id = t.Body.Lead()
	}
	if id == 0 { // its thread is yet to come again
		return nil
	}
	return w.explainRefusal(affinity.SetDeadline(id, t.Budget, t.Deadline, t.Period))
}

func (w *Way) explainRefusal(err error) error {
	switch {
	case errors.Is(err, unix.EBUSY):
		total := 0.0
		for _, t := range w.engine.Tasks {
			total += float64(t.Budget) / float64(t.Period)
		}
		return option.Errorf("%w: the kernel refuses it, since SCHED_DEADLINE admits only 0.90 to 0.95 of each CPU, "+
			"less what other threads hold, and the set needs %.3f on each: lower %s",
			planner.ErrInadmissible, total/float64(w.engine.CPUs.Len()), option.Scale)
	case errors.Is(err, unix.EPERM):
		return option.Errorf("%w: it needs CAP_SYS_NICE, and a mask that covers a whole root domain, which CPUs %s may not: "+
			"name all CPUs in %s, or run inside a cpuset partition", err, w.engine.CPUs, option.CPUs)
	case errors.Is(err, unix.EINVAL):
		return fmt.Errorf("%w: SCHED_DEADLINE takes budgets from 1.024 µs, and by default periods from 100 µs to 4.19 s: "+
			"change the task, or choose another policy", planner.ErrInvalid)
	}
	return err
}
