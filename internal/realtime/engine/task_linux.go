package engine

import (
	"time"

	"github.com/fnedf/fnedf/internal/arrival"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Anywhere is the CPU of a task that is not pinned.
const Anywhere = -1

// Task is what all kinds of task have in common.
type Task struct {
	Spec
	Index  int32
	Traits kind.Kind
	Worker Worker
	Body   Body
	Life   Life
	// A worker sets those of these that apply to it.
	Thread  *Thread                            // its body, if that is the engine's
	Threads *program.Threads                   // its body, if that is a program's
	Roams   bool                               // between its turns it may use any CPU that it is allowed
	Witness Witness                            // what knows sooner than the ledger that a job hangs
	Sleeper interface{ Rests(job int64) bool } // what shows that it has no use for a job's time; detached
	Loop    interface{ Terminate() }           // what would run on unscheduled after the horizon

	// Progress is its place in the way's order. It has the first job that is not over.
	Progress *elastic.Task
	Done     detached.Word // one more than the latest job that came to its end
	CPU      int           // where it is pinned
	Lane     int           // the dispatcher whose turn it is

	// The turn in hand.
	Start, End detached.Instant
	Ordered    detached.Word // the job to work on
	Ready      time.Duration // when the worker could have begun
	Work       turn.Work     // what came of it

	engine *Engine
	blind  bool      // nothing shows when its program sleeps, so all of a turn counts as used
	open   bool      // the job that Progress names has begun
	record turn.Turn // for turns that no dispatcher logs
}

// A Witness knows the job that a program has in hand, and since when on the kernel's clock.
type Witness interface {
	Working() (job int64, since time.Duration, working bool)
}

func (e *Engine) newTask(spec Spec) *Task {
	t := &Task{Spec: spec, Index: int32(len(e.Tasks)), Traits: kind.Of(spec.Workload), Progress: new(elastic.Task), CPU: Anywhere, engine: e}
	t.record.Piece.Task = t.Index
	t.record.ClearCosts()
	e.Tasks = append(e.Tasks, t)
	return t
}

// ReleaseOf returns when a job is released.
//
//go:nosplit
//go:norace
func (t *Task) ReleaseOf(job int64) time.Duration {
	return (*arrival.Pattern)(t.Sporadic).Release(t.Offset, t.Period, job)
}

// Choose orders the job to run at the given time, when jobs up to newest are
// released, and drops those that it is too late for. That is how a run catches
// up after a stall.
//
//go:nosplit
//go:norace
func (t *Task) Choose(newest int64, at time.Duration) bool {
	job := t.Progress.Job.Load()
	if t.open && (t.CarryOn || at < t.ReleaseOf(job)+t.Deadline) {
		t.Ordered.Swap(job)
		return true
	}
	if t.open {
		job++
	}
	job = max(job, newest)
	t.moveOnTo(job)
	if job > newest || at >= t.ReleaseOf(job)+t.Deadline {
		return false
	}
	t.Ordered.Swap(job)
	return true
}

// Declines is done with the ordered job, if the task has no use for that one's time.
//
//go:nosplit
//go:norace
func (t *Task) Declines() bool {
	job := t.Ordered.Load()
	if t.Sleeper == nil || !t.Sleeper.Rests(job) {
		return false
	}
	t.finish(job)
	return true
}

// finish lets the job's successors start.
//
//go:nosplit
//go:norace
func (t *Task) finish(job int64) {
	t.Progress.Finished(job)
	t.Done.Swap(job + 1)
	t.moveOnTo(job + 1)
}

// moveOnTo is done with the jobs before the given one.
//
//go:nosplit
//go:norace
func (t *Task) moveOnTo(job int64) {
	t.open = false
	t.Progress.Job.Swap(job)
}

// Settle takes in what the worker did.
//
//go:nosplit
//go:norace
func (t *Task) Settle(work *turn.Work) {
	switch worked := work.Last > work.First; {
	case work.Job != t.Progress.Job.Load(): // a function is still busy with a job that was dropped
	case work.Finished && (worked || t.open) && !t.Body.Failed():
		t.finish(work.Job)
	case work.Finished:
		t.moveOnTo(work.Job + 1)
	case worked || work.Unyielding:
		t.open = true
	}
}

// Exhaust takes note that the work's job has had all its time. That ends a job that has no end
// of its own, or one whose end nothing shows and that others wait for.
//
//go:nosplit
//go:norace
func (t *Task) Exhaust(work *turn.Work) {
	endsSo := t.Traits.Endless || t.blind && t.Progress.Leads
	if endsSo && !t.Body.Failed() && work.Last <= t.engine.Horizon() {
		work.Finished = true
		t.Settle(work)
	}
}

// LogWork logs and settles work that no dispatcher has granted.
//
//go:nosplit
//go:norace
func (t *Task) LogWork(kind turn.Kind, work *turn.Work) {
	t.record.Kind = kind
	t.record.Work = *work
	t.engine.Log(&t.record)
	t.Settle(work)
}

// LogAbsence says that the task has nobody to work on its job, and may drop that.
//
//go:nosplit
//go:norace
func (t *Task) LogAbsence(drop bool) {
	job, now := t.Progress.Job.Load(), t.engine.Now()
	t.record.Piece.Job = job
	t.record.Kind = turn.Failed
	t.record.Work = turn.Work{Job: job, First: now, Last: now}
	t.engine.Log(&t.record)
	if drop {
		t.moveOnTo(job + 1)
	}
}

// until returns when the turn must end.
//
//go:nosplit
//go:norace
func (t *Task) until() time.Duration { return min(t.End.Load(), t.engine.Horizon()) }

// spinToStart returns the time, once that is the turn's start or later.
//
//go:nosplit
//go:norace
func (t *Task) spinToStart() time.Duration {
	now := t.engine.Now()
	for now < t.Start.Load() {
		now = t.engine.Now()
	}
	return now
}
