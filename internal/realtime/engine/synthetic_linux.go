package engine

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/synthetic"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/workloads"
)

func init() { hires["synthetic"] = hireSynthetic }

// gapThreshold is a jump of the clock that no step or interrupt accounts for.
const gapThreshold = 100 * time.Microsecond

// syntheticWorker burns CPU time on a detached thread. It stops on time by itself,
// and so outranks its dispatcher: waking it hands it the CPU, and the dispatcher gets
// that back when it sleeps.
type syntheticWorker struct {
	*Task
	kernel *synthetic.Kernel // nil for spin
	demand synthetic.Demand
	pace   synthetic.Pace
	left   int64 // nanoseconds to spin, or steps to take
}

func hireSynthetic(t *Task) error {
	work, _ := t.Workload.(workloads.Synthetic)
	w := &syntheticWorker{Task: t, demand: synthetic.NewDemand(work, t.WCET, t.Seed)}
	t.Worker = w
	prepare := func() {
		blockSignals()
		w.kernel = synthetic.New(work, t.Seed)
		if w.kernel != nil {
			w.calibrate()
		}
	}
	return t.startThread(prepare, func() { t.engine.Kernel.Run(w) })
}

func (w *syntheticWorker) TakeTurns() error { return w.Thread.Promote(w.engine.Priority) }

//go:nosplit
//go:norace
func (w *syntheticWorker) CatchUp() bool { return true }

//go:nosplit
//go:norace
func (w *syntheticWorker) Serve(grant *Grant) {
	w.Thread.wake()
	w.Thread.awaitParked(turn.Never)
	grant.Work = w.Work
	grant.Used = w.progress()
}

//go:nosplit
//go:norace
func (w *syntheticWorker) Detached() {
	w.Thread.Arrive()
	for w.Way.NextTurn(w.Task) {
		w.takeUp(w.Ordered.Load())
		w.Thread.begin()
		if w.Work.First < w.until() {
			w.burn()
		} else {
			w.Work.Last = w.Work.First
		}
	}
	w.Thread.Depart()
}

//go:nosplit
//go:norace
func (w *syntheticWorker) takeUp(job int64) {
	if w.Thread.inHand == job {
		return
	}
	w.Thread.inHand = job
	w.left = int64(w.demand.Of(job))
	if w.kernel != nil {
		w.left = w.pace.Steps(time.Duration(w.left))
	}
}

// burn works on the job in hand until it is done or the turn is over.
//
//go:nosplit
//go:norace
func (w *syntheticWorker) burn() {
	w.pace.Chill()
	began := w.engine.Kernel.CPUTime(detached.OwnClock)
	for more := true; more; {
		until := turn.Never
		if w.kernel == nil {
			until = w.engine.Now() + time.Duration(w.left)
		}
		inTime := w.run(until)
		used := w.engine.Kernel.CPUTime(detached.OwnClock) - began
		if w.kernel == nil { // time off the CPU leaves some of the demand for another round
			w.left -= int64(used - w.Work.CPUTime)
		}
		w.Work.CPUTime = used
		more = w.left > 0 && (inTime || w.Way.Prolong(w.Task, w.progress()))
	}
	w.Work.Finished = w.left <= 0
	w.Thread.finish()
}

// progress is the CPU time of the turn, less stalls that the kernel charged to
// it. Those bring a job that spins closer to its end, but no other.
//
//go:nosplit
//go:norace
func (w *syntheticWorker) progress() time.Duration {
	if w.kernel == nil || w.Work.Gaps == 0 {
		return w.Work.CPUTime
	}
	return min(w.Work.CPUTime, w.engine.Now()-w.Work.First-w.Work.Gaps)
}

// run spins until the given time, or takes the steps that are left. It returns
// false if the turn ends first.
//
//go:nosplit
//go:norace
func (w *syntheticWorker) run(until time.Duration) bool {
	for now := w.engine.Now(); now < until && w.left > 0; {
		if now >= w.until() {
			return false
		}
		if w.kernel != nil {
			w.kernel.Step()
			w.left--
		}
		took := w.engine.Now() - now
		now += took
		if took > gapThreshold {
			w.Work.Gaps += took
			w.pace.Chill()
		} else {
			w.pace.Note(took)
		}
	}
	return true
}

// calibrate sets the pace for the first job, in the very loop
// that jobs run. The median of short batches ignores disturbances.
func (w *syntheticWorker) calibrate() {
	const batches, stepsPerBatch = 15, 200
	w.End.Store(turn.Never)
	w.left = int64(w.kernel.WarmSteps())
	w.run(turn.Never)
	times := make([]time.Duration, batches)
	for i := range times {
		w.left = stepsPerBatch
		began := w.engine.Kernel.CPUTime(detached.OwnClock)
		w.run(turn.Never)
		times[i] = w.engine.Kernel.CPUTime(detached.OwnClock) - began
	}
	slices.Sort(times)
	w.pace = synthetic.NewPace(w.kernel, stepsPerBatch, times[batches/2])
}
