package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/report"
)

// script is the jobs that a program's wake-ups showed.
type script struct {
	over   []rhythm.Job
	inHand *rhythm.Job
}

func (s *script) Oldest(time.Duration) (job rhythm.Job, found, over bool) {
	if len(s.over) > 0 {
		return s.over[0], true, true
	} else if s.inHand != nil {
		return *s.inHand, true, false
	}
	return rhythm.Job{}, false, false
}

func (s *script) Drop() { s.over = s.over[1:] }

func selfTimedScene(horizon time.Duration, jobs *script) (s scene, settled *[]report.Job) {
	s = newScene("timer", lasting(horizon), func(_ *Config, task *Task) { task.Own = jobs })
	return s, s.jobs
}

func TestAJobThatWakesItselfCountsFromItsWakeUp(t *testing.T) {
	s, jobs := selfTimedScene(20*ms, &script{over: []rhythm.Job{{Release: ms / 2, Woke: ms / 2, Finish: 11 * ms, Finished: true}}})
	s.ran(0, ms/2, 2*ms)
	s.granted(0, first, 0, false)
	s.ran(1, 5*ms, 7*ms)
	s.granted(1, second, 0, false)
	s.ran(1, 9*ms, 11*ms)  // at ordinary priority
	s.ran(1, 15*ms, 16*ms) // another thread, between jobs
	for i := range s.tasks[0].stretches {
		s.tasks[0].stretches[i].endedBy = dispatcher
	}
	m, _ := s.finish()
	require.Equal(t, []report.Job{{
		Release: ms / 2, Deadline: 10*ms + ms/2, Start: new(ms / 2), Finish: new(11 * ms), CPUTime: 5*ms + ms/2,
		Preemptions: new(int64(2)), Migrations: new(int64(1)), Outcome: report.Late, Overrun: true, Cause: report.MissOverrun,
	}}, *jobs)
	require.Equal(t, report.Ledger{Preemptions: report.Causes{Planned: 1, Overrun: 1}, Migrations: report.Causes{Planned: 1}}, *m.Ledger)
	require.Equal(t, 6*ms+ms/2, m.Tasks[0].CPUTime)
}

func TestSkippedLostAndHangingJobsAreMissesAndStartUpIsNoJob(t *testing.T) {
	s, jobs := selfTimedScene(65*ms, &script{
		over: []rhythm.Job{
			{Release: -10 * ms, Woke: -10 * ms, Finish: ms, Finished: true, Period: 10 * ms},
			{Release: 0, Woke: ms, Finish: 13 * ms, Finished: true, Skipped: 1, Period: 10 * ms},
			{Release: 20 * ms, Woke: 20 * ms, Finish: 21 * ms, Finished: true},
			{Release: 30 * ms, Woke: 30 * ms, Finish: 30 * ms, Lost: true},
		},
		inHand: &rhythm.Job{Release: 40 * ms, Woke: 40 * ms, Finish: 65 * ms, Blocked: 24 * ms, Skipped: 2, Period: 10 * ms},
	})
	s.ran(0, -10*ms, 13*ms)
	s.ran(0, 20*ms, 21*ms)
	s.ran(0, 40*ms, 41*ms)
	s.finish()
	var fates []string
	for _, job := range *jobs {
		fates = append(fates, job.Release.String()+" "+string(job.Outcome)+" "+string(job.Cause))
	}
	require.Equal(t, []string{
		"0s late overrun", "10ms dropped overrun", "20ms met ", "30ms dropped failed", "40ms late blocked", "50ms dropped blocked", "60ms cut ",
	}, fates)
}

func TestAJobThatHangsFromStartUpIsNotOverlooked(t *testing.T) {
	for period, misses := range map[time.Duration]int64{10 * ms: 3, 0: 1} {
		hung := rhythm.Job{Release: -10 * ms, Woke: -10 * ms, Finish: 30 * ms, Period: period}
		if period > 0 {
			hung.Skipped = 4
		}
		s, _ := selfTimedScene(30*ms, &script{inHand: &hung})
		m, _ := s.finish()
		require.Equal(t, misses, m.Misses)
	}
}

func TestAJobOfStartUpThatRunsIntoTheRunIsNoStall(t *testing.T) {
	s, _ := selfTimedScene(20*ms, &script{over: []rhythm.Job{
		{Release: -10 * ms, Woke: -10 * ms, Finish: 4 * ms, Finished: true, Period: 10 * ms},
		{Release: 0, Woke: 4 * ms, Finish: 5 * ms, Finished: true, Period: 10 * ms},
		{Release: 10 * ms, Lag: ms, Woke: 11 * ms, Finish: 12 * ms, Finished: true, Period: 10 * ms}, // nor is a coarse timeout
	}})
	s.finish()
	require.Empty(t, s.history)
}

func TestAnIdleServerHasNoJobs(t *testing.T) {
	s, _ := selfTimedScene(time.Second, &script{})
	s.config.Epoch = time.Hour
	s.ran(0, time.Hour+ms, time.Hour+2*ms)
	s.Settle(time.Second)
	m, _ := s.finish()
	require.Zero(t, m.Jobs)
	require.Equal(t, ms, m.Tasks[0].CPUTime)
}

func TestTheJobInWhichAProgramRanToItsEndIsNone(t *testing.T) {
	s, jobs := selfTimedScene(30*ms, &script{over: []rhythm.Job{{Finish: 15 * ms, Lost: true, Skipped: 1, Period: 10 * ms}}})
	s.config.Finished = func(int) bool { return true }
	s.ran(0, 0, 2*ms)
	m, _ := s.finish()
	require.Empty(t, *jobs)
	require.Equal(t, 2*ms, m.Tasks[0].CPUTime)
}

func TestABreakBetweenTwoOfThePlansJobsIsUnplanned(t *testing.T) {
	s, _ := selfTimedScene(10*ms, &script{over: []rhythm.Job{{Finish: 7 * ms, Finished: true}}})
	s.switchAt(0, 0, ours, worker, true)
	s.switchAt(2*ms, 0, worker, ours, true)
	s.ran(1, 5*ms, 7*ms)
	next := second
	next.Job++
	s.granted(0, first, 0, false)
	s.granted(1, next, 0, false)
	m, _ := s.finish()
	require.Equal(t, report.Causes{Skipped: 1, Overrun: 1}, m.Ledger.Preemptions)
}

func TestTimeThatAHypervisorStoleFromAJobIsNoOverrun(t *testing.T) {
	s, jobs := selfTimedScene(20*ms, &script{over: []rhythm.Job{{Finish: 12 * ms, Finished: true}}})
	s.switchAt(0, 0, ours, worker, true)
	s.Event(&tracer.Event{Time: 12 * ms, Prev: worker, Next: ours, Ran: 3 * ms})
	s.finish()
	require.Equal(t, report.MissStall, (*jobs)[0].Cause)
	require.Equal(t, 3*ms, (*jobs)[0].CPUTime)
}
