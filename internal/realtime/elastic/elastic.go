// Package elastic is the dispatch rule: it reads a plan as an order of pieces,
// on each CPU and within each task, and says what a CPU does next. It reads no
// clock and makes no system call, so its tests run it on a simulated one.
//
//   - A piece may start once its job is released and its predecessors are done.
//   - It lasts until its job has had the CPU time planned so far. If nothing else
//     can start then, the job runs ahead on its later pieces.
//   - Lost time pushes later pieces back, up to their latest starts. But a more
//     urgent piece starts as planned, if the rest of the delayed one can follow it.
//   - A job that has had its budget gets only time that the plan leaves idle.
//   - A job waits until the jobs that it comes after have finished. If one overruns,
//     the wait counts as the job's own time. If one is given up, so is the job.
//   - Outside the plan's own busy time, a CPU works only while the kernel's
//     real-time limit has room for that and for the plan to come.
//
// A Draft works out each piece's bounds, ahead of the run. A Lane applies them,
// on a real-time thread. With no slack, every piece keeps its planned instants.
package elastic

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/internal/rtlimit"
)

// Piece is a piece of the plan, with the bounds within which it may move.
type Piece struct {
	turn.Piece
	earliest time.Duration
	deadline time.Duration // its job's
	urgency  time.Duration // the earliest deadline of its job and those that descend from it
	// bound is when it must end for the sake of its task and its successors, and latest for that of
	// the next piece on its CPU as well.
	bound, latest time.Duration
	// ahead is until when its job may stay on, if it runs ahead of the plan.
	ahead time.Duration
	// due and full are the task's CPU time, counting a budget for each earlier
	// job, at the end of this piece and of its job.
	due, full time.Duration
	// behind is how far the plan is behind with its CPU's idle time at this piece's
	// start, and debt the most that it falls further from there on.
	behind, debt time.Duration
	turn         int64 // how many of the task's pieces come before
	lane         int32
}

//go:nosplit
//go:norace
func (p *Piece) latestStart() time.Duration { return p.latest - (p.End - p.Start) }

// Limit is the kernel's real-time limit, as dispatch keeps it. The zero value is no limit.
type Limit rtlimit.Pace

// NewLimit returns the limit of runtime in each period.
func NewLimit(runtime, period time.Duration) Limit {
	return Limit(rtlimit.Limit{Runtime: runtime, Period: period}.Pace())
}

// of returns the idle time that is due in a stretch of the given length.
//
//go:nosplit
//go:norace
func (l *Limit) of(length time.Duration) time.Duration {
	return time.Duration(l.Share * float64(length))
}

// after returns how far behind a CPU is, once it has been idle and then busy.
func (l *Limit) after(behind, idle, busy time.Duration) time.Duration {
	return min(max(0, behind+l.of(idle)-idle)+l.of(busy), l.Most)
}

// lasts returns how long a CPU can be busy before it is so much further behind.
//
//go:nosplit
//go:norace
func (l *Limit) lasts(room time.Duration) time.Duration {
	return time.Duration(float64(room) / l.Share)
}
