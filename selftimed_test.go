package fnedf

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

func waking(wakes workloads.Wakes, wcet, deadline, period time.Duration) Task {
	return Task{Name: string(wakes), WCET: wcet, Deadline: deadline, Period: period, Work: workloads.Program{Command: []string{"true"}, Wakes: wakes}}
}

// served is the least that the plan's slices give a thread that wakes at the
// given time: a reserve whose period has begun may already have been skipped.
func served(slices []planner.Slice, period, overhead, wake, deadline time.Duration) (total time.Duration) {
	got := map[int64]time.Duration{}
	for _, s := range slices {
		if time.Duration(s.Job)*period >= wake {
			got[s.Job] += max(0, min(s.End, wake+deadline)-s.Start)
		}
	}
	for _, budget := range got {
		total += max(0, budget-overhead)
	}
	return total
}

func TestAnEventGetsItsWCETInTimeWheneverItArrives(t *testing.T) {
	micros := func(t *rapid.T, label string, least, most time.Duration) time.Duration {
		return time.Duration(rapid.Int64Range(least.Microseconds(), most.Microseconds()).Draw(t, label)) * time.Microsecond
	}
	rapid.Check(t, func(rt *rapid.T) {
		tick := rapid.SampledFrom([]time.Duration{0, 50 * time.Microsecond}).Draw(rt, "tick")
		deadline := micros(rt, "deadline", 2*time.Millisecond, 12*time.Millisecond).Truncate(tick)
		tasks := []Task{waking(workloads.OnEvent, micros(rt, "wcet", time.Microsecond, deadline/5), deadline, 20*time.Millisecond)}
		for range rapid.IntRange(0, 4).Draw(rt, "others") {
			period := time.Duration(rapid.IntRange(2, 15).Draw(rt, "period")) * time.Millisecond
			tasks = append(tasks, Task{WCET: micros(rt, "its wcet", period/10, period/2), Period: period})
		}
		var slices []planner.Slice
		result, err := Simulate(t.Context(), tasks, SimulateOptions{
			Policy: rapid.SampledFrom([]planner.Policy{planner.FnEDF, planner.FnClustered}).Draw(rt, "policy"),
			Scale:  rapid.SampledFrom([]float64{1, 1.3}).Draw(rt, "scale"), AsRun: rapid.Bool().Draw(rt, "as run"),
			Overhead: micros(rt, "overhead", time.Microsecond, 80*time.Microsecond), Tick: tick, Horizon: 4 * deadline,
			Observer: report.Observer{Simulated: func(s planner.Slice) {
				if s.Task == 0 {
					slices = append(slices, s)
				}
			}},
		})
		require.NoError(rt, err)
		event := result.Tasks[0]
		require.Equal(rt, deadline, event.Deadline)
		require.GreaterOrEqual(rt, event.WCET, tasks[0].WCET)
		// What is served falls only just after a period begins, so those instants are the worst.
		for begin := time.Duration(0); begin < 2*deadline; begin += event.Reserve.Period {
			for _, wake := range []time.Duration{begin, begin + 1, begin + event.Reserve.Period/2} {
				require.GreaterOrEqual(rt, served(slices, event.Reserve.Period, result.Overhead, wake, deadline), event.WCET, "waking at %v", wake)
			}
		}
	})
}

func TestAReserveIsChosenByItsCost(t *testing.T) {
	const us = time.Microsecond
	for overhead, want := range map[time.Duration]report.Reserve{
		60 * us:  {Budget: 160 * us, Period: 1000 * us, Share: 0.16},
		500 * us: {Budget: 800 * us, Period: 2000 * us, Share: 0.4},
	} {
		result, err := Simulate(t.Context(), []Task{waking(workloads.OnEvent, 300*us, 4000*us, 5000*us)}, SimulateOptions{Overhead: overhead})
		require.NoError(t, err)
		require.Equal(t, want, *result.Tasks[0].Reserve)
	}
}

func TestARefusalSaysWhatAnEventTaskCountsAs(t *testing.T) {
	const ms = time.Millisecond
	tasks := []Task{waking(workloads.OnEvent, ms, 2*ms, time.Second), {WCET: 6 * ms, Period: 10 * ms}}
	_, err := Simulate(t.Context(), tasks, SimulateOptions{CPUs: 1})
	require.ErrorIs(t, err, planner.ErrInadmissible)
	require.ErrorContains(t, err, `Event task "event" counts as its reserve`)

	tasks[0].Offset = ms
	_, err = Simulate(t.Context(), tasks, SimulateOptions{})
	require.ErrorIs(t, err, planner.ErrInvalid)
}

func TestAPhaseBetweenTicksKeepsTheJobWithinItsRealTime(t *testing.T) {
	const ms = time.Millisecond
	for tick, want := range map[time.Duration][2]time.Duration{0: {2_345_000, 10 * ms}, ms: {3 * ms, 9 * ms}} {
		request, err := resolveRun([]Task{waking(workloads.OnTimer, ms, 0, 10*ms)}, planner.Config{Tick: tick})
		require.NoError(t, err)
		schedule, err := request.admit(affinity.Of(0))
		require.NoError(t, err)
		_, _, err = schedule.replan([]time.Duration{2_345_678})
		require.NoError(t, err)
		require.Equal(t, want, [2]time.Duration{schedule.tasks[0].Offset, schedule.tasks[0].Deadline})
	}
}

func TestAReportNamesEachTasksKind(t *testing.T) {
	const ms = time.Millisecond
	command := []string{"true"}
	var tasks []Task
	for _, work := range []workloads.Workload{
		nil, workloads.Func(func(workloads.Job) {}), workloads.Program{Command: command}, workloads.Program{Command: command, Reserve: true},
		workloads.Program{Command: command, Wakes: workloads.OnTimer}, workloads.Program{Command: command, Wakes: workloads.OnEvent},
	} {
		tasks = append(tasks, Task{WCET: ms, Period: 20 * ms, Work: work})
	}
	result, err := Simulate(t.Context(), tasks, SimulateOptions{AsRun: true})
	require.NoError(t, err)
	for i, want := range []string{"synthetic", "function", "job", "reserve", "timer", "event"} {
		assert.Equal(t, want, result.Tasks[i].Kind)
	}
	assert.Equal(t, 200*time.Microsecond, result.Overhead, "the costliest kind sets the allowance")
}
