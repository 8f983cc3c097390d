package planner_test

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
)

// timed makes a task of a WCET, a deadline, a period and an offset.
func timed(unit, wcet, deadline, period, offset time.Duration) planner.Task {
	return planner.Task{WCET: wcet * unit, Deadline: deadline * unit, Period: period * unit, Offset: offset * unit}
}

func densityOf(tasks []planner.Task) (sum float64) {
	for _, task := range tasks {
		sum += float64(task.WCET) / float64(task.Deadline)
	}
	return sum
}

// mustPlan checks a plan's deadlines, and its limit if it has one.
func mustPlan(t *testing.T, tasks []planner.Task, config planner.Config, horizon time.Duration) schedule {
	t.Helper()
	s, err := planUntil(tasks, config, horizon)
	require.NoError(t, err, "%+v: %v", config, tasks)
	require.NoError(t, s.validate(), "%+v: %v", config, tasks)
	if config.Limit != (planner.Limit{}) {
		require.NoError(t, s.keepsLimit(), "%+v: %v", config, tasks)
	}
	return s
}

// schedulable tries every schedule, nanosecond by nanosecond, for tasks whose
// periods divide 12. It ends when the set of reachable states repeats.
func schedulable(tasks []planner.Task, cpus int) bool {
	type state [6]time.Duration // each task's work left
	const hyperperiod = 12
	states, seen := map[state]bool{{}: true}, map[string]bool{}
	for now := time.Duration(0); len(states) > 0; now++ {
		if key := fmt.Sprint(states); now >= hyperperiod && now%hyperperiod == 0 {
			if seen[key] {
				return true
			}
			seen[key] = true
		}
		next := map[state]bool{}
		for before := range states {
			for running := range uint(1) << len(tasks) {
				after, valid := before, bits.OnesCount(running) <= cpus
				for i := 0; valid && i < len(tasks); i++ {
					age := (now - tasks[i].Offset) % tasks[i].Period
					if now >= tasks[i].Offset && age == 0 {
						after[i] = tasks[i].WCET
					}
					after[i] -= time.Duration(running >> i & 1)
					valid = after[i] == 0 || after[i] > 0 && age+1+after[i] <= tasks[i].Deadline
				}
				if valid {
					next[after] = true
				}
			}
		}
		states = next
	}
	return false
}

// smallSet draws tasks that schedulable can take, whose utilisation fits.
func smallSet(random *rand.Rand, cpus int) (tasks []planner.Task) {
	offsets, room := random.IntN(3) > 0, time.Duration(12*cpus)
	for range 6 {
		period := []time.Duration{2, 3, 4, 6, 12}[random.IntN(5)]
		deadline := 1 + time.Duration(random.Int64N(int64(period)))
		task := timed(1, 1+time.Duration(random.Int64N(int64(deadline))), deadline, period, 0)
		if offsets {
			task.Offset = time.Duration(random.IntN(12))
		}
		if work := 12 / period * task.WCET; work <= room {
			tasks, room = append(tasks, task), room-work
		}
	}
	return tasks
}

func TestAdmissionEqualsExhaustiveSearch(t *testing.T) {
	t.Parallel()
	var pastDensity, impossible int
	for seed := range uint64(600) {
		random := rand.New(rand.NewPCG(seed, 11))
		cpus := 1 + random.IntN(3)
		tasks := smallSet(random, cpus)
		_, err := planner.Admit(tasks, planner.Config{CPUs: cpus})
		require.Equal(t, schedulable(tasks, cpus), err == nil, "seed %d, %d CPUs: %v: %v", seed, cpus, tasks, err)
		if err != nil {
			impossible++
			assert.ErrorContains(t, err, "it is impossible")
		} else if densityOf(tasks) > float64(cpus) {
			pastDensity++
			mustPlan(t, tasks, planner.Config{CPUs: cpus, Policy: graphPolicies[pastDensity%len(graphPolicies)]}, 120)
		}
	}
	assert.Greater(t, pastDensity, 100)
	assert.Greater(t, impossible, 100)
}

// edfSchedules checks the demand at every deadline of the first busy period.
func edfSchedules(tasks []planner.Task) bool {
	var busy time.Duration
	for work := time.Duration(1); work > busy; {
		busy, work = work, 0
		for _, task := range tasks {
			work += task.WCET * time.Duration(task.Jobs(busy))
		}
	}
	for _, task := range tasks {
		for deadline := task.Deadline; deadline <= busy; deadline += task.Period {
			var due time.Duration
			for _, other := range tasks {
				due += other.WCET * time.Duration(other.Jobs(deadline-other.Deadline+1))
			}
			if due > deadline {
				return false
			}
		}
	}
	return true
}

// partitionable draws each CPU's tasks until EDF schedules them, and shuffles all.
// Periods are unrelated, and deadlines uniform between the WCET and the period.
func partitionable(random *rand.Rand, cpus int, load float64) (tasks []planner.Task) {
	for cpus > 0 {
		var own []planner.Task
		for left, more := load, 2+random.IntN(6); more > 0; more-- {
			share := left * (1 - math.Pow(random.Float64(), 1/float64(more-1)))
			period := time.Duration(1000 * math.Pow(50, random.Float64()))
			wcet := max(1, time.Duration(share*float64(period)))
			own = append(own, timed(time.Microsecond, wcet, wcet+time.Duration(random.Int64N(int64(period-wcet+1))), period, 0))
			left -= share
		}
		if edfSchedules(own) {
			tasks, cpus = append(tasks, own...), cpus-1
		}
	}
	random.Shuffle(len(tasks), func(a, b int) { tasks[a], tasks[b] = tasks[b], tasks[a] })
	return tasks
}

