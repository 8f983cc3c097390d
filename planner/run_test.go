package planner_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/bench"
	"github.com/fnedf/fnedf/planner"
)

// withOverhead plans as simulate --as-run does.
func withOverhead(cpus int, policy planner.Policy) planner.Config {
	config := asRun(cpus, policy)
	config.Overhead = 30 * us
	return config
}

// withPeriods shares a utilisation out among so many tasks, whose periods it draws from a list.
func withPeriods(t *testing.T, seed uint64, count int, utilisation float64, periods []time.Duration) []planner.Task {
	tasks, err := bench.Recipe{Tasks: count, Utilization: utilisation, MinPeriod: time.Second, MaxPeriod: time.Second, Tick: us}.Generate(seed, 0)
	require.NoError(t, err)
	random := rand.New(rand.NewPCG(seed, 30))
	for i, task := range tasks {
		period := periods[random.IntN(len(periods))]
		tasks[i] = planner.Task{WCET: max(us, (task.WCET * period / time.Second).Truncate(us)), Period: period}
	}
	return tasks
}

// automotive has the periods of engine control, each about as often as it is found there.
func automotive() (periods []time.Duration) {
	for pair := range slices.Chunk([]time.Duration{1, 3, 2, 2, 5, 2, 10, 25, 20, 25, 50, 3, 100, 20, 200, 1, 1000, 4}, 2) {
		periods = append(periods, slices.Repeat([]time.Duration{pair[0] * ms}, int(pair[1]))...)
	}
	return periods
}

func TestATightLongJobThatCannotReachTheLimitIsAdmitted(t *testing.T) {
	t.Parallel()
	long, odd := timed(ms, 150, 160, 10_000, 0), timed(us, 500, 333_331, 333_331, 0)
	heavy := []planner.Task{timed(us, 15_000, 20_000, 33_331, 0), timed(us, 9_000, 50_000, 50_021, 0), timed(us, 19_000, 70_000, 70_001, 0)}
	pipeline := []planner.Task{root("first", 100*ms, 10*time.Second), stage("second", 100*ms, "first")}
	pipeline[1].Deadline = 205 * ms
	for name, c := range map[string]struct {
		cpus  int
		tasks []planner.Task
	}{
		"alone":                      {1, []planner.Task{long}},
		"beside an unrelated period": {1, []planner.Task{long, odd}},
		"too long for the bound":     {1, []planner.Task{timed(ms, 700, 701, 2000, 0)}},
		"one on each CPU":            {2, []planner.Task{long, long, odd}},
		"tied":                       {2, []planner.Task{tiedTo(long, 1), odd}},
		"a graph":                    {1, pipeline},
		"beside a heavy load":        {2, append(slices.Clone(heavy), timed(ms, 300, 301, 10_000, 0))},
		"tied beside a heavy load":   {5, append(slices.Clone(heavy), tiedTo(timed(ms, 300, 301, 10_000, 0), 4))},
	} {
		for _, policy := range []planner.Policy{planner.FnEDF, planner.FnClustered} {
			t.Run(name, func(t *testing.T) { requireGraphPlan(t, c.tasks, withOverhead(c.cpus, policy), 11*time.Second) })
		}
	}
	for _, policy := range planner.Policies() {
		s := mustPlan(t, []planner.Task{long}, withOverhead(1, policy), 11*time.Second)
		assert.Zero(t, s.counts(), policy)
	}
}

func TestATightLongJobThatCouldReachTheLimitIsRefused(t *testing.T) {
	odd := timed(us, 500, 333_331, 333_331, 0)
	for _, tasks := range [][]planner.Task{
		{timed(ms, 950, 960, 10_000, 0)},
		{timed(ms, 600, 610, 10_000, 0), odd}, // it would starve the planner
		{timed(ms, 300, 301, 10_000, 0), timed(ms, 300, 301, 10_000, 320), timed(ms, 340, 341, 10_000, 640)},
	} {
		_, err := planner.Admit(tasks, withOverhead(1, ""))
		assert.ErrorIs(t, err, planner.ErrInadmissible, "%v", tasks)
	}
	// A second CPU would not starve, but the first would be busy for too long.
	_, err := planner.Admit([]planner.Task{tiedTo(timed(ms, 950, 960, 10_000, 0), 0), odd}, withOverhead(3, ""))
	assert.ErrorIs(t, err, planner.ErrInadmissible)
}

