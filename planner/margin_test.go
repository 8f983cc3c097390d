package planner_test

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
)

// margins returns each task's least time from the end of a slice to its deadline.
func (s schedule) margins() []time.Duration {
	least := slices.Repeat([]time.Duration{time.Hour}, len(s.tasks))
	for _, slice := range s.slices {
		task := s.tasks[slice.Task]
		least[slice.Task] = min(least[slice.Task], task.Release(slice.Job)+task.Deadline-slice.End)
	}
	return least
}

func asRun(cpus int, policy planner.Policy) planner.Config {
	return planner.Config{CPUs: cpus, Policy: policy, Limit: kernelLimit(), Margin: 2 * time.Millisecond}
}

func inMicroseconds(times ...time.Duration) (tasks []planner.Task) {
	for pair := range slices.Chunk(times, 2) {
		tasks = append(tasks, timed(time.Microsecond, pair[0], pair[1], pair[1], 0))
	}
	return tasks
}

func TestMarginsAreSharedLeastFirst(t *testing.T) {
	const us = time.Microsecond
	for name, c := range map[string]struct {
		cpus  int
		tasks []planner.Task
		want  []time.Duration // at least, in µs
	}{
		"a fast task starts at its release": {2, inMicroseconds(230, 1000, 1530, 5000, 14_030, 33_000, 25_030, 100_000), []time.Duration{770, 2000, 2000, 2000}},
		"the shortest goes first":           {1, inMicroseconds(300, 1000, 100, 1000, 200, 1000, 9000, 50_000), []time.Duration{400, 900, 700, 2000}},
		"fast tasks get a CPU each":         {2, inMicroseconds(100, 1000, 100, 1000, 6000, 10_000, 7000, 20_000), []time.Duration{900, 900, 2000, 2000}},
		"one has no room":                   {1, append(inMicroseconds(3000, 10_000, 8000, 20_000), timed(us, 500, 500, 5000, 0)), []time.Duration{2000, 2000, 0}},
		"one must migrate":                  {2, inMicroseconds(5500, 10_000, 5500, 10_000, 5500, 10_000), []time.Duration{1750, 1750, 1750}},
		"migrating beats a partition":       {2, inMicroseconds(4500, 10_000, 4500, 10_000, 4500, 10_000), []time.Duration{2000, 2000, 2000}},
		"offsets keep fast tasks apart": {1, []planner.Task{
			timed(1, 200*us, 1000*us, 1000*us, 17), timed(1, 200*us, 1000*us, 1000*us, 400_123), timed(us, 15_000, 33_333, 33_333, 0),
		}, []time.Duration{800, 800, 2000}},
		"migration at an odd period": {2, inMicroseconds(5500, 10_000, 5500, 10_000, 5500, 10_000, 100, 1000, 300, 33_333), []time.Duration{900, 900, 900, 900, 900}},
	} {
		for _, policy := range flowPolicies() {
			if name == "migrating beats a partition" && policy == planner.FnClustered {
				continue
			}
			s := mustPlan(t, c.tasks, asRun(c.cpus, policy), 1200*time.Millisecond)
			for task, got := range s.margins() {
				assert.GreaterOrEqual(t, got, c.want[task]*us, "%s: %s, task %d", name, policy, task)
				assert.Equal(t, c.tasks[task].Deadline, s.tasks[task].Deadline)
			}
		}
	}
}

func TestTheLeastMarginEqualsExhaustiveSearch(t *testing.T) {
	t.Parallel()
	const asked, unit = 3, time.Millisecond
	var short int
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 13))
		cpus := 1 + random.IntN(3)
		small := smallSet(random, cpus)
		for i := range small {
			small[i].Deadline = small[i].Period
		}
		// Each task gets the level, or all that it can use.
		at := func(level time.Duration) (tasks []planner.Task) {
			for _, task := range small {
				tasks = append(tasks, timed(1, task.WCET, max(task.WCET, task.Deadline-level), task.Period, task.Offset))
			}
			return tasks
		}
		level := time.Duration(0)
		for level < asked && schedulable(at(level+1), cpus) {
			level++
		}
		if 0 < level && level < asked {
			short++
		}
		var tasks []planner.Task
		for _, task := range small {
			tasks = append(tasks, timed(unit, task.WCET, task.Deadline, task.Period, task.Offset))
		}
		s := mustPlan(t, tasks, planner.Config{CPUs: cpus, Policy: planner.FnSticky, Tick: unit, Margin: asked * unit}, 60*unit)
		for i, task := range at(level) {
			require.GreaterOrEqual(t, s.margins()[i], (task.Period-task.Deadline)*unit, "seed %d, %d CPUs: %v", seed, cpus, tasks)
		}
	}
	assert.Greater(t, short, 30)
}