func TestSetsThatPartitionedEDFSchedulesAreAdmitted(t *testing.T) {
	t.Parallel()
	const sets = 150
	var admitted, pastDensity int
	for seed := range uint64(sets) {
		random := rand.New(rand.NewPCG(seed, 12))
		config := planner.Config{CPUs: 1 + random.IntN(8), Policy: flowPolicies()[seed%5]}
		if seed%3 == 0 {
			config.Limit = kernelLimit()
		}
		tasks := partitionable(random, config.CPUs, 0.5+0.35*random.Float64())
		if densityOf(tasks) > float64(config.CPUs) {
			pastDensity++
		}
		if _, err := planner.Admit(tasks, config); err != nil {
			continue
		}
		admitted++
		if seed%4 == 0 {
			s := mustPlan(t, tasks, config, 300*time.Millisecond)
			if counts := s.counts(); config.Policy == planner.FnClustered && densityOf(tasks) > float64(config.CPUs) {
				assert.Zero(t, counts.Migrations+counts.TaskMigrations, "seed %d", seed)
			}
		}
	}
	assert.Greater(t, pastDensity, sets*3/4)
	assert.GreaterOrEqual(t, admitted, sets*99/100)
}

func TestSetsThatNeedOffsetsOrMigration(t *testing.T) {
	const ms = time.Millisecond
	// Each three fill two CPUs for their 3ms, so one must migrate, and the others wait.
	both := slices.Concat(slices.Repeat([]planner.Task{timed(ms, 2, 3, 10, 0)}, 3), slices.Repeat([]planner.Task{timed(ms, 2, 3, 10, 3)}, 3))
	// A period without a common multiple in reach rules a table out.
	odd := planner.Task{WCET: ms, Period: 33_333_333, Deadline: 33_333_333}
	for name, set := range map[string]struct {
		cpus  int
		tasks []planner.Task
	}{
		"offsets and migration":       {2, both},
		"offsets, odd period":         {1, []planner.Task{timed(ms, 2, 2, 10, 0), timed(ms, 2, 2, 10, 2), timed(1, 2*ms, 2*ms, 20*ms, 4*ms+1), odd}},
		"migration, odd period":       {2, append(slices.Repeat([]planner.Task{timed(ms, 4, 6, 10, 0)}, 3), odd)},
		"one CPU full to the last ns": {1, []planner.Task{timed(ms, 1, 1, 3, 0), timed(ms, 2, 3, 3, 0)}},
	} {
		t.Run(name, func(t *testing.T) {
			require.Greater(t, densityOf(set.tasks), float64(set.cpus))
			for _, limit := range []planner.Limit{{}, kernelLimit()} {
				if limit.Period > 0 && len(set.tasks) == 2 {
					continue // it has no idle time
				}
				fewest, err := planner.FewestCPUs(set.tasks, planner.Config{Limit: limit})
				require.NoError(t, err)
				assert.Equal(t, set.cpus, fewest)
				for _, policy := range flowPolicies() {
					mustPlan(t, set.tasks, planner.Config{CPUs: set.cpus, Policy: policy, Limit: limit}, 1500*ms)
				}
			}
		})
	}
}

func TestARefusalSaysWhetherTheSetIsImpossible(t *testing.T) {
	const ms = time.Millisecond
	for want, c := range map[string]struct {
		config planner.Config
		tasks  []planner.Task
	}{
		"impossible: 4ms of work must be done within 3ms": {planner.Config{CPUs: 1}, []planner.Task{timed(ms, 2, 3, 10, 0), timed(ms, 2, 3, 7, 0)}},
		"impossible: 3ms of work must be done within 1ms": {planner.Config{CPUs: 2}, []planner.Task{timed(ms, 1, 1, 9, 0), timed(ms, 1, 1, 9, 0), timed(ms, 5, 5, 9, 0)}},
		"impossible: no schedule on 1 CPU":                {planner.Config{CPUs: 1, Limit: kernelLimit()}, []planner.Task{timed(ms, 2, 2, 10, 0), timed(ms, 2, 2, 10, 1)}},
		"unproved: it has a schedule on 1 CPU":            {planner.Config{CPUs: 1, Limit: kernelLimit()}, []planner.Task{timed(ms, 990, 1000, 5000, 0)}},
		"unproved, and may yet be possible":               {planner.Config{CPUs: 1}, []planner.Task{timed(1, ms, ms, 10_000_019, 0), timed(1, ms, ms, 7_000_003, 3*ms)}},
	} {
		_, err := planner.Admit(c.tasks, c.config)
		require.ErrorIs(t, err, planner.ErrInadmissible, want)
		assert.ErrorContains(t, err, want)

		c.config.Scale, err = strconv.ParseFloat(regexp.MustCompile(`Scale (\S+)`).FindStringSubmatch(err.Error())[1], 64)
		require.NoError(t, err)
		mustPlan(t, c.tasks, c.config, 100*ms)
	}
}
