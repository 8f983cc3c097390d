package elastic

import (
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

// Board is what the lanes of a run share.
type Board struct {
	Limit Limit
	// Doubt is how far a job past its budget may push a less urgent piece, if that
	// is at most a quarter of the piece's slack. An interrupt that the kernel
	// charges to a job looks like an overrun.
	Doubt time.Duration
	Tasks []*Task
	lanes []*Lane
	// wanted is until when some task may use idle time.
	wanted detached.Instant
}

// Task is a task as the rule sees it. The lane that holds it writes Job
// and got. Any lane may read everything, and may pass a piece.
type Task struct {
	Budget time.Duration
	// Grain is how exactly its worker can be stopped. A piece may give so much less
	// than planned, which the next makes up for, and a job's last so much more.
	Grain time.Duration
	// Sleeps marks a task whose jobs can block. Time that they sleep is not made up.
	Sleeps bool
	Capped bool // it gets no idle time
	// Unhurried marks a task that gets no turn ahead of its start.
	Unhurried bool
	// Overtime is how long past its deadline a job may use idle time.
	Overtime time.Duration
	// Barred marks the lanes that a tied task may not use.
	Barred []bool
	// Job is the first job that is neither finished nor dropped.
	Job detached.Word

	held    detached.Word    // by nobody, for a piece, or for idle time
	waiters detached.Word    // a bit for each lane that waits for it, modulo 64
	passed  detached.Word    // how many of its pieces are done with
	got     detached.Instant // CPU time, as Piece.due counts it
	// Until spareUntil, jobs up to spareJob may use idle time.
	spareJob   detached.Word
	spareUntil detached.Instant
	// spareUrgency is that of the last of those jobs.
	spareUrgency detached.Instant

	after    []*Task
	follower follower // the task itself, if it comes after any
	Leads    bool     // some task comes after it
	graph    *Task    // the same for all tasks that edges connect, and nil without any
	// Each of these is one more than a job.
	finished  [remembered]detached.Word // the latest that has finished, of those in each place
	spent     detached.Word             // the latest whose pieces are all done with
	abandoned detached.Word             // the latest that will not finish, though Job may not show it
}

// NewTask adds a task to the board, before the run. With carryOn, a late job goes on.
func (b *Board) NewTask(traits kind.Kind, times planner.Admitted, carryOn bool) *Task {
	t := &Task{Budget: times.Budget, Sleeps: traits.Blocks, Capped: traits.Capped, Unhurried: traits.OnDemand}
	t.Grain = max(0, min(traits.Grain, times.Budget-times.WCET))
	t.spareUntil.Store(-turn.Never) // zero is still to come
	if carryOn {
		t.Overtime = times.Period - times.Deadline
	}
	b.Tasks = append(b.Tasks, t)
	return t
}

// What a task is held for.
const (
	forNothing = iota
	forPiece
	forIdleTime
)

// lacks returns how much CPU time the task needs to reach the given figure, in
// the piece's job.
//
//go:nosplit
//go:norace
func (t *Task) lacks(p *Piece, figure time.Duration) time.Duration {
	return figure - max(t.got.Load(), p.full-t.Budget)
}

// over reports whether nothing is left for the piece to do, or a later one has
// taken its place.
//
//go:nosplit
//go:norace
func (t *Task) over(p *Piece) bool { return t.Job.Load() > p.Job || t.passed.Load() > p.turn }

// follows reports whether the task's earlier pieces are out of this one's way.
// A lane that has stalled need not say so: they have ended by its latest start.
//
//go:nosplit
//go:norace
func (t *Task) follows(p *Piece, now time.Duration) bool {
	firstOfJob := p.Index == 0
	return firstOfJob || t.passed.Load() >= p.turn || now >= p.latestStart()
}
