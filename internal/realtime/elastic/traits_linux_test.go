package elastic

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

// admitted is a task with a period of 10 ms, whose budget holds 200 µs of overhead.
func admitted(budget, deadline time.Duration) planner.Admitted {
	return planner.Admitted{Task: planner.Task{WCET: budget - 200*us, Period: 10 * ms, Deadline: deadline}, Budget: budget}
}

func slice(task, cpu int, start, end time.Duration) planner.Slice {
	return planner.Slice{Task: task, CPU: cpu, Start: start, End: end}
}

// scene is a plan of 10 ms, written out. Each job uses its budget.
func scene(t *testing.T, cpus int, tasks []planner.Admitted, plan ...planner.Slice) *machine {
	m := &machine{t: t, tasks: tasks, horizon: 10 * ms, bursts: make([][]turn.Span, cpus)}
	m.windows = []planner.Window{{End: m.horizon, Slices: plan}}
	m.demand = func(j jobID) time.Duration { return tasks[j.task].Budget }
	return m
}

// needs sets what each task's job needs.
func (m *machine) needs(demands ...time.Duration) {
	m.demand = func(j jobID) time.Duration { return demands[j.task] }
}

// forKinds checks a scene with its first task of each kind in turn.
func forKinds(t *testing.T, build func(*testing.T) *machine, check func(*testing.T, *machine, kind.Kind)) {
	for _, traits := range kind.All() {
		t.Run(string(traits.Name), func(t *testing.T) {
			m := build(t)
			m.kinds = map[int]kind.Kind{0: traits}
			m.run()
			m.requireSound(t)
			check(t, m, traits)
		})
	}
}

// overrun is one job that never ends, with a budget of 1 ms and a deadline of 4 ms.
func overrun(t *testing.T) *machine {
	m := scene(t, 1, []planner.Admitted{admitted(ms, 4*ms)}, slice(0, 0, 0, ms))
	m.needs(time.Hour)
	return m
}

func TestOnlyACappedTaskStopsAtItsBudget(t *testing.T) {
	forKinds(t, overrun, func(t *testing.T, m *machine, traits kind.Kind) {
		want := 4 * ms
		if traits.Capped {
			want = ms
		}
		require.Equal(t, want, m.got[jobID{}])
		require.True(t, m.orders[0].Exhausted)
	})
}

func TestAJobThatCarriesOnHasIdleTimeUntilTheNextRelease(t *testing.T) {
	m := overrun(t)
	m.carryOn = true
	m.run()
	require.Equal(t, 10*ms, m.got[jobID{}])
}

func TestOnlyAnEventTaskIsNotWokenAhead(t *testing.T) {
	forKinds(t, func(t *testing.T) *machine {
		m := overrun(t)
		m.lead = 100 * us
		return m
	}, func(t *testing.T, m *machine, traits kind.Kind) {
		want := -100 * us
		if traits.OnDemand {
			want = 0
		}
		require.Equal(t, want, m.orders[0].at)
		require.Zero(t, m.orders[0].From)
	})
}

func TestOnlyAJobThatCanBlockLosesTheTimeThatItSleeps(t *testing.T) {
	forKinds(t, func(t *testing.T) *machine {
		m := scene(t, 1, []planner.Admitted{admitted(ms, 10*ms), admitted(ms, 10*ms)}, slice(0, 0, 0, ms), slice(1, 0, ms, 2*ms))
		m.asleep = map[int]bool{0: true}
		return m
	}, func(t *testing.T, m *machine, traits kind.Kind) {
		want := 10 * ms
		if traits.Blocks {
			want = ms + probe
		}
		require.Equal(t, want, m.orders[0].Until)
	})
}

// lossOf is a job that loses so much of its first piece, with another job right behind it.
func lossOf(loss, budget time.Duration) func(*testing.T) *machine {
	return func(t *testing.T) *machine {
		m := scene(t, 1, []planner.Admitted{admitted(budget, 10*ms), admitted(ms, 10*ms)}, slice(0, 0, 0, ms), slice(1, 0, ms, 2*ms))
		if budget > ms {
			m.windows[0].Slices = append(m.windows[0].Slices, slice(0, 0, 2*ms, ms+budget))
		}
		m.bursts[0] = []turn.Span{{From: 500 * us, To: 500*us + loss}}
		m.needs(time.Hour, ms)
		return m
	}
}

func TestALossWithinTheGrainIsLeftToTheNextPiece(t *testing.T) {
	const loss = 40 * us
	forKinds(t, lossOf(loss, 2*ms), func(t *testing.T, m *machine, traits kind.Kind) {
		want := 2*ms + loss
		if loss <= traits.Grain {
			want = 2 * ms
		}
		require.Equal(t, want, m.finished[jobID{task: 1}])
		require.GreaterOrEqual(t, m.got[jobID{}], 2*ms)
	})
}

func TestALastPieceMakesUpAWholeGrainUnlessItIsCapped(t *testing.T) {
	forKinds(t, lossOf(10*us, ms), func(t *testing.T, m *machine, traits kind.Kind) {
		want := 2*ms + traits.Grain
		if traits.Capped {
			want = 2 * ms
		}
		require.Equal(t, want, m.finished[jobID{task: 1}])
	})
}

func TestTheGrainStaysWithinTheAllowance(t *testing.T) {
	task := admitted(ms, 10*ms)
	task.WCET = ms - 7*us
	require.Equal(t, 7*us, new(Board).NewTask(kind.Named("function"), task, false).Grain)
}
