package planner_test

import (
	"fmt"
	"math/big"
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

func kernelLimit() planner.Limit {
	return planner.Limit{Runtime: 945 * time.Millisecond, Period: time.Second}
}

// keepsLimit checks every sliding stretch. A plan must also spread its idle time,
// unless each stretch has as much as the reserved rate gives.
func (s schedule) keepsLimit() error {
	err := s.keepsWithin(s.config.Limit.Runtime, true)
	if spare := min(20*time.Millisecond, s.config.Limit.Period/50); err != nil && s.hasLongJobs() && s.keepsWithin(s.config.Limit.Runtime-spare, false) == nil {
		return nil
	}
	return err
}

func (s schedule) hasLongJobs() bool {
	return slices.ContainsFunc(s.tasks, func(task planner.Admitted) bool { return task.Sporadic == nil && task.Period > 100*time.Millisecond })
}

// keepsWithin checks the busiest stretch and, if spread, the debt of a leaky bucket
// that fills at the reserved rate: the limit's idle time plus the debt, per period.
func (s schedule) keepsWithin(runtime time.Duration, spread bool) error {
	limit := s.config.Limit
	allowed := min(20*time.Millisecond, limit.Period/50)
	rate := float64(limit.Period-limit.Runtime+allowed) / float64(limit.Period)
	for cpu := range s.config.CPUs {
		busy := slices.DeleteFunc(slices.Clone(s.slices), func(slice planner.Slice) bool { return slice.CPU != cpu })
		var inStretch, lastEnd time.Duration
		var debt float64
		oldest := 0
		for _, slice := range busy {
			// The busiest stretch ends where some slice does.
			inStretch += slice.End - slice.Start
			from := slice.End - limit.Period
			for ; busy[oldest].End <= from; oldest++ {
				inStretch -= busy[oldest].End - busy[oldest].Start
			}
			if total := inStretch - max(0, from-busy[oldest].Start); total > runtime {
				return fmt.Errorf("CPU %d is busy for %v of the stretch up to %v", cpu, total, slice.End)
			}
			debt = max(0, debt-(1-rate)*float64(slice.Start-lastEnd)) + rate*float64(slice.End-slice.Start)
			lastEnd = slice.End
			if spread && time.Duration(debt) > allowed {
				return fmt.Errorf("CPU %d owes %v of idle time at %v", cpu, time.Duration(debt), slice.End)
			}
		}
	}
	return nil
}

func TestNoCPUExceedsTheLimit(t *testing.T) {
	families := map[string]family{
		"short":   {tick: time.Millisecond, periods: []int64{8, 10, 20, 25, 40, 200}},
		"long":    {tick: 10 * time.Millisecond, periods: []int64{50, 100, 250, 1000}},
		"mixed":   {tick: time.Millisecond, periods: []int64{20, 48, 150, 400, 2400}, offsets: true, constrained: true},
		"coprime": {tick: time.Microsecond, periods: []int64{33_333, 142_857, 333_333, 1_000_003}, offsets: true},
	}
	for turn, policy := range optimalPolicies() {
		for name, family := range families {
			if policy == planner.Offline && name == "coprime" {
				continue // its hyperperiod is beyond the policy's limit
			}
			t.Run(string(policy)+"/"+name, func(t *testing.T) {
				t.Parallel()
				for _, seed := range ownSeeds(turn, 5) {
					random := rand.New(rand.NewPCG(seed, 1))
					config := planner.Config{CPUs: []int{1, 2, 3, 4, 15}[seed%5], Policy: policy, Limit: kernelLimit()}
					perMille := int64(925)
					if seed%2 == 1 {
						perMille, config.Layout = 200+random.Int64N(725), planner.Wrap
					}
					if seed%4 == 3 {
						config.Limit = planner.Limit{Runtime: 300 * time.Millisecond, Period: 500 * time.Millisecond}
						perMille = perMille * 580 / 925
					}
					tasks := family.draw(random, big.NewRat(int64(config.CPUs)*perMille, 1000))
					s, err := planUntil(tasks, config, 2*time.Second)
					require.NoError(t, err, "seed %d: %v", seed, tasks)
					require.NoError(t, s.validate(), "seed %d: %v", seed, tasks)
					require.NoError(t, s.keepsLimit(), "seed %d: %v", seed, tasks)
				}
			})
		}
	}
}

func TestLongJobsKeepTheLimit(t *testing.T) {
	long, full := planner.Task{WCET: 2 * time.Second, Period: 10 * time.Second}, planner.Task{WCET: time.Second, Period: time.Second}
	for _, set := range []struct {
		cpus  int
		tasks []planner.Task
	}{
		{1, []planner.Task{long}},
		{2, []planner.Task{full}},
		{2, []planner.Task{long, full}},
		{14, slices.Repeat([]planner.Task{full}, 12)},
	} {
		for _, policy := range planner.Policies() {
			config := planner.Config{CPUs: set.cpus, Policy: policy}
			free, err := planUntil(set.tasks, config, 12*time.Second)
			require.NoError(t, err)
			free.config.Limit = kernelLimit()
			if policy == planner.FnEDF {
				require.Error(t, free.keepsLimit(), "the set must need the limit")
			}

			s, err := planUntil(set.tasks, free.config, 12*time.Second)
			require.NoError(t, err)
			assert.NoError(t, s.keepsLimit(), "%s: %v", policy, set)
			if err := s.validate(); policy != planner.GEDF {
				assert.NoError(t, err, "%s: %v", policy, set)
			}
		}
	}
}

func TestTheLimitCostsShortPeriodsNoPreemption(t *testing.T) {
	for _, wcet := range []time.Duration{5030 * time.Microsecond, 5830 * time.Microsecond} {
		tasks := slices.Repeat([]planner.Task{{WCET: wcet, Period: 10 * time.Millisecond}}, 3)
		free, err := planUntil(tasks, planner.Config{CPUs: 2}, 5*time.Second)
		require.NoError(t, err)
		limited, err := planUntil(tasks, planner.Config{CPUs: 2, Limit: kernelLimit()}, 5*time.Second)
		require.NoError(t, err)
		assert.NoError(t, limited.keepsLimit())
		assert.LessOrEqual(t, limited.counts().Preemptions, free.counts().Preemptions)
	}
}

func TestASetAboveTheLimitIsRefused(t *testing.T) {
	tasks := slices.Repeat([]planner.Task{{WCET: 6500 * time.Microsecond, Period: 10 * time.Millisecond}}, 3)
	for _, policy := range []planner.Policy{planner.FnEDF, planner.GEDF} {
		config := planner.Config{CPUs: 2, Policy: policy, Limit: kernelLimit(), Overhead: 30 * time.Microsecond}
		_, err := planner.New(tasks, config)
		require.ErrorIs(t, err, planner.ErrInadmissible)
		assert.Regexp(t, `1\.9590.*real-time limit.*945ms in every 1s.*1\.8500 of 2 CPUs; use 3 CPUs`, err.Error())

		config.Scale, err = strconv.ParseFloat(regexp.MustCompile(`option Scale (\S+)`).FindStringSubmatch(err.Error())[1], 64)
		require.NoError(t, err)
		cpus, err := planner.FewestCPUs(tasks, config)
		assert.NoError(t, err)
		assert.Equal(t, 2, cpus)
		config.Scale += 0.001
		_, err = planner.New(tasks, config)
		assert.ErrorIs(t, err, planner.ErrInadmissible)
	}
	_, err := planner.New(tasks, planner.Config{CPUs: 4, Limit: planner.Limit{Runtime: time.Second}})
	assert.ErrorIs(t, err, planner.ErrInvalid)
}

func TestPeriodsTooShortToReadAFrameAheadAreRefused(t *testing.T) {
	config := planner.Config{CPUs: 1, Limit: kernelLimit()}
	tasks := []planner.Task{{WCET: 1, Period: time.Second}, {Name: "fast", WCET: 2, Period: 10}}
	_, err := planner.New(tasks, config)
	require.ErrorIs(t, err, planner.ErrInvalid)
	assert.ErrorContains(t, err, `task "fast" has a period of only 10ns`)

	tasks[1].Period = time.Microsecond
	_, err = planner.New(tasks, config)
	assert.NoError(t, err)
}

func TestJobsThatNeverReachTheLimitStayWhole(t *testing.T) {
	late := inMilliseconds(400, 900, 300, 1200)
	late[1].Offset = 123_456_789
	for _, set := range []struct {
		cpus  int
		tasks []planner.Task
	}{
		{1, inMilliseconds(500, 1000)},
		{2, inMilliseconds(500, 1000)},
		{2, inMilliseconds(500, 1000, 500, 1000)},
		{2, inMilliseconds(600, 2000, 1, 10)},
		{2, late},
	} {
		for _, policy := range []planner.Policy{planner.FnEDF, planner.FnClustered, planner.GEDF} {
			s, err := planUntil(set.tasks, planner.Config{CPUs: set.cpus, Policy: policy, Limit: kernelLimit(), Margin: 2 * time.Millisecond}, 20*time.Second)
			require.NoError(t, err)
			require.NoError(t, s.validate())
			require.NoError(t, s.keepsLimit())
			assert.Zero(t, s.counts().Preemptions, "%s: %v", policy, set)
		}
	}
}

func TestOrdinaryThreadsGetTimeBeforeEachPiece(t *testing.T) {
	// Left whole, these would keep the limit, but the planner would starve for 800ms.
	s, err := planUntil(inMilliseconds(700, 1000, 1, 10), planner.Config{CPUs: 1, Limit: kernelLimit()}, 3*time.Second)
	require.NoError(t, err)
	assert.NoError(t, s.keepsWithin(s.config.Limit.Runtime, true))
}
