package ledger

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// CheckUpTo ends the cross-check of a synthetic task at its thread's last mark.
// Call it before giving the events that follow the mark.
func (l *Ledger) CheckUpTo(task int, last turn.Mark) {
	if t := &l.tasks[task]; t.synthetic() && last.At != 0 {
		t.checkedTo = last.At
		l.check.KernelSwitches += last.Switches - t.Mark.Switches
	}
}

// Finish settles every job, and sets the measured counts against the simulated
// ones. The notes say where the two witnesses disagree.
func (l *Ledger) Finish(simulated planner.Counts, lostEvents int64) (measured *report.Measured, notes []string) {
	for i := range l.tasks {
		t := &l.tasks[i]
		if t.Own != nil {
			l.followOwn(t, l.config.Horizon, true)
			continue
		}
		if l.config.Traced {
			l.strayPieces(t, l.config.Horizon)
		}
		l.advance(t, t.Jobs(l.config.Horizon))
	}
	for _, cpu := range l.cpus {
		l.endIntrusion(cpu, l.config.Horizon)
	}
	for _, j := range l.pending {
		l.settleAll(&j)
	}
	return l.measure(simulated, lostEvents), l.disagreements(lostEvents, true)
}

// measure sums up the settled jobs. Its result shares no memory with the ledger.
func (l *Ledger) measure(simulated planner.Counts, lostEvents int64) *report.Measured {
	m := &report.Measured{
		Jobs: l.jobs, Misses: l.missed, Source: report.Rusage, Lateness: l.lateness.Detailed(), MissCauses: l.missCauses(),
		EarlyPieces: l.early,
		Overhead: report.Overhead{
			Timer: l.timer.Detailed(), Affinity: l.affinity.Detailed(), HandOver: l.handOver.Detailed(),
			Release: l.release.Detailed(), Spin: l.spin.Detailed(),
		},
	}
	for i := range l.tasks {
		t := &l.tasks[i]
		t.result.Response, t.result.Execution = t.timing.Response.Summary(), t.execution.Summary()
		if t.result.Start = t.timing.Start.Summary(); !t.Kind.Endless { // a reservation has no job to end
			t.result.LeastMargin = t.timing.LeastMargin()
		}
		t.result.Stayed, t.result.Migrated = t.stayed.Summary(), t.migrated.Summary()
		m.Tasks = append(m.Tasks, t.result)
	}
	// getrusage shows nothing of another process's jobs.
	if l.config.Traced || !slices.ContainsFunc(l.config.Tasks, func(t Task) bool { return t.Kind.Program }) {
		counts := l.counter.Counts
		m.Preemptions, m.Migrations, m.TaskMigrations = &counts.Preemptions, &counts.Migrations, &counts.TaskMigrations
	}
	if l.config.Traced {
		l.addTraced(m, simulated, lostEvents)
	}
	return m
}

func (l *Ledger) addTraced(m *report.Measured, simulated planner.Counts, lostEvents int64) {
	causes := l.causes
	causes.Preemptions.Skipped = simulated.Preemptions - causes.Preemptions.Planned
	causes.Migrations.Skipped = simulated.Migrations - causes.Migrations.Planned
	m.Source, m.Ledger, m.LostEvents = report.EBPF, &causes, &lostEvents
	m.Throttled, m.Overhead.TracedEvents = new(l.throttled), new(l.events)
	m.CrossCheck = new(l.check)
	m.Intruders = []report.Intruder{}
	for _, intruder := range l.intruders {
		m.Intruders = append(m.Intruders, *intruder)
	}
	slices.SortFunc(m.Intruders, func(a, b report.Intruder) int {
		return cmp.Or(cmp.Compare(b.Time, a.Time), cmp.Compare(a.Name, b.Name))
	})
}

func (l *Ledger) missCauses() []report.MissCount {
	causes := slices.AppendSeq([]report.MissCount{}, maps.Keys(l.misses))
	for i := range causes {
		causes[i].Count = l.misses[causes[i]]
	}
	slices.SortFunc(causes, func(a, b report.MissCount) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Cause, b.Cause), cmp.Compare(a.Thread, b.Thread))
	})
	return causes
}

func (l *Ledger) disagreements(lostEvents int64, ended bool) (notes []string) {
	if lostEvents > 0 {
		return []string{fmt.Sprintf("%d events were lost, so the measured figures are incomplete. "+
			"Leave a CPU free for the planner and the event reader.", lostEvents)}
	}
	if l.check.UnseenTurns > 0 {
		notes = append(notes, fmt.Sprintf("In %d turns a job ran by its own clock, but the kernel's events do not show it: the measured counts are too low.", l.check.UnseenTurns))
	}
	if l.misplaced > 0 {
		notes = append(notes, fmt.Sprintf("%d pieces ran on another CPU than the one granted: something else changed a task's affinity.", l.misplaced))
	}
	if ended && l.config.Traced && l.check.TracedSwitches != l.check.KernelSwitches {
		notes = append(notes, fmt.Sprintf("The tracer saw %d switches of the workers, but the kernel counted %d: the measured counts are in doubt.",
			l.check.TracedSwitches, l.check.KernelSwitches))
	}
	return notes
}
