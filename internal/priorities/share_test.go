package priorities

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func first(tasks []Task, machine Machine) Share {
	for share := range Shares(tasks, machine) {
		return share
	}
	return Share{}
}

// set makes tasks from pairs of a budget and a period, in milliseconds.
func set(times ...float64) (tasks []Task) {
	for pair := range slices.Chunk(times, 2) {
		budget, period := time.Duration(pair[0]*float64(ms)), time.Duration(pair[1]*float64(ms))
		tasks = append(tasks, Task{Admitted: planner.Admitted{Task: planner.Task{Name: fmt.Sprint("t", len(tasks)), Period: period, Deadline: period}, Budget: budget}})
	}
	return tasks
}

func on(cpus int) Machine { return Machine{CPUs: cpus, Priority: 42} }

func TestResponseTimesAreExactWithoutAGuard(t *testing.T) {
	want := []*report.Standing{{Priority: 41, Bound: ms}, {Priority: 40, Bound: 3 * ms}, {Priority: 39, Bound: 12 * ms}}
	assert.Equal(t, want, first(set(1, 4, 2, 6, 5, 12), on(1)).Standing)
	assert.Equal(t, []int{0, 1}, first(set(2, 5, 4, 7), on(1)).Planned, "EDF is needed")
}

func TestTheRealTimeLimitIsKept(t *testing.T) {
	limited := Machine{CPUs: 1, Priority: 42, Limit: planner.Limit{Runtime: 945 * ms, Period: time.Second}}
	assert.Empty(t, first(set(9.4, 10), limited).Planned)
	assert.NotEmpty(t, first(set(9.5, 10), limited).Planned)
	assert.NotEmpty(t, first(set(950, 10_000), limited).Planned, "one long job reaches it")
}

func TestReleasingAProgramsJobsCostsTheTasksAboveItToo(t *testing.T) {
	tasks := set(0.2, 1, 1, 100)
	tasks[1].Served = true
	assert.Equal(t, 200*us+serviceCost, first(tasks, on(1)).Standing[0].Bound)
}

func TestThousandsOfLightTasksGetTheirPriorities(t *testing.T) {
	var times []float64
	for i := range 6000 {
		times = append(times, float64(1+i%50)/100, float64(100+100*(i%50)))
	}
	assert.Empty(t, first(set(times...), on(1)).Planned)
}

func TestBlockingDelaysAJobButIsNoLoad(t *testing.T) {
	tasks := set(0.3, 1, 1, 5, 6, 20)
	tasks[0].Blocking = 600 * us
	for i := range tasks {
		tasks[i].Locks = "arm"
	}
	var bounds []time.Duration
	for _, standing := range first(tasks, on(1)).Standing {
		bounds = append(bounds, standing.Bound)
	}
	assert.Equal(t, []time.Duration{900 * us, 2500 * us, 13800 * us}, bounds)

	tasks[0].Blocking = 701 * us
	assert.NotEmpty(t, first(tasks, on(1)).Planned)
}

func TestEachLessUrgentHolderBlocksOnce(t *testing.T) {
	tasks := set(0.1, 1, 3, 10, 1, 50, 1, 60)
	tasks[0].Blocking = 200 * us
	for i := range tasks {
		tasks[i].Locks = "arm"
	}
	assert.Equal(t, 3*ms+4*100*us+2*200*us, first(tasks, on(1)).Standing[1].Bound)
}

func TestTooFewPrioritiesAreShared(t *testing.T) {
	share := first(set(1, 10, 1, 20, 1, 30, 1, 40), Machine{CPUs: 1, Priority: 3})
	assert.Equal(t, []*report.Standing{{Priority: 2, Bound: 2 * ms}, {Priority: 2, Bound: 2 * ms}, {Priority: 1, Bound: 4 * ms}, {Priority: 1, Bound: 4 * ms}}, share.Standing)
}

func TestAGraphIsAsUrgentAsItsEndAndStaysOnOneCPU(t *testing.T) {
	tasks := set(1, 10, 1, 10, 3, 5, 3, 5)
	tasks[1].After, tasks[1].Deadline, tasks[1].CPUs = &[]string{"t0"}, 2*ms, affinity.Of(1)
	share := first(tasks, on(2))
	assert.Equal(t, &report.Standing{CPU: 1, Priority: 41, Bound: 2 * ms}, share.Standing[0])
	assert.Equal(t, share.Standing[0], share.Standing[1])

	tasks[0].Guarded, tasks[1].Deadline = true, 10*ms
	assert.Positive(t, first(tasks, on(3)).Standing[1].Grace, "what follows a guarded task is guarded")
}

func TestTasksThatShareLocksGoTogether(t *testing.T) {
	tasks := set(3, 10, 3, 10)
	tasks[0].Locks, tasks[1].Locks = "arm", "arm"
	share := first(tasks, on(2))
	assert.Equal(t, share.Standing[0].CPU, share.Standing[1].CPU)

	tasks[0].Budget = 8 * ms
	assert.Equal(t, []string{whyTogether, whyTogether}, first(tasks, on(2)).Why)
	tasks[0].Barred = "It is special."
	assert.Equal(t, []string{"It is special.", whyCompany}, first(tasks, on(2)).Why)
}

func TestThePlanGetsEverMoreCPUsAndThoseThatItsTiesNeed(t *testing.T) {
	tasks := set(6, 10, 6, 10, 6, 10, 6, 10, 0.1, 1)
	tasks[0].Barred, tasks[0].CPUs = "It is special.", affinity.Of(0)
	var planned []string
	for share := range Shares(tasks, on(3)) {
		planned = append(planned, share.PlannedCPUs.String())
		for i, standing := range share.Standing {
			require.Equal(t, standing == nil, slices.Contains(share.Planned, i))
			require.False(t, standing != nil && share.PlannedCPUs.Has(standing.CPU))
		}
	}
	assert.Equal(t, []string{"0", "0,2", "0-2"}, slices.Compact(planned))
}

func TestTheGuardSleepsAsLongAsTheSlackAllows(t *testing.T) {
	graceOf := func(tasks []Task) time.Duration {
		tasks[0].Guarded = true
		share := first(tasks, on(1))
		require.Empty(t, share.Planned)
		assert.Zero(t, share.Standing[len(tasks)-1].Grace)
		return share.Standing[0].Grace
	}
	assert.Equal(t, mostGrace, graceOf(set(1, 10, 1, 100)))
	assert.InDelta(t, 2*ms, graceOf(set(1, 5, 3, 10)), float64(500*us), "about half of 5 ms")
	assert.Less(t, graceOf(set(1, 5, 6.5, 10)), 1100*us)

	tight := set(1, 5, 7.9, 10)
	require.Empty(t, first(tight, on(1)).Planned)
	tight[0].Guarded = true
	assert.NotEmpty(t, first(tight, on(1)).Planned)
}
