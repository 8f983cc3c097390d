// Package standing is the way to run tasks that keep their settings, so that the kernel dispatches
// them. There is no dispatcher: each task's thread sleeps until its next release. The settings are
// those of one of the kernel's own policies, as its users would make them, or proved priorities
// under a guard. Functions marked nosplit run under the rules of package detached.
package standing

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Way hands tasks to the kernel.
type Way struct {
	engine *engine.Engine
	policy Policy
	tasks  []*task // by their index in the engine, and nil for those of another way
	guards []*guard
}

// task is what the way knows about one.
type task struct {
	*engine.Task
	inTurn        bool
	bell          detached.Word // changes when the horizon does, or a predecessor ends a job
	after, before []*task
	pacer         atomic.Int64 // the thread that keeps a timer task's time
	// A program that does not wake itself has a thread that releases its jobs.
	releaser *engine.Runner
	grant    engine.Grant
	ward     *ward // if it has a proved priority
	kernel   engine.Kernel
	turns    turner // itself
}

// New gives the engine the policy as a way.
func New(e *engine.Engine, policy Policy) *Way {
	w := &Way{engine: e, policy: policy}
	e.Ways = append(e.Ways, w)
	return w
}

// own yields the way's tasks.
func (w *Way) own(yield func(*task) bool) {
	for _, t := range w.tasks {
		if t != nil && !yield(t) {
			return
		}
	}
}

// Open starts the guards, and the threads that release programs' jobs. They outrank all tasks.
func (w *Way) Open() error {
	w.connect()
	for t := range w.own {
		if t.Thread != nil || t.Traits.WakesItself() {
			continue
		}
		t.releaser = new(engine.Runner)
		if err := w.start(t.releaser, "fnedf-release", t, t.Allowed); err != nil {
			return err
		}
	}
	return w.postGuards()
}

func (w *Way) start(runner *engine.Runner, name string, body detached.Body, cpus affinity.Set) error {
	if err := runner.Start(w.engine, name, body); err != nil {
		return err
	}
	return cmp.Or(runner.Confine(cpus), runner.Promote(w.engine.Priority))
}

func (w *Way) connect() {
	w.tasks = make([]*task, len(w.engine.Tasks))
	for t := range w.engine.TasksOf(w) {
		w.tasks[t.Index] = &task{Task: t, kernel: w.engine.Kernel, grant: engine.Grant{Whole: true}}
		w.tasks[t.Index].turns = w.tasks[t.Index]
	}
	after := precedence.Of(w.engine.Admitted())
	for t := range w.own {
		for _, first := range after[t.Index] {
			t.after = append(t.after, w.tasks[first])
			w.tasks[first].before = append(w.tasks[first].before, t)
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
	t.kernel.Wake(&t.bell)
}

// Detached is the life of the thread that releases a program's jobs.
//
//go:nosplit
//go:norace
func (t *task) Detached() {
	t.releaser.Arrive()
	for t.Way.NextTurn(t.Task) {
		t.Worker.Serve(&t.grant)
	}
	t.releaser.Depart()
}

// NextTurn implements engine.Way.
//
//go:nosplit
//go:norace
func (w *Way) NextTurn(t *engine.Task) bool {
	w.engine.AwaitRelease() // a worker first asks before the way is open, which it may never be
	return w.tasks != nil && w.tasks[t.Index].turns.next(w.engine)
}

// turner is a task. Being an interface gives its calls a stack allowance of their own.
type turner interface {
	next(e *engine.Engine) bool
}

//go:nosplit
//go:norace
func (t *task) next(e *engine.Engine) bool {
	if t.inTurn {
		t.conclude()
	}
	for e.AwaitRelease() && e.Now() < e.Horizon() {
		ready := t.Worker.CatchUp()
		bell := t.bell.Load() // before the decision, so that no ring is missed
		switch now := e.Now(); {
		case !t.order(now):
			t.sleep(e, bell, now)
		case ready:
			t.inTurn = true
			t.noteRelease(e.Epoch())
			return true
		default:
			t.LogAbsence(true)
		}
	}
	return false
}

// conclude logs the turn that the task has had, and wakes those that were waiting for it.
//
//go:nosplit
//go:norace
func (t *task) conclude() {
	t.inTurn = false
	if t.Work.Last >= t.End.Load() {
		t.Exhaust(&t.Work)
	}
	t.LogWork(turn.Released, &t.Work)
	for _, next := range t.before {
		if next.mayStart(t.Work.Job) {
			next.ring()
		}
	}
}

// order gives the task a turn at its job, if it may have one.
//
//go:nosplit
//go:norace
func (t *task) order(now time.Duration) bool {
	newest := t.Progress.Job.Load() - 1
	for t.ReleaseOf(newest+1) <= now {
		newest++
	}
	due := t.Choose(newest, now)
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
func (t *task) sleep(e *engine.Engine, bell int64, now time.Duration) {
	job := t.Progress.Job.Load()
	next := t.ReleaseOf(job)
	if next <= now { // it awaits a predecessor, or its deadline has passed short of the next release
		next = t.ReleaseOf(job + 1)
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
	for t := range w.own {
		t.ring()
	}
	for _, g := range w.guards {
		g.ring()
	}
}

// Finish implements engine.Way. A starved or endless worker gets no further under its policy.
func (w *Way) Finish() {
	patience := w.engine.Horizon() + engine.ExitPatience
	for t := range w.own {
		if t.Thread != nil {
			t.Thread.AwaitDeparture(patience)
		} else if t.releaser != nil {
			t.releaser.AwaitDeparture(patience)
		}
	}
	for _, g := range w.guards {
		g.runner.AwaitDeparture(turn.Never)
	}
}
