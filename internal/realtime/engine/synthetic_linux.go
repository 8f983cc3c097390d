package engine

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/synthetic"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// gapThreshold is a jump of the clock that no step or interrupt accounts for.
const gapThreshold = 100 * time.Microsecond

// syntheticWorker is a task seen as the body of its detached thread.
type syntheticWorker task

//go:nosplit
//go:norace
func (w *syntheticWorker) Detached() {
	t := (*task)(w)
	t.runner.arrive()
	if t.engine.config.Scheduler == Plan {
		for t.park(); t.state.Load() != retired; t.park() {
			t.burn()
		}
	} else {
		for t.engine.leave(preparing); t.awaitRelease(); t.logReleased() {
			t.burn()
		}
	}
	t.runner.depart(t.engine)
}

//go:nosplit
//go:norace
func (d *dispatcher) grantSynthetic(t *task) {
	t.wake()
	t.awaitParked(turn.Never)
	d.record.Work, d.used = t.work, t.progress()
}

//go:nosplit
//go:norace
func (t *task) wake() {
	t.state.Swap(granted)
	t.state.Wake()
}

// awaitParked reports whether the worker parked by the given time.
//
//go:nosplit
//go:norace
func (t *task) awaitParked(until time.Duration) bool {
	for t.state.Load() != parked {
		if t.engine.Now() >= until {
			return false
		}
		if t.state.CompareAndSwap(granted, watched) || t.state.Load() == watched {
			t.state.Wait(watched, t.engine.epoch+until)
		}
	}
	return true
}

// burn works on the ordered job until it is done or the turn is over.
//
//go:nosplit
//go:norace
func (t *task) burn() {
	t.work = turn.Work{Job: t.ordered.Load()}
	if t.inHand != t.work.Job {
		t.inHand, t.left = t.work.Job, int64(t.demand.Of(t.work.Job))
		if t.kernel != nil {
			t.left = t.pace.Steps(time.Duration(t.left))
		}
	}
	t.begin()
	if t.over(t.work.First) {
		t.work.Last = t.work.First
		return
	}
	t.pace.Chill()
	began := detached.OwnClock.Read()
	for more := true; more; {
		// For a job that spins, time off the CPU leaves some of the demand for another round.
		until := turn.Never
		if t.kernel == nil {
			until = t.engine.Now() + time.Duration(t.left)
		}
		inTime, before := t.run(until), t.work.CPUTime
		if t.work.CPUTime = detached.OwnClock.Read() - began; t.kernel == nil {
			t.left -= int64(t.work.CPUTime - before)
		}
		more = t.left > 0 && (inTime || t.prolong(t.progress()))
	}
	t.work.Finished = t.left <= 0
	t.finish()
}

// progress is the CPU time of the turn, less stalls that the kernel charged to
// it. Those bring a job that spins closer to its end, but no other.
//
//go:nosplit
//go:norace
func (t *task) progress() time.Duration {
	if t.kernel == nil || t.work.Gaps == 0 {
		return t.work.CPUTime
	}
	return min(t.work.CPUTime, t.engine.Now()-t.work.First-t.work.Gaps)
}

// run spins until the given time, or takes the steps that are left. It returns
// false if the turn ends first.
//
//go:nosplit
//go:norace
func (t *task) run(until time.Duration) bool {
	for now := t.engine.Now(); now < until && t.left > 0; {
		if t.over(now) {
			return false
		}
		if t.kernel != nil {
			t.kernel.Step()
			t.left--
		}
		before := now
		if now = t.engine.Now(); now-before > gapThreshold {
			t.work.Gaps += now - before
			t.pace.Chill()
		} else {
			t.pace.Note(now - before)
		}
	}
	return true
}

// calibrate sets the pace for the first job, in the very loop
// that jobs run. The median of short batches ignores disturbances.
func (t *task) calibrate() {
	const batches, stepsPerBatch = 15, 200
	t.end.Store(turn.Never)
	t.left = int64(t.kernel.WarmSteps())
	t.run(turn.Never)
	times := make([]time.Duration, batches)
	for i := range times {
		t.left = stepsPerBatch
		began := detached.OwnClock.Read()
		t.run(turn.Never)
		times[i] = detached.OwnClock.Read() - began
	}
	slices.Sort(times)
	t.pace = synthetic.NewPace(t.kernel, stepsPerBatch, times[batches/2])
}
