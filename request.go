package fnedf

import (
	"cmp"
	"time"

	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/rtlimit"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const (
	// defaultMargin outlasts most interrupts, and a hypervisor's short absences.
	defaultMargin = 2 * time.Millisecond
)

// A request is valid tasks and the options that say how to plan them, with the
// defaults filled in. It knows nothing of the machine.
type request struct {
	timings []planner.Task
	// config lacks its CPUs and, under one of the kernel's policies, its Policy.
	config   planner.Config
	kernel   dispatcher.KernelPolicy
	admitted []planner.Admitted // under config, whether or not they fit anywhere
	// mayRaise says that config.Overhead is only the least of the defaults.
	mayRaise  bool
	selfTimed []selfTimed
}

// resolve refuses bad tasks and options. Zeros in config mean zero.
func resolve(tasks []Task, config planner.Config) (r *request, err error) {
	r = &request{timings: timings(tasks), config: config}
	if ofKernel(config.Policy) {
		if err := checkPeriodic(tasks, config.Policy); err != nil {
			return r, err
		}
		r.kernel, r.config.Policy = dispatcher.KernelPolicy(config.Policy), ""
	}
	r.admitted, err = planner.Admit(r.timings, r.config)
	if err != nil {
		return r, err
	}
	if err := r.checkEdges(tasks); err != nil {
		return r, err
	}
	return r, r.resolveSelfTimed(tasks)
}

// resolveRun is resolve with a real-time run's defaults for the zeros in config.
func resolveRun(tasks []Task, config planner.Config) (*request, error) {
	mayRaise := config.Overhead == 0 && !mayBlock(tasks)
	config.Overhead = orDefault(config.Overhead, leastOverhead(tasks))
	config.Margin = orDefault(config.Margin, defaultMargin)
	r, err := resolve(tasks, config)
	r.mayRaise = mayRaise
	return r, err
}

func orDefault(option, fallback time.Duration) time.Duration {
	if option == Off {
		return 0
	}
	return cmp.Or(option, fallback)
}

// planLimit returns what a plan may use of the kernel's real-time limit, if it has one.
func planLimit(runtime, period time.Duration) planner.Limit {
	return planner.Limit(rtlimit.Limit{Runtime: runtime, Period: period}.ForPlan())
}

// A schedule is a request that is admitted on a number of CPUs.
type schedule struct {
	plan   *planner.Planner // nil under the kernel's policies
	tasks  []planner.Admitted
	config planner.Config // as the report gives it
}

// admit plans the request on the CPUs, with the ample allowance if that is cheap and fits.
func (r *request) admit(cpus int) (schedule, error) {
	config := r.config
	config.CPUs = cpus
	if r.affordsAmple(cpus) {
		ample := config
		ample.Overhead = ampleOverhead
		if planned, err := r.fit(ample); err == nil {
			return planned, nil
		}
	}
	if r.kernel != "" { // whether the set fits is for the kernel to say
		return r.leaveToKernel(r.admitted, config), nil
	}
	return r.fit(config)
}

// fit refuses a request that does not fit under the config.
func (r *request) fit(config planner.Config) (schedule, error) {
	if r.kernel != "" {
		tasks, err := planner.Admit(r.timings, config)
		return r.leaveToKernel(tasks, config), err
	}
	plan, err := planner.New(r.timings, config)
	if err != nil {
		return schedule{}, r.explain(err)
	}
	return schedule{plan: plan, tasks: plan.Tasks(), config: plan.Config()}, nil
}

func (r *request) leaveToKernel(tasks []planner.Admitted, config planner.Config) schedule {
	return schedule{tasks: tasks, config: planner.Config{CPUs: config.CPUs, Policy: planner.Policy(r.kernel), Overhead: config.Overhead}}
}

// nameKinds gives each of a report's tasks its kind.
func nameKinds(tasks []Task, result *report.Report) {
	for i, task := range tasks {
		result.Tasks[i].Kind = string(kind.Of(task.Work).Name)
	}
}

// describe puts the settings into a report.
func (s schedule) describe(result *report.Report) {
	result.Policy, result.Layout, result.Tick, result.Overhead = s.config.Policy, s.config.Layout, s.config.Tick, s.config.Overhead
	result.Margin = s.config.Margin
}
