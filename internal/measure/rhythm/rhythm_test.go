package rhythm_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/rhythm/rhythmtest"
	"github.com/fnedf/fnedf/internal/measure/tracer"
)

const (
	us = time.Microsecond
	ms = time.Millisecond

	loopSite, napSite = rhythmtest.LoopSite, rhythmtest.NapSite
)

type actor = rhythmtest.Actor

func profile(t *testing.T, a *actor) rhythm.Profile {
	t.Helper()
	profiles := rhythm.Profiles(a.Events, 8)
	require.Len(t, profiles, 1)
	return profiles[0]
}

func TestLoopsAreToldApartByHowTheySleep(t *testing.T) {
	for name, test := range map[string]struct {
		next      func(a *actor, grid time.Duration) time.Duration
		kind      rhythm.Kind
		complaint string
	}{
		"absolute":   {func(_ *actor, grid time.Duration) time.Duration { return grid }, rhythm.Exact, ""},
		"worked out": {func(a *actor, grid time.Duration) time.Duration { return grid + a.Jitter(3*us) }, rhythm.Steady, ""},
		"fixed":      {func(a *actor, _ time.Duration) time.Duration { return a.Now + 9*ms }, rhythm.Drifting, "drifts.*mode: event"},
		"slower":     {func(_ *actor, grid time.Duration) time.Duration { return 2 * grid }, rhythm.Exact, "set period: 20ms"},
		"uneven":     {func(a *actor, _ time.Duration) time.Duration { return a.Now + a.Jitter(20*ms) }, rhythm.Irregular, "no fixed phase"},
	} {
		a := rhythmtest.New(1, "loop")
		for job := range time.Duration(200) { // enough for a fixed sleep to drift well beyond a millisecond
			a.Until(test.next(a, 2*time.Second+job*10*ms))
			a.Now += ms
		}
		found := profile(t, a).Rhythm
		assert.Equal(t, test.kind, found.Kind, name)
		assert.Equal(t, test.complaint == "", found.Keeps(10*ms), name)
		if complaint := found.Complaint(10*ms, time.Minute); test.complaint == "" {
			assert.Empty(t, complaint, name)
			assert.True(t, found.InPhase(found.Phase, 0, 10*ms), name)
		} else {
			assert.Regexp(t, test.complaint, complaint, name)
		}
	}
}

func TestAWaitOnTheWayIsPartOfTheJob(t *testing.T) {
	for name, block := range map[string]func(*actor){
		"a page":                    func(a *actor) { a.Wait(tracer.Held, loopSite, a.Now+2*ms, false) },
		"a lock":                    func(a *actor) { a.Wait(tracer.Slept, napSite, a.Now+2*ms, false) },
		"a nap":                     func(a *actor) { a.Nap(napSite, 2*ms) },
		"a nap from an interpreter": func(a *actor) { a.Nap(loopSite, 2*ms) },
	} {
		a := rhythmtest.New(1, "loop")
		p := profile(t, a.Loop(50, rhythmtest.Every(10*ms), func(int) {
			a.Now += ms
			block(a)
			a.Now += ms
		}))
		require.True(t, p.Timer(), name)
		require.Equal(t, 10*ms, p.Rhythm.Period, name)
		require.Len(t, p.Jobs, 50, name)
		for _, demand := range p.Demands() {
			require.Equal(t, 4*ms, demand, name)
		}
	}
}

func TestAnOverrunCountsAsItsLoopCountsIt(t *testing.T) {
	const period = 10 * ms
	for name, test := range map[string]struct {
		next          func(a *actor, release time.Duration) time.Duration
		late, skipped int64
	}{
		"catches up":   {func(_ *actor, release time.Duration) time.Duration { return release + period }, 2, 0},
		"goes on":      {func(a *actor, r time.Duration) time.Duration { return r + max(1, (a.Now-r)/period)*period }, 1, 1},
		"waits":        {func(a *actor, r time.Duration) time.Duration { return r + ((a.Now-r)/period+1)*period }, 1, 2},
		"starts again": {func(a *actor, release time.Duration) time.Duration { return max(release+period, a.Now+us) }, 1, 1},
	} {
		a := rhythmtest.New(1, "loop")
		p := profile(t, a.Loop(60, func(release time.Duration) time.Duration { return test.next(a, release) }, func(job int) {
			a.Now += 3 * ms
			if job == 20 {
				a.Now += 20 * ms
			}
		}))
		var late, skipped int64
		for _, job := range p.Jobs {
			skipped += job.Skipped
			if job.Finish > job.Release+period {
				late++
			}
		}
		assert.Len(t, p.Jobs, 60, name)
		assert.Equal(t, [2]int64{test.late, test.skipped}, [2]int64{late, skipped}, name)
		assert.Equal(t, 23*ms, p.Jobs[20].CPUTime, name)
		assert.Equal(t, 3*ms, p.Jobs[21].CPUTime, name)
	}
}

