package planner_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
)

func flowPolicies() []planner.Policy {
	return []planner.Policy{planner.FnEDF, planner.FnSticky, planner.FnClustered, planner.FnIdle, planner.MaxFlow}
}

// sinkCapacities reads the windows' capacities from a DIMACS file.
func sinkCapacities(file []byte) (capacities []int64) {
	var sink, from, to, capacity int64
	for line := range strings.Lines(string(file)) {
		_, _ = fmt.Sscanf(line, "p min %d", &sink) // only that line sets it
		if _, err := fmt.Sscanf(line, "a %d %d 0 %d", &from, &to, &capacity); err == nil && to == sink {
			capacities = append(capacities, capacity)
		}
	}
	return capacities
}

func amountsInMilliseconds(window planner.Window, tasks int) []int64 {
	amounts := make([]int64, tasks)
	for _, slice := range window.Slices {
		amounts[slice.Task] += (slice.End - slice.Start).Milliseconds()
	}
	return amounts
}

func TestTable1OfThePaper(t *testing.T) {
	for _, layout := range []planner.Layout{planner.Stable, planner.Wrap} {
		plan, err := planner.New(inMilliseconds(2, 3, 2, 6, 2, 6, 3, 9, 3, 9), planner.Config{CPUs: 2, Layout: layout, DIMACS: true})
		require.NoError(t, err)
		for _, want := range []struct {
			capacities, amounts []int64
			cost                int64
		}{
			{[]int64{6, 4, 2}, []int64{2, 2, 2, 0, 0}, 50},
			{[]int64{6, 2}, []int64{2, 0, 0, 3, 1}, 31},
			{[]int64{6, 2}, []int64{2, 2, 0, 0, 2}, 28},
		} {
			window, err := plan.Next()
			require.NoError(t, err)
			assert.Equal(t, want.amounts, amountsInMilliseconds(window, 5))
			assert.Equal(t, want.capacities, sinkCapacities(window.Networks[0]))
			assert.Contains(t, string(window.Networks[0]), fmt.Sprintf("c cost %d\n", want.cost))
		}
	}
}

func TestSetsThatBreakALiteralReadingOfThePaper(t *testing.T) {
	for _, c := range []struct {
		trap  string
		cpus  int
		tasks []planner.Task
	}{
		{"a sink arc only at active deadlines", 2, inMilliseconds(1, 1, 3, 3)},
		{"a finished job taken for inactive", 2, inMilliseconds(1, 1, 1, 3, 2, 3)},
		{"fluid capacities rounded down", 2, inMilliseconds(1, 1, 1, 2, 2, 4)},
		{"fluid capacities rounded up", 3, inMilliseconds(12, 15, 3, 5, 12, 12, 6, 10)},
	} {
		for _, policy := range flowPolicies() {
			s, err := planUntil(c.tasks, planner.Config{CPUs: c.cpus, Policy: policy}, 120*time.Millisecond)
			require.NoError(t, err, c.trap)
			assert.NoError(t, s.validate(), c.trap)
		}
	}
}

// BF with an idle task would leave other capacities, and so other optima.
func TestFirstNetworksBelowFullLoad(t *testing.T) {
	for _, want := range []struct {
		tasks               []planner.Task
		capacities, amounts []int64
		cost                int64
	}{
		{inMilliseconds(1, 2, 2, 4, 4, 5), []int64{4, 3, 0}, []int64{1, 1, 2}, 21},
		{inMilliseconds(1, 2, 2, 3, 4, 7), []int64{4, 1, 1, 2, 0}, []int64{1, 2, 1}, 23},
	} {
		config := planner.Config{CPUs: 2, DIMACS: true}
		plan, err := planner.New(want.tasks, config)
		require.NoError(t, err)
		window, err := plan.Next()
		require.NoError(t, err)
		assert.Equal(t, want.capacities, sinkCapacities(window.Networks[0]))
		assert.Equal(t, want.amounts, amountsInMilliseconds(window, 3))
		least, claimed := cheapestFlow(t, window.Networks[0])
		assert.Equal(t, []int64{want.cost, want.cost}, []int64{least, claimed})

		s, err := planUntil(want.tasks, config, 100*time.Millisecond)
		require.NoError(t, err)
		assert.NoError(t, s.validate())
	}
}

// At this tick nearly every amount is a sliver, or close to one.
func TestPostponingSliversMeetsEveryDeadlineAtFullLoad(t *testing.T) {
	sets := family{tick: time.Microsecond, periods: []int64{12, 20, 30, 45, 60, 90, 180, 3600}, offsets: true}
	for turn, policy := range flowPolicies() {
		for _, seed := range ownSeeds(turn, 8) {
			cpus := 1 + int(seed%5)
			tasks := sets.draw(rand.New(rand.NewPCG(seed, 8)), big.NewRat(int64(cpus), 1))
			s, err := planUntil(tasks, planner.Config{CPUs: cpus, Policy: policy}, 4*time.Millisecond)
			require.NoError(t, err, "%s: %v", policy, tasks)
			require.NoError(t, s.validate(), "%s: %v", policy, tasks)
		}
	}
}

