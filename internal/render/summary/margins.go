package summary

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// punctuality is one task's figures on one side, simulated or measured.
type punctuality struct {
	misses          int64
	margin          *time.Duration
	response, start *report.Distribution
}

// sides returns a task's simulated and then its measured figures, as far as the report has such sides.
func sides(r *report.Report, task int) []punctuality {
	var found []punctuality
	if s := r.Simulated; s != nil && task < len(s.Tasks) && !plannedAsPeriods(r.Tasks[task]) {
		t := s.Tasks[task]
		found = append(found, punctuality{t.Misses, t.LeastMargin, t.Response, t.Start})
	} else if s != nil { // a reserve's periods are nobody's jobs
		found = append(found, punctuality{})
	}
	if r.Measured != nil {
		t := r.Measured.Tasks[task]
		found = append(found, punctuality{t.Misses, t.LeastMargin, t.Response, t.Start})
	}
	return found
}

// outcome returns a task's measured figures, or in a simulation its simulated ones.
func outcome(r *report.Report, task int) punctuality {
	both := sides(r, task)
	return both[len(both)-1]
}

// closer orders tasks by how near they came to a miss.
func closer(a, b punctuality) int {
	margin := func(p punctuality) time.Duration { return *cmp.Or(p.margin, new(time.Duration(math.MaxInt64))) }
	return cmp.Or(cmp.Compare(margin(a), margin(b)), cmp.Compare(b.misses, a.misses))
}

func (p punctuality) leastMargin() string {
	switch {
	case p.margin == nil:
		return Unknown
	case p.misses > 0 && *p.margin >= 0: // a dropped job has no end to measure from
		return "missed"
	}
	return textfmt.Duration(*p.margin)
}

func (p punctuality) worstResponse() string { return figure(p.response, worst) }

func (p punctuality) startJitter() string {
	return figure(p.start, func(d *report.Distribution) time.Duration { return d.Max - d.Min })
}

// Margins gives each task's least margin, worst response and start jitter. With
// more than room tasks, the least margins go first.
func Margins(r *report.Report, room int) Table {
	if lacksMargins(r) {
		return Table{}
	}
	t := Table{Header: []string{"Timing"}}
	order := indices(len(r.Tasks))
	if len(order) > room {
		t.Header[0] = "Tightest first"
		slices.SortStableFunc(order, func(a, b int) int { return closer(outcome(r, a), outcome(r, b)) })
	}
	for _, i := range order {
		t.add("", outcome(r, i).misses > 0, name(r.Tasks[i].Name))
	}
	for _, column := range []struct {
		title string
		cell  func(punctuality) string
	}{{"least margin", punctuality.leastMargin}, {"worst response", punctuality.worstResponse}, {"start jitter", punctuality.startJitter}} {
		if r.Simulated != nil && r.Measured != nil {
			t.Groups, t.Header = append(t.Groups, Group{column.title, 2}), append(t.Header, "simulated", "measured")
		} else {
			t.Header = append(t.Header, column.title)
		}
		for row, i := range order {
			for _, side := range sides(r, i) {
				t.Rows[row].Cells = append(t.Rows[row].Cells, column.cell(side))
			}
		}
	}
	return t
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

// Lacks says what a run that an earlier fnedf saved cannot show, if anything.
func Lacks(r *report.Report) string {
	if !lacksMargins(r) {
		return ""
	}
	return "An earlier fnedf saved this run, without the tasks' least margins and start jitter."
}

func indices(count int) []int {
	order := make([]int, count)
	for i := range order {
		order[i] = i
	}
	return order
}
