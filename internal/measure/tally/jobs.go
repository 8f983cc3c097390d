package tally

import (
	"time"

	"github.com/fnedf/fnedf/internal/measure/reaction"
	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/internal/rounding"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// fates finds the fate of each simulated job from its pieces.
type fates struct {
	tasks           []planner.Admitted
	current         []jobSoFar
	outcomes        []outcomes
	chains          *reaction.Meter
	observe         func(report.Job)
	settled, misses int64
}

// outcomes are those of one task's settled jobs.
type outcomes struct {
	stats.Timing
	misses int64
}

func (j *fates) summary() []report.SimulatedTask {
	tasks := make([]report.SimulatedTask, len(j.tasks))
	for i := range tasks {
		o := &j.outcomes[i]
		tasks[i] = report.SimulatedTask{
			Jobs: j.current[i].number, Misses: o.misses, LeastMargin: o.LeastMargin(), Start: o.Start.Summary(), Response: o.Response.Summary(),
		}
	}
	return tasks
}

// reactions sums the chains up, in a plan that has come up to now.
func (j *fates) reactions(now time.Duration) []report.Reactions {
	return j.chains.Summary(func(task int) time.Duration {
		return min(now, j.tasks[task].Release(j.current[task].number)) // no unsettled job has ended by then
	})
}

type jobSoFar struct {
	number             int64
	pieces, migrations int64
	cpu                int
	start, end, got    time.Duration
}

func (j *jobSoFar) finished(budget time.Duration) bool {
	// The cap keeps real misses in sight where budgets are mere nanoseconds.
	return j.got+min(rounding.Loss(j.pieces), budget/10) >= budget
}

// add takes a whole piece, and reports whether it finishes its job. Each
// task's pieces must come in time order.
func (j *fates) add(piece planner.Slice) bool {
	job := &j.current[piece.Task]
	for job.number < piece.Job {
		j.settle(piece.Task, piece.Start)
	}
	if job.pieces == 0 {
		job.start = piece.Start
	} else if job.cpu != piece.CPU {
		job.migrations++
	}
	job.pieces++
	job.cpu, job.end = piece.CPU, piece.End
	job.got += piece.End - piece.Start
	return job.finished(j.tasks[piece.Task].Budget)
}

// finish settles the remaining jobs that were released before the horizon.
func (j *fates) finish(horizon time.Duration) {
	for i, task := range j.tasks {
		released := task.Jobs(horizon)
		for j.current[i].number < released {
			j.settle(i, horizon)
		}
	}
}

func (j *fates) settle(index int, now time.Duration) {
	task, job, sum := &j.tasks[index], j.current[index], &j.outcomes[index]
	j.current[index] = jobSoFar{number: job.number + 1}

	release := task.Release(job.number)
	record := report.Job{Task: index, Job: job.number, Release: release, Deadline: release + task.Deadline, CPUTime: job.got}
	switch {
	case job.finished(task.Budget):
		record.Outcome = report.Met
		sum.Finished(release, record.Deadline, job.end)
	case record.Deadline > now:
		record.Outcome = report.Cut
	default:
		record.Outcome, record.Cause = report.Dropped, report.MissPolicy
		j.misses++
		sum.misses++
		sum.Missed()
	}
	j.settled++
	if job.pieces > 0 {
		sum.Start.Add(job.start - release)
		j.chains.Add(index, job.start, job.end, record.Outcome == report.Met)
	}
	if j.observe == nil {
		return
	}
	record.Preemptions, record.Migrations = new(max(job.pieces-1, 0)), new(job.migrations)
	if job.pieces > 0 {
		record.Start = new(job.start)
		if record.Outcome == report.Met {
			record.Finish = new(job.end)
		}
	}
	j.observe(record)
}
