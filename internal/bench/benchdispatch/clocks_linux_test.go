package benchdispatch

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
)

func TestProgramsAreJudgedByTheirOwnLines(t *testing.T) {
	tasks := []fnedf.Task{{Name: "fast", Period: 100}, {Name: "slow", Period: 200}}
	// Job 0 of the fast task was dropped, and its job 2 ended late.
	jobs, err := readJobs("job 0 1 5100 5150\nnoise\njob 1 0 5040 5200\njob 0 2 5230 5301\njob 0 3 5310 5320\njob 1 1 5260 5390\n", tasks)
	require.NoError(t, err)
	assert.Equal(t, []ProgramTask{
		{Name: "fast", Period: 100, Jobs: 4, Misses: 2, StartSpread: new(time.Duration(30))},
		{Name: "slow", Period: 200, Jobs: 2, StartSpread: new(time.Duration(20))},
	}, judge(jobs, tasks, 400, false))

	_, err = readJobs("job 0 1 5100 5150\nout of memory\n", tasks)
	assert.ErrorContains(t, err, "task slow reported no job: out of memory")
}

func TestOwnTimersAreJudgedWhileAllRun(t *testing.T) {
	tasks := []fnedf.Task{{Period: 100}, {Period: 1000}}
	jobs := [][]timedJob{nil, {{number: 1, start: 1050, end: 1500}}}
	for number := range int64(321) {
		release := time.Duration(number) * 100
		delay := map[int64]time.Duration{3: 90, 20: 80, 21: 70, 22: 60, 23: 50}[number]
		jobs[0] = append(jobs[0], timedJob{number, release + delay, release + delay + 5})
	}
	judged := judge(jobs, tasks, time.Hour, true)
	assert.Equal(t, ProgramTask{Period: 100, Jobs: 300, StartSpread: new(time.Duration(50))}, judged[0])
	assert.Equal(t, ProgramTask{Period: 1000, Jobs: 30, Misses: 29}, judged[1], "a program that starves misses")
}

func TestALoopsStartsCountFromItsTimerAndLeaveOutItsEdges(t *testing.T) {
	var output strings.Builder
	for number := range time.Duration(400) {
		delay := 900 * time.Microsecond
		if 250 <= number && number < 350 {
			delay = (350 - number) * time.Microsecond
		}
		fmt.Fprintf(&output, jobLine, 0, number, number*time.Millisecond+delay, 0)
	}
	var cost Cost
	require.NoError(t, cost.timeStarts(output.String(), equalTasks(1, 1, time.Millisecond), 100*time.Millisecond))
	assert.Equal(t, Cost{StartP50: 51 * time.Microsecond, StartP90: 91 * time.Microsecond}, cost)
}
