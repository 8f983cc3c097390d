package main

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

const defaultDuration = 3 * time.Second

// machineFlags say how to use the machine, for every command that really runs tasks.
type machineFlags struct {
	cpus, plannerCPU    affinity.Set
	shared, noTrace     bool
	deepIdle            bool
	duration, earlyWake time.Duration
	load                float64
	seed                uint64
	priority            int
	dispatch            dispatcher.Dispatch
}

func (f *machineFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Var(parsed("list", &f.cpus, affinity.Parse), "cpus", "the worker CPUs, as in 2-5,7 (default: the fewest that admit the set)")
	flags.Var(&flagValue{kind: "cpu", parse: f.parsePlannerCPU}, "planner-cpu", "the planner's own core, or shared (default: its own if one is left over)")
	flags.Var(positiveDuration(&f.duration), "duration", "how long jobs are released (default: FILE's, or "+defaultDuration.String()+")")
	flags.Var(positiveNumber(&f.load), "load", "a synthetic job's demand, as a share of its WCET (default: 0.9)")
	flags.Uint64Var(&f.seed, "seed", 0, "the seed for demands that vary, and releases that are drawn")
	flags.Var(durationOrOff(&f.earlyWake), "early-wake", "wake at most this long before a piece and spin; 0 turns it off (default: 300us)")
	flags.BoolVar(&f.deepIdle, "deep-idle", false, "let idle CPUs sleep deeply: less power, later wake-ups")
	flags.BoolVar(&f.noTrace, "no-trace", false, "count with getrusage instead of eBPF")
	flags.Var(parsed("mode", &f.dispatch, parseDispatch), "dispatch", "elastic, or timed: every piece at its planned instant (default: elastic)")
	registerPriority(cmd, &f.priority, "the highest real-time priority to use")
	complete(cmd, "planner-cpu", "shared")
	complete(cmd, "dispatch", string(dispatcher.Elastic), string(dispatcher.Timed))
}

func (f *machineFlags) parsePlannerCPU(text string) (err error) {
	f.plannerCPU, err = parseCPU(text)
	f.shared = text == "shared"
	if err != nil && !f.shared {
		return fmt.Errorf("%w, or shared", err)
	}
	return nil
}

func parseCPU(text string) (affinity.Set, error) {
	cpu, err := affinity.Parse(text)
	if err != nil || cpu.Len() != 1 {
		return affinity.Set{}, errors.New("give one CPU's number")
	}
	return cpu, nil
}

// builtInCPUs returns how many CPUs the built-in set should be made for.
func (f *machineFlags) builtInCPUs() int {
	return cmp.Or(f.cpus.Len(), max(1, min(2, runtime.NumCPU()-f.plannerCPU.Len())))
}

func (f *machineFlags) options(cmd *cobra.Command, plan planFlags, in input) fnedf.RunOptions {
	options := plan.runOptions(in)
	options.CPUs, options.PlannerCPU, options.SharedPlanner = f.cpus, f.plannerCPU, f.shared
	options.Duration, options.Load, options.Seed = cmp.Or(f.duration, in.Duration, defaultDuration), f.load, f.seed
	options.EarlyWake, options.NoTrace, options.Dispatch = f.earlyWake, f.noTrace, f.dispatch
	options.DeepIdle = f.deepIdle
	options.Priority = f.priority
	options.Chains = in.Chains
	options.Exclusive, options.Output = true, cmd.ErrOrStderr()
	return options
}

type runCommand struct {
	input     inputFlags
	plan      planFlags
	machine   machineFlags
	output    outputFlags
	service   serviceFlags
	maxMisses *int64
}

func newRunCommand() *cobra.Command {
	var c runCommand
	cmd := &cobra.Command{
		Use:   "run [FILE]",
		Short: "Run tasks on real CPUs, and compare what happened with the plan",
		Long: `Plan the tasks in FILE, or a built-in set, run them on real CPUs, and set the
kernel's counts beside the simulated ones. Ctrl-C ends the run and still reports.
Programs that FILE names are started.`,
		Example: `  sudo fnedf run
  sudo fnedf run tasks.csv --cpus 2-3 --duration 10s --out results
  sudo fnedf run tasks.yaml --forever --control run.sock --out results --keep 5m`,
		Args: cobra.MaximumNArgs(1),
		RunE: c.run,
	}
	c.input.register(cmd)
	c.plan.register(cmd, "30us to 100us, or 60us with programs", "2ms")
	c.plan.registerPolicy(cmd, kernelPolicies()...)
	c.machine.register(cmd)
	c.output.register(cmd)
	c.service.register(cmd)
	cmd.Flags().Var(parsed("count", &c.maxMisses, func(text string) (*int64, error) {
		count, err := strconv.ParseInt(text, 10, 64)
		if err != nil || count < 0 {
			return nil, errors.New("give a whole number from 0")
		}
		return &count, nil
	}), "max-misses", "exit with status 3 above this many misses, or if some work was not seen")
	return cmd
}

func (c *runCommand) run(cmd *cobra.Command, args []string) error {
	in, err := c.input.readToRun(cmd.Context(), args, c.machine.builtInCPUs())
	if err != nil {
		return err
	}
	if err := c.service.resolve(c.machine.duration, c.output, &in); err != nil {
		return err
	}
	out, err := c.output.open(cmd, in)
	if err != nil {
		return err
	}
	defer out.close()
	if err := out.recordRun(len(in.Tasks), c.service.keep); err != nil {
		return err
	}
	// The heap is mostly fixed rings. By default garbage could grow as large again, and be locked.
	debug.SetGCPercent(15)
	options := c.machine.options(cmd, c.plan, in)
	options.Observer = out.observer("running")
	detach, err := c.service.attach(&options, in.Tasks, out.status)
	if err != nil {
		return err
	}
	options.Observer.Pulse = in.markReports(options.Observer.Pulse)
	result, failure := fnedf.Run(cmd.Context(), in.Tasks, options)
	detach()
	if result == nil {
		return in.explain(failure)
	}
	undelivered := out.deliver(result)
	if out.json || out.slices { // no screen has said it
		for _, unseen := range summary.Unseen(result) {
			out.status.notes(unseen.Label + ": " + unseen.Text)
		}
	}
	if err := errors.Join(failure, undelivered); err != nil || c.maxMisses == nil {
		return err
	}
	return checkMisses(result, *c.maxMisses)
}

// unvouchedError fails --max-misses, though the misses that were seen are few enough.
type unvouchedError struct{ what string }

func (e unvouchedError) Error() string {
	return "--max-misses cannot vouch for " + e.what + ": some work was not seen, and may have missed deadlines"
}

func (unvouchedError) Unwrap() error { return errTooManyMisses }

// checkMisses passes a run only if it is known to have missed no more than is allowed.
func checkMisses(result *report.Report, allowed int64) error {
	if misses := result.Measured.Misses + summary.LateReactions(result); misses > allowed {
		return fmt.Errorf("%w: %s, and --max-misses allows %d", errTooManyMisses, textfmt.Count(misses), allowed)
	}
	if what := summary.Unvouched(result); what != "" {
		return unvouchedError{what}
	}
	return nil
}
