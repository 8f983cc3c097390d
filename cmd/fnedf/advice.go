package main

import (
	"fmt"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/rtlimit"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const (
	// Advice is worth giving from one move in 20 jobs, if three in four would go.
	notableMoves, farFewer = 0.05, 0.25
	// The trial of fn-clustered covers sampleJobs for each task, and goes on until
	// its windows times its tasks reach sampleWork. It gives up at maxWork.
	sampleJobs, sampleWork, maxWork = 3, 100_000, 10_000_000
)

// advise adds a note to fn-edf's report if fn-clustered would move far fewer jobs.
func (f *planFlags) advise(result *report.Report) {
	if result.Policy != planner.FnEDF {
		return
	}
	planned := result.Simulated
	if planned == nil || planned.Jobs == 0 {
		return
	}
	global := movesPerJob(planned.Counts, planned.Jobs)
	if global < notableMoves {
		return
	}
	config := planner.Config{
		Policy: planner.FnClustered, CPUs: len(result.CPUs), Layout: result.Layout, Tick: f.tick,
		Overhead: result.Overhead, Margin: result.Margin, Limit: planner.Limit(kernelLimit(result).ForPlan()),
	}
	if clustered, known := sampleMoves(plannedTasks(result), config, result.Horizon); known && clustered <= farFewer*global {
		result.Notes = append(result.Notes, fmt.Sprintf("The plan moves a task to another CPU %.2f times a job; fn-clustered would %s. "+
			"Each move costs a real program system calls and its cache: try --policy fn-clustered.", global, wouldMove(clustered)))
	}
}

// kernelLimit returns the real-time limit under which a report was planned, if any.
func kernelLimit(result *report.Report) rtlimit.Limit {
	switch machine := result.Machine; {
	case result.AsRun:
		return rtlimit.Default()
	case machine != nil && machine.Priority > 0:
		return rtlimit.Limit{Runtime: machine.RealTimeRuntime, Period: machine.RealTimePeriod}
	}
	return rtlimit.Limit{}
}

// plannedTasks returns a report's tasks as admission saw them.
func plannedTasks(result *report.Report) []planner.Task {
	tasks := make([]planner.Task, len(result.Tasks))
	for i, task := range result.Tasks {
		tasks[i] = planner.Task{
			Name: task.Name, WCET: task.WCET, Blocking: task.Blocking, Period: task.Period, Deadline: task.Deadline, Offset: task.Offset, After: task.After,
		}
		// The next run will find another phase, and a stage inherits its offset.
		if kind.Reported(task).Phased || len(task.Predecessors()) > 0 {
			tasks[i].Offset = 0
		}
		if reserve := task.Reserve; reserve != nil {
			tasks[i] = planner.Task{Name: task.Name, WCET: reserve.Budget - result.Overhead, Period: reserve.Period}
		}
	}
	return tasks
}

func wouldMove(perJob float64) string {
	if perJob == 0 {
		return "move none"
	}
	return fmt.Sprintf("do so about %.2g times", perJob)
}

func movesPerJob(counts planner.Counts, jobs int64) float64 {
	return float64(counts.Migrations+counts.TaskMigrations) / float64(jobs)
}

// sampleMoves plans up to the horizon, or until it has seen enough.
func sampleMoves(timings []planner.Task, config planner.Config, horizon time.Duration) (perJob float64, known bool) {
	plan, err := planner.New(timings, config)
	if err != nil {
		return 0, false
	}
	var counter planner.Counter
	tasks := plan.Tasks()
	for work := 0; work < maxWork; work += len(tasks) {
		window, err := plan.Next()
		if err != nil {
			break
		}
		for _, slice := range window.Slices {
			if slice.Start < horizon {
				counter.Add(slice)
			}
		}
		var jobs int64
		for _, task := range tasks {
			jobs += task.Jobs(min(window.End, horizon))
		}
		if window.End >= horizon || work >= sampleWork && jobs >= int64(sampleJobs*len(tasks)) {
			return movesPerJob(counter.Counts, max(jobs, 1)), true
		}
	}
	return 0, false
}
