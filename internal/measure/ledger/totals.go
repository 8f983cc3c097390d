package ledger

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// Finish settles every job, and sets the measured counts against the simulated
// ones. The notes say where the two witnesses disagree.
func (l *Ledger) Finish(simulated planner.Counts, lostEvents int64) (measured *report.Measured, notes []string) {
	for _, t := range l.ordered {
		t.finder.finish()
	}
	for cpu := range l.cpus {
		l.endHoldUp(cpu, l.config.Horizon)
	}
	for _, t := range l.ordered {
		t.settleClosed(len(t.closed))
	}
	measured = l.measure(simulated, lostEvents, func(*task) int64 { return 0 })
	measured.Chains = l.reactions(l.config.Horizon)
	measured.Unseen = l.unseen(l.config.Horizon, lostEvents)
	if l.config.Traced {
		measured.CrossCheck = new(l.check)
	}
	return measured, l.disagreements(lostEvents, measured.CrossCheck)
}

// SoFar is Finish for a run that goes on: it changes nothing, and leaves out the
// jobs whose fate is open. The cross-check needs the run's end, so it has none.
func (l *Ledger) SoFar(now time.Duration, simulated planner.Counts, lostEvents int64) (measured *report.Measured, notes []string) {
	overdue := func(t *task) int64 { return t.finder.overdue(now) }
	measured = l.measure(simulated, lostEvents, overdue)
	measured.Chains = l.reactions(now - evidenceDelay)
	measured.Unseen = l.unseen(now-evidenceDelay, lostEvents)
	return measured, l.disagreements(lostEvents, nil)
}

// Settled returns how many jobs are over by now, and how many of them missed.
func (l *Ledger) Settled(now time.Duration) (jobs, misses int64) {
	for _, t := range l.tasks {
		overdue := t.finder.overdue(now)
		jobs += t.result.Jobs + overdue
		misses += t.result.Misses + overdue
	}
	return jobs, misses
}

// Hung returns the task's job in hand, if that began and was released before the given time.
func (l *Ledger) Hung(task int, before time.Duration) (job int64, hung bool) {
	t := l.tasks[task]
	return t.open.number, t.open.started && t.open.release < before && t.finder.atWork()
}

// measure sums up the settled jobs, and the overdue ones, which have surely missed but
// cannot be settled while the first of them hangs. Its result shares no memory with the ledger.
func (l *Ledger) measure(simulated planner.Counts, lostEvents int64, overdue func(*task) int64) *report.Measured {
	m := &report.Measured{
		Source: report.Rusage, Lateness: l.lateness.Detailed(), EarlyPieces: l.early,
		Overhead: report.Overhead{
			Timer: l.timer.Detailed(), Affinity: l.affinity.Detailed(), HandOver: l.handOver.Detailed(),
			Release: l.release.Detailed(), Spin: l.spin.Detailed(),
		},
	}
	misses, counted := maps.Clone(l.misses), true
	for _, t := range l.tasks {
		result := t.summary()
		if count := overdue(t); count > 0 {
			result.Jobs += count
			result.Misses += count
			result.Dropped += count
			misses[t.explain(t.unsettled())] += count
		}
		m.Tasks = append(m.Tasks, result)
		m.Jobs += result.Jobs
		m.Misses += result.Misses
		counted = counted && t.countsBreaks()
	}
	m.MissCauses = ranked(misses)
	if counts := l.counter.Counts; counted {
		m.Preemptions, m.Migrations, m.TaskMigrations = &counts.Preemptions, &counts.Migrations, &counts.TaskMigrations
	}
	if l.config.Traced {
		l.addTraced(m, simulated, lostEvents)
	}
	return m
}

func (t *task) summary() report.MeasuredTask {
	result := t.result
	result.Start, result.Response = t.timing.Start.Summary(), t.timing.Response.Summary()
	result.Execution, result.Stayed, result.Migrated = t.execution.Summary(), t.stayed.Summary(), t.migrated.Summary()
	if !t.Kind.Endless { // that has no job to end
		result.LeastMargin = t.timing.LeastMargin()
	}
	return result
}

func (l *Ledger) addTraced(m *report.Measured, simulated planner.Counts, lostEvents int64) {
	m.Source = report.EBPF
	m.Ledger = &report.Ledger{Preemptions: l.enteredPreemptions().causes(simulated.Preemptions), Migrations: l.migrations.count.causes(simulated.Migrations)}
	m.Unplanned = l.unplanned()
	m.LostEvents = &lostEvents
	m.Throttled = new(l.throttled)
	m.Overhead.TracedEvents = new(l.events)
	m.Intruders = []report.Intruder{}
	for _, intruder := range l.intruders {
		m.Intruders = append(m.Intruders, *intruder)
	}
	slices.SortFunc(m.Intruders, func(a, b report.Intruder) int {
		return cmp.Or(cmp.Compare(b.Time, a.Time), cmp.Compare(a.Name, b.Name))
	})
}

// ranked lists the causes of misses, the most frequent first.
func ranked(misses map[report.MissCount]int64) []report.MissCount {
	causes := []report.MissCount{}
	for cause, count := range misses {
		cause.Count = count
		causes = append(causes, cause)
	}
	slices.SortFunc(causes, func(a, b report.MissCount) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Cause, b.Cause), cmp.Compare(a.Thread, b.Thread))
	})
	return causes
}

func (l *Ledger) disagreements(lostEvents int64, check *report.CrossCheck) (notes []string) {
	if lostEvents > 0 { // that explains them all, and is among what was unseen
		return nil
	}
	if l.check.UnseenTurns > 0 {
		notes = append(notes, fmt.Sprintf("In %d turns a job ran by its own clock, but the kernel's events do not show it: the measured counts are too low.", l.check.UnseenTurns))
	}
	if l.misplaced > 0 {
		notes = append(notes, fmt.Sprintf("%d pieces ran on another CPU than the one granted: something else changed a task's affinity.", l.misplaced))
	}
	if check != nil && check.TracedSwitches != check.KernelSwitches {
		notes = append(notes, fmt.Sprintf("The tracer saw %d switches of the workers, but the kernel counted %d: the measured counts are in doubt.",
			check.TracedSwitches, check.KernelSwitches))
	}
	return notes
}
