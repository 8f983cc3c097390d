package summary

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// taskRow is what is known of one task.
type taskRow struct {
	report.Task
	measured           report.MeasuredTask
	simulated, outcome punctuality
}

// column is one figure of each task. Its title has two lines, and neighbours may share the upper one.
type column struct {
	above, title string
	// spare is 0 for a column that is always shown. Where room is short, the highest goes first.
	spare int
	// dull is a cell that tells nothing. A column of these alone is left out.
	dull string
	cell func(taskRow) string
}

const worstResponse = "worst response"

// taskColumns has every column. One for a side that the report lacks is dull throughout.
func taskColumns(r *report.Report) []column {
	// On a side that the report has, an unknown figure is worth showing.
	dullWithout := func(side bool) string {
		if side {
			return ""
		}
		return Unknown
	}
	unsimulated, unmeasured := dullWithout(r.Simulated != nil), dullWithout(r.Measured != nil)
	return []column{
		{"", "CPU", 0, "any", taskRow.cpus},
		{"", "priority", 0, "plan", ofStanding("plan", func(s *report.Standing) string { return strconv.Itoa(s.Priority) })},
		{"", "WCET", 7, "", func(t taskRow) string { return textfmt.Duration(t.WCET) }},
		{"", "budget", 3, "", func(t taskRow) string { return textfmt.Duration(t.Budget) }},
		{"", "grace", 6, "none", ofStanding("none", grace)},
		{"", "period", 2, "", taskRow.period},
		{"", "offset", 8, "0", func(t taskRow) string { return textfmt.Duration(t.Offset) }},
		{"", "deadline", 0, "", func(t taskRow) string { return textfmt.Duration(t.Deadline) }},
		{worstResponse, "proved", 0, Unknown, ofStanding(Unknown, func(s *report.Standing) string { return textfmt.Duration(s.Bound) })},
		{worstResponse, "simulated", 0, unsimulated, func(t taskRow) string { return figure(t.simulated.response, worst) }},
		{worstResponse, "measured", 0, unmeasured, func(t taskRow) string { return figure(t.measured.Response, worst) }},
		{"", "misses", 0, "", func(t taskRow) string { return count(t.outcome.misses) }},
		{"", "overruns", 1, "0", func(t taskRow) string { return textfmt.Count(t.measured.Overruns) }},
		{"", "lowered", 6, "0", func(t taskRow) string { return textfmt.Count(t.measured.Lowered) }},
		{"least", "margin", 4, "", func(t taskRow) string { return t.outcome.leastMargin() }},
		{"start", "jitter", 5, "", func(t taskRow) string { return figure(t.outcome.start, spread) }},
		{"p99", "response", 11, Unknown, func(t taskRow) string { return figure(t.measured.Response, p99) }},
		{"p50", "response", 10, Unknown, func(t taskRow) string { return figure(t.measured.Response, p50) }},
		{"p50", "CPU time", 9, Unknown, func(t taskRow) string { return figure(t.measured.Execution, p50) }},
	}
}

// Tasks has a row for each task, and as many columns as fit. With more than room
// tasks, those that missed most or came closest to it go first.
func Tasks(r *report.Report, room int, fits func(Table) bool) Table {
	rows := make([]taskRow, len(r.Tasks))
	for i, task := range r.Tasks {
		rows[i] = taskRow{Task: task, simulated: simulated(r, i), outcome: outcome(r, i)}
		if r.Measured != nil {
			rows[i].measured = r.Measured.Tasks[i]
		}
	}
	title := "Tasks"
	if len(rows) > room {
		title = "Worst tasks"
		slices.SortStableFunc(rows, func(a, b taskRow) int {
			return cmp.Or(cmp.Compare(b.outcome.missed(), a.outcome.missed()), closer(a.outcome, b.outcome))
		})
	}
	columns := slices.DeleteFunc(taskColumns(r), func(c column) bool {
		return !slices.ContainsFunc(rows, func(row taskRow) bool { return c.cell(row) != c.dull })
	})
	for {
		t := tabulate(title, rows, columns)
		sparest := slices.MaxFunc(columns, func(a, b column) int { return cmp.Compare(a.spare, b.spare) }).spare
		if sparest == 0 || fits(t) {
			return t
		}
		columns = slices.DeleteFunc(columns, func(c column) bool { return c.spare == sparest })
	}
}

func tabulate(title string, rows []taskRow, columns []column) Table {
	t := Table{Header: []string{title}}
	for _, c := range columns {
		if last := len(t.Groups) - 1; last < 0 || t.Groups[last].Title != c.above {
			t.Groups = append(t.Groups, Group{Title: c.above})
		}
		t.Groups[len(t.Groups)-1].Columns++
		t.Header = append(t.Header, c.title)
	}
	// A lone column is narrower than the title that it would share.
	if lone := slices.Index(t.Groups, Group{worstResponse, 1}); lone >= 0 {
		t.Groups[lone].Title = "worst"
		t.Header[1+slices.IndexFunc(columns, func(c column) bool { return c.above == worstResponse })] = "response"
	}
	for _, row := range rows {
		cells := []string{name(row.Name)}
		for _, c := range columns {
			cells = append(cells, c.cell(row))
		}
		t.add(row.hint(), row.outcome.missed() > 0, cells...)
	}
	return t
}

func (t taskRow) hint() string {
	var parts []string
	if after := t.Predecessors(); len(after) > 0 {
		parts = append(parts, "after "+strings.Join(after, ", "))
	}
	if t.Workload != "" && t.Workload != string(workloads.Spin) { // the default goes without saying
		parts = append(parts, t.Workload)
	}
	return name(strings.Join(parts, "; "))
}

func (t taskRow) cpus() string {
	const listColumns = 12
	if t.Standing != nil {
		return strconv.Itoa(t.Standing.CPU)
	}
	return textfmt.Fit(cmp.Or(t.CPUs, "any"), listColumns)
}

// period gives the range of a sporadic task's gaps.
func (t taskRow) period() string {
	atWill := kind.Reported(t.Task).OnDemand && len(t.Predecessors()) == 0
	switch least := textfmt.Duration(t.Period); {
	case atWill, t.Sporadic != nil && t.Sporadic.MaxPeriod == 0:
		return "≥ " + least
	case t.Sporadic != nil:
		return least + " to " + textfmt.Duration(t.Sporadic.MaxPeriod)
	default:
		return least
	}
}

// Remarks says in a sentence each what the table of tasks cannot.
func Remarks(r *report.Report) []string {
	remarks := slices.Concat(guards(r), reserves(r))
	if lacksMargins(r) {
		remarks = append(remarks, "An earlier fnedf saved this run, without the tasks' least margins and start jitter.")
	}
	return remarks
}
