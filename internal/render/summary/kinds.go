package summary

import (
	"fmt"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// maxReserves is how many event tasks get a sentence each.
const maxReserves = 4

// plannedAsPeriods recognises a task whose simulated jobs are only periods of a budget.
func plannedAsPeriods(task report.Task) bool {
	return kind.Reported(task).Endless || task.Reserve != nil
}

// hollowPeriods counts what a report calls jobs, though they are only periods
// of a reserve. Nobody's deadline was met in them.
func hollowPeriods(r *report.Report) (periods int64) {
	for i, task := range r.Tasks {
		switch {
		case r.Measured != nil && kind.Reported(task).Endless:
			periods += r.Measured.Tasks[i].Jobs - r.Measured.Tasks[i].Misses
		case r.Measured == nil && plannedAsPeriods(task) && i < len(r.Simulated.Tasks):
			periods += r.Simulated.Tasks[i].Jobs - r.Simulated.Tasks[i].Misses
		}
	}
	return periods
}

// share is the part of a CPU that the schedule holds for the task.
func share(task report.Task) float64 {
	if task.Reserve != nil {
		return task.Reserve.Share
	}
	return float64(task.Budget) / float64(task.Period)
}

// reserves says what the event tasks' guarantees cost.
func reserves(r *report.Report) (sentences []string) {
	var count int
	var rest float64
	for _, task := range r.Tasks {
		if task.Reserve == nil {
			continue
		}
		count++
		if count > maxReserves {
			rest += task.Reserve.Share
			continue
		}
		sentences = append(sentences, fmt.Sprintf("A reserve of %s in every %s guarantees the events of %s, at %s of a CPU.",
			textfmt.Duration(task.Reserve.Budget), textfmt.Duration(task.Reserve.Period), name(task.Name), textfmt.Percent(task.Reserve.Share)))
	}
	if count > maxReserves {
		sentences = append(sentences, fmt.Sprintf("Reserves for %s take %s of a CPU.", textfmt.Plural(count-maxReserves, "more task"), textfmt.Percent(rest)))
	}
	if count > 0 && r.Measured != nil {
		sentences = append(sentences, "The simulated counts take a reserve's periods for jobs; the measured ones, its events.")
	}
	return sentences
}
