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

func sporadicConfigs() map[string]planner.Config {
	return map[string]planner.Config{
		"fn-edf-continuous/stable": {Policy: planner.FnEDFContinuous},
		"fn-edf-continuous/wrap":   {Policy: planner.FnEDFContinuous, Layout: planner.Wrap},
		"u-edf":                    {Policy: planner.UEDF},
		"g-edf":                    {Policy: planner.GEDF},
	}
}

// releasesAfter extends a list up to the horizon. Most releases come as soon as
// they may, which keeps the load full; the others are late by anything from a
// nanosecond to two periods.
func releasesAfter(random *rand.Rand, releases []time.Duration, period, from, horizon time.Duration) []time.Duration {
	if len(releases) > 0 {
		from = max(from, releases[len(releases)-1]+period)
	}
	for from <= horizon || len(releases) == 0 {
		from += time.Duration(random.Int64N(int64([]time.Duration{1, 1, 1, 3, period/10 + 1, 2 * period}[random.IntN(6)])))
		releases, from = append(releases, from), from+period
	}
	return releases
}

// sporadicSet fills so much of each CPU. One task in four stays periodic.
func sporadicSet(seed uint64, tick time.Duration, share *big.Rat, horizon time.Duration) (tasks []planner.Task, cpus int) {
	random := rand.New(rand.NewPCG(seed, 14))
	cpus = 1 + random.IntN(5)
	sets := family{tick: tick, periods: []int64{2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60}, offsets: true, constrained: seed%3 == 0}
	tasks = sets.draw(random, new(big.Rat).Mul(share, big.NewRat(int64(cpus), 1)))
	for i := range tasks {
		if task := &tasks[i]; i%4 != 3 {
			task.Sporadic, task.Offset = &planner.Sporadic{Releases: releasesAfter(random, nil, task.Period, task.Offset, 2*horizon)}, 0
		}
	}
	return tasks, cpus
}

func TestSporadicSetsMeetEveryDeadlineAtFullLoad(t *testing.T) {
	const horizon = 200 * time.Millisecond
	for name, config := range sporadicConfigs() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(80) {
				var tasks []planner.Task
				tasks, config.CPUs = sporadicSet(seed, time.Millisecond, big.NewRat(1, 1), horizon)
				s, err := planUntil(tasks, config, horizon)
				require.NoError(t, err, "seed %d", seed)
				if err := s.validate(); err != nil && config.Policy == planner.GEDF && config.CPUs > 1 {
					require.ErrorIs(t, err, errMiss, "seed %d", seed)
				} else {
					require.NoError(t, err, "seed %d", seed)
				}
			}
		})
	}
}

func TestSporadicSetsKeepTheLimit(t *testing.T) {
	const horizon = 3 * time.Second
	for name, config := range sporadicConfigs() {
		if config.Policy == planner.GEDF {
			continue // it may miss the deadlines of idle time too
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(36) {
				tick, share := []time.Duration{4, 20, 100}[seed/3%3]*time.Millisecond, big.NewRat([]int64{925, 925, 800, 500}[seed%4], 1000)
				var tasks []planner.Task
				tasks, config.CPUs = sporadicSet(seed, tick, share, horizon)
				config.Limit = kernelLimit()
				require.NoError(t, validPlan(t, tasks, config, horizon).keepsLimit(), "seed %d", seed)
			}
		})
	}
}

func TestLaterReleasesLeaveTheEarlierScheduleAsItWas(t *testing.T) {
	const horizon = 600 * time.Millisecond
	before := func(s schedule, instant time.Duration) (pieces []planner.Slice) {
		for _, piece := range s.pieces() {
			piece.End = min(piece.End, instant)
			if piece.Start < instant {
				pieces = append(pieces, piece)
			}
		}
		return pieces
	}
	for name, config := range sporadicConfigs() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			differ := 0
			for seed := range uint64(60) {
				share := big.NewRat(1, 1)
				config.Limit, config.Margin = planner.Limit{}, 0
				if seed%2 == 1 {
					share, config.Limit, config.Margin = big.NewRat(int64(925-seed/2*15), 1000), kernelLimit(), 2*time.Millisecond
				}
				var tasks []planner.Task
				tasks, config.CPUs = sporadicSet(seed, 5*time.Millisecond, share, horizon)
				random := rand.New(rand.NewPCG(seed, 15))
				instant, changed := time.Duration(random.Int64N(int64(horizon)*3/4)), slices.Clone(tasks)
				for i, task := range tasks {
					if task.Sporadic != nil {
						past := slices.Clone(task.Sporadic.Releases[:task.Jobs(instant)])
						changed[i].Sporadic = &planner.Sporadic{Releases: releasesAfter(random, past, task.Period, instant, 2*horizon)}
					}
				}
				first, err := planUntil(tasks, config, horizon)
				require.NoError(t, err)
				second, err := planUntil(changed, config, horizon)
				require.NoError(t, err)
				require.Equal(t, before(first, instant), before(second, instant), "seed %d", seed)
				if !slices.Equal(before(first, horizon), before(second, horizon)) {
					differ++
				}
			}
			assert.Greater(t, differ, 50, "the changes must matter later")
		})
	}
}

