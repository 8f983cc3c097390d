package fnedf

import (
	"context"
	"fmt"
	"time"

	"github.com/fnedf/fnedf/internal/option"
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
func (r *request) advise(ctx context.Context, s schedule, result *report.Report) {
	planned := result.Simulated
	if s.config.Policy != planner.FnEDF || planned == nil || planned.Jobs == 0 {
		return
	}
	global := movesPerJob(planned.Counts, planned.Jobs)
	if global < notableMoves {
		return
	}
	config := r.config
	config.Policy, config.CPUs, config.Overhead, config.DIMACS = planner.FnClustered, s.config.CPUs, s.config.Overhead, false
	if clustered, known := r.sampleMoves(config, result.Horizon); known && clustered <= farFewer*global {
		result.Notes = append(result.Notes, option.Textf("The plan moves a task to another CPU %.2f times a job; fn-clustered would %s. "+
			"Each move costs a real program system calls and its cache: try %s fn-clustered.", global, wouldMove(clustered), option.Policy).For(ctx))
	}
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
func (r *request) sampleMoves(config planner.Config, horizon time.Duration) (perJob float64, known bool) {
	plan, err := planner.New(r.timings, config)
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
