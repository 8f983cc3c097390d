package summary

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// Tasks lists the tasks as they were scheduled.
func Tasks(r *report.Report) Table {
	t := Table{Header: []string{"Tasks", "WCET", "budget", "period", "deadline", "offset"}}
	for _, task := range r.Tasks {
		hint := task.Workload
		if after := task.Predecessors(); len(after) > 0 {
			hint = strings.TrimSuffix("after "+strings.Join(after, ", ")+"; "+hint, "; ")
		}
		t.add(name(hint), false, name(task.Name), textfmt.Duration(task.WCET), textfmt.Duration(task.Budget),
			period(task), textfmt.Duration(task.Deadline), textfmt.Duration(task.Offset))
	}
	return t
}

// period gives the range of a sporadic task's gaps.
func period(task report.Task) string {
	switch least := textfmt.Duration(task.Period); {
	case kind.Reported(task).OnDemand && len(task.Predecessors()) == 0:
		return least + " or more"
	case task.Sporadic == nil:
		return least
	case task.Sporadic.MaxPeriod == 0:
		return least + " or more"
	default:
		return least + " to " + textfmt.Duration(task.Sporadic.MaxPeriod)
	}
}

// Responses says how each task fared in a run. With more than room tasks, those
// that missed or came closest to it go first.
func Responses(r *report.Report, room int) Table {
	if r.Measured == nil {
		return Table{}
	}
	tasks := r.Measured.Tasks
	order := indices(len(tasks))
	closeness := func(i int) float64 {
		if tasks[i].Response == nil {
			return 0
		}
		return float64(tasks[i].Response.Max) / float64(r.Tasks[i].Deadline)
	}
	title := "Response times"
	if len(order) > room {
		title = "Response, worst first"
		slices.SortStableFunc(order, func(a, b int) int {
			return cmp.Or(cmp.Compare(tasks[b].Misses, tasks[a].Misses), cmp.Compare(closeness(b), closeness(a)))
		})
	}
	t := Table{Header: []string{title, "p50", "p99", "max", "deadline", "misses", "overruns"}}
	for _, i := range order {
		task := tasks[i]
		hint, misses, overruns := "", textfmt.Count(task.Misses), textfmt.Count(task.Overruns)
		if whollyUnseen(r, i) {
			misses, overruns = Unknown, Unknown
		}
		if task.Misses > 0 {
			hint = textfmt.Count(task.Dropped) + " dropped, " + textfmt.Count(task.Continued) + " carried on"
		}
		t.add(hint, task.Misses > 0, name(r.Tasks[i].Name), figure(task.Response, p50), figure(task.Response, p99),
			figure(task.Response, worst), textfmt.Duration(r.Tasks[i].Deadline), misses, overruns)
	}
	return t
}

// Execution sets the mean CPU time of jobs that migrated beside that of jobs
// that did not, for the tasks that have both. It leaves out those that spin,
// whose CPU time is fixed.
func Execution(r *report.Report) Table {
	t := Table{Header: []string{"Mean CPU time of jobs", "stayed", "jobs", "migrated", "jobs", "change"}}
	if r.Measured == nil {
		return t
	}
	for i, task := range r.Measured.Tasks {
		stayed, migrated := task.Stayed, task.Migrated
		if stayed == nil || migrated == nil || stayed.Mean <= 0 || r.Tasks[i].Workload == string(workloads.Spin) {
			continue
		}
		t.add("", false, name(r.Tasks[i].Name), figure(stayed, mean), textfmt.Count(stayed.Count), figure(migrated, mean),
			textfmt.Count(migrated.Count), fmt.Sprintf("%+.1f%%", 100*(float64(migrated.Mean)/float64(stayed.Mean)-1)))
	}
	return t
}
