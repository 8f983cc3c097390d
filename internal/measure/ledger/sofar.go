package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// Settled returns how many jobs are over by now, and how many of them missed.
func (l *Ledger) Settled(now time.Duration) (jobs, misses int64) {
	jobs, misses = l.jobs, l.missed
	for _, o := range l.overdue(now) {
		jobs, misses = jobs+o.count, misses+o.count
	}
	return jobs, misses
}

// overdueJobs are a task's jobs that have surely missed, but cannot be settled
// while the first of them hangs.
type overdueJobs struct {
	first *job
	count int64
}

func (l *Ledger) overdue(now time.Duration) (found []overdueJobs) {
	unsettled := map[int]*job{}
	for i := range slices.Backward(l.pending) {
		unsettled[l.pending[i].task] = &l.pending[i]
	}
	for i := range l.tasks {
		t := &l.tasks[i]
		first := cmp.Or(unsettled[i], &t.job)
		count := t.hanging
		if t.Own == nil {
			count = t.Jobs(now-t.Deadline-evidenceDelay) - first.number
		}
		if count > 0 && !t.Kind.Endless { // a reserve cannot hang, and may turn out to have finished
			found = append(found, overdueJobs{first, count})
		}
	}
	return found
}

// Hung returns the task's job in hand, if that began and was released before the given time.
func (l *Ledger) Hung(task int, before time.Duration) (job int64, hung bool) {
	t := &l.tasks[task]
	return t.job.number, t.job.started && t.job.release(t) < before && (t.Own == nil || t.hanging > 0)
}

// SoFar is Finish for a run that goes on: it changes nothing, and leaves out the
// jobs whose fate is open. The cross-check needs the run's end, so it has none.
func (l *Ledger) SoFar(now time.Duration, simulated planner.Counts, lostEvents int64) (measured *report.Measured, notes []string) {
	m := l.measure(simulated, lostEvents)
	m.CrossCheck = nil
	for _, o := range l.overdue(now) {
		t, task := &l.tasks[o.first.task], &m.Tasks[o.first.task]
		m.Jobs, m.Misses = m.Jobs+o.count, m.Misses+o.count
		task.Jobs, task.Misses, task.Dropped = task.Jobs+o.count, task.Misses+o.count, task.Dropped+o.count
		// What it has worked so far may yet grow into an overrun.
		cause := l.explain(t, o.first, l.overran(t, o.first))
		known := slices.IndexFunc(m.MissCauses, func(c report.MissCount) bool { return c.Cause == cause.Cause && c.Thread == cause.Thread })
		if known < 0 {
			known, m.MissCauses = len(m.MissCauses), append(m.MissCauses, cause)
		}
		m.MissCauses[known].Count += o.count
	}
	slices.SortStableFunc(m.MissCauses, func(a, b report.MissCount) int { return cmp.Compare(b.Count, a.Count) })
	return m, l.disagreements(lostEvents, false)
}

// Planned returns the preemptions and migrations that have happened as planned.
func (l *Ledger) Planned() planner.Counts {
	return planner.Counts{Preemptions: l.causes.Preemptions.Planned, Migrations: l.causes.Migrations.Planned}
}
