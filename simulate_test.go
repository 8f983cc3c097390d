package fnedf_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func lightTasks(periods ...time.Duration) (tasks []fnedf.Task) {
	for _, period := range periods {
		tasks = append(tasks, fnedf.Task{WCET: 1, Period: period})
	}
	return tasks
}

func TestSimulateDefaultsToAHyperperiodWithinItsCap(t *testing.T) {
	const day = 24 * time.Hour
	for _, c := range []struct {
		tasks   []fnedf.Task
		horizon time.Duration
		capped  bool
	}{
		{lightTasks(6, 4, 10), 60, false},
		{append(lightTasks(6), fnedf.Task{WCET: 1, Period: 4, Offset: 3}), 15, false},
		{lightTasks(10, 100_000), 100_000, false},
		{lightTasks(10, 100_010), 100_000, true},
		{lightTasks(day, day-1, day-7), 10_000 * (day - 7), true},
	} {
		result, err := fnedf.Simulate(t.Context(), c.tasks, fnedf.SimulateOptions{})
		require.NoError(t, err)
		assert.Equal(t, c.horizon, result.Horizon)
		assert.Equal(t, c.capped, len(result.Notes) > 0)
		assert.Equal(t, []int{0}, result.CPUs)
		assert.Zero(t, result.Simulated.Misses)
	}
}

func TestSimulateTellsItsObserverWhatItCounts(t *testing.T) {
	heavy := fnedf.Task{WCET: 6, Period: 10}
	for policy, misses := range map[planner.Policy]int64{"fn-edf": 0, "g-edf": 10} {
		var counter planner.Counter
		outcomes := map[report.Outcome]int64{}
		result, err := fnedf.Simulate(t.Context(), []fnedf.Task{heavy, heavy, heavy}, fnedf.SimulateOptions{
			Policy: policy, Horizon: 101,
			Observer: report.Observer{Simulated: counter.Add, Job: func(job report.Job) { outcomes[job.Outcome]++ }},
		})
		require.NoError(t, err)
		assert.Equal(t, counter.Counts, result.Simulated.Counts)
		assert.EqualValues(t, 33, result.Simulated.Jobs)
		assert.Equal(t, misses, result.Simulated.Misses)
		assert.Equal(t, []int64{30 - misses, misses}, []int64{outcomes[report.Met], outcomes[report.Dropped]})
	}
}

func TestSimulateStopsWhenAsked(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	options := fnedf.SimulateOptions{Horizon: time.Hour, Observer: report.Observer{Progress: func(report.Progress) { cancel() }}}
	_, err := fnedf.Simulate(ctx, lightTasks(2), options)
	assert.ErrorIs(t, err, context.Canceled)

	full := errors.New("no space")
	_, err = fnedf.Simulate(t.Context(), lightTasks(2), fnedf.SimulateOptions{DIMACS: func([]byte) error { return full }})
	assert.ErrorIs(t, err, full)
}

const us, milli = time.Microsecond, time.Millisecond

func TestSimulateTimesEachTaskAsItsJobsShow(t *testing.T) {
	tasks := []fnedf.Task{{WCET: 6, Period: 10}, {WCET: 9, Period: 15, Offset: 2}, {WCET: 4, Period: 8, Deadline: 6}}
	for _, policy := range []planner.Policy{planner.FnEDF, planner.GEDF} {
		starts, margins, misses := make([][]time.Duration, 3), make([][]time.Duration, 3), make([]int64, 3)
		result, err := fnedf.Simulate(t.Context(), tasks, fnedf.SimulateOptions{
			Policy: policy, CPUs: map[planner.Policy]int{planner.GEDF: 1}[policy],
			Observer: report.Observer{Job: func(job report.Job) {
				if job.Start != nil {
					starts[job.Task] = append(starts[job.Task], *job.Start-job.Release)
				}
				if job.Finish != nil {
					margins[job.Task] = append(margins[job.Task], job.Deadline-*job.Finish)
				} else if job.Outcome == report.Dropped {
					margins[job.Task] = append(margins[job.Task], 0)
					misses[job.Task]++
				}
			}},
		})
		require.NoError(t, err)
		assert.Equal(t, policy == planner.GEDF, result.Simulated.Misses > 0)
		for i, task := range result.Simulated.Tasks {
			assert.Equal(t, slices.Min(margins[i]), *task.LeastMargin, policy)
			assert.Equal(t, []time.Duration{slices.Min(starts[i]), slices.Max(starts[i])}, []time.Duration{task.Start.Min, task.Start.Max}, policy)
			assert.Equal(t, misses[i], task.Misses, policy)
			if task.Misses == 0 {
				assert.Equal(t, result.Tasks[i].Deadline-*task.LeastMargin, task.Response.Max, policy)
			}
		}
	}
}

func TestAsRunTakesARunsLimitAndDefaults(t *testing.T) {
	tasks := slices.Repeat([]fnedf.Task{{WCET: 4800 * us, Period: 10 * milli}}, 2)
	for name, c := range map[string]struct {
		options          fnedf.SimulateOptions
		cpus             int
		overhead, margin time.Duration
	}{
		"plain":        {fnedf.SimulateOptions{}, 1, 0, 0},
		"as run":       {fnedf.SimulateOptions{AsRun: true}, 2, 100 * us, 2 * milli},
		"its own":      {fnedf.SimulateOptions{AsRun: true, Overhead: us, Margin: milli}, 2, us, milli},
		"only a limit": {fnedf.SimulateOptions{AsRun: true, Overhead: fnedf.Off, Margin: fnedf.Off}, 2, 0, 0},
	} {
		result, err := fnedf.Simulate(t.Context(), tasks, c.options)
		require.NoError(t, err, name)
		assert.Len(t, result.CPUs, c.cpus, name)
		assert.Equal(t, []time.Duration{c.overhead, c.margin}, []time.Duration{result.Overhead, result.Margin}, name)
	}
}

func TestTheLibraryGivesNoAdviceOnPolicies(t *testing.T) {
	partitions := []fnedf.Task{{WCET: 2, Period: 5}, {WCET: 3, Period: 7}, {WCET: 4, Period: 9}, {WCET: 5, Period: 11}}
	result, err := fnedf.Simulate(t.Context(), partitions, fnedf.SimulateOptions{Horizon: 1000})
	require.NoError(t, err)
	assert.Empty(t, result.Notes)
}
