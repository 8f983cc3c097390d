// Package control lets another process see how a run is doing.
//
// The run listens on a Unix socket. To each connection it writes one Status as
// JSON, and closes it. It never reads, so a client has no way to affect it.
package control

import (
	"slices"

	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/report"
)

const (
	// The recent figures move on a step at a time.
	steps = 10
	step  = live.Window / steps

	maxLatest = 16
)

// Board follows a run, in constant memory. Like any observer's, its methods
// are for one thread at a time.
type Board struct {
	recent   [][steps]live.Recent // for each task, a ring of steps
	missed   []int64              // for each task, its settled misses
	current  int64                // the step being filled
	misses   []live.Misses
	failures []report.Failure
}

// NewBoard returns a board for a run of so many tasks.
func NewBoard(tasks int) *Board {
	return &Board{recent: make([][steps]live.Recent, tasks), missed: make([]int64, tasks)}
}

// Observer returns the observer that keeps the board up to date.
func (b *Board) Observer() report.Observer {
	return report.Observer{
		Job:     b.job,
		Failure: func(failure report.Failure) { b.failures = latest(b.failures, failure) },
		Pulse:   func(pulse report.Pulse) { b.advance(int64(pulse.Elapsed / step)) },
	}
}

func latest[T any](list []T, newest T) []T {
	if len(list) == maxLatest {
		list = slices.Delete(list, 0, 1)
	}
	return append(list, newest)
}

func (b *Board) advance(to int64) {
	for b.current = max(b.current, to-steps); b.current < to; {
		b.current++
		for task := range b.recent {
			b.recent[task][b.current%steps] = live.Recent{}
		}
	}
}

func (b *Board) job(job report.Job) {
	one := live.Recent{Jobs: 1, CPUTime: job.CPUTime}
	if job.Finish != nil {
		one.Finished, one.Margin = 1, job.Deadline-*job.Finish
	}
	if job.Outcome == report.Late || job.Outcome == report.Dropped {
		one.Misses = 1
		b.missed[job.Task]++
		b.miss(job)
	}
	b.recent[job.Task][b.current%steps].Add(one)
}

// miss joins a burst if it can, lest one broken task push all others off the list.
func (b *Board) miss(job report.Job) {
	burst := live.Misses{MissCount: report.MissCount{Cause: job.Cause, Thread: job.Thread, Count: 1}, Task: job.Task, At: job.Deadline}
	if i := slices.IndexFunc(b.misses, func(m live.Misses) bool {
		return m.Task == job.Task && m.Cause == job.Cause && m.Thread == job.Thread && job.Deadline-m.At < live.Window
	}); i >= 0 {
		burst.Count += b.misses[i].Count
		b.misses = slices.Delete(b.misses, i, i+1)
	}
	b.misses = latest(b.misses, burst)
}

// Status returns the run's status, which shares no memory with the board.
func (b *Board) Status(pulse report.Pulse) *live.Status {
	s := &live.Status{
		Report: pulse.SoFar(), Stalled: pulse.Stalled, Tasks: make([]live.Task, len(b.recent)),
		Misses: slices.Clone(b.misses), Failures: slices.Clone(b.failures),
	}
	for i := range s.Tasks {
		s.Tasks[i].State = pulse.State(i)
		for _, part := range b.recent[i] {
			s.Tasks[i].Recent.Add(part)
		}
		// The report also counts the jobs that wait behind one that hangs.
		waiting := min(s.Report.Measured.Tasks[i].Misses-b.missed[i], int64(live.Window/s.Report.Tasks[i].Period))
		s.Tasks[i].Recent.Add(live.Recent{Jobs: max(0, waiting), Misses: max(0, waiting)})
	}
	return s
}
