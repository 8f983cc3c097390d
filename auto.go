package fnedf

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/priorities"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// flowPolicy is the policy by which Auto plans the tasks.
func flowPolicy(tasks []planner.Task) planner.Policy {
	if slices.ContainsFunc(tasks, func(task planner.Task) bool { return task.Sporadic != nil }) {
		return planner.FnEDFContinuous
	}
	return planner.FnClustered
}

// shareOut returns the request with as many standing priorities as leave a plan that fits the CPUs.
// A refusal is that of the whole set under a plan, which is the last share to be tried.
func (r *request) shareOut(cpus int) (shared *request, err error) {
	on := priorities.Machine{CPUs: cpus, Priority: max(r.priority, machine.LeastPriority), Limit: r.config.Limit}
	for share := range priorities.Shares(r.candidates(), on) {
		shared = new(*r)
		shared.share = share
		err = shared.holdReserves()
		if err == nil && shared.anyStanding() && shared.restFits() {
			return shared, nil
		}
	}
	return shared, err
}

// candidates are the tasks as the analysis of priorities needs them.
func (r *request) candidates() []priorities.Task {
	candidates, locking := make([]priorities.Task, len(r.tasks)), map[string]bool{}
	for _, task := range r.tasks {
		locking[programOf(task)] = locking[programOf(task)] || task.Blocking > 0
	}
	for i, predecessors := range precedence.Of(r.admitted) {
		task, traits := r.tasks[i], kind.Of(r.tasks[i].Work)
		candidate := priorities.Task{Admitted: r.unblocked(r.admitted[i]), Guarded: mayOverrun(task.Work, r.load), Floods: traits.OnDemand}
		candidate.Served = traits.Program && !traits.WakesItself()
		if locking[programOf(task)] {
			candidate.Locks = programOf(task)
		}
		afterASleep := slices.ContainsFunc(predecessors, func(first int) bool { return kind.Of(r.tasks[first].Work).WakesItself() })
		switch {
		case r.priority == 0:
			candidate.Barred = "The run has no real-time priority to give."
		case traits.Program && r.untraced:
			candidate.Barred = "Without eBPF the guard could not see what a program uses."
		case traits.Endless:
			candidate.Barred = "It has no jobs that end, so only a plan can hold it to its share."
		case afterASleep && !traits.WakesItself():
			candidate.Barred = "Its jobs start when a program goes to sleep, which only a plan's dispatcher sees."
		}
		candidates[i] = candidate
	}
	return candidates
}

// unblocked takes the blocking out of a task's budget. Only a plan must hold time for it.
func (r *request) unblocked(task planner.Admitted) planner.Admitted {
	task.Budget = periods.RoundUp(task.WCET+r.config.Overhead, max(r.config.Tick, 1))
	return task
}

// programOf is the same for the tasks of one program, and empty for a task that shares none.
func programOf(task Task) string {
	work, _ := task.Work.(workloads.Program)
	if work.PID != 0 {
		return fmt.Sprint("pid ", work.PID)
	}
	return work.Name
}

// mayOverrun is false only for a job that spins for a fixed part of its WCET, by its own clock.
func mayOverrun(work workloads.Workload, load float64) bool {
	synthetic, isSynthetic := work.(workloads.Synthetic)
	spins := (isSynthetic || work == nil) && cmp.Or(synthetic.Kernel, workloads.Spin) == workloads.Spin
	return !spins || synthetic.Spread > 0 || cmp.Or(synthetic.Load, load) > 1
}

func (r *request) anyStanding() bool { return len(r.share.Planned) < len(r.share.Standing) }

func (r *request) stands(task int) bool { return r.anyStanding() && r.share.Standing[task] != nil }

// rest returns the tasks that the share leaves to a plan, and how to plan them on its CPUs.
func (r *request) rest(timings []planner.Task, config planner.Config) ([]planner.Task, planner.Config) {
	var rest []planner.Task
	for _, i := range r.share.Planned {
		timing := timings[i]
		timing.CPUs = numbering.Inward(timing.CPUs, r.share.PlannedCPUs)
		rest = append(rest, timing)
	}
	config.CPUs, config.Policy = r.share.PlannedCPUs.Len(), flowPolicy(rest)
	return rest, config
}

func (r *request) restFits() bool {
	rest, config := r.rest(r.timings, r.config)
	if len(rest) == 0 {
		return true
	}
	// A refusal searches for remedies, so the hopeless are kept from it.
	if r.leastCPUs(r.share.Planned) > config.CPUs {
		return false
	}
	_, err := planner.Admit(rest, config)
	return err == nil
}

// leastCPUs is how many the utilisation of some tasks calls for.
func (r *request) leastCPUs(tasks []int) int {
	var load float64
	for _, i := range tasks {
		load += float64(r.unblocked(r.admitted[i]).Budget) / float64(r.admitted[i].Period)
	}
	if limit := r.config.Limit; limit.Runtime < limit.Period {
		load *= float64(limit.Period) / float64(limit.Runtime)
	}
	return max(1, int(math.Ceil(load-1e-9))) // the sums of floats are not exact
}

// startShared joins the standing priorities to a plan of the rest.
func (r *request) startShared(timings []planner.Task, config planner.Config) (s schedule, err error) {
	s = schedule{request: r, config: planner.Config{CPUs: config.CPUs, Overhead: config.Overhead, Tick: config.Tick}}
	s.tasks, err = r.validate(timings)
	if err != nil {
		return s, err
	}
	var plan *planner.Planner
	if rest, config := r.rest(timings, config); len(rest) > 0 {
		plan, err = planner.New(rest, config)
		if err != nil {
			return s, err
		}
		s.config.Layout, s.config.Margin = plan.Config().Layout, plan.Config().Margin
	}
	for i, task := range s.tasks {
		if r.stands(i) {
			task = r.unblocked(task)
			s.tasks[i] = task
		}
		s.config.Tick = periods.GCD(s.config.Tick, task.Budget, task.Period, task.Deadline, task.Offset)
	}
	s.plan = priorities.NewPlan(s.tasks, r.share, plan)
	return s, nil
}

// fewestShared is planner.FewestCPUs for Auto.
func (r *request) fewestShared() (int, error) {
	planned := new(*r)
	err := planned.holdReserves()
	most := 0
	if err == nil {
		most, err = planner.FewestCPUs(planned.timings, planned.config)
	}
	all, tied := make([]int, len(r.tasks)), 0
	for i, timing := range r.timings {
		all[i] = i
		for _, cpu := range timing.CPUs.CPUs() {
			tied = max(tied, cpu+1)
		}
	}
	// If no plan fits, priorities can do no better than with a CPU for each task.
	for cpus := max(r.leastCPUs(all), tied); cpus < cmp.Or(most, min(len(r.tasks)+tied, maxCPUs)+1); cpus += 1 + cpus/16 {
		if shared, err := r.shareOut(cpus); err == nil && shared.anyStanding() {
			return cpus, nil
		}
	}
	return most, err
}

// besidePriorities adds to a plan's refusal why the tasks got no standing priorities instead.
func (r *request) besidePriorities(err error) error {
	if !r.auto || !errors.Is(err, planner.ErrInadmissible) {
		return err
	}
	reasons := slices.Compact(slices.Sorted(slices.Values(r.share.Why)))
	return option.Errorf("%w\nNo task can have a standing priority instead. %s", err, strings.Join(reasons, " "))
}