func TestMarginCostsNoDeadlineAdmissionOrPartition(t *testing.T) {
	families := []family{
		{tick: 50 * time.Microsecond, periods: []int64{20, 40, 100, 200, 400, 1000}},
		{tick: time.Millisecond, periods: []int64{4, 6, 10, 20, 60, 300}, offsets: true, constrained: true},
	}
	for turn, policy := range optimalPolicies() {
		t.Run(string(policy), func(t *testing.T) {
			t.Parallel()
			for _, seed := range ownSeeds(turn, 8) {
				random := rand.New(rand.NewPCG(seed, 14))
				config := planner.Config{CPUs: 1 + random.IntN(4), Policy: policy}
				perMille := min(1000, 500+random.Int64N(700))
				if seed%4 < 2 {
					config.Limit, perMille = kernelLimit(), perMille*925/1000
				}
				tasks := families[seed%2].draw(random, big.NewRat(int64(config.CPUs)*perMille, 1000))
				before := mustPlan(t, tasks, config, 600*time.Millisecond).counts()
				config.Margin = []time.Duration{2 * time.Millisecond, 333_333, time.Hour}[seed%3]
				after := mustPlan(t, tasks, config, 600*time.Millisecond).counts()
				if policy == planner.FnClustered && before.Migrations+before.TaskMigrations == 0 {
					assert.Zero(t, after.Migrations+after.TaskMigrations, "seed %d", seed)
				}
			}
		})
	}
}

func TestEveryOptimalPolicyKeepsAMarginThatItHasRoomFor(t *testing.T) {
	tasks := inMilliseconds(2, 10, 9, 20, 12, 30, 3, 10)
	for _, policy := range optimalPolicies() {
		s := mustPlan(t, tasks, asRun(2, policy), time.Second)
		assert.GreaterOrEqual(t, slices.Min(s.margins()), 2*time.Millisecond, policy)
	}
}

func TestMarginNeverTakesOfflinePastItsSizeLimit(t *testing.T) {
	// 131 tasks times 4,000 windows fit, and twice as many windows do not.
	tasks := append(slices.Repeat(inMilliseconds(1, 8000), 130), inMicroseconds(100, 2000)...)
	mustPlan(t, tasks, planner.Config{CPUs: 1, Policy: planner.Offline, Margin: time.Millisecond}, 10*time.Millisecond)
}

func TestClusteringKeepsLongJobsAwayFromFastTasks(t *testing.T) {
	tasks := inMicroseconds(230, 1000, 1530, 5000, 14_030, 33_000, 25_030, 100_000)
	s := mustPlan(t, tasks, asRun(2, planner.FnClustered), time.Second)
	cpuOf := map[int]int{}
	for _, slice := range s.slices {
		cpuOf[slice.Task] = slice.CPU
	}
	assert.Equal(t, cpuOf[0], cpuOf[1])
	assert.NotEqual(t, cpuOf[0], cpuOf[2])
	assert.NotEqual(t, cpuOf[0], cpuOf[3])
}

func TestMarginsOfALargeSetAddFewBoundaries(t *testing.T) {
	var tasks []planner.Task
	for i := range time.Duration(400) {
		tasks = append(tasks, timed(time.Microsecond, 50+i, 2000, 2000, 0))
	}
	config := planner.Config{CPUs: 64, Margin: 2 * time.Millisecond}
	plan, err := planner.New(tasks, config)
	require.NoError(t, err)
	var window planner.Window
	for range 3 {
		window, err = plan.Next()
		require.NoError(t, err)
	}
	assert.GreaterOrEqual(t, window.End, 2*time.Millisecond)
	// The least margin is not rounded: the work takes 1.56ms of every CPU.
	assert.Greater(t, slices.Min(mustPlan(t, tasks, config, 10*time.Millisecond).margins()), 300*time.Microsecond)
}
