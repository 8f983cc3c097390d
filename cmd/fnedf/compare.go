package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/render/screen"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

type compareCommand struct {
	input      inputFlags
	plan       planFlags
	simulation simulationFlags
	machine    machineFlags
	policies   []string
	real, json bool
}

func newCompareCommand() *cobra.Command {
	var c compareCommand
	cmd := &cobra.Command{
		Use:   "compare [FILE]",
		Short: "Set several policies side by side on one task set",
		Long: `Simulate the tasks in FILE, or a built-in set, under several policies, and print
one table. A policy that refuses the set gets a row that says why.

With --real, run them instead, one policy after another on the same CPUs, with
the flags of run. That starts the programs that FILE names.

Policies:` + describePolicies(allPolicies()),
		Example: `  fnedf compare tasks.csv -m 4
  sudo fnedf compare tasks.csv --real --policies fn-edf,sched-deadline --duration 5s`,
		Args: cobra.MaximumNArgs(1),
		RunE: c.run,
	}
	c.input.register(cmd)
	c.plan.register(cmd, "0, or as in run", "0, or as in run")
	c.simulation.register(cmd)
	c.machine.register(cmd)
	cmd.Flags().BoolVar(&c.real, "real", false, "measure on real CPUs, with the kernel's policies too")
	cmd.Flags().StringSliceVar(&c.policies, "policies", nil, "a `list` of policies, with commas (default: all)")
	cmd.Flags().BoolVar(&c.json, "json", false, "print every policy's report as JSON")
	complete(cmd, "policies", policyNames(allPolicies())...)
	return cmd
}

func allPolicies() []planner.Policy {
	return append(ownPolicies(), kernelPolicies()...)
}

// trial simulates or runs the set under one policy.
type trial func(ctx context.Context, policy planner.Policy, observer report.Observer) (*report.Report, error)

func (c *compareCommand) run(cmd *cobra.Command, args []string) error {
	switch {
	case c.real && c.simulation != simulationFlags{}:
		return usagef("-m, --horizon and --as-run are for simulations; with --real, give --cpus and --duration")
	case !c.real && c.machine != machineFlags{seed: c.machine.seed}:
		return usagef("--cpus, --duration and the other flags of run need --real; a simulation takes -m and --horizon")
	}
	policies, err := c.choose()
	if err != nil {
		return err
	}
	cpus, read, prepare := c.simulation.cpus, c.input.read, c.simulate
	if c.real {
		cpus, read, prepare = c.machine.builtInCPUs(), c.input.readToRun, c.measure
	}
	in, err := read(cmd.Context(), args, cpus)
	if err != nil {
		return err
	}
	if c.policies == nil && !slices.ContainsFunc(in.Tasks, func(t fnedf.Task) bool { return kind.Of(t.Work).WakesItself() }) {
		policies = slices.DeleteFunc(policies, func(p planner.Policy) bool { return p == fnedf.AsIs }) // nothing would run by itself
	}
	status := newStatus(cmd.ErrOrStderr(), in.Notes)
	defer status.clear()
	results, failure := tryEach(cmd.Context(), policies, prepare(cmd, in), status)
	if results == nil {
		return in.explain(failure)
	}
	for _, result := range results {
		if result.Report != nil {
			result.Report.LeftOut = in.LeftOut
		}
	}
	status.notes()
	unprinted := c.print(cmd.OutOrStdout(), results)
	status.notes(distinctNotes(results)...)
	return errors.Join(unprinted, failure)
}

func (c *compareCommand) choose() ([]planner.Policy, error) {
	known := ownPolicies()
	if c.real {
		known = allPolicies()
	}
	if c.policies == nil {
		return known, nil
	}
	var chosen []planner.Policy
	for _, name := range c.policies {
		switch policy := planner.Policy(strings.TrimSpace(name)); {
		case slices.Contains(known, policy):
			chosen = append(chosen, policy)
		case slices.Contains(kernelPolicies(), policy):
			return nil, usagef("%s is the kernel's own policy, and has no plan to simulate; add --real", policy)
		default:
			return nil, usagef("unknown policy %q; choose from %s", policy, strings.Join(policyNames(known), ", "))
		}
	}
	if chosen == nil {
		return nil, usagef("--policies names no policy")
	}
	return chosen, nil
}

