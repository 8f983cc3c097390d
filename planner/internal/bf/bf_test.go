package bf

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// fill draws tasks, mostly heavy ones, until no more fit.
func fill(random *rand.Rand, cpus int, longest int64) (tasks []Task) {
	left := big.NewRat(int64(cpus), 1)
	for range 12 * cpus {
		deadline := 1 + random.Int64N(longest)
		task := Task{Budget: 1 + max(random.Int64N(deadline), random.Int64N(deadline)), Deadline: deadline, Period: deadline}
		if random.IntN(6) == 0 {
			task.Period, task.Offset = deadline+random.Int64N(longest), random.Int64N(longest)
		}
		if rate := big.NewRat(task.Budget, deadline); rate.Cmp(left) <= 0 {
			tasks, left = append(tasks, task), left.Sub(left, rate)
		}
	}
	return tasks
}

// withinATick compares what a task got by now with its fluid share.
func withinATick(task Task, got, now int64) bool {
	since := max(0, now-task.Offset)
	lag := big.NewInt(since/task.Period*task.Budget - got)
	current := big.NewInt(min(since%task.Period, task.Deadline))
	lag.Add(lag.Mul(lag, big.NewInt(task.Deadline)), current.Mul(current, big.NewInt(task.Budget)))
	return lag.CmpAbs(big.NewInt(task.Deadline)) < 0
}

func TestEveryTaskKeepsWithinATickOfItsFluidShare(t *testing.T) {
	for seed := range uint64(600) {
		random := rand.New(rand.NewPCG(seed, 0))
		cpus := 1 + random.IntN(8)
		tasks := fill(random, cpus, []int64{6, 12, 30, 1 << 46}[seed%4])
		schedule, shares, totals := New(tasks, cpus), make([]int64, len(tasks)), make([]int64, len(tasks))
		for window, now := 0, int64(0); window < 120; window++ {
			end, err := schedule.Next(shares)
			require.NoError(t, err, "seed %d", seed)
			spare := int64(cpus) * (end - now)
			for i, share := range shares {
				totals[i], spare = totals[i]+share, spare-share
				if share < 0 || share > end-now || spare < 0 || !withinATick(tasks[i], totals[i], end) {
					t.Fatalf("seed %d: task %d of %v gets %d from %d to %d", seed, i, tasks, share, now, end)
				}
			}
			now = end
		}
	}
}

func TestNoTaskIsBehindWhereIdleTasksWouldLeaveIt(t *testing.T) {
	const hyperperiod = 27720 // of 1 to 12
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 1))
		cpus := 1 + random.IntN(8)
		tasks := fill(random, cpus, 12)
		tasks = tasks[:len(tasks)-random.IntN(min(len(tasks), 3))]
		idle := int64(cpus) * hyperperiod
		for i := range tasks {
			tasks[i].Period, tasks[i].Offset = tasks[i].Deadline, 0
			idle -= tasks[i].Budget * hyperperiod / tasks[i].Period
		}
		padded := slices.Clone(tasks)
		for ; idle > 0; idle -= hyperperiod {
			padded = append(padded, Task{Budget: min(idle, hyperperiod), Deadline: hyperperiod, Period: hyperperiod})
		}
		plain, full := New(tasks, cpus), New(padded, cpus)
		shares, fullShares, lead := make([]int64, len(tasks)), make([]int64, len(padded)), make([]int64, len(tasks))
		for range 200 {
			_, err := plain.Next(shares)
			require.NoError(t, err, "seed %d", seed)
			_, err = full.Next(fullShares)
			require.NoError(t, err, "seed %d", seed)
			for i := range lead {
				lead[i] += shares[i] - fullShares[i]
				if lead[i] < 0 {
					t.Fatalf("seed %d: task %d of %v falls behind", seed, i, tasks)
				}
			}
		}
	}
}

func TestOverloadIsAnError(t *testing.T) {
	task := Task{Budget: 2, Deadline: 3, Period: 3}
	_, err := New([]Task{task, task}, 1).Next(make([]int64, 2))
	require.Error(t, err)
}
