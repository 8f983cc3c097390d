package flow

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// drawNetwork hides a complete flow in a network with little to spare.
func drawNetwork(random *rand.Rand) *Network {
	tasks, windows := 1+random.IntN(12), 1+random.IntN(MaxWindows)>>random.IntN(5)
	lengths, capacities, jobs := make([]int64, windows), make([]int64, windows), make([]Job, tasks)
	for k := range lengths {
		lengths[k], capacities[k] = 1+random.Int64N(5), random.Int64N(2)
	}
	for task := range jobs {
		job := Job{Task: task, Rank: task + 1, Windows: 1 + random.IntN(windows)}
		if random.IntN(4) == 0 {
			job.Windows, job.Later = windows, random.Int64N(9)
		}
		job.Work = job.Later
		for k := range job.Windows {
			amount := random.Int64N(2) * (1 + random.Int64N(lengths[k]))
			job.Work, capacities[k] = job.Work+amount, capacities[k]+amount
		}
		jobs[task] = job
	}
	n := New(tasks)
	n.Advance(lengths, capacities)
	for _, job := range jobs {
		if job.Work > 0 {
			n.Add(job)
		}
	}
	return n
}

// complete checks the flow against the network, and the solver's records against the flow.
func (n *Network) complete() bool {
	var load [columns]int64
	for _, job := range n.jobs {
		left := job.Work
		for k := range columns {
			flow, width := *n.cell(job, k), int64(0)
			if k < job.Windows || k == later {
				width = n.width(job, k)
			}
			if flow < 0 || flow > width || flow > 0 != (job.uses&only(k) != 0) || flow < width != (job.room&only(k) != 0) {
				return false
			}
			left -= flow
			load[k] += flow
			if load[k] > n.capacity[k] {
				return false
			}
		}
		if left != 0 {
			return false
		}
	}
	return load == n.load
}

func (n *Network) firstWindow() (amounts []int64) {
	for _, job := range n.jobs {
		amounts = append(amounts, n.First(job.Task))
	}
	return amounts
}

// The planner's tests compare costs with a plain solver's.
func TestEveryOperationLeavesACompleteFlow(t *testing.T) {
	for seed := range uint64(3000) {
		random := rand.New(rand.NewPCG(seed, 0))
		n := drawNetwork(random)
		capacity := n.capacity[0]
		for _, job := range n.jobs {
			if seed%2 == 0 {
				n.Wish(job.Task, random.Int64N(n.length[0]+1))
			}
		}
		require.NoError(t, n.MinCost(capacity), seed)
		require.True(t, n.complete(), seed)
		fromNothing := n.firstWindow()

		least, err := n.LeastFirst()
		require.NoError(t, err, seed)
		require.True(t, n.complete(), seed)
		require.Equal(t, least, n.load[0], seed)

		require.NoError(t, n.MinCost(capacity), seed)
		require.Equal(t, fromNothing, n.firstWindow(), "seed %d: the optimum depends on the flow it started from", seed)
		for _, job := range n.jobs {
			before := n.First(job.Task)
			n.Postpone(job.Task)
			require.Contains(t, []int64{0, before}, n.First(job.Task), seed)
		}
		require.True(t, n.complete(), seed)

		require.NoError(t, n.MinCost(least), seed)
		require.True(t, n.complete(), seed)
		if least > 0 {
			require.ErrorIs(t, n.MinCost(least-1), ErrInfeasible, seed)
		}
	}
}

func TestAJobTooLongForItsWindowsIsInfeasible(t *testing.T) {
	n := New(1)
	n.Advance([]int64{2, 2}, []int64{4, 4})
	n.Add(Job{Work: 5, Rank: 1, Windows: 2})
	assert.ErrorIs(t, n.MinCost(4), ErrInfeasible)
	assert.ErrorIs(t, n.MaxFlow(), ErrInfeasible)
}

// The tasks (1,2), (2,3) and (4,7), where EDF order would cost 24.
func TestLeastCostIsNotEDFOrder(t *testing.T) {
	network := New(3)
	network.Advance([]int64{2, 1, 1, 2, 1}, []int64{4, 2, 0, 2, 1})
	network.Add(Job{Task: 0, Work: 1, Rank: 1, Windows: 1})
	network.Add(Job{Task: 1, Work: 2, Rank: 2, Windows: 2})
	network.Add(Job{Task: 2, Work: 4, Rank: 3, Windows: 5})
	require.NoError(t, network.MinCost(4))
	require.Equal(t, []int64{1, 1, 2}, []int64{network.First(0), network.First(1), network.First(2)})
	require.Contains(t, string(network.DIMACS("")), "c cost 23\n")
}
