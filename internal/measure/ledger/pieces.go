package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// column is where the ledger enters a break between two pieces of a job.
type column uint8

const (
	unexplained column = iota
	planned
	dispatcher
	foreign
	blocked

	// The rest are unplanned: the job ran in time that the plan did not give it.
	overrun
	resumed
	ordinary
	idleTime
	borrowed
	ahead
	outranked // as far as the simulation has as many, these are planned after all
	columnCount
)

// unplannedCauses names the unplanned columns.
var unplannedCauses = [columnCount]report.UnplannedCause{
	overrun: report.UnplannedOverrun, resumed: report.UnplannedResumed, ordinary: report.UnplannedOrdinary,
	idleTime: report.UnplannedIdleTime, borrowed: report.UnplannedBorrowed, ahead: report.UnplannedAhead, outranked: report.UnplannedPriority,
}

// extra reports whether the column is for time beyond what the plan holds for a job.
func (c column) extra() bool { return c == ordinary || c == idleTime || c == borrowed }

// breaks counts by column.
type breaks [columnCount]int64

// columns counts the breaks of one sort: preemptions, or migrations.
type columns struct {
	count breaks
	early []time.Duration // when the pieces are due that have already followed planned breaks
}

func (c *columns) enter(in column, at, due time.Duration) {
	c.count[in]++
	if in == planned && at < due {
		c.early = append(c.early, due)
	}
}

// forget drops the early pieces that no interruption can put beyond the horizon any more.
func (c *columns) forget(now time.Duration) {
	c.early = slices.DeleteFunc(c.early, func(due time.Duration) bool { return due < now })
}

// unplan enters anew the breaks before pieces that are due only after the horizon.
func (c *columns) unplan(horizon time.Duration) {
	before := len(c.early)
	c.early = slices.DeleteFunc(c.early, func(due time.Duration) bool { return due >= horizon })
	beyond := int64(before - len(c.early))
	c.count[planned] -= beyond
	c.count[ahead] += beyond
}

// blameOverrun enters anew the given breaks of a job that has turned out to overrun.
func (c *columns) blameOverrun(entered *breaks) {
	for in, count := range entered {
		c.count[in] -= count
		c.count[overrun] += count
	}
}

// causes sets the measured breaks against the simulated ones.
func (c *breaks) causes(simulated int64) report.Causes {
	var unplanned int64
	for _, count := range c[overrun:] {
		unplanned += count
	}
	return report.Causes{
		Planned: c[planned], Skipped: simulated - c[planned], Dispatcher: c[dispatcher], Foreign: c[foreign],
		Blocked: c[blocked], Overrun: unplanned, Unexplained: c[unexplained],
	}
}

// enteredPreemptions counts as planned those of each standing task that its simulation has too. Nothing says which are which.
func (l *Ledger) enteredPreemptions() *breaks {
	entered := l.preemptions.count
	for _, t := range l.tasks {
		if t.Standing {
			foreseen := min(t.outranked, l.config.Simulated(t.index))
			entered[planned] += foreseen
			entered[outranked] -= foreseen
		}
	}
	return &entered
}

// unplanned lists the causes of unplanned breaks, the commonest first.
func (l *Ledger) unplanned() []report.UnplannedCount {
	counts, preemptions := []report.UnplannedCount{}, l.enteredPreemptions()
	for in := overrun; in < columnCount; in++ {
		count := report.UnplannedCount{Cause: unplannedCauses[in], Preemptions: preemptions[in], Migrations: l.migrations.count[in]}
		if count.Preemptions+count.Migrations > 0 {
			counts = append(counts, count)
		}
	}
	slices.SortStableFunc(counts, func(a, b report.UnplannedCount) int { return cmp.Compare(b.Preemptions, a.Preemptions) })
	return counts
}

// entry says how to enter a break: as a preemption, and as a migration if it is one.
type entry struct {
	preemption, migration column
	due                   time.Duration // the start of the piece that follows a planned break
	offPlan               bool          // the measured piece lies in no piece of the plan
}

func both(c column) entry { return entry{preemption: c, migration: c} }

