package watch

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/rhythm/rhythmtest"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	us = time.Microsecond
	// A script has its first tick at origin, and ticks of them. The run covers the 300 from epoch on.
	origin, ticks   = 1010 * ms, 400
	epoch, horizon  = origin + 80*period, origin + 380*period
	loopAt, otherAt = rhythmtest.LoopSite, rhythmtest.NapSite
)

type actor = rhythmtest.Actor

// script has one thread begin a program, and returns the other threads.
type script func(main *actor) []*actor

func (s script) events() []tracer.Event {
	main := rhythmtest.New(localID, "main")
	return rhythmtest.Merge(append(s(main), main)...)
}

func eachTick(yield func(time.Duration) bool) {
	for n := time.Duration(0); n < ticks && yield(origin+n*period); {
		n++
	}
}

// absolute sleeps until each tick that it does not leave out.
func absolute(work time.Duration, silent ...[2]time.Duration) script {
	return func(a *actor) []*actor {
		for tick := range eachTick {
			if !slices.ContainsFunc(silent, func(s [2]time.Duration) bool { return s[0] <= tick && tick < s[1] }) {
				a.Until(tick)
				a.Now += work
			}
		}
		a.Leave(tracer.Slept, loopAt)
		return nil
	}
}

// callback starts a thread for each tick, which naps half way.
func callback(work time.Duration) script {
	return func(a *actor) (threads []*actor) {
		for tick := range eachTick {
			a.Until(tick)
			child := a.Start(int32(100+len(threads)), "callback")
			a.Now += 20 * us
			child.Now += work / 2
			child.Nap(otherAt, 10*us)
			child.Now += work / 2
			child.Leave(tracer.Ended, 0)
			threads = append(threads, child)
		}
		return threads
	}
}

// napping looks at the clock between naps.
func napping(nap, work time.Duration) script {
	return func(a *actor) []*actor {
		for tick := range eachTick {
			for a.Now < tick {
				a.Nap(loopAt, nap)
				a.Now += 20 * us
			}
			a.Spin(work)
		}
		return nil
	}
}

// coarse rounds each timeout up to a millisecond.
func coarse(work time.Duration) script {
	return func(a *actor) []*actor {
		for tick := range eachTick {
			if a.Now < tick {
				a.Nap(loopAt, (tick - a.Now + ms - 1).Truncate(ms))
			}
			a.Spin(work)
		}
		return nil
	}
}

// helper starts a child in each job, naps, and then ends it.
func helper(a *actor) (children []*actor) {
	for tick := range eachTick {
		a.Until(tick)
		a.Now += 2 * ms
		child := a.Start(int32(100+len(children)), "child")
		child.Now += 100 * us
		a.Nap(otherAt, 5*ms)
		child.Await(loopAt, a)
		child.Now += 300 * us
		a.Now += 10 * us
		a.Await(otherAt+1, child)
		child.Now += 10 * us
		child.Leave(tracer.Ended, 0)
		a.Now += 20 * us
		children = append(children, child)
	}
	return children
}

// roving is a runtime whose threads take turns to wait, too briefly at first, and
// hand the work over. Its monitor wakes at each tick, and does nothing.
func roving(a *actor) []*actor {
	b, monitor := a.Start(8, "main"), a.Start(9, "main")
	waiter, worker := a, b
	for tick := range eachTick {
		monitor.Until(tick + monitor.Jitter(5*us))
		monitor.Now += 30 * us
		waiter.Until(tick - ms + waiter.Jitter(900*us))
		waiter.Now += 50 * us
		waiter.Nap(loopAt, ms)
		worker.Await(otherAt, waiter)
		waiter.Now += 20 * us
		worker.Now += ms
		if a.Jitter(3) == 0 {
			waiter, worker = worker, waiter
		}
	}
	return []*actor{b, monitor}
}

// sleeping sleeps for a fixed time after each job.
func sleeping(nap time.Duration) script {
	return func(a *actor) []*actor {
		for range eachTick {
			a.Nap(loopAt, nap)
			a.Now += ms
		}
		return nil
	}
}

// retry naps so often, and then serves a request at each tick.
func retry(naps int, nap time.Duration) script {
	return func(a *actor) []*actor {
		for range naps {
			a.Nap(otherAt, nap)
			a.Now += 20 * us
		}
		for tick := range eachTick {
			if tick > a.Now {
				a.Wait(tracer.Slept, loopAt, tick, false)
				a.Now += 2 * ms
			}
		}
		return nil
	}
}

