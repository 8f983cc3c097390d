package summary

import (
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// recovered recognises a task that has failed, and got over it.
func recovered(task report.MeasuredTask) bool {
	up := task.State == report.Running || task.State == report.Finished
	return task.Restarts > 0 && up
}

// casualties counts the tasks that are down after a failure, and those that came back.
func casualties(r *report.Report) (failed, restarted int) {
	if r.Measured == nil {
		return 0, 0
	}
	for _, task := range r.Measured.Tasks {
		switch {
		case recovered(task):
			restarted++
		case task.Failure != "":
			failed++
		}
	}
	return failed, restarted
}

// Failures returns a sentence for each task whose program or function failed.
func Failures(r *report.Report) []Caveat {
	if r.Measured == nil {
		return nil
	}
	var failures []Caveat
	for i, task := range r.Measured.Tasks {
		if task.Failure == "" {
			continue
		}
		what := "failed"
		switch {
		case recovered(task):
			what = "failed " + textfmt.Plural(task.Failures, "time") + ", and came back"
		case task.Restarts > 0:
			what = "was restarted " + textfmt.Plural(task.Restarts, "time") + ", and last failed"
		}
		failures = append(failures, Caveat{"Task " + name(r.Tasks[i].Name) + " " + what, textfmt.Fit(task.Failure, 300)})
	}
	return failures
}

// outOfPhase names the timer tasks that do not wake when the plan expects them, or is empty.
func outOfPhase(r *report.Report) string {
	var names []string
	for i, task := range r.Measured.Tasks {
		if task.OutOfPhase {
			names = append(names, name(r.Tasks[i].Name))
		}
	}
	if names == nil {
		return ""
	}
	return "task " + listed(names, 1)
}