// resumption is how a job came to have a CPU again.
type resumption struct {
	unaided bool       // no new piece of the plan brought it back, so the break is due to what stopped it
	inPlan  bool       // the plan gives piece to this job
	piece   turn.Piece // that its turn belongs to
	roamed  bool       // the kernel chose its last CPU, or this one
}

// entryFor names the break before the open job's next piece.
func (t *task) entryFor(r resumption) entry {
	as := t.breakBefore(r)
	as.offPlan = r.piece.End == 0
	return as
}

func (t *task) breakBefore(r resumption) entry {
	j := &t.open
	// A move that the plan lacks has an explanation only if the job was free to make it.
	extraMove := unexplained
	if r.roamed {
		extraMove = cmp.Or(j.offPlan, ordinary)
	}
	beganOffPlan := j.piece.End == 0 && j.offPlan != unexplained
	switch {
	case r.unaided:
		return both(j.last.endedBy)
	case !r.inPlan && r.piece.End == 0: // addPiece tells idle time from ordinary priority
		return both(idleTime)
	case !r.inPlan && beganOffPlan:
		return both(j.offPlan)
	case !r.inPlan:
		return both(borrowed)
	case r.piece.Start >= t.config.Horizon:
		return both(ahead)
	case r.piece.Index <= j.piece.Index: // the rest of a piece that was cut short
		return entry{preemption: resumed, migration: extraMove}
	case r.piece.Moves <= j.piece.Moves:
		return entry{preemption: planned, migration: extraMove, due: r.piece.Start}
	}
	return entry{preemption: planned, migration: planned, due: r.piece.Start}
}

// offPlanAs says how a job came by a piece that lies in none of the plan's.
func (t *task) offPlanAs(s stretch) column {
	if t.Kind.Blocks && !s.raised {
		return ordinary
	}
	return idleTime
}

// addPiece counts a measured piece of the open job, and enters the break before it, if there is one.
func (t *task) addPiece(s stretch, as entry) {
	l, j := t.ledger, &t.open
	s.end = min(s.end, t.config.Horizon)
	if s.length() == 0 {
		return
	}
	j.offPlan = unexplained
	if as.offPlan {
		j.offPlan = t.offPlanAs(s)
	}
	if as.offPlan && as.preemption == idleTime {
		as = both(j.offPlan)
	}
	j.onCPU += s.length()
	j.lowered = j.lowered || t.Guarded && s.cameLow
	slice := planner.Slice{Task: t.index, Job: j.number, CPU: s.cpu, Start: s.start, End: s.end}
	before := l.counter.Counts
	l.counter.Add(slice)
	if l.counter.Migrations > before.Migrations {
		j.migrations++
		l.migrations.enter(as.migration, s.start, as.due)
		t.noteExtra(&j.extraMigrations, as.migration)
	}
	if l.counter.Preemptions > before.Preemptions {
		j.preemptions++
		l.preemptions.enter(as.preemption, s.start, as.due)
		t.noteExtra(&j.extraPreemptions, as.preemption)
		if as.preemption == foreign {
			l.intruder(j.last.intruder).Preemptions++
		}
		if as.preemption == outranked {
			t.outranked++
		}
	}
	j.last = s
	if t.config.Observer.Measured != nil {
		t.config.Observer.Measured(slice)
	}
}

// noteExtra remembers a break that is an overrun's doing, should the open job turn out to be one.
func (t *task) noteExtra(among *breaks, in column) {
	if in.extra() && t.open.onCPU > t.WCET {
		among[in]++
	}
}

// Interrupt brings the horizon forward, to a time that no turn has reached yet.
// A piece that ran early may now lie beyond it, and so outside the plan.
func (l *Ledger) Interrupt(horizon time.Duration) {
	l.config.Horizon = min(l.config.Horizon, horizon)
	l.preemptions.unplan(horizon)
	l.migrations.unplan(horizon)
}

// Planned returns the preemptions and migrations that have happened as planned.
func (l *Ledger) Planned() planner.Counts {
	return planner.Counts{Preemptions: l.enteredPreemptions()[planned], Migrations: l.migrations.count[planned]}
}
