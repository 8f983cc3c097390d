package summary

import (
	"slices"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// Counts sets the simulated counts beside the measured ones.
func Counts(r *report.Report) Table {
	t := Table{Header: []string{"Counts"}}
	t.add("released before the horizon", false, "jobs")
	t.add("unfinished at their deadlines", false, "misses")
	t.add("a job's pieces, less one", false, "preemptions")
	t.add("the job resumed on another CPU", false, "migrations")
	t.add("the next job started on another CPU", false, "task migrations")
	column := func(title string, values ...*int64) {
		t.Header = append(t.Header, title)
		for i, value := range values {
			t.Rows[i].Cells = append(t.Rows[i].Cells, count(value))
		}
	}
	if s := r.Simulated; s != nil {
		column("simulated", &s.Jobs, &s.Misses, &s.Preemptions, &s.Migrations, &s.TaskMigrations)
	}
	if m := r.Measured; m != nil {
		title := "measured"
		if lostEvents(m) > 0 {
			title = "measured (incomplete)"
		} else if m.Source == report.Rusage {
			title = "measured (rusage)"
		}
		column(title, &m.Jobs, &m.Misses, m.Preemptions, m.Migrations, m.TaskMigrations)
	}
	_, misses := Totals(r)
	t.Rows[1].Alert = misses > 0
	return t
}

// Ledger gives the cause of each difference between the counts.
func Ledger(r *report.Report) Table {
	if r.Measured == nil || r.Measured.Ledger == nil {
		return Table{}
	}
	t := Table{Header: []string{"Ledger", "preemptions", "migrations"}}
	if lostEvents(r.Measured) > 0 {
		t.Header[0] = "Ledger (incomplete)"
	}
	row := func(label string, preemptions, migrations int64, hint string) {
		t.add(hint, false, label, textfmt.Count(preemptions), textfmt.Count(migrations))
	}
	preempted, migrated := r.Measured.Ledger.Preemptions, r.Measured.Ledger.Migrations
	if r.Simulated != nil {
		row("planned", preempted.Planned, migrated.Planned, "happened as simulated")
		row("skipped", preempted.Skipped, migrated.Skipped, "were simulated, and did not happen")
	}
	own := "a thread of fnedf cut in"
	if r.Simulated == nil || slices.ContainsFunc(r.Tasks, standing) {
		own = "another task, or fnedf, cut in"
	}
	row("dispatcher", preempted.Dispatcher, migrated.Dispatcher, own)
	row("foreign", preempted.Foreign, migrated.Foreign, "another thread, or the throttle, did")
	row("blocked", preempted.Blocked, migrated.Blocked, "the job slept by itself")
	if hasPlan(r) || preempted.Overrun+migrated.Overrun > 0 {
		row("unplanned", preempted.Overrun, migrated.Overrun, "the job ran at other times than simulated")
	}
	row("unexplained", preempted.Unexplained, migrated.Unexplained, "should be 0")
	t.Rows[len(t.Rows)-1].Alert = unexplained(r.Measured)
	return t
}

// Unplanned says why jobs ran outside the plan.
func Unplanned(r *report.Report) Table {
	t := Table{Header: []string{"Why unplanned", "preemptions", "migrations"}}
	if r.Measured == nil {
		return t
	}
	hints := map[report.UnplannedCause]string{
		report.UnplannedOverrun:  "the job needed more than its budget",
		report.UnplannedResumed:  "lost time had cut its piece short",
		report.UnplannedOrdinary: "at ordinary priority, outside its turns",
		report.UnplannedIdleTime: "in idle time, within its budget",
		report.UnplannedBorrowed: "in a piece meant for another of its jobs",
		report.UnplannedAhead:    "in a piece due after the run's end",
	}
	for _, count := range r.Measured.Unplanned {
		t.add(hints[count.Cause], false, name(string(count.Cause)), textfmt.Count(count.Preemptions), textfmt.Count(count.Migrations))
	}
	return t
}

// Intruders names the threads that held the run up.
func Intruders(r *report.Report) Table {
	t := Table{Header: []string{"Intruders", "preemptions", "time"}}
	if r.Measured != nil {
		for _, intruder := range r.Measured.Intruders {
			t.add("", false, name(intruder.Name), textfmt.Count(intruder.Preemptions), textfmt.Duration(intruder.Time))
		}
	}
	return t
}

// MissCauses says why jobs missed their deadlines.
func MissCauses(r *report.Report) Table {
	t := Table{Header: []string{"Cause of misses", "jobs"}}
	if r.Measured != nil {
		for _, miss := range r.Measured.MissCauses {
			t.add(explain(miss), true, Cause(miss.Cause, miss.Thread), textfmt.Count(miss.Count))
		}
	}
	return t
}

// Cause names the cause of a miss, with the thread if one is to blame.
func Cause(cause report.MissCause, thread string) string {
	if thread == "" {
		return name(string(cause))
	}
	return name(string(cause) + ": " + thread)
}

func explain(miss report.MissCount) string {
	if miss.Cause == report.MissBlocked && miss.Thread != "" {
		return "the job waited for a lock that this thread held"
	}
	return map[report.MissCause]string{
		report.MissOverrun:  "the task needed more than its budget",
		report.MissForeign:  "that thread took the job's time",
		report.MissThrottle: "the kernel's real-time limit took the CPU",
		report.MissLatePlan: "the plan came too late",
		report.MissStall:    "time passed that the kernel gave to no thread",
		report.MissBlocked:  "the job slept through its time",
		report.MissOverhead: "dispatch cost more than --overhead allows",
		report.MissPolicy:   "the policy gave its time to other tasks",
		report.MissFailed:   "its program or function had failed",
		report.MissUnknown:  "nothing that was seen accounts for it",
	}[miss.Cause]
}