func TestTheLeastMarginComesFirstAtAnySize(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		cpus, tasks int
		utilisation float64
		policy      planner.Policy
	}{
		{8, 200, 5.6, planner.FnEDF}, {48, 3000, 30, planner.FnEDF}, {6, 1200, 1.8, planner.FnSticky},
	} {
		tasks := withPeriods(t, 1, c.tasks, c.utilisation, automotive())
		least := func(policy planner.Policy) time.Duration {
			s, err := planUntil(tasks, withOverhead(c.cpus, policy), 3*ms)
			require.NoError(t, err)
			return slices.Min(s.margins())
		}
		assert.Greater(t, least(c.policy), least(planner.GEDF)*9/10, "%+v", c)
	}
}

func TestALargeSetWithMarginsIsPlannedCPUByCPU(t *testing.T) {
	t.Parallel()
	// Small networks are what lets the planner keep up. The second set has no partition.
	for _, tasks := range [][]planner.Task{
		withPeriods(t, 1, 512, 56, []time.Duration{5 * ms, 7 * ms, 12 * ms, 31 * ms, 80 * ms}),
		slices.Concat(slices.Repeat(inMicroseconds(5500, 10_000), 80), slices.Repeat(inMicroseconds(100, 5000), 180)),
	} {
		config := withOverhead(64, planner.FnEDF)
		s := mustPlan(t, tasks, config, 20*ms)
		assert.Greater(t, slices.Min(s.margins()), 500*us)

		config.DIMACS = true
		plan, err := planner.New(tasks, config)
		require.NoError(t, err)
		window, err := plan.Next()
		require.NoError(t, err)
		assert.Greater(t, len(window.Networks), 50)
	}
}

func TestARunPreemptsNoMoreThanGlobalEDF(t *testing.T) {
	t.Parallel()
	preemptions := func(tasks []planner.Task, cpus int, policy planner.Policy) int64 {
		s, err := planUntil(tasks, withOverhead(cpus, policy), 200*ms)
		require.NoError(t, err)
		return s.counts().Preemptions
	}
	assert.Zero(t, preemptions(inMicroseconds(15_970, 20_000, 2313, 20_000, 6003, 20_000, 1976, 10_000, 3974, 10_000), 2, planner.FnEDF))

	var ours, theirs int64
	for seed := range uint64(24) {
		cpus := 2 + int(seed%3)
		tasks := withPeriods(t, seed, 5*cpus, 0.75*float64(cpus), automotive())
		ours += preemptions(tasks, cpus, planner.FnEDF)
		theirs += preemptions(tasks, cpus, planner.GEDF)
	}
	assert.LessOrEqual(t, ours, theirs)
}

func TestTheLimitLeavesMostOfTheMargin(t *testing.T) {
	t.Parallel()
	for _, tasks := range [][]planner.Task{
		inMicroseconds(34_027, 396_063, 1710, 8178, 2109, 28_696, 77_816, 149_484, 778, 2186, 33_270, 257_147, 22_984, 53_989),
		// The last task is too heavy for any one CPU.
		inMicroseconds(2333, 4604, 172, 13_287, 10_341, 32_062, 45_380, 47_385),
	} {
		config := withOverhead(2, planner.FnEDF)
		limited := mustPlan(t, tasks, config, 2*time.Second)
		config.Limit = planner.Limit{}
		assert.Greater(t, slices.Min(limited.margins()), slices.Min(mustPlan(t, tasks, config, 2*time.Second).margins())/2)
	}
}
