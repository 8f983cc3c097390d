package fnedf_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

func TestSporadicTasksRunAsSimulated(t *testing.T) {
	const duration = 400 * time.Millisecond
	cpus := rttest.Privileged(t, 2)
	for _, policy := range []planner.Policy{planner.FnEDFContinuous, planner.UEDF, planner.GEDF} {
		var want, got [3][]time.Duration
		_, err := fnedf.Simulate(t.Context(), sporadicTasks(), fnedf.SimulateOptions{Policy: policy, Seed: 5, Horizon: duration, Observer: recordReleases(&want)})
		require.NoError(t, err)

		var pieces []planner.Slice
		observer := recordReleases(&got)
		observer.Measured = func(piece planner.Slice) { pieces = append(pieces, piece) }
		result, err := fnedf.Run(t.Context(), sporadicTasks(), fnedf.RunOptions{Policy: policy, Seed: 5, CPUs: cpus, Duration: duration, Observer: observer})
		require.NoError(t, err)
		assert.Equal(t, want, got, policy)
		var ranLate [3]bool
		for _, piece := range pieces {
			assert.GreaterOrEqual(t, piece.Start, want[piece.Task][piece.Job], "%s ran a job before its release", policy)
			task := result.Tasks[piece.Task]
			ranLate[piece.Task] = ranLate[piece.Task] || want[piece.Task][piece.Job] >= time.Duration(piece.Job)*task.Period+task.Deadline
		}
		assert.Equal(t, [3]bool{true, true, true}, ranLate, "%s must run jobs that a periodic task would have had to drop", policy)
		m := result.Measured
		assert.Zero(t, m.Ledger.Preemptions.Unexplained+m.Ledger.Migrations.Unexplained, policy)
	}
}

func TestAFunctionIsCalledOnlyForItsReleases(t *testing.T) {
	var calls atomic.Int64
	tasks := sporadicTasks()[2:]
	tasks[0].Work = workloads.Func(func(workloads.Job) { calls.Add(1) })
	result, err := fnedf.Run(t.Context(), tasks, fnedf.RunOptions{Policy: planner.UEDF, CPUs: rttest.Privileged(t, 1), Duration: 300 * time.Millisecond})
	require.NoError(t, err)
	assert.EqualValues(t, 5, result.Measured.Jobs)
	assert.LessOrEqual(t, calls.Load(), int64(5))
	assert.GreaterOrEqual(t, calls.Load(), 5-result.Measured.Misses)
}

func TestAReserveGetsABudgetOnlyForItsReleases(t *testing.T) {
	t.Setenv("SUDO_UID", "") // the invoking user may not enter the test's folders
	tasks := sporadicTasks()[2:]
	tasks[0].Work = workloads.Program{Command: []string{"cksum", "/dev/zero"}, Reserve: true}
	result, err := fnedf.Run(t.Context(), tasks, fnedf.RunOptions{Policy: planner.UEDF, CPUs: rttest.Privileged(t, 1), Duration: 600 * time.Millisecond})
	require.NoError(t, err)
	// A budget for each period would come to 330 ms, and those of its releases to 55 ms.
	assert.Positive(t, result.Measured.Tasks[0].CPUTime)
	assert.Less(t, result.Measured.Tasks[0].CPUTime, 200*time.Millisecond)
}

func TestTheKernelsPoliciesRefuseSporadicTasks(t *testing.T) {
	_, err := fnedf.Run(t.Context(), sporadicTasks(), fnedf.RunOptions{Policy: fnedf.SchedFIFO})
	assert.ErrorIs(t, err, planner.ErrInvalid)
	assert.ErrorContains(t, err, `"left" is sporadic, which policy sched-fifo does not take; set option Policy to fn-edf-continuous, u-edf or g-edf`)
}
