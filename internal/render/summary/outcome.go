package summary

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// punctuality is one task's figures on one side, simulated or measured. Any of them may be unknown.
type punctuality struct {
	misses          *int64
	margin          *time.Duration
	response, start *report.Distribution
}

func simulated(r *report.Report, task int) punctuality {
	if r.Simulated == nil || r.Simulated.Tasks == nil {
		return punctuality{}
	}
	t := &r.Simulated.Tasks[task]
	if plannedAsPeriods(r.Tasks[task]) { // those are nobody's jobs, and have no times to show
		return punctuality{misses: &t.Misses}
	}
	return punctuality{&t.Misses, t.LeastMargin, t.Response, t.Start}
}

// outcome returns a task's measured figures, or in a simulation its simulated ones.
func outcome(r *report.Report, task int) punctuality {
	switch {
	case r.Measured == nil:
		return simulated(r, task)
	case whollyUnseen(r, task):
		return punctuality{}
	}
	t := &r.Measured.Tasks[task]
	return punctuality{&t.Misses, t.LeastMargin, t.Response, t.Start}
}

func (p punctuality) missed() int64 { return orZero(p.misses) }

// closer orders tasks by how near they came to a miss.
func closer(a, b punctuality) int {
	margin := func(p punctuality) time.Duration { return *cmp.Or(p.margin, new(time.Duration(math.MaxInt64))) }
	return cmp.Or(cmp.Compare(margin(a), margin(b)), cmp.Compare(b.missed(), a.missed()))
}

func (p punctuality) leastMargin() string {
	switch {
	case p.margin == nil:
		return Unknown
	case p.missed() > 0 && *p.margin >= 0: // a dropped job has no end to measure from
		return "missed"
	}
	return textfmt.Duration(*p.margin)
}

// leastMargin is that of all tasks.
func leastMargin(r *report.Report) string {
	var least punctuality
	for i := range r.Tasks {
		if task := outcome(r, i); closer(task, least) < 0 {
			least = task
		}
	}
	return least.leastMargin()
}

// lacksMargins recognises a run that was saved before reports had them.
func lacksMargins(r *report.Report) bool {
	if r.Simulated != nil {
		return r.Simulated.Tasks == nil
	}
	return slices.ContainsFunc(r.Measured.Tasks, func(t report.MeasuredTask) bool { return t.Response != nil && t.Start == nil })
}
