package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/taskfile"
	"github.com/fnedf/fnedf/planner"
)

// planFlags say how to plan, for simulate, run and compare.
type planFlags struct {
	policy, layout   string
	tick             time.Duration
	scale            float64
	overhead, margin time.Duration // fnedf.Off for an explicit 0
}

// register adds all but --policy. The default overhead and margin differ by command.
func (f *planFlags) register(cmd *cobra.Command, defaultOverhead, defaultMargin string) {
	flags := cmd.Flags()
	flags.StringVar(&f.layout, "layout", string(planner.Stable), "`order` within a window: stable, or wrap as in the paper")
	flags.Var(positiveDuration(&f.tick), "tick", "the discrete time unit (default: the GCD of all times)")
	flags.Var(positiveNumber(&f.scale), "scale", "multiply every WCET by this")
	flags.Var(durationOrOff(&f.overhead), "overhead", "added to each job's budget (default: "+defaultOverhead+")")
	flags.Var(durationOrOff(&f.margin), "margin", "plan jobs to end this long before their deadlines, as far\nas the set allows (default: "+defaultMargin+")")
	complete(cmd, "layout", string(planner.Stable), string(planner.Wrap))
}

// registerPolicy adds --policy, which takes the policies that can be simulated and the given ones.
func (f *planFlags) registerPolicy(cmd *cobra.Command, more ...planner.Policy) {
	cmd.Flags().StringVar(&f.policy, "policy", "", "the policy's `name`, as listed above (default: FILE's, or "+string(planner.FnEDF)+")")
	policies := append(ownPolicies(), more...)
	cmd.Long += "\n\nPolicies:" + describePolicies(policies)
	complete(cmd, "policy", policyNames(policies)...)
}

// ownPolicies are those that can be simulated too.
func ownPolicies() []planner.Policy { return append(planner.Policies(), fnedf.Auto) }

// kernelPolicies are the baselines, which only a real run has.
func kernelPolicies() []planner.Policy {
	return []planner.Policy{fnedf.SchedDeadline, fnedf.SchedFIFO, fnedf.SchedOther, fnedf.AsIs}
}

func describePolicies(policies []planner.Policy) string {
	others := map[planner.Policy]string{
		fnedf.Auto:          "standing priorities where they provably suffice, else a plan",
		fnedf.SchedDeadline: "the kernel's SCHED_DEADLINE",
		fnedf.SchedFIFO:     "the kernel's SCHED_FIFO, with rate-monotonic priorities",
		fnedf.SchedOther:    "the kernel's ordinary scheduler",
		fnedf.AsIs:          "the policies and CPUs that programs set for themselves; it only measures",
	}
	var text strings.Builder
	for _, policy := range policies {
		text.WriteString("\n  " + string(policy) + strings.Repeat(" ", max(19-len(policy), 1)) + cmp.Or(policy.Summary(), others[policy]))
	}
	return text.String()
}

func policyNames(policies []planner.Policy) []string {
	names := make([]string, len(policies))
	for i, policy := range policies {
		names[i] = string(policy)
	}
	return names
}

// complete has the shell offer the choices for a flag.
func complete(cmd *cobra.Command, flag string, choices ...string) {
	// It fails only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}

// policyFor returns the policy that the flag names, or else the file.
func (f *planFlags) policyFor(in input) planner.Policy {
	return cmp.Or(planner.Policy(f.policy), in.Policy)
}

// runOptions returns the options that these flags set.
func (f *planFlags) runOptions(in input) fnedf.RunOptions {
	return fnedf.RunOptions{
		Policy: f.policyFor(in), Layout: planner.Layout(f.layout), Tick: f.tick, Scale: f.scale, Overhead: f.overhead, Margin: f.margin,
		AdoptAny: in.Trusted(),
	}
}

// flagValue is a flag that parse checks and stores. Its help names its default.
type flagValue struct {
	kind  string
	parse func(text string) error
	text  string
}

func (v *flagValue) Type() string   { return v.kind }
func (v *flagValue) String() string { return v.text }

func (v *flagValue) Set(text string) error {
	v.text = text
	return v.parse(text)
}

// parsed returns a flag that stores what parse makes of its text.
func parsed[T any](kind string, into *T, parse func(text string) (T, error)) *flagValue {
	return &flagValue{kind: kind, parse: func(text string) (err error) {
		*into, err = parse(text)
		return err
	}}
}

// parseTime insists on a unit: a bare 5 could be seconds or milliseconds.
func parseTime(text string) (time.Duration, error) {
	if number, err := strconv.ParseFloat(strings.ReplaceAll(strings.TrimSpace(text), ",", "."), 64); err == nil && number > 0 {
		return 0, errors.New("give a unit, as in " + text + "ms or " + text + "s")
	}
	return taskfile.ParseDuration(text, 0)
}

func positiveDuration(into *time.Duration) *flagValue {
	return parsed("time", into, func(text string) (time.Duration, error) {
		value, err := parseTime(text)
		if err == nil && value == 0 {
			err = errors.New("give a time above 0")
		}
		return value, err
	})
}

// durationOrOff stores fnedf.Off for 0, where the zero value stands for a default.
func durationOrOff(into *time.Duration) *flagValue {
	return parsed("time", into, func(text string) (time.Duration, error) {
		value, err := parseTime(text)
		return cmp.Or(value, fnedf.Off), err
	})
}

func positiveNumber(into *float64) *flagValue {
	return parsed("number", into, func(text string) (float64, error) {
		value, err := strconv.ParseFloat(text, 64)
		if err != nil || !(value > 0) || math.IsInf(value, 0) {
			return 0, errors.New("give a number above 0, such as 0.8")
		}
		return value, nil
	})
}

func positiveCount(into *int) *flagValue {
	return parsed("count", into, func(text string) (int, error) {
		value, err := strconv.Atoi(text)
		if err != nil || value < 1 {
			return 0, errors.New("give a whole number from 1")
		}
		return value, nil
	})
}

// registerPriority adds --priority.
func registerPriority(cmd *cobra.Command, into *int, purpose string) {
	cmd.Flags().Var(parsed("number", into, func(text string) (int, error) {
		value, err := strconv.Atoi(text)
		if err != nil || value < machine.LeastPriority || value > machine.MostPriority {
			return 0, fmt.Errorf("give a whole number from %d to %d", machine.LeastPriority, machine.MostPriority)
		}
		return value, nil
	}), "priority", fmt.Sprintf("%s (default: %d,\nor the highest permitted below that)", purpose, machine.TopPriority))
}

func parseDispatch(text string) (dispatcher.Dispatch, error) {
	if mode := dispatcher.Dispatch(text); mode == dispatcher.Elastic || mode == dispatcher.Timed {
		return mode, nil
	}
	return "", errors.New("give elastic or timed")
}

// directory refuses "", which an unset shell variable would otherwise turn
// into a run that is not saved.
func directory(into *string) *flagValue {
	return parsed("dir", into, func(text string) (string, error) {
		if text == "" {
			return "", errors.New("name a directory")
		}
		return text, nil
	})
}