func TestAnInactiveTaskKeepsItsShare(t *testing.T) {
	const ms = time.Millisecond
	tasks := inMilliseconds(6, 10, 6, 10, 4, 5)
	tasks[2].Sporadic = &planner.Sporadic{Releases: []time.Duration{ms}}
	plan, err := planner.New(tasks, planner.Config{CPUs: 2, Policy: planner.FnEDFContinuous, DIMACS: true})
	require.NoError(t, err)
	// Networks count in fifths of a nanosecond. The first has 1.2 CPUs for 10 ms.
	// The second has 2 CPUs up to the new job's deadline, and 1.2 after it.
	for _, want := range [][]time.Duration{{12 * ms}, {10 * ms, 4800 * time.Microsecond}} {
		window, err := plan.Next()
		require.NoError(t, err)
		var got []time.Duration
		for _, capacity := range sinkCapacities(window.Networks[0]) {
			got = append(got, time.Duration(capacity/5))
		}
		assert.Equal(t, want, got)
	}
}

func TestAPlanGoesOnAfterTheLastRelease(t *testing.T) {
	tasks := inMilliseconds(1, 10)
	tasks[0].Sporadic = &planner.Sporadic{Releases: []time.Duration{3 * time.Second}}
	for name, config := range sporadicConfigs() {
		config.CPUs, config.Limit = 1, kernelLimit()
		want := []planner.Slice{{Start: 3 * time.Second, End: 3*time.Second + time.Millisecond}}
		assert.Equal(t, want, validPlan(t, tasks, config, time.Minute).pieces(), name)
	}
}

func TestOtherPoliciesRefuseSporadicTasks(t *testing.T) {
	tasks := inMilliseconds(1, 10, 1, 10)
	tasks[1].Name, tasks[1].Sporadic = "button", &planner.Sporadic{MaxPeriod: time.Second}
	var takers []planner.Policy
	for _, policy := range planner.Policies() {
		if _, err := planner.Admit(tasks, planner.Config{Policy: policy}); err == nil {
			takers = append(takers, policy)
		} else {
			assert.ErrorIs(t, err, planner.ErrInvalid)
			assert.Regexp(t, `"button" is sporadic.* `+string(policy)+` .*fn-edf-continuous, u-edf or g-edf`, err.Error())
		}
	}
	assert.Equal(t, []planner.Policy{planner.FnEDFContinuous, planner.UEDF, planner.GEDF}, takers)
}

func TestBadReleasesAreRefused(t *testing.T) {
	const period = time.Second
	for want, task := range map[string]planner.Task{
		"needs a list":            {Sporadic: &planner.Sporadic{}},
		"either listed or drawn":  {Sporadic: &planner.Sporadic{Releases: []time.Duration{0}, MaxPeriod: period}},
		"from the period 1s":      {Sporadic: &planner.Sporadic{MaxPeriod: period - 1}},
		"not -1ns":                {Sporadic: &planner.Sporadic{Releases: []time.Duration{-1}}},
		"at 1s follows the one":   {Sporadic: &planner.Sporadic{Releases: []time.Duration{1, period}}},
		"add the offset to each,": {Sporadic: &planner.Sporadic{Releases: []time.Duration{0}}, Offset: 1},
	} {
		task.WCET, task.Period = time.Millisecond, period
		_, err := planner.Admit([]planner.Task{task}, planner.Config{Policy: planner.UEDF})
		assert.ErrorIs(t, err, planner.ErrInvalid)
		assert.ErrorContains(t, err, want)
	}
}
