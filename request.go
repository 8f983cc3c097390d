package fnedf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/priorities"
	"github.com/fnedf/fnedf/internal/rtlimit"
	"github.com/fnedf/fnedf/planner"
)

const (
	// defaultMargin outlasts most interrupts, and a hypervisor's short absences.
	defaultMargin = 2 * time.Millisecond
	// maxCPUs is what an affinity.Set holds.
	maxCPUs = 1024
)

// A request is valid tasks and the options that say how to plan them, with the
// defaults filled in. It knows nothing of the machine.
type request struct {
	tasks   []Task
	timings []planner.Task // an event task's are those of its reserve, once it has one
	// config lacks its CPUs. Its Policy is the planner's, and so none under one of the kernel's.
	config   planner.Config
	kernel   dispatcher.KernelPolicy
	admitted []planner.Admitted // under config, whether or not they fit anywhere
	// mayRaise says that config.Overhead is only the least of the defaults.
	mayRaise  bool
	selfTimed []selfTimed

	// These are for Auto.
	auto     bool
	priority int // the highest to use, or 0 without real-time priority
	untraced bool
	load     float64 // of a synthetic job that names none
	share    priorities.Share
}

// resolve refuses bad tasks and options. Zeros in config mean zero.
func resolve(tasks []Task, config planner.Config) (r *request, err error) {
	r = &request{tasks: tasks, timings: timings(tasks), config: config, auto: config.Policy == Auto, priority: machine.TopPriority}
	if ofKernel(config.Policy) {
		if err := checkPeriodic(tasks, config.Policy); err != nil {
			return r, err
		}
		r.kernel, r.config.Policy = dispatcher.KernelPolicy(config.Policy), ""
	}
	if r.auto {
		r.config.Policy = flowPolicy(r.timings)
	}
	if named := r.config.Policy; named != "" && named.Summary() == "" {
		return r, unknownPolicy(named)
	}
	r.admitted, err = r.validate(r.timings)
	if err != nil {
		return r, err
	}
	if err := cmp.Or(r.checkEdges(), r.findSelfTimed()); err != nil || r.auto { // that needs reserves only for the tasks that it plans
		return r, err
	}
	return r, r.holdReserves()
}

// unknownPolicy offers Auto too, which the planner does not know.
func unknownPolicy(named planner.Policy) error {
	var names []string
	for _, policy := range append(planner.Policies(), Auto) {
		names = append(names, string(policy))
	}
	return fmt.Errorf("%w: unknown policy %q; choose from %s", planner.ErrInvalid, named, strings.Join(names, ", "))
}

// validate admits tasks without asking whether they fit anywhere.
func (r *request) validate(timings []planner.Task) ([]planner.Admitted, error) {
	if !r.auto && r.kernel == "" {
		return planner.Admit(timings, r.config)
	}
	// What a plan could not do with ties is no fault of tasks that may get none.
	untied := slices.Clone(timings)
	for i := range untied {
		untied[i].CPUs = affinity.Set{}
	}
	admitted, err := planner.Admit(untied, r.config)
	for i := range admitted {
		admitted[i].CPUs = timings[i].CPUs
	}
	return admitted, err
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

// fewestCPUs returns the fewest that admit the request.
func (r *request) fewestCPUs() (int, error) {
	if r.auto {
		return r.fewestShared()
	}
	cpus, err := planner.FewestCPUs(r.timings, r.config)
	if r.kernel != "" && err != nil && r.tiedCPUs().Len() > 0 { // whether ties fit is for the kernel to show
		return r.tiedCPUs().Len(), nil
	}
	return cpus, err
}