// farSighted has periods that span many more windows than a network holds.
func farSighted() family {
	return family{tick: 1, periods: []int64{1_000_000, 2_000_000, 3_000_000, 25_000_000, 150_000_000, 600_000_000}, offsets: true}
}

func TestTheSolverAgreesWithAPlainOne(t *testing.T) {
	families := []family{
		{tick: time.Millisecond, periods: []int64{2, 3, 5, 7, 8, 9, 11, 12, 20, 36}},
		{tick: time.Millisecond, periods: []int64{2, 3, 4, 6, 10, 15, 30, 60}, offsets: true, constrained: true},
		{tick: time.Microsecond, periods: []int64{1000, 1700, 2300, 5003, 9001}},
		farSighted(),
	}
	for turn, policy := range flowPolicies() {
		t.Run(string(policy), func(t *testing.T) {
			t.Parallel()
			for _, seed := range ownSeeds(turn, 8) {
				cpus := 1 + int(seed%5)
				tasks := families[seed%4].draw(rand.New(rand.NewPCG(seed, 3)), big.NewRat(int64(cpus), 1))
				plan, err := planner.New(tasks, planner.Config{CPUs: cpus, Policy: policy, DIMACS: true})
				require.NoError(t, err)
				for range 30 {
					window, err := plan.Next()
					require.NoError(t, err)
					require.NotEmpty(t, window.Networks)
					for _, network := range window.Networks {
						least, claimed := cheapestFlow(t, network)
						require.Equal(t, least, claimed, "%s", network)
					}
				}
			}
		})
	}
}

func TestBoundedLookAheadMeetsEveryDeadlineAtFullLoad(t *testing.T) {
	for turn, policy := range flowPolicies() {
		for _, seed := range ownSeeds(turn, 2) {
			cpus := 1 + int(seed%4)
			tasks := farSighted().draw(rand.New(rand.NewPCG(seed, 4)), big.NewRat(int64(cpus), 1))
			s, err := planUntil(tasks, planner.Config{CPUs: cpus, Policy: policy}, 2*time.Second)
			require.NoError(t, err, "%s: %v", policy, tasks)
			require.NoError(t, s.validate(), "%s: %v", policy, tasks)
		}
	}
}

func TestNetworksStaySmallWhateverThePeriods(t *testing.T) {
	tasks := []planner.Task{{WCET: 333_333, Period: time.Millisecond}, {WCET: 16 * time.Hour, Period: 24 * time.Hour}}
	plan, err := planner.New(tasks, planner.Config{CPUs: 1, DIMACS: true})
	require.NoError(t, err)
	require.Equal(t, time.Nanosecond, plan.Config().Tick)
	window, err := plan.Next()
	require.NoError(t, err)
	assert.Len(t, sinkCapacities(window.Networks[0]), 63+1, "the windows, and the node for later")
}

func TestPlanningDoesNotAllocate(t *testing.T) {
	tasks := farSighted().draw(rand.New(rand.NewPCG(1, 5)), big.NewRat(8, 1))
	for _, policy := range append(flowPolicies(), planner.BF) {
		plan, err := planner.New(tasks, planner.Config{CPUs: 8, Policy: policy})
		require.NoError(t, err)
		advance := func(windows int) {
			for range windows {
				_, err = plan.Next()
			}
		}
		advance(600)
		// The count is of the whole process, and the mean of several runs rounds a stray allocation of the runtime's away.
		allocations := testing.AllocsPerRun(6, func() { advance(120) })
		require.NoError(t, err)
		assert.Zero(t, allocations, policy)
	}
}

func TestPlansAreReproducible(t *testing.T) {
	tasks := farSighted().draw(rand.New(rand.NewPCG(2, 6)), big.NewRat(4, 1))
	for _, policy := range flowPolicies() {
		first, err := planUntil(tasks, planner.Config{CPUs: 4, Policy: policy}, 200*time.Millisecond)
		require.NoError(t, err)
		second, err := planUntil(tasks, planner.Config{CPUs: 4, Policy: policy, DIMACS: true}, 200*time.Millisecond)
		require.NoError(t, err)
		assert.Equal(t, first.slices, second.slices, policy)
	}
}

func BenchmarkBoundary(b *testing.B) {
	sets := family{tick: time.Millisecond, periods: []int64{5, 6, 7, 8, 9, 10, 12, 14, 15, 16, 18, 20}}
	tasks := sets.draw(rand.New(rand.NewPCG(1, 7)), big.NewRat(8, 1))
	for _, policy := range append(flowPolicies(), planner.BF) {
		b.Run(string(policy), func(b *testing.B) {
			plan, err := planner.New(tasks, planner.Config{CPUs: 8, Policy: policy})
			require.NoError(b, err)
			for b.Loop() && err == nil {
				_, err = plan.Next()
			}
			require.NoError(b, err)
		})
	}
}
