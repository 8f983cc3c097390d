package planner_test

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
)

func TestRefusals(t *testing.T) {
	const milli = time.Millisecond
	one, good := planner.Config{CPUs: 1}, inMilliseconds(1, 10)
	named := func(task planner.Task) []planner.Task {
		task.Name = "pump"
		return append(inMilliseconds(1, 100), task)
	}
	for _, c := range []struct {
		tasks  []planner.Task
		config planner.Config
		kind   error
		want   string
	}{
		{nil, one, planner.ErrInvalid, "no tasks"},
		{slices.Repeat(good, 8193), one, planner.ErrInvalid, "limit of 8192"},
		{good, planner.Config{}, planner.ErrInvalid, "from 1 to 1024, not 0"},
		{good, planner.Config{CPUs: 1025}, planner.ErrInvalid, "from 1 to 1024"},
		{good, planner.Config{CPUs: 1, Policy: "edf"}, planner.ErrInvalid, "choose from fn-edf"},
		{good, planner.Config{CPUs: 1, Layout: "tidy"}, planner.ErrInvalid, "unknown layout"},
		{good, planner.Config{CPUs: 1, Scale: math.NaN()}, planner.ErrInvalid, "scale"},
		{good, planner.Config{CPUs: 1, Scale: 1e300}, planner.ErrInvalid, "option Scale 10"},
		{good, planner.Config{CPUs: 1, Overhead: -1}, planner.ErrInvalid, "overhead"},
		{good, planner.Config{CPUs: 1, Margin: -1}, planner.ErrInvalid, "margin"},
		{good, planner.Config{CPUs: 1, Tick: 3 * milli}, planner.ErrInvalid, "task 1: the period 10ms is not a multiple"},
		{named(planner.Task{Period: milli}), one, planner.ErrInvalid, `task "pump": the WCET must be`},
		{named(planner.Task{WCET: 1, Period: math.MaxInt64}), one, planner.ErrInvalid, "24h"},
		{named(planner.Task{WCET: 1, Period: milli, Offset: -1}), one, planner.ErrInvalid, "offset"},
		{named(planner.Task{WCET: 1, Period: milli, Deadline: 2 * milli}), one, planner.ErrInvalid, "after the period"},
		{named(planner.Task{WCET: milli, Blocking: 2 * milli, Period: 2 * milli}), one, planner.ErrInvalid, "WCET 1ms plus the blocking 2ms is above the period 2ms"},
		{named(planner.Task{WCET: 2 * milli, Period: milli}), one, planner.ErrInvalid, `"pump": WCET 2ms is above the period 1ms`},
		{named(planner.Task{WCET: 2 * milli, Period: 9 * milli, Deadline: milli}), one, planner.ErrInvalid, "above the deadline 1ms"},
		{inMilliseconds(1, 1), planner.Config{CPUs: 2, Overhead: 1000}, planner.ErrInadmissible, "plus the overhead 1µs"},
		{inMilliseconds(6, 10, 6, 10), one, planner.ErrInadmissible, "1.200, more than 1 CPU; use 2 CPUs, or option Scale 0.833"},
		{inMilliseconds(1, 10, 1, 10), planner.Config{CPUs: 1, Tick: 10 * milli}, planner.ErrInadmissible, "no option Scale fits"},
		{named(planner.Task{WCET: milli, Period: 9 * milli, Deadline: milli}), planner.Config{CPUs: 1, Policy: planner.BF}, planner.ErrInadmissible,
			"unproved: policy bf admits by density alone, and its density (budget over deadline) is 1.010, more than 1 CPU; use policy fn-edf, or 2 CPUs"},
	} {
		_, err := planner.New(c.tasks, c.config)
		assert.ErrorIs(t, err, c.kind, c.want)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestAdmissionIsExact(t *testing.T) {
	// (p-1)/p + 1/q differs from 1 by far less than a float64 can tell.
	const period = 24*time.Hour - 1
	for other, want := range map[time.Duration]int{period + 1: 1, period: 1, period - 1: 2} {
		tasks := []planner.Task{{WCET: period - 1, Period: period}, {WCET: 1, Period: other}}
		cpus, err := planner.FewestCPUs(tasks, planner.Config{CPUs: 7})
		require.NoError(t, err)
		assert.Equal(t, want, cpus)
		_, err = planner.Admit(tasks, planner.Config{CPUs: 1})
		assert.Equal(t, want == 1, err == nil, err)
	}
}

func TestBudgetsAndTheDefaultTick(t *testing.T) {
	const micro = time.Microsecond
	for _, c := range []struct {
		config             planner.Config
		wcet, budget, tick time.Duration
	}{
		{planner.Config{}, 30_000 * micro, 30_000 * micro, 10_000 * micro},
		{planner.Config{Scale: 0.1}, 3000 * micro, 3000 * micro, 1000 * micro},
		{planner.Config{Overhead: 30 * micro}, 30_000 * micro, 30_030 * micro, 10 * micro},
		{planner.Config{Overhead: 30 * micro, Tick: 1000 * micro}, 30_000 * micro, 31_000 * micro, 1000 * micro},
		{planner.Config{Scale: 1e-12}, 1, 1, 1},
	} {
		c.config.CPUs = 1
		plan, err := planner.New(inMilliseconds(30, 100), c.config)
		require.NoError(t, err)
		want := planner.Admitted{Task: planner.Task{WCET: c.wcet, Period: 100_000 * micro, Deadline: 100_000 * micro}, Budget: c.budget}
		assert.Equal(t, []planner.Admitted{want}, plan.Tasks())
		assert.Equal(t, c.tick, plan.Config().Tick)
	}
}

func TestTheSuggestedScaleIsTheLargestThatFits(t *testing.T) {
	tasks := inMilliseconds(7, 9, 5, 7, 10, 11, 12, 13)
	for _, config := range []planner.Config{
		{CPUs: 1}, {CPUs: 2, Scale: 1.1}, {CPUs: 3, Overhead: 300 * time.Microsecond}, {CPUs: 2, Tick: time.Millisecond}, {CPUs: 2, Scale: 5},
	} {
		_, err := planner.Admit(tasks, config)
		require.Error(t, err)
		config.Scale, err = strconv.ParseFloat(regexp.MustCompile(`option Scale (\S+)`).FindStringSubmatch(err.Error())[1], 64)
		require.NoError(t, err)
		_, err = planner.Admit(tasks, config)
		assert.NoError(t, err)
		config.Scale += 0.001
		_, err = planner.Admit(tasks, config)
		assert.Error(t, err)
	}
}

func TestAdmitWithoutCPUsOnlyValidates(t *testing.T) {
	overloaded := slices.Repeat(inMilliseconds(1, 1), 2000)
	_, err := planner.Admit(overloaded, planner.Config{})
	assert.NoError(t, err)
	_, err = planner.FewestCPUs(overloaded, planner.Config{})
	assert.ErrorIs(t, err, planner.ErrInadmissible)
}

func TestEveryPolicyHasASummary(t *testing.T) {
	for _, policy := range planner.Policies() {
		assert.NotEmpty(t, policy.Summary(), policy)
	}
	assert.Empty(t, planner.Policy("edf").Summary())
}

func TestNoScaleIsSuggestedThatThePolicyWouldRefuse(t *testing.T) {
	full := planner.Task{WCET: time.Millisecond, Period: time.Millisecond}
	tasks := []planner.Task{full, full, {WCET: 150, Period: time.Millisecond}}
	_, err := planner.Admit(tasks, planner.Config{CPUs: 1})
	assert.ErrorContains(t, err, "option Scale 0.499")
	_, err = planner.Admit(tasks, planner.Config{CPUs: 1, Policy: planner.RUN})
	assert.ErrorContains(t, err, "or policy fn-edf, since no option Scale fits run")
}
