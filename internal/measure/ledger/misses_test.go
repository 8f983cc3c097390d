package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/report"
)

var intruded = report.MissCount{Cause: report.MissForeign, Thread: "stranger"}

func onlyCause(t *testing.T, s scene) report.MissCause {
	t.Helper()
	m, _ := s.finish()
	require.Len(t, m.MissCauses, 1)
	return m.MissCauses[0].Cause
}

func TestAJobWithinItsBudgetIsNoOverrun(t *testing.T) {
	s := newScene("function", lasting(12*ms), func(_ *Config, task *Task) {
		task.WCET, task.Period = 3*ms, 20*ms
		task.CarryOn = true
	})
	s.ran(0, 7*ms, 10*ms+ms/2)
	s.Turn(&turn.Turn{
		Piece: turn.Piece{End: 4 * ms, Last: true}, Granted: 7 * ms, Stall: turn.Span{To: 7 * ms}, Exhausted: true,
		Work: turn.Work{First: 7 * ms, Last: 10 * ms, CPUTime: 3 * ms},
	})
	s.Turn(&turn.Turn{Kind: turn.Spare, Granted: 10 * ms, Work: turn.Work{First: 10 * ms, Last: 10*ms + ms/2, CPUTime: ms / 2, Finished: true}})
	require.Equal(t, report.MissStall, onlyCause(t, s))
}

func TestASlowMoveIsOverheadAndNoStall(t *testing.T) {
	s := newScene("function")
	s.ran(0, 8*ms, 10*ms)
	s.Turn(&turn.Turn{Piece: first, Granted: 8 * ms, Move: 8 * ms, Work: turn.Work{First: 8 * ms, Last: 10 * ms, CPUTime: 2 * ms}})
	require.Equal(t, report.MissOverhead, onlyCause(t, s))
}

func TestIntrudersOnOtherCPUsExplainNoMiss(t *testing.T) {
	s := newScene("function", unplannedRun)
	for cpu := 1; cpu < 32; cpu++ {
		s.history.add(cpu, 0, ms, intruded)
	}
	s.ran(0, 8*ms, 10*ms)
	s.Turn(&turn.Turn{Kind: turn.Released, Work: turn.Work{First: 8 * ms, Last: 10 * ms, CPUTime: 2 * ms}})
	require.Equal(t, report.MissPolicy, onlyCause(t, s))
}

func TestAnOrdinaryThreadThatCutsInForAMomentIsNoThrottle(t *testing.T) {
	ordinary := tracer.Thread{ID: 14, Role: tracer.Foreign, Class: tracer.Ordinary}
	for length, want := range map[time.Duration]string{11 * time.Microsecond: "stranger", ms: realTimeThrottle} {
		s := newScene("function")
		s.switchAt(0, 0, ours, worker, true)
		s.switchAt(ms/2, 0, worker, ordinary, true)
		s.switchAt(ms/2+length, 0, ordinary, worker, true)
		s.switchAt(2*ms, 0, worker, ours, false)
		s.granted(0, first, 2*ms-length, true)
		m, _ := s.finish()
		require.Equal(t, []report.Intruder{{Name: want, Preemptions: 1, Time: length}}, m.Intruders)
		require.Equal(t, want == realTimeThrottle, *m.Throttled == 1)
	}
}

// The job lacks 2 ms of its 4, and nothing else that was seen accounts for them.
func TestADisturbanceExplainsAMissOnlyWithHalfOfTheMissingTime(t *testing.T) {
	for length, want := range map[time.Duration]report.MissCause{
		time.Microsecond: report.MissUnknown, ms - 1: report.MissUnknown, ms: report.MissForeign,
	} {
		s := newScene("synthetic")
		s.ran(0, 0, 2*ms)
		s.granted(0, first, 2*ms, false)
		s.history.add(0, 5*ms, 5*ms+length, intruded)
		require.Equal(t, want, onlyCause(t, s), length)
	}
}

func TestAnIntruderOutranksAStallThatItLargelyAccountsFor(t *testing.T) {
	for length, want := range map[time.Duration]report.MissCause{ms - 1: report.MissStall, ms: report.MissForeign} {
		s := newScene("synthetic")
		s.history.add(everyCPU, 0, 3*ms, stall)
		s.history.add(0, 0, length, intruded)
		require.Equal(t, want, onlyCause(t, s), length)
	}
}

func TestAProgramThatIsKeptFromItsCPUIsNotCalledBlocked(t *testing.T) {
	for length, want := range map[time.Duration]report.MissCause{1500 * time.Microsecond: report.MissBlocked, 1600 * time.Microsecond: report.MissForeign} {
		s := newScene("job")
		s.granted(0, first, 0, false) // the kernel shows nothing of these 2 ms
		s.history.add(0, 0, length, intruded)
		require.Equal(t, want, onlyCause(t, s), length)
	}
}

func TestAMissWaitsForItsEvidence(t *testing.T) {
	s := newScene("synthetic", lasting(20*ms))
	s.ran(0, 10*ms, 12*ms)
	s.Turn(&turn.Turn{Piece: turn.Piece{Job: 1, Start: 10 * ms}, Granted: 10 * ms, Work: turn.Work{Job: 1, First: 10 * ms, Last: 12 * ms, CPUTime: 2 * ms, Finished: true}})
	s.Settle(10*ms + evidenceDelay - 1)
	require.Empty(t, *s.jobs, "jobs are settled in order")
	s.LatePlan(0, 10*ms)
	s.Settle(10*ms + evidenceDelay)
	require.Len(t, *s.jobs, 2)
	require.Equal(t, report.MissLatePlan, onlyCause(t, s))
}

func TestWorkAfterTheDeadlineLeavesTheJobShortOfTime(t *testing.T) {
	s := newScene("job", lasting(15*ms))
	s.ran(0, 9*ms, 13*ms)
	s.granted(0, turn.Piece{Start: 9 * ms, End: 13 * ms}, 4*ms, true)
	s.history.add(0, 0, ms, intruded) // a third of what it lacked
	require.Equal(t, report.MissUnknown, onlyCause(t, s))
}
