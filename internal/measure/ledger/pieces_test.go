package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/report"
)

func TestAnUnplannedPieceSaysWhy(t *testing.T) {
	// Each has the job run again from 5 ms on, after the 2 ms of its first piece.
	again := func(kind turn.Kind, piece turn.Piece, length time.Duration) func(scene) {
		return func(s scene) {
			s.ran(0, 5*ms, 5*ms+length)
			s.Turn(&turn.Turn{Kind: kind, Piece: piece, Granted: 5 * ms, Work: turn.Work{First: 5 * ms, Last: 5*ms + length, Finished: true}})
		}
	}
	for cause, goOn := range map[report.UnplannedCause]func(scene){
		report.UnplannedOverrun:  again(turn.Spare, turn.Piece{}, 3*ms),
		report.UnplannedIdleTime: again(turn.Spare, turn.Piece{}, 2*ms+ms/20), // beyond its WCET, but not its budget
		report.UnplannedResumed:  again(turn.Resumed, first, 3*ms),            // though the job goes on to overrun
		report.UnplannedBorrowed: again(turn.Planned, turn.Piece{Job: 1, Start: 5 * ms, End: 7 * ms}, ms),
		report.UnplannedAhead:    again(turn.Planned, turn.Piece{Index: 1, Start: 10 * ms, End: 12 * ms}, ms),
		report.UnplannedOrdinary: func(s scene) { s.ranLowered(0, 5*ms, 6*ms) },
	} {
		s := newScene("job", func(_ *Config, task *Task) { task.Budget += ms / 10 })
		s.ran(0, 0, 2*ms)
		s.granted(0, first, 2*ms, false)
		goOn(s)
		m, _ := s.finish()
		assert.Equal(t, []report.UnplannedCount{{Cause: cause, Preemptions: 1}}, m.Unplanned)
		assert.Equal(t, report.Causes{Skipped: 1, Overrun: 1}, m.Ledger.Preemptions, cause)
	}
}

func TestALoopThatBeginsBeforeItsTurnDoesSoAtOrdinaryPriority(t *testing.T) {
	s, _ := selfTimedScene(10*ms, &script{over: []rhythm.Job{{Finish: 9 * ms, Finished: true}}})
	s.switchAt(0, 0, idle, lowered, true)
	s.switchAt(ms, 0, lowered, ours, true)
	s.switchAt(5*ms, 0, ours, worker, true)
	s.switchAt(7*ms, 0, worker, ours, true)
	s.granted(0, second, 0, false)
	s.ranLowered(1, 7*ms, 9*ms) // only this is beyond its budget
	m, _ := s.finish()
	assert.Equal(t, []report.UnplannedCount{
		{Cause: report.UnplannedOverrun, Preemptions: 1, Migrations: 1}, {Cause: report.UnplannedOrdinary, Preemptions: 1},
	}, m.Unplanned)
}
