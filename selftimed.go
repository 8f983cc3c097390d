package fnedf

import (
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

// resolveSelfTimed puts reserves in the place of the event tasks.
func (r *request) resolveSelfTimed(tasks []Task) (err error) {
	for i, task := range tasks {
		traits := kind.Of(task.Work)
		if !traits.WakesItself() {
			continue
		}
		own := selfTimed{index: i, kind: traits, given: r.admitted[i]}
		if err := r.holdReserve(&own); err != nil {
			return taskerr.About(i, fmt.Errorf("%w: task %q: %w", planner.ErrInvalid, task.Name, err))
		}
		r.selfTimed = append(r.selfTimed, own)
	}
	if len(r.selfTimed) > 0 {
		r.admitted, err = planner.Admit(r.timings, r.config)
	}
	return r.explain(err)
}

func (r *request) holdReserve(own *selfTimed) error {
	timing := &r.timings[own.index]
	if *timing != (planner.Task{Name: timing.Name, WCET: timing.WCET, Period: timing.Period, Deadline: timing.Deadline, Blocking: timing.Blocking, After: timing.After}) {
		return errors.New("a program that wakes itself chooses its own releases: give it only a WCET, a period and a deadline")
	}
	isStage := precedence.Follows(*timing) // the plan decides when that wakes
	if !own.kind.OnDemand || isStage || r.kernel != "" {
		return nil
	}
	var found bool
	own.reserve, found = reserve.Cheapest(own.given.WCET+own.given.Blocking, own.given.Deadline, r.config.Overhead, r.config.Tick)
	if !found {
		return option.Errorf("an event task's deadline must be two ticks or more: leave %s out", option.Tick)
	}
	*timing = planner.Task{Name: timing.Name, WCET: own.reserve.Part(timing.WCET), Period: own.reserve.Period}
	if own.given.Blocking > 0 {
		timing.Blocking = own.reserve.Part(own.given.Blocking)
	}
	return nil
}

// explain adds to a refusal the reserves that it is about, which the user has never seen.
func (r *request) explain(err error) error {
	for _, own := range r.selfTimed {
		if timing := r.timings[own.index]; own.reserve.Whole > 0 && errors.Is(err, planner.ErrInadmissible) {
			err = option.Errorf("%w\nEvent task %q counts as its reserve, a WCET of %s in every %s: a longer deadline makes that cheaper",
				err, timing.Name, textfmt.Duration(timing.WCET), textfmt.Duration(timing.Period))
		}
	}
	return err
}

// replan makes the schedule's plan anew, for timer tasks of the given phases.
func (r *request) replan(s *schedule, phases []time.Duration) error {
	timings := slices.Clone(r.timings)
	for _, own := range r.selfTimed {
		if !own.kind.Phased {
			continue
		}
		timing, phase := &timings[own.index], phases[own.index]
		timing.Offset = phase.Truncate(phaseGrain)
		if tick := r.config.Tick; tick > 0 && phase%tick < phaseGrain {
			timing.Offset = phase.Truncate(tick)
		} else if tick > 0 { // only the whole ticks between its release and its deadline
			timing.Offset, timing.Deadline = phase.Truncate(tick)+tick, max(own.given.Deadline-tick, 1)
		}
	}
	config := r.config
	config.CPUs, config.Overhead = s.config.CPUs, s.config.Overhead
	plan, err := planner.New(timings, config)
	if err != nil {
		return fmt.Errorf("with the timer tasks' phases as their offsets: %w", err)
	}
	*s = schedule{plan: plan, tasks: plan.Tasks(), config: plan.Config()}
	return nil
}

// armSelfTimed tells the dispatcher what it must know of the tasks that wake themselves.
func (r *request) armSelfTimed(config *dispatcher.Config, s *schedule) {
	for _, own := range r.selfTimed {
		task := &config.Tasks[own.index]
		task.Own = own.given
		task.Own.Budget = max(own.given.Budget, task.Budget)
	}
	config.Replan = func(phases []time.Duration) (dispatcher.Plan, []planner.Admitted, error) {
		err := r.replan(s, phases)
		return s.plan, s.tasks, err
	}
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
	if result.Measured == nil && slices.ContainsFunc(r.selfTimed, func(own selfTimed) bool { return own.kind.Phased }) {
		result.Notes = append(result.Notes, "Timer tasks are simulated in phase. A run finds their real phases, and plans with those.")
	}
}
