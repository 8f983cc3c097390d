package rhythm_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/tracer"
)

const (
	us = time.Microsecond
	ms = time.Millisecond

	loopSite, napSite = 0x1000, 0x2000
)

// actor writes the events that the kernel would show of a thread with a CPU to itself.
type actor struct {
	events  []tracer.Event
	id      int32
	name    string
	now, in time.Duration
	random  *rand.Rand
}

func newActor(id int32, name string) *actor {
	a := &actor{id: id, name: name, now: time.Second + 123*us, random: rand.New(rand.NewPCG(uint64(id), 1))}
	a.step(tracer.Wait{Step: tracer.Born})
	a.switchIn()
	return a
}

func (a *actor) step(wait tracer.Wait) {
	e := tracer.Event{Time: a.now, Kind: tracer.Waiting, Next: tracer.Thread{ID: a.id}, Wait: wait}
	copy(e.Name[:], a.name)
	a.events = append(a.events, e)
}

func (a *actor) switchIn() {
	a.events, a.in = append(a.events, tracer.Event{Time: a.now, Next: tracer.Thread{ID: a.id}}), a.now
}

func (a *actor) jitter(most time.Duration) time.Duration {
	return time.Duration(a.random.Int64N(int64(most)))
}

// wait sleeps until the given time, unless that has passed.
func (a *actor) wait(how tracer.Step, site uint64, due time.Duration, timer bool) {
	sleeps := due > a.now
	if sleeps {
		a.events = append(a.events, tracer.Event{Time: a.now, Prev: tracer.Thread{ID: a.id}, Ran: a.now - a.in})
		a.step(tracer.Wait{Step: how, Site: site})
		a.now = due + a.jitter(30*us)
	}
	a.step(tracer.Wait{Step: tracer.Woke, Site: site, Delay: a.now - due, Timer: timer})
	if sleeps {
		a.switchIn()
	}
}

func (a *actor) until(due time.Duration)             { a.wait(tracer.Slept, loopSite, due, true) }
func (a *actor) nap(site uint64, span time.Duration) { a.wait(tracer.Slept, site, a.now+span, true) }

// loop runs the body on an absolute timer. next gives the release after one.
func (a *actor) loop(jobs int, next func(release time.Duration) time.Duration, body func(job int)) *actor {
	release := a.now + 3*ms
	for job := range jobs {
		a.until(release)
		body(job)
		release = next(release)
	}
	a.until(release)
	return a
}

func every(period time.Duration) func(time.Duration) time.Duration {
	return func(release time.Duration) time.Duration { return release + period }
}

func (a *actor) profile(t *testing.T) rhythm.Profile {
	t.Helper()
	profiles := rhythm.Profiles(a.events, 8)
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
		"worked out": {func(a *actor, grid time.Duration) time.Duration { return grid + a.jitter(3*us) }, rhythm.Steady, ""},
		"fixed":      {func(a *actor, _ time.Duration) time.Duration { return a.now + 9*ms }, rhythm.Drifting, "drifts.*mode: event"},
		"slower":     {func(_ *actor, grid time.Duration) time.Duration { return 2 * grid }, rhythm.Exact, "set period: 20ms"},
		"uneven":     {func(a *actor, _ time.Duration) time.Duration { return a.now + a.jitter(20*ms) }, rhythm.Irregular, "no fixed phase"},
	} {
		a := newActor(1, "loop")
		for job := range time.Duration(100) {
			a.until(test.next(a, 2*time.Second+job*10*ms))
			a.now += ms
		}
		found := a.profile(t).Rhythm
		assert.Equal(t, test.kind, found.Kind, name)
		assert.Equal(t, test.complaint == "", found.Keeps(10*ms), name)
		if complaint := found.Complaint(10*ms, time.Minute); test.complaint == "" {
			assert.Empty(t, complaint, name)
			assert.True(t, rhythm.InPhase(found.Phase, 0, 10*ms), name)
		} else {
			assert.Regexp(t, test.complaint, complaint, name)
		}
	}
}

