package elastic

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

// forRandomGraphs checks a property on seeded sets of graphs and single tasks.
func forRandomGraphs(t *testing.T, sets int, limited bool, check func(*testing.T, *machine, *rand.Rand)) {
	t.Helper()
	policies := []planner.Policy{planner.FnEDF, planner.FnSticky, planner.FnClustered, planner.FnIdle, planner.MaxFlow}
	periods, admitted := []time.Duration{4 * ms, 10 * ms, 20 * ms}, 0
	for seed := range uint64(sets) {
		r := rand.New(rand.NewPCG(seed, 2))
		config := planner.Config{CPUs: 1 + r.IntN(3), Policy: policies[r.IntN(len(policies))], Margin: time.Duration(r.IntN(3)) * ms}
		horizon, full := 100*ms, 0.98
		if limited {
			config.Limit = planner.Limit(kernelLimit.ForPlan())
			horizon, full = 1500*ms, 0.9
		}
		var tasks []planner.Task
		for left := float64(config.CPUs) * full * min(1, 0.4+0.8*r.Float64()); left > 0.05; {
			share := min(left, 0.1+0.6*r.Float64())
			left -= share
			tasks = appendGraph(tasks, r, share, periods[r.IntN(len(periods))])
		}
		if _, err := planner.Admit(tasks, config); err != nil {
			continue
		}
		admitted++
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := plan(t, tasks, config, horizon)
			m.lead = time.Duration(r.IntN(2)) * 100 * us
			check(t, m, r)
		})
	}
	require.Greater(t, admitted, sets*3/4)
}

func appendGraph(tasks []planner.Task, r *rand.Rand, share float64, period time.Duration) []planner.Task {
	first, count := len(tasks), 1+r.IntN(5)
	for i := range count {
		task := planner.Task{Name: fmt.Sprint(first + i), Period: period}
		task.WCET = time.Duration(share * float64(period) / float64(count)).Truncate(10 * us)
		var after []string
		for range min(i, r.IntN(4)) {
			after = append(after, fmt.Sprint(first+r.IntN(i)))
		}
		task.After = &after
		if after == nil && r.IntN(3) == 0 {
			task.Offset = time.Duration(r.IntN(6)) * ms
		}
		if r.IntN(5) == 0 {
			task.Deadline = period * 3 / 4
		}
		tasks = append(tasks, task)
	}
	return tasks
}

// failSome makes about one job in twenty useless.
func failSome(m *machine, r *rand.Rand) {
	m.failed = map[jobID]bool{}
	for i, task := range m.tasks {
		for job := range task.Jobs(m.horizon) {
			m.failed[jobID{i, job}] = r.IntN(20) == 0
		}
	}
}

// endEarly lets jobs finish early, but none overrun.
func endEarly(m *machine, r *rand.Rand) {
	varyDemands(m, r)
	varied := m.demand
	m.demand = func(j jobID) time.Duration { return min(varied(j), m.tasks[j.task].WCET) }
}

func TestNoDelayWithinTheSlackCostsAGraphADeadline(t *testing.T) {
	for name, vary := range map[string]func(*machine, *rand.Rand){"early ends": endEarly, "overruns": varyDemands} {
		t.Run(name, func(t *testing.T) {
			forRandomGraphs(t, 60, false, func(t *testing.T, m *machine, r *rand.Rand) {
				vary(m, r)
				disturb(m, r, 40, 2*ms, m.withinSlack)
				m.run()
				m.requireSound(t)
				m.requireDone(t, m.deadline)
			})
		})
	}
}

func TestNoOtherGraphSuffersFromAnOverrunOrAFailure(t *testing.T) {
	forRandomGraphs(t, 100, false, func(t *testing.T, m *machine, r *rand.Rand) {
		varyDemands(m, r)
		failSome(m, r)
		m.timed = r.IntN(5) == 0
		m.run()
		m.requireSound(t)
		planned := m.pushed()
		m.requireDone(t, func(j jobID) time.Duration { return planned[j] })
	})
}

func TestStagesOfEveryKindGetTheirWCETs(t *testing.T) {
	forRandomGraphs(t, 60, false, func(t *testing.T, m *machine, r *rand.Rand) {
		varyKinds(m, r)
		endEarly(m, r)
		m.run()
		m.requireSound(t)
		m.requireDone(t, m.deadline)
	})
}

func TestNothingBreaksAnEdgeOrTheLimit(t *testing.T) {
	forRandomGraphs(t, 16, true, func(t *testing.T, m *machine, r *rand.Rand) {
		varyDemands(m, r)
		varyKinds(m, r)
		failSome(m, r)
		m.doubt = 100 * us
		disturb(m, r, 30, time.Duration(1+r.IntN(30))*ms, func(int) bool { return true })
		m.run()
		m.requireSound(t)
	})
}

// pipeline plans three stages of 2 ms back to back, each on the given CPU. A
// task of its own follows the last.
func pipeline(t *testing.T, cpus ...int) *machine {
	tasks := slices.Repeat([]planner.Admitted{admitted(2*ms, 10*ms)}, 4)
	tasks[0].Name, tasks[1].Name = "a", "b"
	tasks[1].After, tasks[2].After = &[]string{"a"}, &[]string{"b"}
	return scene(t, 2, tasks, slice(0, cpus[0], 0, 2*ms), slice(1, cpus[1], 2*ms, 4*ms), slice(2, cpus[2], 4*ms, 6*ms), slice(3, cpus[2], 6*ms, 8*ms))
}

