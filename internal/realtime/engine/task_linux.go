package engine

import (
	"time"

	"github.com/fnedf/fnedf/internal/arrival"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/internal/realtime/synthetic"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

type kind uint8

const (
	syntheticTask kind = iota
	functionTask
	programTask
	reserveTask
	timerTask
	eventTask
)

// The states of a worker.
const (
	parked  = iota // asleep, or about to be
	granted        // in a turn
	watched        // in a turn, and a dispatcher sleeps until it parks
	retired        // the run is over
)

type task struct {
	engine *Engine
	planner.Admitted
	index    int32
	kind     kind
	carryOn  bool // a late job goes on, instead of being dropped
	priority int32
	runner   runner // the worker, or what releases a program's jobs under the kernel's policies

	standing elastic.Task // whichever dispatcher holds it owns the other fields
	open     bool         // the job that standing names has begun
	cpu      int          // where it is pinned, or -1
	lane     int          // the dispatcher whose turn it is

	// A turn, as granted to the worker.
	state      detached.Word
	start, end detached.Instant
	ordered    detached.Word // the job to work on
	ready      time.Duration // when the worker could have begun
	work       turn.Work     // what came of it
	inHand     int64         // the job that the worker has begun, or -1
	usage      detached.Usage
	cpuTime    time.Duration // a function's or program's clock at the end of the last turn
	record     turn.Turn     // for turns that no dispatcher logs

	// A synthetic task.
	kernel *synthetic.Kernel // nil for spin
	demand synthetic.Demand
	pace   synthetic.Pace
	left   int64 // nanoseconds to spin, or steps to take

	// A function.
	function workloads.Func
	busy     bool // it has been called, and has not returned
	loose    bool // it did not yield, and has lost its priority
	broken   detached.Word
	failure  string // written before broken is set

	program *program.Program
	waking  waking
	control control // the same
	process process
}

//go:nosplit
//go:norace
func (t *task) release(job int64) time.Duration {
	return (*arrival.Pattern)(t.Sporadic).Release(t.Offset, t.Period, job)
}

//go:nosplit
//go:norace
func (t *task) failed() bool { return t.broken.Load() != 0 || t.program != nil && t.program.Failed() }

// choose picks the job to run at the given time, when jobs up to newest are
// released, and drops those that it is too late for. That is how a run catches
// up after a stall.
//
//go:nosplit
//go:norace
func (t *task) choose(newest int64, at time.Duration) bool {
	job := t.standing.Job.Load()
	if t.open && (t.carryOn || at < t.release(job)+t.Deadline) {
		t.ordered.Swap(job)
		return true
	}
	if t.open {
		t.open = false
		job++
	}
	job = max(job, newest)
	t.standing.Job.Swap(job)
	if job > newest || at >= t.release(job)+t.Deadline {
		return false
	}
	t.ordered.Swap(job)
	return true
}

// settle takes in what the worker did.
//
//go:nosplit
//go:norace
func (t *task) settle(work *turn.Work) {
	if work.Job != t.standing.Job.Load() {
		return // a function is still busy with a job that was dropped
	}
	t.open = !work.Finished && (t.open || work.Last > work.First || work.Unyielding)
	if work.Finished {
		t.standing.Job.Swap(work.Job + 1)
	}
}

// over reports whether the turn must end.
//
//go:nosplit
//go:norace
func (t *task) over(now time.Duration) bool {
	return now >= t.end.Load() || now >= t.engine.horizon.Load()
}

// prolong moves the end of a turn that has run out, if the job may go on. It has
// used the given CPU time in the turn. The caller is the dispatcher, or a worker
// for which the dispatcher waits.
//
//go:nosplit
//go:norace
func (t *task) prolong(used time.Duration) bool { return t.engine.prolonger.prolong(t, used) }

//go:nosplit
//go:norace
func (e *Engine) prolong(t *task, used time.Duration) bool {
	now := e.Now()
	if e.config.Scheduler != Plan || now >= e.horizon.Load() || t.failed() {
		return false
	}
	d := e.dispatchers[t.lane]
	if d.noteStall(t.end.Load(), now); !d.rule.Prolong(now, used) {
		return false
	}
	t.end.Store(d.lane.Order.Until)
	return true
}

// park ends the worker's turn, and sleeps until its next or the end of the run.
//
//go:nosplit
//go:norace
func (t *task) park() {
	// A dispatcher of lower priority never gets to watch, and needs no waking.
	if !t.state.CompareAndSwap(granted, parked) && t.state.CompareAndSwap(watched, parked) {
		t.state.Wake()
	}
	for t.state.Load() == parked {
		t.state.Wait(parked, turn.Never)
	}
}

// begin waits for the turn's start, and notes its first instruction.
//
//go:nosplit
//go:norace
func (t *task) begin() {
	t.ready = t.engine.Now()
	for start := t.start.Load(); t.engine.Now() < start; {
		continue
	}
	if t.engine.config.Tracer == nil {
		t.work.FirstSwitches, t.work.FirstCPU = t.usage.Switches(), int16(detached.CPU())
	}
	t.work.First = t.engine.Now()
}

// finish notes the turn's last instruction.
//
//go:nosplit
//go:norace
func (t *task) finish() {
	t.work.Last = t.engine.Now()
	if t.engine.config.Tracer == nil {
		t.work.LastSwitches, t.work.LastCPU = t.usage.Switches(), int16(detached.CPU())
	}
}
