// Package planned is the way to run tasks by a plan. A dispatcher thread on each CPU asks
// package elastic what comes next, pins that task while it sleeps, and grants it a turn.
// Functions marked nosplit run under the rules of package detached.
package planned

import (
	"cmp"
	"fmt"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

const (
	// doubt covers a timer tick on a virtual machine.
	doubt = 100 * time.Microsecond
	// stallPatience is longer than a healthy planner or dispatcher is ever behind.
	stallPatience = 500 * time.Millisecond
)

// Way carries out the pieces that it is offered.
type Way struct {
	engine      *engine.Engine
	board       elastic.Board
	dispatchers []*dispatcher
	firstLanes  firstLanes
}

// New gives the engine a plan's way, with a lane on each of the CPUs. Its dispatchers wake ahead by at most earlyWake.
func New(e *engine.Engine, cpus affinity.Set, limit elastic.Limit, earlyWake time.Duration) *Way {
	w := &Way{engine: e, board: elastic.Board{Limit: limit, Doubt: doubt}}
	for _, cpu := range cpus.CPUs() {
		w.dispatchers = append(w.dispatchers, newDispatcher(w, cpu, earlyWake))
	}
	e.Ways = append(e.Ways, w)
	return w
}

// Open starts the dispatchers. They rank between the workers that stop by themselves and those that must be stopped.
func (w *Way) Open() error {
	for _, d := range w.dispatchers {
		if err := d.runner.Start(w.engine, fmt.Sprintf("fnedf-cpu%d", d.cpu), d); err != nil {
			return err
		}
		if err := cmp.Or(d.runner.Confine(affinity.Of(d.cpu)), d.runner.Promote(w.engine.Below(1))); err != nil {
			return fmt.Errorf("dispatcher: %w", err)
		}
	}
	return nil
}

// Enlist readies a task for its turns, once its start-up is over.
func (w *Way) Enlist(t *engine.Task) error {
	if t.Traits.OnDemand { // a loop keeps the priority of its start-up until the last moment
		_ = w.Restore(t) // it cannot fail
	}
	if t.CPUs.Len() > 0 { // a tie holds before its first turn too
		w.confine(t)
	}
	return t.Worker.TakeTurns()
}

// Restore leaves the threads of a task that roams as they are between turns. Each turn sees to the others.
func (w *Way) Restore(t *engine.Task) error {
	if t.Roams {
		for _, id := range t.Body.IDs() {
			_ = w.engine.Kernel.SetPriority(id, 0) // it may just have ended
		}
	}
	if t.Roams || t.CPUs.Len() == 1 {
		w.confine(t)
	}
	return nil
}

func (w *Way) confine(t *engine.Task) {
	for _, id := range t.Body.IDs() {
		_ = w.engine.Kernel.Confine(id, t.Allowed) // it may just have ended
	}
}

// Paced has nothing to do, since a turn raises all of a task's threads.
func (w *Way) Paced(*engine.Task, int) {}

// Ease sees a loop through its start-up.
func (w *Way) Ease(t *engine.Task, id int, raised bool) { t.Ease(id, raised) }

// Offer queues a piece for the dispatcher of the plan's given CPU, unless its
// ring is full. One thread at a time may call it.
func (w *Way) Offer(lane int, piece *elastic.Piece) bool {
	if piece.Index == 0 {
		w.firstLanes.note(piece.Task, piece.Job, lane)
	}
	return w.dispatchers[lane].lane.Offer(piece)
}

// Promise tells the dispatchers that no piece still to be offered starts earlier.
func (w *Way) Promise(frontier time.Duration) {
	for _, d := range w.dispatchers {
		d.lane.Promise(frontier)
	}
}

// Arrange is the last step before the release, once the tasks have their final times and
// the first pieces are offered. It puts each task on the CPU of its first job.
//
//go:norace
func (w *Way) Arrange() {
	for _, t := range w.engine.Tasks {
		progress := w.board.NewTask(t.Traits, t.Admitted, t.CarryOn) // the board numbers tasks as the engine does
		if t.Way != w {
			continue
		}
		t.Progress = progress
		for _, d := range w.dispatchers {
			progress.Barred = append(progress.Barred, !t.Allowed.Has(d.cpu))
		}
		if t.Traits.Phased {
			_ = w.Restore(t) // it cannot fail
		}
		d := w.first(t.Index, 0)
		if d == nil || t.Roams {
			continue
		}
		d.fetch(t)
		if !t.Traits.Blocks {
			t.Thread.Rehearse()
		}
	}
	w.board.Connect(w.engine.Admitted())
}

// NextTurn implements engine.Way.
//
//go:nosplit
//go:norace
func (w *Way) NextTurn(t *engine.Task) bool { return t.Thread.Park() }

// Prolong implements engine.Way. The caller is the dispatcher, or a worker for which the dispatcher waits.
//
//go:nosplit
//go:norace
func (w *Way) Prolong(t *engine.Task, used time.Duration) bool {
	d, now := w.dispatchers[t.Lane], w.engine.Now()
	if now >= w.engine.Horizon() || t.Body.Failed() {
		return false
	}
	d.noteStall(t.End.Load(), now)
	prolonged := d.rule.Prolong(now, used)
	if prolonged {
		t.End.Store(d.lane.Order.Until)
	}
	return prolonged
}

// Interrupt implements engine.Way.
func (w *Way) Interrupt() {
	for _, d := range w.dispatchers {
		d.Wake()
	}
}

// Finish implements engine.Way.
func (w *Way) Finish() {
	for _, d := range w.dispatchers {
		d.runner.AwaitDeparture(turn.Never)
	}
	for t := range w.engine.TasksOf(w) {
		t.Worker.CatchUp()
	}
}

// Stalled names a dispatcher, or else the planner, if it has ceased to advance.
// Any thread may call it.
func (w *Way) Stalled() (who string) {
	overdue := w.engine.Now() - stallPatience
	for _, d := range w.dispatchers {
		if d.lane.Overdue(overdue) {
			return fmt.Sprintf("the dispatcher of CPU %d does not advance", d.cpu)
		}
		if d.lane.Frontier() < overdue {
			who = "the planner does not keep ahead"
		}
	}
	return who
}
