package fnedf

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// wokenPipeline is a timer's thread, and one that it wakes.
func wokenPipeline() []Task {
	tasks := []Task{waking(workloads.OnTimer, time.Millisecond, 0, 10*time.Millisecond), waking(workloads.OnEvent, 2*time.Millisecond, 4*time.Millisecond, 0)}
	tasks[1].After = &[]string{"timer"}
	return tasks
}

func TestAWokenStageNeedsNoReserveAndFollowsItsTimersPhase(t *testing.T) {
	tasks := wokenPipeline()
	result, err := Simulate(t.Context(), tasks, SimulateOptions{})
	require.NoError(t, err)
	assert.Nil(t, result.Tasks[1].Reserve)
	assert.Equal(t, []string{"timer"}, result.Tasks[1].Predecessors())
	assert.Equal(t, 3*time.Millisecond, result.Simulated.Tasks[1].Response.Max)

	request, err := resolveRun(tasks, planner.Config{})
	require.NoError(t, err)
	schedule, err := request.admit(affinity.Of(0))
	require.NoError(t, err)
	var config dispatcher.Config
	schedule.arm(&config)
	want := planner.Task{Name: "event", WCET: 2 * time.Millisecond, Period: 10 * time.Millisecond, Deadline: 4 * time.Millisecond, After: tasks[1].After}
	assert.Equal(t, want, config.Tasks[1].Task)
	assert.Equal(t, want, config.Tasks[1].Own.Task)

	_, phased, err := config.Replan([]time.Duration{7 * time.Millisecond, time.Millisecond})
	require.NoError(t, err)
	want.Offset = 7 * time.Millisecond
	assert.Equal(t, want, phased[1].Task)
}

func TestEdgesThatCannotBeKeptAreRefused(t *testing.T) {
	capped := workloads.Program{Command: []string{"true"}, Reserve: true}
	timer, event := wokenPipeline()[0].Work, wokenPipeline()[1].Work
	for _, sample := range []struct {
		first, second workloads.Workload
		policy        planner.Policy
		want          string
	}{
		{first: capped, want: "a capped program has no jobs"},
		{second: capped, want: "a capped program has no jobs"},
		{second: timer, want: "a timer task wakes itself"},
		{first: event, want: "an event task, which keeps no period"},
		{first: timer, policy: SchedFIFO, want: "policy sched-fifo cannot start a job"},
		{policy: planner.GEDF, want: "which policy g-edf does not take"},
	} {
		tasks := wokenPipeline()
		tasks[0].Work, tasks[1].Work = sample.first, sample.second
		_, err := resolveRun(tasks, planner.Config{Policy: sample.policy})
		require.ErrorIs(t, err, planner.ErrInvalid)
		assert.ErrorContains(t, err, sample.want)
		index, _ := taskerr.Index(err)
		assert.Equal(t, 1, index)
	}
}

func TestBadChainsAreRefused(t *testing.T) {
	twins := []Task{{Name: "a", WCET: 1, Period: 9}, {Name: "a", WCET: 1, Period: 9}}
	for want, chain := range map[string]Chain{
		`chain "c": several tasks have the name "a"`: {Name: "c", Tasks: []string{"a"}},
		`chain "c": its deadline is negative`:        {Name: "c", Tasks: []string{"a"}, Deadline: -1},
	} {
		_, err := Simulate(t.Context(), twins, SimulateOptions{Chains: []Chain{chain}})
		require.ErrorIs(t, err, planner.ErrInvalid)
		assert.ErrorContains(t, err, want)
	}
}

func TestASimulationGivesReactionTimes(t *testing.T) {
	const ms = time.Millisecond
	path := []string{"timer", "event"}
	chains := []Chain{{Name: "met", Tasks: path, Deadline: 13 * ms}, {Name: "missed", Tasks: path, Deadline: 9 * ms}}
	result, err := Simulate(t.Context(), wokenPipeline(), SimulateOptions{Chains: chains, Horizon: 50 * ms})
	require.NoError(t, err)
	met, missed := result.Simulated.Chains[0], result.Simulated.Chains[1]
	assert.Equal(t, []time.Duration{13 * ms, 13 * ms}, []time.Duration{met.Time.Min, met.Time.Max})
	assert.Equal(t, int64(4), met.Time.Count)
	assert.Zero(t, *met.Misses)
	assert.Equal(t, int64(5), *missed.Misses, "the last has not ended, but is overdue at the horizon")

	result, err = Simulate(t.Context(), wokenPipeline(), SimulateOptions{Chains: chains})
	require.NoError(t, err)
	assert.NotNil(t, result.Simulated.Chains[0].Time, "the default horizon leaves time for a reaction")

	tasks := wokenPipeline()
	tasks[1].After, tasks[1].Period = nil, 10*ms
	result, err = Simulate(t.Context(), tasks, SimulateOptions{Chains: chains})
	require.NoError(t, err)
	assert.Contains(t, result.Simulated.Chains[0].Unknown, "wakes on events")
}