func TestAWaitOnTheWayIsPartOfTheJob(t *testing.T) {
	for name, block := range map[string]func(*actor){
		"a page":                    func(a *actor) { a.wait(tracer.Held, loopSite, a.now+2*ms, false) },
		"a lock":                    func(a *actor) { a.wait(tracer.Slept, napSite, a.now+2*ms, false) },
		"a nap":                     func(a *actor) { a.nap(napSite, 2*ms) },
		"a nap from an interpreter": func(a *actor) { a.nap(loopSite, 2*ms) },
	} {
		a := newActor(1, "loop")
		p := a.loop(50, every(10*ms), func(int) {
			a.now += ms
			block(a)
			a.now += ms
		}).profile(t)
		require.True(t, p.Timer(), name)
		require.Equal(t, 10*ms, p.Period(), name)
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
		"goes on":      {func(a *actor, r time.Duration) time.Duration { return r + max(1, (a.now-r)/period)*period }, 1, 1},
		"waits":        {func(a *actor, r time.Duration) time.Duration { return r + ((a.now-r)/period+1)*period }, 1, 2},
		"starts again": {func(a *actor, release time.Duration) time.Duration { return max(release+period, a.now+us) }, 1, 1},
	} {
		a := newActor(1, "loop")
		p := a.loop(60, func(release time.Duration) time.Duration { return test.next(a, release) }, func(job int) {
			a.now += 3 * ms
			if job == 20 {
				a.now += 20 * ms
			}
		}).profile(t)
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
	a := newActor(1, "server")
	a.nap(0x3000, 100*us) // while it starts
	a.nap(0x3000, 100*us)
	for job, arrival := 0, a.now; job < 50; job++ {
		arrival += 5 * ms
		if job != 7 {
			arrival += a.jitter(10 * ms)
		}
		a.wait(tracer.Slept, loopSite, arrival, false)
		a.now += 300 * us
		a.wait(tracer.Slept, napSite, a.now+200*us, false)
	}
	p := a.profile(t)
	require.False(t, p.Timer())
	require.Equal(t, 5*ms, p.Period())
	require.Len(t, p.Jobs, 49)
	require.Equal(t, 500*us, p.Demands()[0])
}

func TestTheLoopIsFoundAmongHousekeepers(t *testing.T) {
	poller, worker := newActor(1, "robot"), newActor(2, "control")
	for range 100 {
		poller.nap(napSite, 10*ms)
		poller.now += 20 * us
	}
	worker.loop(100, every(10*ms), func(int) { worker.now += 5 * us })
	events := slices.Concat(poller.events, worker.events)

	profiles := rhythm.Profiles(events, 8)
	require.Len(t, profiles, 2)
	require.Equal(t, "control", profiles[0].Name)
	require.True(t, profiles[0].Alone)

	program := rhythm.NewProgram()
	for i := range events {
		program.Event(&events[i])
	}
	task, found := rhythm.Pacer(program.Threads(), 10*ms)
	require.True(t, found)
	require.Equal(t, "control", task.Lead.Name)
	_, found = rhythm.Pacer(program.Threads(), 5*ms)
	require.False(t, found)
}

func TestAWakeUpThatTheKernelDidNotShowStillBeginsAJob(t *testing.T) {
	a := newActor(1, "loop")
	p := a.loop(30, every(10*ms), func(job int) {
		switch job {
		case 10:
			a.events = a.events[:len(a.events)-2]
		case 20: // it showed the wake-up, but not the timer
			wait := &a.events[len(a.events)-2].Wait
			wait.Timer, wait.Delay = false, 0
		}
		a.now += ms
	}).profile(t)
	require.Len(t, p.Jobs, 30)
	require.Equal(t, p.Jobs[9].Release+10*ms, p.Jobs[10].Release)
	require.Equal(t, ms, p.Jobs[10].CPUTime)
}

func TestANapThatDividesThePeriodIsNotTakenForIt(t *testing.T) {
	a := newActor(1, "loop")
	for job := range time.Duration(50) {
		a.until(2*time.Second + job*20*ms + a.jitter(3*us))
		a.now += 470 * us
		a.nap(loopSite, 2*ms)
	}
	require.True(t, a.profile(t).Rhythm.Keeps(20*ms))
}

func TestAStarvedLoopStillShowsItsPeriod(t *testing.T) {
	a := newActor(1, "loop")
	a.now = 2 * time.Second
	for _, skip := range []time.Duration{2, 3, 2, 5} {
		a.now += skip*10*ms + us
		a.until(a.now.Truncate(10 * ms))
	}
	program := rhythm.NewProgram()
	for i := range a.events {
		program.Event(&a.events[i])
	}
	require.True(t, program.Thread(1).Rhythm().Keeps(10*ms))
}
