package graph

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner/internal/witness"
)

const hyperperiod = 120

// randomSet has a graph at each of two periods, with a node for each task.
func randomSet(r *rand.Rand) (set Set) {
	for _, period := range []time.Duration{40, 60} {
		first := len(set)
		for i := range 2 + r.IntN(5) {
			node := Node{Stages: []int{len(set)}, Budget: time.Duration(1 + r.IntN(9)), Period: period}
			if i == 0 || r.IntN(4) == 0 {
				node.Release = time.Duration(r.IntN(50))
			} else {
				node.After = []int{first + r.IntN(i), first + r.IntN(i)}[:1+r.IntN(2)]
			}
			for _, before := range node.After {
				node.Release = max(node.Release, set[before].Release)
			}
			node.Deadline = node.Release + period - time.Duration(r.IntN(2)*r.IntN(30))
			set = append(set, node)
		}
	}
	return set
}

// requireSafe checks that every job keeps its times and its edges, wherever its slot's work lies.
func requireSafe(t *testing.T, set Set, slots []Slot) {
	t.Helper()
	type job struct{ task, number int }
	type bounds struct {
		slot       int
		start, end time.Duration
	}
	jobs, count := map[job]bounds{}, 0
	for i, slot := range slots {
		spare := slot.End - slot.Start - slot.Budget
		require.GreaterOrEqual(t, spare, time.Duration(0))
		for shift := time.Duration(0); shift < hyperperiod; shift += slot.Period {
			start := slot.Start + shift
			for _, task := range slot.Stages {
				end := start + set[task].Budget
				jobs[job{task, int(slot.Job) + int(shift/set[task].Period)}] = bounds{i, start, end + spare}
				start = end
				count++
			}
		}
	}
	require.Len(t, jobs, count)
	for task, node := range set {
		for number := range int(hyperperiod / node.Period) {
			own, shift := jobs[job{task, number}], time.Duration(number)*node.Period
			require.True(t, node.Release+shift <= own.start && own.start < own.end && own.end <= node.Deadline+shift, "%+v in %+v", node, own)
			for _, before := range node.After {
				other := jobs[job{before, number}]
				require.True(t, other.end <= own.start || other.slot == own.slot && other.start < own.start, "%+v after %+v", own, other)
			}
		}
	}
}

func TestSlotsKeepEdgesAndDeadlinesWhereverTheirWorkLies(t *testing.T) {
	listed := 0
	for seed := range uint64(600) {
		r := rand.New(rand.NewPCG(seed, 0))
		set := randomSet(r)
		if path, _ := set.TooLong(); path != nil {
			continue
		}
		tight := set.Tightened(time.Duration(r.IntN(3)))
		requireSafe(t, set, tight.Joined().Cut(r.Float64(), 1))
		requireSafe(t, set, tight.Serial().Joined().Cut(1, 1))

		nodes := tight.Joined()
		slots, schedule := nodes.List(1+r.IntN(2), Order(r.IntN(int(Unbroken)+1)), new(witness.Effort(1_000_000)))
		if slots == nil {
			continue
		}
		listed++
		requireSafe(t, set, slots)
		given := make([]time.Duration, len(slots))
		for _, run := range schedule {
			given[run.Task] += run.Length
		}
		for i, slot := range slots {
			require.Equal(t, hyperperiod/slot.Period*slot.Budget, given[i], "seed %d", seed)
		}
	}
	require.Greater(t, listed, 200)
}