// beside adds a thread that works in each of its own periods: on an absolute timer, or after a fixed sleep.
func (s script) beside(name string, every, work time.Duration, fixed bool) script {
	return func(a *actor) []*actor {
		other := a.Start(8, name)
		for due := origin + 4*ms; due < horizon+time.Second; due += every {
			if fixed {
				due = other.Now + every
			}
			other.Until(due)
			other.Now += work
		}
		return append(s(a), other)
	}
}

// outcome is what a watch made of a script.
type outcome struct {
	*loop
	settled      time.Duration // how long start-up took
	jobs, misses int64
	unseen       []report.Unseen
	remarks      []string
}

// play shows a watch the events as a run does, but begins at epoch whenever start-up ends.
func play(s script, work workloads.Program) (o outcome) {
	o.loop = &loop{}
	work.StartTimeout = 700 * ms
	o.watch(work)
	events := s.events()
	for now := time.Second; now <= horizon; now += 5 * ms {
		for ; len(events) > 0 && events[0].Time <= now; events = events[1:] {
			o.program.Event(&events[0])
		}
		if o.Look(now) && o.settled == 0 {
			o.settled = now - origin
		}
		if now == epoch {
			o.Epoch = epoch
			o.Begin(epoch)
		}
	}
	jobs := o.Watch.jobs
	if job, found := o.inHand(horizon); found {
		jobs = append(jobs, job)
	}
	for _, job := range jobs {
		for n := range job.Skipped + 1 {
			if release := job.Release + time.Duration(n)*period; release > epoch-period/2 && release < horizon-period/2 {
				o.jobs++
				if n > 0 || job.Finish > release+period {
					o.misses++
				}
			}
		}
	}
	o.unseen, o.remarks = o.Unseen(horizon), o.Remarks(horizon)
	return o
}

var (
	onTimer = workloads.Program{Wakes: workloads.OnTimer}
	onEvent = workloads.Program{Wakes: workloads.OnEvent}
)

func TestEachKindOfTimerHasItsJobsAndItsProfile(t *testing.T) {
	for name, test := range map[string]struct {
		script
		demand time.Duration // of the longest job, to within 0.25 ms
	}{
		"absolute":           {absolute(2 * ms), 2 * ms},
		"callback":           {callback(2 * ms), 2 * ms},
		"napping":            {napping(ms, 2*ms), 3 * ms},
		"napping for longer": {napping(2*ms, 2*ms), 4 * ms},
		"coarse":             {coarse(2100 * us), 3100 * us},
		"coarse and slow":    {coarse(2030 * us), 3 * ms},
		"helper":             {helper, 7600 * us},
		"roving":             {roving, 2100 * us},
		"with housekeeping":  {absolute(2*ms).beside("monitor", 7*ms, 50*us, true), 2 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			o := play(test.script, onTimer)
			assert.Equal(t, [2]int64{300, 0}, [2]int64{o.jobs, o.misses})
			assert.Empty(t, o.unseen)
			assert.Empty(t, o.remarks)
			assert.Less(t, o.settled, 20*period)
			phase, fixed := o.Phase()
			assert.True(t, fixed)
			assert.InDelta(t, 0, (phase-origin+period/2)%period-period/2, float64(ms))

			p := rhythm.Profiles(test.events(), 8)[0]
			require.True(t, p.Timer())
			assert.Equal(t, period, p.Rhythm.Period)
			assert.InDelta(t, ticks, len(p.Jobs), 10)
			assert.InDelta(t, test.demand, slices.Max(p.Demands()), float64(250*us))
			assert.Empty(t, p.Uncovered)
		})
	}
}

// lateFrom has a script's jobs take 12 ms from shortly before the epoch.
func lateFrom(wait func(a *actor, tick time.Duration)) script {
	return func(a *actor) []*actor {
		for tick := range eachTick {
			wait(a, tick)
			a.Spin(2 * ms)
			if tick > epoch-5*period {
				a.Spin(10 * ms)
			}
		}
		return nil
	}
}

func TestALoopThatCannotKeepUpMissesEveryDeadline(t *testing.T) {
	naps := func(a *actor, tick time.Duration) {
		for a.Now < tick {
			a.Nap(loopAt, ms)
		}
	}
	for name, s := range map[string]script{"absolute": absolute(12 * ms), "callback": callback(12 * ms), "napping": lateFrom(naps)} {
		o := play(s, onTimer)
		assert.InDelta(t, 300, o.jobs, 1, name)
		assert.InDelta(t, 300, o.misses, 1, name)
		assert.Equal(t, name == "napping", len(o.unseen) > 0, "%s: without a timer, nothing shows whether it skips periods", name)
	}
}

