package summary

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

func standing(task report.Task) bool { return task.Standing != nil }

// hasPlan is false under the kernel's policies, and where every task has a standing priority.
func hasPlan(r *report.Report) bool {
	return r.Simulated != nil && slices.ContainsFunc(r.Tasks, func(task report.Task) bool { return !standing(task) })
}

// ofStanding makes a cell of a task's standing priority, with other words for a task without one.
func ofStanding(otherwise string, cell func(*report.Standing) string) func(taskRow) string {
	return func(t taskRow) string {
		if t.Standing == nil {
			return otherwise
		}
		return cell(t.Standing)
	}
}

func grace(s *report.Standing) string {
	if s.Grace == 0 {
		return "none"
	}
	return textfmt.Duration(s.Grace)
}

// Reasons gives each reason for a standing priority or the lack of one, labelled with up to room of its tasks.
func Reasons(r *report.Report, room int) []Caveat {
	var reasons []Caveat
	tasks := map[string][]string{}
	for _, task := range r.Tasks {
		why := textfmt.Fit(task.Why, reasonColumns)
		if why != "" && tasks[why] == nil {
			reasons = append(reasons, Caveat{Text: why})
		}
		tasks[why] = append(tasks[why], name(task.Name))
	}
	for i, reason := range reasons {
		reasons[i].Label = listed(tasks[reason.Text], room)
		if len(tasks[reason.Text]) == len(r.Tasks) {
			reasons[i].Label = "Each task"
		}
	}
	return reasons
}

// listed joins up to room items, and counts the others.
func listed(items []string, room int) string {
	if more := len(items) - room; more > 0 {
		return strings.Join(items[:room], ", ") + " and " + textfmt.Count(int64(more)) + " more"
	}
	return strings.Join(items, ", ")
}

// guards says what holds for the tasks that have standing priorities.
func guards(r *report.Report) (sentences []string) {
	var longest time.Duration
	events := false
	for _, task := range r.Tasks {
		if standing(task) {
			longest = max(longest, task.Standing.Grace)
			events = events || kind.Reported(task).OnDemand
		}
	}
	if longest > 0 {
		sentences = append(sentences, "The guard lowers a task that goes beyond its budget, within a grace of at most "+textfmt.Duration(longest)+".")
	}
	if events {
		sentences = append(sentences, "An event task with a priority is simulated as if its events came as often as they may.")
	}
	return sentences
}

// lowered names the tasks that the guard has lowered, the worst first, or is empty.
func lowered(r *report.Report) string {
	const most = 3
	measured := r.Measured.Tasks
	order := slices.DeleteFunc(indices(len(measured)), func(i int) bool { return measured[i].Lowered == 0 })
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(measured[b].Lowered, measured[a].Lowered) })
	var tasks []string
	for _, i := range order {
		tasks = append(tasks, name(r.Tasks[i].Name)+" ("+textfmt.Plural(measured[i].Lowered, "time")+")")
	}
	return listed(tasks, most)
}
