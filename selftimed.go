package fnedf

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/reserve"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// phaseGrain is finer than any timer's latency.
const phaseGrain = time.Microsecond

// selfTimed is a task whose program wakes itself.
type selfTimed struct {
	index int
	kind  kind.Kind
	given planner.Admitted // its own times
	// reserve stands in for an event task in a plan. One with After needs none, nor do the kernel's policies.
	reserve reserve.Reserve
}

// findSelfTimed lists the tasks whose programs wake themselves.
func (r *request) findSelfTimed() error {
	for i, task := range r.tasks {
		traits := kind.Of(task.Work)
		if !traits.WakesItself() {
			continue
		}
		if task.Offset != 0 || task.Sporadic != nil {
			return taskerr.About(i, fmt.Errorf("%w: task %q: a program that wakes itself chooses its own releases: give it only a WCET, a period and a deadline",
				planner.ErrInvalid, task.Name))
		}
		r.selfTimed = append(r.selfTimed, selfTimed{index: i, kind: traits, given: r.admitted[i]})
	}
	return nil
}

// holdReserves puts reserves in the place of the event tasks that a plan must serve. It changes no copy of the request.
func (r *request) holdReserves() (err error) {
	r.timings, r.selfTimed = slices.Clone(r.timings), slices.Clone(r.selfTimed)
	for i := range r.selfTimed {
		own := &r.selfTimed[i]
		isStage := precedence.Follows(own.given.Task) // the plan decides when that wakes
		if !own.kind.OnDemand || isStage || r.kernel != "" || r.stands(own.index) {
			continue
		}
		if err := r.holdReserve(own); err != nil {
			return taskerr.About(own.index, fmt.Errorf("%w: task %q: %w", planner.ErrInvalid, own.given.Name, err))
		}
	}
	if len(r.selfTimed) > 0 {
		r.admitted, err = r.validate(r.timings)
	}
	return r.explain(err, r.config)
}

func (r *request) holdReserve(own *selfTimed) error {
	var found bool
	own.reserve, found = reserve.Cheapest(own.given.WCET+own.given.Blocking, own.given.Deadline, r.config.Overhead, r.config.Tick)
	if !found {
		return option.Errorf("an event task's deadline must be two ticks or more: leave %s out", option.Tick)
	}
	timing := &r.timings[own.index]
	*timing = planner.Task{Name: timing.Name, WCET: own.reserve.Part(timing.WCET), Period: own.reserve.Period, CPUs: timing.CPUs}
	if own.given.Blocking > 0 {
		timing.Blocking = own.reserve.Part(own.given.Blocking)
	}
	return nil
}

// explain adds to a refusal the reserves that it is about, which the user has never seen. If the
// tasks' own times fit, it is the reserves that do not, and nothing is impossible.
func (r *request) explain(err error, config planner.Config) error {
	reserved := slices.DeleteFunc(slices.Clone(r.selfTimed), func(own selfTimed) bool { return own.reserve.Whole == 0 })
	if len(reserved) == 0 || !errors.Is(err, planner.ErrInadmissible) {
		return err
	}
	given := timings(r.tasks)
	for i := range given {
		given[i].CPUs = r.timings[i].CPUs
	}
	if _, ownErr := planner.Admit(given, config); ownErr == nil {
		err = taskerr.About(reserved[0].index, option.Errorf("%w: its work does, but not the reserve that a plan holds for each event task; %s",
			planner.ErrInadmissible, r.reserveRemedy()))
	}
	for _, own := range reserved {
		timing := r.timings[own.index]
		err = option.Errorf("%w\nEvent task %q counts as its reserve, a WCET of %s in every %s: a longer deadline makes that cheaper",
			err, timing.Name, textfmt.Duration(timing.WCET), textfmt.Duration(timing.Period))
	}
	return err
}

func (r *request) reserveRemedy() option.Text {
	remedy := option.Textf("lengthen their deadlines")
	if cpus, err := planner.FewestCPUs(r.timings, r.config); err == nil {
		remedy = option.Textf("use %s", textfmt.Plural(int64(cpus), "CPU"))
	}
	if r.auto {
		return remedy
	}
	return option.Textf("%s, or try %s %s, which needs no reserve where priorities suffice", remedy, option.Policy, Auto)
}

// replan makes the plan anew, for timer tasks of the given phases.
func (s *schedule) replan(phases []time.Duration) (dispatcher.Plan, []planner.Admitted, error) {
	r := s.request
	timings := slices.Clone(r.timings)
	for _, own := range r.selfTimed {
		if !own.kind.Phased {
			continue
		}
		timing, phase, tick := &timings[own.index], phases[own.index], r.config.Tick
		timing.Offset = phase.Truncate(cmp.Or(tick, phaseGrain))
		betweenTicks := tick > 0 && phase%tick >= phaseGrain
		if betweenTicks && !r.stands(own.index) { // it gets only the whole ticks between its release and its deadline
			timing.Offset, timing.Deadline = phase.Truncate(tick)+tick, max(own.given.Deadline-tick, 1)
		}
	}
	config := r.config
	config.CPUs, config.Overhead = s.config.CPUs, s.config.Overhead
	anew, err := r.start(timings, config)
	if err != nil {
		return nil, nil, fmt.Errorf("with the timer tasks' phases as their offsets: %w", err)
	}
	*s = anew
	return s.plan, s.tasks, nil
}

// describeSelfTimed gives a report the tasks' own times, where the plan had others.
func (r *request) describeSelfTimed(result *report.Report) {
	for _, own := range r.selfTimed {
		task := &result.Tasks[own.index]
		task.Wakes, task.Deadline = string(own.kind.Name), own.given.Deadline
		if own.reserve.Whole == 0 {
			continue
		}
		task.Blocking = own.given.Blocking
		task.Reserve = &report.Reserve{Budget: task.Budget, Period: task.Period, Share: float64(task.Budget) / float64(task.Period)}
		task.WCET, task.Budget, task.Period = own.given.WCET, time.Duration(own.reserve.Whole)*task.Budget, own.given.Period
	}
	if result.Measured == nil && slices.ContainsFunc(r.selfTimed, func(own selfTimed) bool { return own.kind.Phased && !r.stands(own.index) }) {
		result.Notes = append(result.Notes, "Timer tasks are simulated in phase. A run finds their real phases, and plans with those.")
	}
}
