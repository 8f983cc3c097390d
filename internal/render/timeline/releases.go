package timeline

import (
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func timing(task report.Task) planner.Task {
	return planner.Task{Period: task.Period, Offset: task.Offset, Sporadic: task.Sporadic}
}

// Releases returns at most so many of the task's releases in the stretch, its end
// included, and the number of the first one's job.
func (s Stretch) Releases(task report.Task, most int) (first int64, times []time.Duration) {
	if kind.Reported(task).OnDemand && len(task.Predecessors()) == 0 {
		return 0, nil
	}
	releases := timing(task)
	first = releases.Jobs(s.From)
	for job := first; len(times) < most; job++ {
		at := releases.Release(job)
		if at < s.From || at > s.To { // the former if it overflowed
			break
		}
		times = append(times, at)
	}
	return first, times
}
