package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/report"
)

var lowered = tracer.Thread{ID: 10, Role: 0}

func (s scene) ranLowered(cpu int, from, to time.Duration) {
	s.switchAt(from, cpu, idle, lowered, true)
	s.switchAt(to, cpu, lowered, idle, false)
}

func TestWorkBetweenTurnsIsAPieceOfTheOpenJob(t *testing.T) {
	s := newScene("job")
	s.ran(0, 0, 2*ms)
	s.ranLowered(0, 3*ms, 4*ms)
	s.ran(1, 5*ms, 7*ms)
	s.ranLowered(1, 8*ms, 9*ms) // after the job
	s.granted(0, first, 2*ms, false)
	s.granted(1, second, 2*ms, true)
	m, notes := s.finish()
	require.Empty(t, notes)
	require.Equal(t, report.Ledger{Preemptions: report.Causes{Planned: 1, Overrun: 1}, Migrations: report.Causes{Planned: 1}}, *m.Ledger)
	require.Equal(t, 5*ms, (*s.jobs)[0].CPUTime)
	require.Equal(t, 6*ms, m.Tasks[0].CPUTime)
}

func TestAJobThatEndsBetweenTurnsEndedWhenItLastRan(t *testing.T) {
	s := newScene("job", lasting(20*ms))
	s.ran(0, 0, 2*ms)
	s.ranLowered(0, 3*ms, 4*ms)
	s.granted(0, first, 2*ms, false)
	s.Turn(&turn.Turn{Kind: turn.Loose, Work: turn.Work{First: 2 * ms, Last: 11 * ms, Finished: true}})
	s.finish()
	require.Equal(t, report.Met, (*s.jobs)[0].Outcome)
	require.Equal(t, 4*ms, *(*s.jobs)[0].Finish)
}

func TestAReservedProgramsTimeGoesToThePeriodThatItFallsIn(t *testing.T) {
	s := newScene("reserve", lasting(20*ms))
	s.ran(0, 0, 2*ms)
	s.ranLowered(0, 9*ms, 12*ms)
	s.granted(0, first, 2*ms, true)
	s.finish()
	require.Equal(t, []time.Duration{3 * ms, 2 * ms}, []time.Duration{(*s.jobs)[0].CPUTime, (*s.jobs)[1].CPUTime})
}

func TestOnlyTheJobsWithoutAProcessAreBlamedOnAFailure(t *testing.T) {
	s := newScene("job", lasting(40*ms))
	s.ran(0, 0, 2*ms)
	s.ran(0, 20*ms, 22*ms)
	s.granted(0, first, 2*ms, false)
	s.Turn(&turn.Turn{Kind: turn.Failed, Piece: turn.Piece{Job: 1}, Work: turn.Work{First: 10 * ms, Last: 10 * ms}})
	s.Turn(&turn.Turn{Piece: turn.Piece{Job: 2, Start: 20 * ms}, Granted: 20 * ms, Work: turn.Work{Job: 2, First: 20 * ms, Last: 22 * ms, Finished: true}})
	s.finish()
	require.Equal(t, []report.MissCause{report.MissFailed, report.MissFailed}, []report.MissCause{(*s.jobs)[0].Cause, (*s.jobs)[1].Cause})
	require.Equal(t, report.Met, (*s.jobs)[2].Outcome)
	require.Equal(t, 2*ms, (*s.jobs)[2].CPUTime)
	require.NotEqual(t, report.MissFailed, (*s.jobs)[3].Cause)
}

func TestALoweredProgramCanIntrudeButIsNotIntrudedOn(t *testing.T) {
	s := newScene("job")
	starting := tracer.Thread{ID: ours.ID, Role: tracer.Dispatcher}
	s.switchAt(-2*ms, 0, idle, starting, true)
	s.switchAt(-ms, 0, starting, idle, false)
	s.switchAt(ms, 0, idle, lowered, true)
	s.switchAt(2*ms, 0, lowered, stranger, true)
	s.switchAt(3*ms, 0, stranger, lowered, true)
	s.Event(&tracer.Event{Kind: tracer.Wakeup, Time: 4 * ms, Next: ours})
	s.switchAt(6*ms, 0, lowered, ours, true)
	m, _ := s.finish()
	require.Equal(t, []report.Intruder{{Name: "task", Time: 2 * ms}}, m.Intruders)
}

func TestNoMissIsCountedWhileAProgramMayYetTurnOutToHaveFinished(t *testing.T) {
	s := newScene("reserve", lasting(time.Second))
	known := false
	s.config.Ending, s.config.Finished = func(int) bool { return !known }, func(int) bool { return known }
	s.ran(0, 0, 2*ms)
	s.granted(0, first, 2*ms, true)
	for job := range int64(50) {
		at := time.Duration(job+1) * 10 * ms
		s.Turn(&turn.Turn{Kind: turn.Failed, Piece: turn.Piece{Job: job + 1}, Work: turn.Work{First: at, Last: at}})
		s.Settle(at)
	}
	known = true
	m, _ := s.finish()
	require.EqualValues(t, 100, m.Jobs)
	require.Zero(t, m.Misses)
}

func TestWhatAProgramRunsLongBeforeItsNextJobIsNotKept(t *testing.T) {
	s := newScene("job", lasting(10*time.Second), func(_ *Config, task *Task) { task.Offset = time.Hour })
	for at := time.Duration(0); at < 10*time.Second; at += 10 * ms {
		s.ranLowered(0, at, at+ms)
		s.Settle(at + ms)
		require.LessOrEqual(t, len(s.tasks[0].stretches), int(evidenceDelay/(10*ms))+1)
	}
	m, _ := s.finish()
	require.Equal(t, time.Second, m.Tasks[0].CPUTime)
}
