package fnedf

import (
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// A schedule is a request that is admitted on some CPUs.
type schedule struct {
	request *request
	plan    dispatcher.Plan // nil under the kernel's policies
	tasks   []planner.Admitted
	config  planner.Config // as the report gives it
}

// admit plans the request on the workers, with the ample allowance if that is cheap and fits.
func (r *request) admit(workers affinity.Set) (schedule, error) {
	config := r.config
	config.CPUs = workers.Len()
	r, err := r.on(workers)
	if err == nil && r.auto {
		r, err = r.shareOut(config.CPUs)
	}
	if err != nil {
		return schedule{}, err
	}
	if r.affordsAmple(config.CPUs) {
		ample := config
		ample.Overhead = ampleOverhead
		if planned, err := r.start(r.timings, ample); err == nil {
			return planned, nil
		}
	}
	if r.kernel != "" { // whether the set fits is for the kernel to say
		return r.leaveToKernel(r.admitted, config), nil
	}
	planned, err := r.start(r.timings, config)
	return planned, r.besidePriorities(r.explain(err, config))
}

// start refuses timings that do not fit under the config.
func (r *request) start(timings []planner.Task, config planner.Config) (schedule, error) {
	switch {
	case r.kernel != "":
		tasks, err := planner.Admit(timings, config)
		return r.leaveToKernel(tasks, config), err
	case r.anyStanding():
		return r.startShared(timings, config)
	}
	plan, err := planner.New(timings, config)
	if err != nil {
		return schedule{}, err
	}
	return schedule{request: r, plan: plan, tasks: plan.Tasks(), config: plan.Config()}, nil
}

func (r *request) leaveToKernel(tasks []planner.Admitted, config planner.Config) schedule {
	return schedule{request: r, tasks: tasks, config: planner.Config{CPUs: config.CPUs, Policy: planner.Policy(r.kernel), Overhead: config.Overhead}}
}

// describe gives a report the settings, and the tasks as they were given.
func (s *schedule) describe(result *report.Report) {
	r := s.request
	result.Policy, result.Layout, result.Tick, result.Overhead = s.config.Policy, s.config.Layout, s.config.Tick, s.config.Overhead
	result.Margin = s.config.Margin
	for i, task := range r.tasks {
		result.Tasks[i].Kind = string(kind.Of(task.Work).Name)
		result.Tasks[i].CPUs = task.CPUs.String()
	}
	r.describeSelfTimed(result)
	if !r.auto {
		return
	}
	result.Policy = Auto
	for i, why := range r.share.Why {
		result.Tasks[i].Why = why
	}
	if len(r.share.Planned) == 0 && result.Planner != nil { // the windows were only a simulation's
		result.Planner = &report.Planner{CPU: result.Planner.CPU}
	}
}

// arm gives a dispatcher the plan and its tasks.
func (s *schedule) arm(config *dispatcher.Config) {
	r := s.request
	config.Plan, config.Replan = s.plan, s.replan
	for i, task := range r.tasks {
		config.Tasks = append(config.Tasks, dispatcher.Task{Admitted: s.tasks[i], Work: task.Work, Overrun: task.Overrun})
		if r.stands(i) {
			config.Tasks[i].Standing = r.share.Standing[i]
		}
	}
	for _, own := range r.selfTimed {
		task := &config.Tasks[own.index]
		task.Own = own.given
		task.Own.Budget = max(own.given.Budget, task.Budget)
	}
}
