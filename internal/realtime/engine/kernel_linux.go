package engine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

// Under the kernel's policies there is no dispatcher: each worker sleeps until
// its next release, as their users' threads do.

// awaitRelease sleeps until the task has a job, and orders it. It returns false
// at the horizon.
//
//go:nosplit
//go:norace
func (t *task) awaitRelease() bool {
	for e := t.engine; e.phase.Load() == running; {
		bell, now := e.bell.Load(), e.Now()
		if now >= e.horizon.Load() {
			break
		}
		if now >= t.Offset && t.choose(int64((now-t.Offset)/t.Period), now) {
			t.start.Store(now)
			if t.end.Store(turn.Never); !t.carryOn {
				t.end.Store(t.release(t.standing.Job.Load()) + t.Deadline)
			}
			return true
		}
		next := t.release(t.standing.Job.Load())
		if next <= now { // its deadline has passed, short of the next release
			next += t.Period
		}
		e.bell.Wait(bell, e.epoch+min(next, e.horizon.Load()))
	}
	return false
}

//go:nosplit
//go:norace
func (t *task) logReleased() {
	t.record.Kind, t.record.Work = turn.Released, t.work
	t.engine.logger.add(&t.record)
	t.settle(&t.work)
}

// rateMonotonic gives shorter periods higher priorities, as far as there are any.
func (e *Engine) rateMonotonic(t *task) int {
	var shorter []time.Duration
	for _, other := range e.tasks {
		if other.Period < t.Period && !slices.Contains(shorter, other.Period) {
			shorter = append(shorter, other.Period)
		}
	}
	return max(1, e.config.Priority-1-len(shorter))
}

// handToKernel sets a task up as the users of the kernel's policy would.
func (e *Engine) handToKernel(t *task) error {
	threads := []int{t.runner.id}
	if t.program != nil {
		threads = t.program.Threads()
	}
	for _, id := range threads {
		if err := affinity.Pin(id, e.config.CPUs); err != nil && !errors.Is(err, unix.ESRCH) {
			return err
		}
	}
	switch {
	case e.config.Scheduler == Deadline && t.kind == timerTask && t.reserved() == 0:
		return nil // Paced comes back to it
	case e.config.Scheduler == Deadline:
		return e.explainRefusal(affinity.SetDeadline(t.reserved(), t.Budget, t.Deadline, t.Period))
	case e.config.Scheduler == FIFO && t.kind == reserveTask:
		return nil // it stays ordinary: with a priority and no budget, it would never give way
	case e.config.Scheduler == FIFO && t.program != nil:
		return t.program.SetPriority(unix.SCHED_FIFO, e.rateMonotonic(t))
	case e.config.Scheduler == FIFO:
		return affinity.SetFIFO(t.runner.id, e.rateMonotonic(t))
	}
	return nil
}

func (e *Engine) explainRefusal(err error) error {
	switch {
	case errors.Is(err, unix.EBUSY):
		total := 0.0
		for _, t := range e.tasks {
			total += float64(t.Budget) / float64(t.Period)
		}
		return option.Errorf("%w: the kernel refuses it, since SCHED_DEADLINE admits only 0.90 to 0.95 of each CPU, "+
			"less what other threads hold, and the set needs %.3f on each: lower %s",
			planner.ErrInadmissible, total/float64(e.config.CPUs.Len()), option.Scale)
	case errors.Is(err, unix.EPERM):
		return option.Errorf("%w: it needs CAP_SYS_NICE, and a mask that covers a whole root domain, which CPUs %s may not: "+
			"name all CPUs in %s, or run inside a cpuset partition", err, e.config.CPUs, option.CPUs)
	case errors.Is(err, unix.EINVAL):
		return fmt.Errorf("%w: SCHED_DEADLINE takes budgets from 1.024 µs, and by default periods from 100 µs to 4.19 s: "+
			"change the task, or choose another policy", planner.ErrInvalid)
	}
	return err
}
