package fnedf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const defaultEarlyWake = 300 * time.Microsecond

// Run schedules the tasks on real CPUs until the duration is over or the context
// ends, and reports what happened. Ending the context is no error once the run
// is under way. If the run fails then, Run returns the report so far along with
// the error.
//
// Without the privilege for real-time priority or eBPF it runs without them,
// and the report says so.
func Run(ctx context.Context, tasks []Task, options RunOptions) (*report.Report, error) {
	result, err := run(ctx, tasks, options, !options.NoTrace)
	if errors.Is(err, tracer.ErrNeeded) { // only trying shows that, and nothing has been started yet
		return run(ctx, tasks, options, false)
	}
	return result, err
}

func run(ctx context.Context, tasks []Task, options RunOptions, traced bool) (*report.Report, error) {
	// Bad tasks are refused before the machine is looked at.
	request, err := resolveRun(seeded(tasks, options.Seed), planner.Config{
		Policy: options.Policy, Layout: options.Layout, Tick: options.Tick, Scale: options.Scale,
		Overhead: options.Overhead, Margin: options.Margin,
	})
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(request.checkChains(options.Chains), checkPriority(options.Priority)); err != nil {
		return nil, err
	}
	request.load = options.Load
	request.untraced = !traced
	if err := machine.Supported(); err != nil {
		return nil, err
	}
	config := dispatcher.Config{
		Kernel: request.kernel, Dispatch: options.Dispatch, EarlyWake: orDefault(options.EarlyWake, defaultEarlyWake),
		Duration: options.Duration, Load: options.Load, Seed: options.Seed, Chains: options.Chains,
		NoTrace: options.NoTrace, Exclusive: options.Exclusive, AdoptAny: options.AdoptAny, Output: options.Output, Observer: options.Observer,
	}
	notes, err := claimPriority(&config, request, options.Priority)
	if err != nil {
		return nil, err
	}
	choice, release, err := chooseCPUs(request, options)
	if err != nil {
		return nil, err
	}
	defer release()
	config.CPUs, config.PlannerCPU, notes = choice.Workers, choice.Planner, append(notes, choice.Notes...)
	schedule, err := request.admit(config.CPUs)
	if err != nil {
		return nil, err
	}
	schedule.arm(&config)
	shallow := false
	if !options.DeepIdle {
		letSleep, err := machine.HoldShallowIdle()
		defer letSleep()
		shallow = err == nil
	}
	complete := func(result *report.Report) *report.Report {
		result.Machine.ShallowIdle = shallow
		schedule.describe(result)
		result.Notes = slices.Concat(notes, unreserved(tasks, options.Policy), result.Notes)
		return result
	}
	if observe := options.Observer.Pulse; observe != nil {
		config.Observer.Pulse = func(pulse report.Pulse) {
			soFar := pulse.SoFar
			pulse.SoFar = func() *report.Report { return complete(soFar()) }
			observe(pulse)
		}
	}
	result, err := dispatcher.Run(ctx, config)
	if result != nil {
		complete(result)
	}
	return result, err
}

func checkPriority(priority int) error {
	if priority != 0 && (priority < machine.LeastPriority || priority > machine.MostPriority) {
		return option.Errorf("%w: %s must be from %d to %d, not %d", planner.ErrInvalid, option.Priority, machine.LeastPriority, machine.MostPriority, priority)
	}
	return nil
}

// claimPriority finds the priority to run at, and the limit that comes with it.
func claimPriority(config *dispatcher.Config, request *request, wanted int) (notes []string, err error) {
	if config.Kernel == dispatcher.SchedOther || config.Kernel == dispatcher.AsIs {
		return nil, nil
	}
	config.Priority, err = affinity.RealTimePriority(machine.LeastPriority, cmp.Or(wanted, machine.TopPriority))
	request.priority = config.Priority
	if err != nil {
		advice := "To grant it, " + machine.Grant()
		if errors.Is(err, affinity.ErrNoRuntime) {
			advice = "Run it in a cgroup that has some; fnedf doctor says how."
		}
		if config.Kernel != "" {
			return nil, fmt.Errorf("%s needs real-time priority: %w. %s", config.Kernel, err, advice)
		}
		return []string{fmt.Sprintf("This run is not real-time: %v. %s", err, advice)}, nil
	}
	if config.Priority < wanted {
		notes = append(notes, fmt.Sprintf("The highest priority was %d and not %d, since RLIMIT_RTPRIO allows no more: raise that limit, or use sudo.", config.Priority, wanted))
	}
	limit, err := affinity.RealTimeLimit()
	request.config.Limit = planLimit(limit.Runtime, limit.Period)
	return notes, err
}

// unreserved tells what became of capped programs under priorities.
func unreserved(tasks []Task, policy planner.Policy) []string {
	for _, task := range tasks {
		if kind.Of(task.Work).Endless && policy == SchedFIFO {
			return []string{"Reserved programs ran as ordinary processes, since with a priority and no budget they would never give way. " +
				"They got the time left over, and count no miss however little that was."}
		}
	}
	return nil
}