func TestALoopThatNeverSleepsIsUnseen(t *testing.T) {
	flooded := lateFrom(func(a *actor, tick time.Duration) {
		if tick > a.Now {
			a.Wait(tracer.Slept, loopAt, tick, false)
		}
	})
	spins := script(func(a *actor) []*actor {
		for range eachTick {
			a.Spin(12 * ms)
		}
		return nil
	})
	for want, o := range map[string]outcome{
		"never followed":  play(spins, onTimer),
		"never slept":     play(spins, onEvent),
		"without a sleep": play(flooded, onEvent),
	} {
		require.NotEmpty(t, o.unseen, want)
		assert.Contains(t, o.unseen[0].Reason, want)
	}
	assert.Empty(t, rhythm.Profiles(flooded.events(), 8), "its first jobs do not stand for it")
	assert.NotEmpty(t, play(spins.beside("monitor", period, 30*us, true), onTimer).unseen)
	assert.Empty(t, rhythm.Profiles(spins.beside("main", period, 30*us, true).events(), 8))
}

func TestEachKindOfEventTaskHasItsJobs(t *testing.T) {
	for name, s := range map[string]script{
		"retry": retry(10, 30*ms), "a long retry": retry(70, 11*ms), "napping": napping(ms, 2*ms), "roving": roving,
		"with housekeeping": retry(0, 0).beside("monitor", 7*ms, 50*us, true),
	} {
		o := play(s, onEvent)
		assert.InDelta(t, 300, o.jobs, 1, name)
		assert.Zero(t, o.misses, name)
		assert.Empty(t, o.unseen, name)
	}
}

func TestEachSilenceIsNamed(t *testing.T) {
	o := play(absolute(ms, [2]time.Duration{epoch + 500*ms, epoch + 1500*ms}, [2]time.Duration{epoch + 2800*ms, horizon + period}), onTimer)
	assert.Equal(t, int64(180), o.jobs)
	require.Len(t, o.unseen, 2)
	assert.Contains(t, o.unseen[0].Reason, "silent for 1 s from 500 ms into the run")
	assert.Contains(t, o.unseen[1].Reason, "silent for 200 ms from 2.8 s into the run")
}

func TestJobsThatDoNotAddUpAreUnseen(t *testing.T) {
	o := play(sleeping(11*ms), onTimer)
	require.Len(t, o.unseen, 1)
	assert.Regexp(t, "had 2(49|50) jobs in 300 periods", o.unseen[0].Reason)
	require.Len(t, o.remarks, 1)
	assert.Contains(t, o.remarks[0], "drifts")
}

func TestADriftThatPassedForACoarseTimeoutIsFoundOut(t *testing.T) {
	s := sleeping(9060 * us)
	o := play(s, onTimer)
	require.Equal(t, rhythm.Coarse, o.task.Rhythm.Kind)
	assert.InDelta(t, 298, o.jobs, 1)
	require.Len(t, o.remarks, 1)
	assert.Contains(t, o.remarks[0], "drifts")
	assert.False(t, rhythm.Profiles(s.events(), 8)[0].Timer())
}

func TestASecondLoopIsNamed(t *testing.T) {
	named := workloads.Program{Wakes: workloads.OnTimer, Thread: "main"}
	for name, o := range map[string]outcome{
		"light":          play(absolute(2*ms).beside("second", 5*ms, 10*us, false), onTimer),
		"drifting":       play(absolute(2*ms).beside("second", 20*ms, ms, true), onTimer),
		"not the task's": play(absolute(2*ms).beside("second", 20*ms, 8*ms, false), named),
		"beside events":  play(retry(0, 0).beside("second", 20*ms, ms, false), onEvent),
	} {
		require.Len(t, o.unseen, 1, name)
		assert.Equal(t, "second", o.unseen[0].Thread, name)
		assert.Zero(t, o.misses, name)
	}
}

func TestALoopThatMovesToAnotherThreadIsFoundAgain(t *testing.T) {
	const moved = epoch + time.Second
	o := play(func(a *actor) []*actor {
		heir := a.Start(8, "heir")
		absolute(ms, [2]time.Duration{moved, horizon + time.Second})(a)
		absolute(ms, [2]time.Duration{0, moved})(heir)
		return []*actor{heir}
	}, onTimer)
	assert.InDelta(t, 300, o.jobs, 5)
	assert.Equal(t, "heir", o.task.Lead.Name)
}

func TestAJobThatHangsAtANewWaitIsNotOver(t *testing.T) {
	o := play(func(a *actor) []*actor {
		for tick := origin; tick <= epoch+period; tick += period {
			a.Wait(tracer.Slept, loopAt, tick, false)
			a.Now += ms
		}
		a.Leave(tracer.Slept, otherAt)
		return nil
	}, onEvent)
	assert.Equal(t, int64(1), o.misses)
}
