package witness

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func ample() *Effort { return new(Effort(1e9)) }

// The table is exact, and shares no code with the demand test.
func TestTheDemandTestAgreesWithTheTable(t *testing.T) {
	var feasible, proved int // of the sets that need their offsets
	for seed := range uint64(20_000) {
		random := rand.New(rand.NewPCG(seed, 1))
		var tasks, together []Task
		for range 2 + random.IntN(4) {
			period := []int64{10, 20, 20, 20, 30, 35, 60}[random.IntN(7)]
			deadline := 1 + random.Int64N(period/2)
			task := Task{Budget: time.Duration(1 + random.Int64N(min(deadline, 5))), Deadline: time.Duration(deadline), Period: time.Duration(period)}
			together = append(together, task)
			task.Offset = time.Duration(random.Int64N(2 * period))
			tasks = append(tasks, task)
		}
		_, err := NewTable(together, 1, 1e6, ample())
		require.Equal(t, err == nil, FitsOneCPU(together, ample()), "%v", together)
		if err == nil {
			continue
		}
		_, err = NewTable(tasks, 1, 1e6, ample())
		if err == nil {
			feasible++
		}
		if FitsOneCPU(tasks, ample()) {
			require.NoError(t, err, "%v", tasks)
			proved++
		}
	}
	assert.Greater(t, feasible, 1000)
	assert.Greater(t, proved, feasible*9/10)
}

func TestASearchWithoutEffortProvesNothing(t *testing.T) {
	tasks := []Task{{Budget: 1, Deadline: 1, Period: 4}, {Budget: 2, Deadline: 3, Period: 6}}
	assert.True(t, FitsOneCPU(tasks, ample()))
	assert.False(t, FitsOneCPU(tasks, new(Effort(3))))
	assert.Nil(t, FindPartition(tasks, nil, nil, 1, new(Effort(3))))
	_, err := NewTable(tasks, 1, 1e6, new(Effort(3)))
	assert.ErrorIs(t, err, ErrTooLarge)
}

func TestEvictionFindsWhatGreedyPackingsMiss(t *testing.T) {
	// Only 5+5 beside 4+3+3 and 4+3+3 fits, in whatever order they come.
	var tasks []Task
	for _, budget := range []time.Duration{4, 4, 5, 5, 3, 3, 3, 3} {
		tasks = append(tasks, Task{Budget: budget, Deadline: 10, Period: 100})
	}
	found := FindPartition(tasks, nil, nil, 3, ample())
	require.NotNil(t, found)
	for _, members := range found.CPUs {
		var work time.Duration
		for _, task := range members {
			work += tasks[task].Budget
		}
		assert.EqualValues(t, 10, work)
	}
}
