package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/rhythm/rhythmtest"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/workloads"
)

// fitScript profiles 200 jobs that come at the given times, and checks that a run admits what comes of it.
func fitScript(t *testing.T, timer bool, due, work func(job int) time.Duration) (task fnedf.Task, comments string, err error) {
	t.Helper()
	a := rhythmtest.New(1, "loop")
	for job := range 200 {
		a.Wait(tracer.Slept, rhythmtest.LoopSite, 2*time.Second+due(job), timer)
		a.Now += work(job)
	}
	seen := describeThread(rhythm.Profiles(a.Events, 1)[0])
	f := newFitting("loop", workloads.Program{Command: []string{"loop"}, Wakes: seen.Mode}, seen)
	_, err = makeFit(t.Context(), []*fitting{f}, 1)
	task = f.task
	if err == nil {
		_, refusal := fnedf.Simulate(t.Context(), []fnedf.Task{task}, fnedf.SimulateOptions{Policy: fnedf.Auto, CPUs: 1, AsRun: true})
		require.NoError(t, refusal)
	}
	return task, strings.Join(f.describe(), "\n"), err
}

func everyTenMilliseconds(job int) time.Duration { return time.Duration(job) * 10 * time.Millisecond }

// jobsOf take the usual time, but for one in so many.
func jobsOf(usual, long time.Duration, oneIn int) func(int) time.Duration {
	return func(job int) time.Duration {
		if job%oneIn == oneIn/2 {
			return long
		}
		return usual
	}
}

func TestOneStallDoesNotSetTheWCETButALongJobThatRecursDoes(t *testing.T) {
	task, comments, err := fitScript(t, true, everyTenMilliseconds, jobsOf(7*time.Millisecond, 34*time.Millisecond, 200))
	require.NoError(t, err)
	assert.Equal(t, 8400*time.Microsecond, task.WCET)
	assert.Contains(t, comments, "leaves out 1 job of up to 34 ms")
	assert.Regexp(t, "8[45]% of a CPU", comments)

	task, comments, err = fitScript(t, true, everyTenMilliseconds, jobsOf(time.Millisecond, 5*time.Millisecond, 20))
	require.NoError(t, err)
	assert.Equal(t, 6*time.Millisecond, task.WCET)
	assert.NotContains(t, comments, "leaves out")
}

func TestAnEventTaskCostsWhatItsUsualJobsUse(t *testing.T) {
	task, comments, err := fitScript(t, false, everyTenMilliseconds, jobsOf(time.Millisecond, 12*time.Millisecond, 200))
	require.NoError(t, err)
	assert.Equal(t, [2]time.Duration{1200 * time.Microsecond, 10 * time.Millisecond}, [2]time.Duration{task.WCET, task.Period})
	assert.Regexp(t, `standing priority, and costs what it uses: at most 1[23]% of a CPU`, comments)
}

func TestAnEventTasksPeriodIsLengthenedOnlyIfItsJobsDoNotFit(t *testing.T) {
	for gap, fits := range map[time.Duration]bool{1100 * time.Microsecond: false, 2 * time.Millisecond: true} {
		inPairs := func(job int) time.Duration { return everyTenMilliseconds(job-job%2) + time.Duration(job%2)*gap }
		task, comments, err := fitScript(t, false, inPairs, jobsOf(time.Millisecond, time.Millisecond, 1))
		require.NoError(t, err)
		assert.Equal(t, fits, task.Period == gap, task.Period)
		assert.Equal(t, !fits, strings.Contains(comments, "Events that come so close may be late"), comments)
	}
}

func TestAWCETIsCutOnlyAsFarAsMostJobsFit(t *testing.T) {
	for _, timer := range []bool{true, false} {
		task, comments, err := fitScript(t, timer, everyTenMilliseconds, jobsOf(2*time.Millisecond, 9700*time.Microsecond, 20))
		require.NoError(t, err)
		assert.LessOrEqual(t, task.Period, 10*time.Millisecond)
		assert.Contains(t, comments, "cut to the most that fits")

		_, _, err = fitScript(t, timer, everyTenMilliseconds, jobsOf(2*time.Millisecond, 9700*time.Microsecond, 3))
		assert.ErrorContains(t, err, "no task fits")
	}
}
