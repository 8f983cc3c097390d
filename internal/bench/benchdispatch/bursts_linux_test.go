package benchdispatch

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

func TestBurstsTakeTheCPUFromTasks(t *testing.T) {
	e := &trials{Experiment: Experiment{CPUs: rttest.Privileged(t, 1), Duration: 200 * time.Millisecond, Progress: func(string) {}}}
	stop, err := startBursts(e.CPUs, 200*time.Microsecond)
	require.NoError(t, err)
	result, err := e.run(t.Context(), heavyTasks(1), fnedf.RunOptions{})
	assert.Positive(t, stop())
	require.NoError(t, err)
	intruders := result.Measured.Intruders
	assert.True(t, slices.ContainsFunc(intruders, func(i report.Intruder) bool { return i.Name == burstThread }), intruders)

	e.Duration = 10 * time.Millisecond
	point, err := e.burstPoint(t.Context(), "robot", robotTasks(1), 100*time.Microsecond)
	require.NoError(t, err)
	require.Len(t, point.Outcomes, 6)
	assert.EqualValues(t, 14, point.Outcomes[0].Jobs)
}

func TestAPointOfTheSweepHasEveryScheduler(t *testing.T) {
	e := &trials{Experiment: Experiment{CPUs: rttest.Privileged(t, 2), Duration: 20 * time.Millisecond, Progress: func(string) {}}}
	point, err := e.sweepPoint(t.Context(), 3, 10*time.Millisecond, 60)
	require.NoError(t, err)
	assert.EqualValues(t, 6, point.FnEDF.Jobs)
	assert.EqualValues(t, 6, point.Auto.Jobs)
	assert.NotZero(t, point.Deadline, "it has jobs or a refusal")

	overfull, err := e.misses(t.Context(), equalTasks(3, 9*time.Millisecond, 10*time.Millisecond), fnedf.RunOptions{})
	require.NoError(t, err)
	assert.Contains(t, overfull.Refusal, "--scale")
}

func TestTheDrivingStackIsAdmittedWithItsLongerNodes(t *testing.T) {
	e := &trials{Experiment: Experiment{CPUs: rttest.Privileged(t, 2), Duration: 100 * time.Millisecond, Progress: func(string) {}}}
	point, err := e.graphPoint(t.Context(), 9*time.Millisecond, fnedf.Auto)
	require.NoError(t, err)
	assert.Empty(t, point.Refusal)
	assert.Positive(t, point.Jobs)
}