func forPipelines(t *testing.T, check func(*testing.T, *machine)) {
	for _, cpus := range [][]int{{0, 0, 0}, {0, 1, 0}, {0, 1, 1}} {
		t.Run(fmt.Sprint(cpus), func(t *testing.T) { check(t, pipeline(t, cpus...)) })
	}
}

func TestAStageStartsAsSoonAsItsPredecessorHasEnded(t *testing.T) {
	forPipelines(t, func(t *testing.T, m *machine) {
		m.lead = 100 * us
		m.needs(1950*us, 500*us, ms, ms)
		m.run()
		require.Equal(t, 3450*us, m.finished[jobID{task: 2}])
	})
}

func TestADelayPushesTheSuccessorsWithoutPolling(t *testing.T) {
	forPipelines(t, func(t *testing.T, m *machine) {
		m.bursts[0] = []turn.Span{{From: ms, To: 2500 * us}}
		m.run()
		require.Equal(t, 7500*us, m.finished[jobID{task: 2}])
		require.Less(t, m.asks, 18)
	})
}

func TestAnOverrunUsesTheTimeOfItsSuccessors(t *testing.T) {
	forPipelines(t, func(t *testing.T, m *machine) {
		m.needs(4500*us, 500*us, 500*us, 2*ms)
		m.run()
		require.Equal(t, 5500*us, m.finished[jobID{task: 2}])
		require.Equal(t, 7500*us, m.finished[jobID{task: 3}])
		require.Contains(t, m.skipped, turn.Piece{Task: 1, Start: 2 * ms, End: 4 * ms, Last: true})
	})
}

func TestAStageThatWasHeldBackALittleStillHasItsLossesMadeUp(t *testing.T) {
	m := pipeline(t, 0, 0, 0)
	m.kinds = map[int]kind.Kind{1: {Capped: true}}
	m.needs(2100*us, 1900*us, 2*ms, 2*ms)
	m.bursts[0] = []turn.Span{{From: 3 * ms, To: 4 * ms}}
	m.run()
	require.Equal(t, 5*ms, m.finished[jobID{task: 1}])
}

func TestAFailureDropsItsDescendantsAndFreesTheirTime(t *testing.T) {
	forPipelines(t, func(t *testing.T, m *machine) {
		m.failed = map[jobID]bool{{}: true}
		m.run()
		require.Equal(t, map[jobID]time.Duration{{task: 3}: 2 * ms}, m.finished)
		require.Len(t, m.skipped, 2)
	})
}

func TestOnlyAFinishedJobLetsItsSuccessorStart(t *testing.T) {
	m := pipeline(t, 0, 0, 0)
	for _, task := range m.tasks {
		m.board.NewTask(kind.Kind{}, task, false)
	}
	m.board.Connect(m.tasks)
	first, second := m.board.Tasks[0], m.board.Tasks[1]
	first.Finished(0)
	first.Finished(2)
	first.Job.Swap(3)
	for job, want := range []gate{gateOpen, gateShut, gateOpen, gateDelayed} {
		allows, _ := second.gate(int64(job))
		require.Equal(t, want, allows, job)
	}
}

func TestAPieceLeavesTimeForItsSuccessorsAndSharesTheirUrgency(t *testing.T) {
	m := pipeline(t, 0, 1, 1)
	m.tasks[2].Deadline = 7 * ms
	first := drafted(t, m.tasks, m.slices()...)[0]
	require.Equal(t, 3*ms, first.bound)
	require.Equal(t, 2*ms, first.ahead)
	require.Equal(t, 7*ms, first.urgency)
}

func TestADraftRefusesABrokenEdge(t *testing.T) {
	tasks := pipeline(t, 0, 0, 0).tasks
	for _, plan := range [][]planner.Slice{
		{slice(1, 1, 0, 2*ms)}, {slice(0, 0, 0, 2*ms), slice(1, 1, ms, 3*ms)}, {slice(0, 0, 0, ms), slice(1, 1, ms, 3*ms)},
	} {
		require.ErrorContains(t, NewDraft(tasks, 2, Limit{}, false).Add(planner.Window{End: 10 * ms, Slices: plan}), "comes after")
	}
}

func TestAWaitingCPULearnsThatADelayHasBecomeAnOverrun(t *testing.T) {
	m := pipeline(t, 0, 1, 1)
	m.needs(time.Second, 2*ms, 2*ms, 2*ms)
	m.bursts[0] = []turn.Span{{From: ms, To: 1100 * us}}
	m.run()
	require.Equal(t, 8100*us, m.finished[jobID{task: 3}])
}

func TestAStageMayOverrunByWhatEarlierOnesHaveLeft(t *testing.T) {
	m := pipeline(t, 0, 0, 0)
	m.windows[0].Slices = append(m.windows[0].Slices, slice(4, 1, 0, 9*ms))
	m.tasks = append(m.tasks, admitted(9*ms, 10*ms)) // so that the other CPU has no idle time
	m.needs(ms, ms, 3*ms, 2*ms, 9*ms)
	m.run()
	require.Equal(t, 5*ms, m.finished[jobID{task: 2}])
}
