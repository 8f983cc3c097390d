package ledger

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/report"
)

// addCosts counts what dispatching a turn cost, and what held its dispatcher up.
func (l *Ledger) addCosts(r *turn.Turn) {
	add := func(to *stats.Histogram, cost time.Duration) {
		if cost != turn.Unmeasured {
			to.Add(cost)
		}
	}
	add(&l.timer, r.Timer)
	add(&l.affinity, r.Move)
	add(&l.handOver, r.HandOver)
	add(&l.spin, r.Spin)
	l.lose(int(r.CPU), r.Stall.From, r.Stall.To, stall)
	l.lose(int(r.CPU), r.Granted-r.Move, r.Granted, overhead)
	l.lose(int(r.CPU), r.Last, r.Last+r.Lowering, overhead)
}

// lose notes lost time, if it is more than dispatch always takes.
func (l *Ledger) lose(cpu int, from, to time.Duration, cause report.MissCount) {
	if to-from > shortestStall {
		l.history.add(disturbance{cpu: cpu, start: from, end: to, cause: cause})
	}
}

func (l *Ledger) addLateness(t *taskState, r *turn.Turn, first time.Duration, ran bool) {
	release, due := t.Release(r.Job), r.Piece.Start
	switch {
	case r.Kind == turn.Released || r.Kind == turn.Loose:
	case !t.Kind.Program && !t.synthetic(): // a function waits for Go's scheduler
		t.job.blocked += max(0, r.First-r.Granted)
	default:
		l.lose(int(r.CPU), r.Granted, r.First, stall)
	}
	switch {
	case r.Kind == turn.Released && !t.job.started:
		due = release
	case r.Kind != turn.Planned || due >= l.config.Horizon:
		return
	}
	if !ran {
		first = r.Last
	}
	if first < due {
		l.early++
	} else if l.lateness.Add(first - due); due == release {
		l.release.Add(first - due)
	}
}

// skip is what a piece without a turn says about its job.
type skip struct {
	job    int64
	cpus   uint64
	behind time.Duration
}

func (l *Ledger) skip(t *taskState, r *turn.Turn) {
	if r.Piece.Start >= l.config.Horizon {
		return
	}
	l.lateness.Add(max(0, r.First-r.Piece.Start)) // at the least; leaving it out would hide the worst
	if !t.failed {
		t.skips = append(t.skips, skip{job: r.Job, cpus: 1 << (r.CPU % 64), behind: t.Release(r.Job) - r.Behind})
	}
}

// takeSkips gives the job the CPUs on which it should have run. One that had no
// piece at all gets the CPU that its task was on last.
func (t *taskState) takeSkips(j *job) {
	for ; len(t.skips) > 0 && t.skips[0].job <= j.number; t.skips = t.skips[1:] {
		if s := t.skips[0]; s.job == j.number {
			j.cpus, j.behind = j.cpus|s.cpus, max(j.behind, s.behind)
		}
	}
	if j.cpus == 0 {
		j.cpus = 1 << (t.grantedCPU % 64)
	}
}

// checkWakeup finds a stall under the kernel's policies: a worker that was woken
// long after it had a job to do.
func (l *Ledger) checkWakeup(t *taskState, r *turn.Turn) {
	due := t.Release(t.job.number)
	if t.job.started {
		due = t.job.reached
	}
	for _, s := range l.take(t, r.First) {
		// A synthetic worker wakes for nothing else, even if it is preempted before it begins.
		if (t.synthetic() || s.end > r.First) && s.woke < s.start && s.woke-max(due, t.job.reached) > shortestStall {
			l.history.add(disturbance{cpu: everyCPU, start: due, end: s.woke, cause: stall})
		}
	}
}

// earlyBreak is a planned break that was counted before its piece was due.
type earlyBreak struct {
	due                     time.Duration
	preemptions, migrations int64
}

func (l *Ledger) noteEarlyBreak(due time.Duration, before report.Ledger) {
	if more := l.causes.Preemptions.Planned - before.Preemptions.Planned; more > 0 {
		l.earlyBreaks = append(l.earlyBreaks, earlyBreak{due, more, l.causes.Migrations.Planned - before.Migrations.Planned})
	}
}

func (l *Ledger) forgetEarlyBreaks(now time.Duration) {
	l.earlyBreaks = slices.DeleteFunc(l.earlyBreaks, func(b earlyBreak) bool { return b.due < now })
}

// Interrupt brings the horizon forward, to a time that no turn has reached yet.
// A piece that ran early may now lie beyond it, and so outside the plan.
func (l *Ledger) Interrupt(horizon time.Duration) {
	l.config.Horizon = min(l.config.Horizon, horizon)
	p, m := &l.causes.Preemptions, &l.causes.Migrations
	l.earlyBreaks = slices.DeleteFunc(l.earlyBreaks, func(b earlyBreak) bool {
		if b.due >= horizon {
			p.Planned, p.Overrun = p.Planned-b.preemptions, p.Overrun+b.preemptions
			m.Planned, m.Overrun = m.Planned-b.migrations, m.Overrun+b.migrations
		}
		return b.due >= horizon
	})
}
