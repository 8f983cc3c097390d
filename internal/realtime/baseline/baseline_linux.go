// Package baseline is the way to run tasks under one of the kernel's own policies, set up
// as its users would. There is no dispatcher: each task's thread sleeps until its next
// release. Functions marked nosplit run under the rules of package detached.
package baseline

import (
	"sync/atomic"
	"time"

	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Way hands tasks to a policy of the kernel's.
type Way struct {
	engine *engine.Engine
	policy Policy
	tasks  []*task
}

// task is what the way knows about one.
type task struct {
	*engine.Task
	way           *Way
	inTurn        bool
	bell          detached.Word // changes when the horizon does, or a predecessor ends a job
	after, before []*task
	pacer         atomic.Int64 // the thread that keeps a timer task's time
	// A program that does not wake itself has a thread that releases its jobs.
	releaser *engine.Runner
	grant    engine.Grant
}

// New makes the policy the way of an engine that will have so many tasks.
func New(e *engine.Engine, policy Policy, tasks int) *Way {
	w := &Way{engine: e, policy: policy}
	for range tasks {
		w.tasks = append(w.tasks, &task{way: w, grant: engine.Grant{Whole: true}})
	}
	e.Way = w
	return w
}

// Open starts the threads that release programs' jobs. They outrank all tasks.
func (w *Way) Open() error {
	w.connect()
	for _, t := range w.tasks {
		if t.Thread != nil || t.Traits.WakesItself() {
			continue
		}
		t.releaser = new(engine.Runner)
		if err := t.releaser.Start(w.engine, "fnedf-release", t); err != nil {
			return err
		}
		if err := t.releaser.Promote(w.engine.Priority); err != nil {
			return err
		}
	}
	return nil
}

func (w *Way) connect() {
	for i, t := range w.tasks {
		t.Task = w.engine.Tasks[i]
	}
	for i, predecessors := range precedence.Of(w.engine.Admitted()) {
		for _, first := range predecessors {
			w.tasks[i].after = append(w.tasks[i].after, w.tasks[first])
			w.tasks[first].before = append(w.tasks[first].before, w.tasks[i])
		}
	}
}

// mayStart reports whether all the task's predecessors have ended the job.
//
//go:nosplit
//go:norace
func (t *task) mayStart(job int64) bool {
	for _, first := range t.after {
		if first.Done.Load() <= job {
			return false
		}
	}
	return true
}

//go:nosplit
//go:norace
func (t *task) ring() {
	t.bell.Increment()
	t.way.engine.Kernel.Wake(&t.bell)
}

// Detached is the life of the thread that releases a program's jobs.
//
//go:nosplit
//go:norace
func (t *task) Detached() {
	t.releaser.Arrive()
	for t.way.engine.Way.NextTurn(t.Task) {
		t.Worker.Serve(&t.grant)
	}
	t.releaser.Depart()
}

// NextTurn implements engine.Way.
//
//go:nosplit
//go:norace
func (w *Way) NextTurn(t *engine.Task) bool {
	own := w.tasks[t.Index]
	if own.inTurn {
		if t.Work.Last >= t.End.Load() {
			t.Exhaust(&t.Work)
		}
		t.LogWork(turn.Released, &t.Work)
		for _, next := range own.before {
			if next.mayStart(t.Work.Job) {
				next.ring()
			}
		}
	}
	own.inTurn = false
	for w.engine.AwaitRelease() && w.engine.Now() < w.engine.Horizon() {
		ready := t.Worker.CatchUp()
		bell := own.bell.Load() // before the decision, so that no ring is missed
		switch now := w.engine.Now(); {
		case !own.order(now):
			own.sleep(bell, now)
		case ready:
			own.inTurn = true
			return true
		default:
			t.LogAbsence(true)
		}
	}
	return false
}

// order gives the task a turn at its job, if it may have one.
//
//go:nosplit
//go:norace
func (t *task) order(now time.Duration) bool {
	due := now >= t.Offset && t.Choose(int64((now-t.Offset)/t.Period), now)
	if !due || !t.mayStart(t.Ordered.Load()) {
		return false
	}
	t.Start.Store(now)
	t.End.Store(turn.Never)
	if !t.CarryOn {
		t.End.Store(t.ReleaseOf(t.Ordered.Load()) + t.Deadline)
	}
	return true
}

// sleep lasts until the task's next release, or until its bell has changed.
//
//go:nosplit
//go:norace
func (t *task) sleep(bell int64, now time.Duration) {
	e, next := t.way.engine, t.ReleaseOf(t.Standing.Job.Load())
	if next <= now { // it awaits a predecessor, or its deadline has passed short of the next release
		next += t.Period
	}
	e.Kernel.Wait(&t.bell, bell, e.Epoch()+min(next, e.Horizon()))
}

// Prolong implements engine.Way. A turn lasts as long as its job may.
//
//go:nosplit
//go:norace
func (w *Way) Prolong(*engine.Task, time.Duration) bool { return false }

// Interrupt implements engine.Way.
func (w *Way) Interrupt() {
	for _, t := range w.tasks {
		t.ring()
	}
}

// Finish implements engine.Way. A starved or endless worker gets no further under its policy.
func (w *Way) Finish() {
	patience := w.engine.Horizon() + engine.ExitPatience
	for _, t := range w.tasks {
		if t.Thread != nil {
			t.Thread.AwaitDeparture(patience)
		} else if t.releaser != nil {
			t.releaser.AwaitDeparture(patience)
		}
	}
}