func (c *compareCommand) simulate(_ *cobra.Command, in input) trial {
	options := c.simulation.options(c.plan, in)
	options.Seed = c.machine.seed
	return func(ctx context.Context, policy planner.Policy, observer report.Observer) (*report.Report, error) {
		options.Policy, options.Observer = policy, observer
		result, err := fnedf.Simulate(ctx, in.Tasks, options)
		if result != nil {
			// Some policies admit a set on fewer CPUs than others.
			options.CPUs = len(result.CPUs)
		}
		return result, err
	}
}

func (c *compareCommand) measure(cmd *cobra.Command, in input) trial {
	options := c.machine.options(cmd, c.plan, in)
	return func(ctx context.Context, policy planner.Policy, observer report.Observer) (*report.Report, error) {
		options.Policy, options.Observer = policy, observer
		if err := fairOn(policy, options.CPUs); err != nil {
			return nil, err
		}
		result, err := fnedf.Run(ctx, in.Tasks, options)
		if result != nil && policy != fnedf.AsIs { // that has all CPUs
			// Left to their defaults, policies could get different CPUs.
			options.CPUs = affinity.Of(result.CPUs...)
			if unfair := fairOn(policy, options.CPUs); unfair != nil {
				return nil, unfair
			}
		}
		return result, err
	}
}

// fairOn refuses a baseline whose figures would tell of the CPUs, not of the policy.
func fairOn(policy planner.Policy, cpus affinity.Set) error {
	if reason := machine.Unfair(machine.PlacerOf(policy), cpus); reason != "" {
		return fmt.Errorf("no fair trial here: %s; choose other --cpus", reason)
	}
	return nil
}

// hardestFirst orders the trials. The first to run chooses the CPUs for all, so it
// must be the policy that fewest sets of CPUs suit.
func hardestFirst(policies []planner.Policy) []int {
	order := make([]int, len(policies))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(machine.PlacerOf(policies[b]), machine.PlacerOf(policies[a])) })
	return order
}

// tryEach returns no results if no policy gave a report, and then the first
// one's reason. Otherwise its error is for failures that were no mere refusal.
func tryEach(ctx context.Context, policies []planner.Policy, try trial, status *status) (results []summary.Result, failure error) {
	errs := make([]error, len(policies))
	results = make([]summary.Result, len(policies))
	for tried, i := range hardestFirst(policies) {
		policy := policies[i]
		label := fmt.Sprintf("%s (%d of %d)", policy, tried+1, len(policies))
		result, err := try(ctx, policy, report.Observer{Progress: status.progress(label)})
		results[i] = summary.Result{Policy: policy, Report: result}
		if err != nil {
			results[i].Error, errs[i] = describeError(err), err
			kernelRefused := result == nil && ctx.Err() == nil && slices.Contains(kernelPolicies(), policy)
			if exitStatus(err) != exitUsage && !kernelRefused {
				failure = errors.Join(failure, fmt.Errorf("%s: %w", policy, err))
			}
		}
		if ctx.Err() != nil {
			break
		}
	}
	if !slices.ContainsFunc(results, func(result summary.Result) bool { return result.Report != nil }) {
		return nil, cmp.Or(errs...)
	}
	return slices.DeleteFunc(results, func(untried summary.Result) bool { return untried.Policy == "" }), failure
}

// distinctNotes gives each note once, with its policy if only one has it.
func distinctNotes(results []summary.Result) []string {
	var notes []string
	policies := map[string][]planner.Policy{}
	for _, result := range results {
		if result.Report == nil {
			continue
		}
		for _, note := range result.Report.Notes {
			if policies[note] == nil {
				notes = append(notes, note)
			}
			policies[note] = append(policies[note], result.Policy)
		}
	}
	for i, note := range notes {
		if len(policies[note]) == 1 {
			notes[i] = string(policies[note][0]) + ": " + note
		}
	}
	return notes
}

type comparisonJSON struct {
	Format  int              `json:"format"`
	Results []summary.Result `json:"results"`
}

func (c *compareCommand) print(out io.Writer, results []summary.Result) error {
	if c.json {
		return printJSON(out, comparisonJSON{report.Format, results})
	}
	terminal := screen.New(out)
	terminal.Comparison(summary.Compare(results))
	return terminal.Flush()
}