func TestAServerHasALeastGapAndItsLockIsNoJob(t *testing.T) {
	a := rhythmtest.New(1, "server")
	a.Nap(0x3000, 100*us) // while it starts
	a.Nap(0x3000, 100*us)
	for job, arrival := 0, a.Now; job < 50; job++ {
		arrival += 5 * ms
		if job != 7 {
			arrival += a.Jitter(10 * ms)
		}
		a.Wait(tracer.Slept, loopSite, arrival, false)
		a.Now += 300 * us
		a.Wait(tracer.Slept, napSite, a.Now+200*us, false)
	}
	p := profile(t, a)
	require.False(t, p.Timer())
	require.Equal(t, 5*ms, slices.Min(p.Gaps()))
	require.Len(t, p.Jobs, 49)
	require.Equal(t, 500*us, p.Demands()[0])
}

func TestTheLoopIsFoundAmongHousekeepers(t *testing.T) {
	poller, worker := rhythmtest.New(1, "robot"), rhythmtest.New(2, "control")
	for range 100 {
		poller.Nap(napSite, 10*ms)
		poller.Now += 20 * us
	}
	worker.Loop(100, rhythmtest.Every(10*ms), func(int) { worker.Now += 5 * us })
	events := rhythmtest.Merge(poller, worker)

	profiles := rhythm.Profiles(events, 8)
	require.Len(t, profiles, 2)
	require.Equal(t, "control", profiles[0].Name)
	require.True(t, profiles[0].Alone)

	program := rhythm.NewProgram()
	for i := range events {
		program.Event(&events[i])
	}
	task, found := program.Likeliest(program.Threads(), 10*ms)
	require.True(t, found && task.Rhythm.Keeps(10*ms))
	require.Equal(t, "control", task.Lead.Name)
	task, _ = program.Likeliest(program.Threads(), 5*ms)
	require.False(t, task.Rhythm.Keeps(5*ms))
}

func TestAWakeUpThatTheKernelDidNotShowStillBeginsAJob(t *testing.T) {
	a := rhythmtest.New(1, "loop")
	p := profile(t, a.Loop(30, rhythmtest.Every(10*ms), func(job int) {
		switch job {
		case 10:
			a.Events = a.Events[:len(a.Events)-2]
		case 20: // it showed the wake-up, but not the timer
			wait := &a.Events[len(a.Events)-2].Wait
			wait.Timer, wait.Delay = false, 0
		}
		a.Now += ms
	}))
	require.Len(t, p.Jobs, 30)
	require.Equal(t, p.Jobs[9].Release+10*ms, p.Jobs[10].Release)
	require.Equal(t, ms, p.Jobs[10].CPUTime)
}

func TestANapThatDividesThePeriodIsNotTakenForIt(t *testing.T) {
	a := rhythmtest.New(1, "loop")
	for job := range time.Duration(50) {
		a.Until(2*time.Second + job*20*ms + a.Jitter(3*us))
		a.Now += 470 * us
		a.Nap(loopSite, 2*ms)
	}
	require.True(t, profile(t, a).Rhythm.Keeps(20*ms))
}

func TestAStarvedLoopStillShowsItsPeriod(t *testing.T) {
	a := rhythmtest.New(1, "loop")
	a.Now = 2 * time.Second
	for _, skip := range []time.Duration{2, 3, 2, 5} {
		a.Now += skip*10*ms + us
		a.Until(a.Now.Truncate(10 * ms))
	}
	program := rhythm.NewProgram()
	for i := range a.Events {
		program.Event(&a.Events[i])
	}
	require.True(t, program.Thread(1).Rhythm(10*ms).Keeps(10*ms))
}
