package dispatcher

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/affinity"
)

func statWithSteal(ticks ...int) string {
	text := "cpu  1 2 3 4 5 6 7 9999 9 10\n"
	for cpu, stolen := range ticks {
		text += fmt.Sprintf("cpu%d 1 2 3 4 5 6 7 %d 9 10\n", cpu, stolen)
	}
	return text + "intr 1 2 3 4 5 6 7 8 9\n"
}

func TestStolenTimeIsThatOfTheWorkerCPUsDuringTheRun(t *testing.T) {
	count := countTheft(affinity.Of(1, 2), statWithSteal(100, 200, 300))
	assert.Equal(t, new(time.Duration(0)), count.upTo(statWithSteal(150, 200, 300)))
	assert.Equal(t, new(70*time.Millisecond), count.upTo(statWithSteal(150, 203, 304)))
	assert.Equal(t, new(80*time.Millisecond), count.upTo(statWithSteal(150, 204)), "a CPU that goes offline keeps its count")
}

func TestStolenTimeThatTheKernelDoesNotKnowIsNil(t *testing.T) {
	for _, stat := range []string{"", statWithSteal(0, 0), statWithSteal(5), "cpu1 1 2 3 4\n"} {
		assert.Nil(t, countTheft(affinity.Of(1), stat).upTo(stat), stat)
	}
}
