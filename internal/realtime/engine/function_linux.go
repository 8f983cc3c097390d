package engine

import (
	"fmt"
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/workloads"
)

func init() { hires["function"] = hireFunction }

const (
	// yieldLead is how long before the end of a turn checkpoints begin to yield.
	yieldLead = 50 * time.Microsecond
	// interruptPoll bounds how long a turn outlasts an interruption.
	interruptPoll = 200 * time.Millisecond
)

// functionWorker calls a Go function. Its thread runs ordinary Go code, and is detached
// only while it waits. A dispatcher must be able to stop it, and so outranks it.
type functionWorker struct {
	*Task
	function workloads.Func
	priority int
	attended bool          // a dispatcher grants its turns, and times them
	busy     bool          // the function has been called, and has not returned
	loose    bool          // it did not yield, and has lost its priority
	charged  time.Duration // of its thread's CPU time, to turns
}

func hireFunction(t *Task) error {
	w := &functionWorker{Task: t, function: t.Workload.(workloads.Func), priority: t.engine.Below(2)}
	t.Worker = w
	err := t.startThread(func() {}, w.live)
	t.Thread.close = w.close
	return err
}

func (w *functionWorker) TakeTurns() error {
	w.attended = true
	return w.Thread.Promote(w.priority)
}

// CatchUp logs a job that the function finished between its turns.
//
//go:nosplit
//go:norace
func (w *functionWorker) CatchUp() bool {
	if w.loose && w.Thread.state.Load() == parked && w.Work.Finished {
		w.charge(&w.Work)
		w.LogWork(turn.Loose, &w.Work)
		w.Work.Finished = false
	}
	return !w.Thread.Failed()
}

// Serve takes the priority from a function that has not yielded by the end of the
// turn, and with it any claim on other jobs' time.
//
//go:nosplit
//go:norace
func (w *functionWorker) Serve(grant *Grant) {
	e, began := w.engine, w.engine.Now()
	if w.loose {
		_ = e.Kernel.SetPriority(w.Thread.id, w.priority) // TakeTurns has tried it
	}
	if w.Thread.state.Load() == parked {
		w.Thread.wake()
	}
	for w.loose = true; w.loose && e.Now() < w.until(); {
		w.loose = !w.Thread.awaitParked(min(w.until(), e.Now()+interruptPoll))
	}
	work := &grant.Work
	*work = w.Work
	if w.loose {
		_ = e.Kernel.SetPriority(w.Thread.id, 0) // a thread may always be lowered
		w.cutShort(work)
	}
	switch notBegun := work.First < began; {
	case notBegun && w.loose && !w.busy: // Go's scheduler has yet to let it start
		work.Job = w.Ordered.Load()
		work.First = work.Last
	case notBegun: // it was in a job already
		work.Job = max(w.Thread.inHand, 0)
		work.First = max(began, w.Start.Load())
		work.Last = max(work.Last, work.First)
	}
	w.charge(work)
	grant.Used = work.CPUTime
}

// cutShort ends the record of a turn in which the function is still running.
//
//go:nosplit
//go:norace
func (w *functionWorker) cutShort(work *turn.Work) {
	work.Finished = false
	work.Unyielding = true
	work.Last = w.engine.Now()
	work.LastSwitches, work.LastCPU = work.FirstSwitches, work.FirstCPU
}

//go:nosplit
//go:norace
func (w *functionWorker) charge(work *turn.Work) {
	used := w.Thread.used()
	work.CPUTime = max(0, used-w.charged)
	w.charged = used
}

// Detached ends a turn and waits for the next. Waking the dispatcher costs the
// thread its CPU, and being detached keeps that from holding up the collector.
//
//go:nosplit
//go:norace
func (w *functionWorker) Detached() {
	if w.Thread.stage.Load() == starting {
		w.Thread.Arrive()
	} else if !w.attended {
		w.charge(&w.Work)
	}
	if !w.Way.NextTurn(w.Task) {
		w.Thread.Depart()
	}
}

func (w *functionWorker) over() bool { return w.Thread.stage.Load() == departed }

// yield reports whether another turn came.
//
//go:norace
func (w *functionWorker) yield() bool {
	if !w.over() {
		w.engine.Kernel.Run(w)
	}
	if !w.over() {
		w.Thread.begin()
	}
	return !w.over()
}

// live is the thread's life.
//
//go:norace
func (w *functionWorker) live() {
	defer w.survive() // deferred, since runtime.Goexit cannot be recovered from
	for th := w.Thread; w.yield(); {
		for th.inHand != w.Ordered.Load() && !w.over() && !w.due() {
			th.inHand = w.Ordered.Load()
			w.Work.Job = th.inHand
			w.busy = true
			w.function(w)
			w.busy = false
		}
		w.Work.Finished = w.goesOn()
		th.finish()
	}
}

// survive keeps the thread of a function that has failed, for the run to end it.
//
//go:norace
func (w *functionWorker) survive() {
	switch cause := recover(); {
	case cause != nil:
		w.Thread.fail(fmt.Sprintf("its function panicked: %v", cause))
	case !w.over():
		w.Thread.fail("its function ended its goroutine")
	}
	w.Thread.finish()
	for w.yield() {
		w.Work.Last = w.Work.First
	}
}

// due reports whether a checkpoint must yield.
//
//go:norace
func (w *functionWorker) due() bool {
	until := w.until()
	if w.attended { // but it gets some way in even the shortest turn
		until = min(until, max(w.End.Load()-yieldLead, w.Work.First+yieldLead))
	}
	return w.engine.Now() >= until
}

// goesOn reports whether the job in hand is still the one to do.
//
//go:norace
func (w *functionWorker) goesOn() bool { return w.Ordered.Load() == w.Thread.inHand && !w.over() }

// Number implements workloads.Job.
//
//go:norace
func (w *functionWorker) Number() int64 { return w.Thread.inHand }

// Checkpoint implements workloads.Job.
//
//go:norace
func (w *functionWorker) Checkpoint() bool {
	if w.goesOn() && w.due() {
		w.Thread.finish()
		w.yield()
	}
	return w.goesOn()
}

//go:norace
func (w *functionWorker) close() {
	th := w.Thread
	th.retire()
	select {
	case <-th.thread.Done():
		th.thread.Wait()
		return
	case <-time.After(ExitPatience):
	}
	// Nothing can end a goroutine. At least it need not stay on one CPU.
	_ = w.engine.Kernel.Confine(th.id, w.engine.CPUs)
	th.reported = true // the run is over
	th.fail("its function never returned, and is left running at ordinary priority: call Checkpoint, and return when it says so")
	if !w.attended {
		work := w.Work
		w.cutShort(&work)
		w.charge(&work)
		w.LogWork(turn.Released, &work)
	}
}
