package runfile

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// check refuses a run that contradicts itself, so that whatever shows it can
// index tasks and CPUs without looking.
func (r Run) check() error {
	if err := Check(r.Report); err != nil {
		return err
	}
	var end time.Duration
	for _, kept := range r.Kept {
		if kept.From < end || kept.To <= kept.From || kept.To > r.Report.Horizon {
			return damaged("its kept stretches are out of order")
		}
		end = kept.To
	}
	return r.checkDetail()
}

// Check refuses a report that contradicts itself.
func Check(rep *report.Report) error {
	switch {
	case rep.Simulated == nil && rep.Measured == nil, len(rep.Tasks) == 0, len(rep.CPUs) == 0:
		return errNoRun
	case rep.Horizon < 0:
		return damaged("its horizon is negative")
	case rep.Measured != nil && len(rep.Measured.Tasks) != len(rep.Tasks):
		return damaged("it has %d tasks, and measurements of %d", len(rep.Tasks), len(rep.Measured.Tasks))
	case rep.Simulated != nil && rep.Simulated.Tasks != nil && len(rep.Simulated.Tasks) != len(rep.Tasks):
		return damaged("it has %d tasks, and a simulation of %d", len(rep.Tasks), len(rep.Simulated.Tasks))
	case rep.Simulated != nil && len(rep.Simulated.Chains) != len(rep.Chains), rep.Measured != nil && len(rep.Measured.Chains) != len(rep.Chains):
		return damaged("it has %d chains, and figures for another number", len(rep.Chains))
	}
	if i := slices.IndexFunc(rep.Tasks, senseless); i >= 0 {
		return damaged("the times of task %d make no sense", i)
	}
	return nil
}

func senseless(task report.Task) bool {
	if s := task.Sporadic; s != nil {
		if _, err := planner.Admit([]planner.Task{{WCET: 1, Period: task.Period, Offset: task.Offset, Sporadic: s}}, planner.Config{Policy: planner.GEDF}); err != nil {
			return true
		}
	}
	return task.Period <= 0 || task.Deadline <= 0 || task.Budget <= 0 || task.Offset < 0
}

func (r Run) checkDetail() error {
	var (
		problem error
		recount planner.Counter
	)
	require := func(sound bool, what string, task int, job int64) bool {
		if !sound && problem == nil {
			problem = damaged("%s of task %d, job %d does not belong to this run", what, task, job)
		}
		return sound
	}
	known := func(task int, job int64) bool { return task >= 0 && task < len(r.Report.Tasks) && job >= 0 }
	inOrder := func(start, end time.Duration) bool { return 0 <= start && start <= end }

	err := r.Detail.Replay(report.Observer{
		Simulated: func(s planner.Slice) {
			planned := r.Report.Simulated != nil && slices.Contains(r.Report.CPUs, s.CPU) && s.End <= r.Report.Horizon
			if require(known(s.Task, s.Job) && inOrder(s.Start, s.End) && planned, "a simulated slice", s.Task, s.Job) {
				recount.Add(s)
			}
		},
		// A program may leave the worker CPUs by itself, so any CPU can be right.
		Measured: func(s planner.Slice) {
			require(known(s.Task, s.Job) && s.Start <= s.End, "a measured slice", s.Task, s.Job)
		},
		Job: func(j report.Job) {
			require(known(j.Task, j.Job) && inOrder(j.Release, j.Deadline), "the record", j.Task, j.Job)
		},
	})
	err = cmp.Or(err, problem)
	if err == nil && r.Kept == nil && r.Detail.simulated.records > 0 && recount.Counts != r.Report.Simulated.Counts {
		return damaged("its simulated slices do not add up to its counts")
	}
	return err
}
