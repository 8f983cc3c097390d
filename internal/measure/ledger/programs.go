package ledger

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// programTurns finds the jobs that fnedf releases to another process.
//
// Between its turns a program runs at ordinary priority, wherever its CPU has
// time to spare. That is real work. It belongs to the job that is open or, for an
// endless program, to the period that it falls in. What other threads do while
// there is no job counts only for the task.
type programTurns struct{ turns }

func (t programTurns) addTurn(r *turn.Turn) {
	switch {
	case r.Kind == turn.Failed:
		t.betweenTurns(r.First)
		t.addAbsence(r)
	case r.Kind == turn.Skipped:
		t.skip(r)
	case r.Job < t.open.number: // that job is closed
	case r.Kind == turn.Loose:
		t.endBetweenTurns(*r)
	default:
		t.addRun(r)
	}
}

func (t programTurns) addRun(r *turn.Turn) {
	t.checkWakeup(r)
	t.betweenTurns(r.First)
	t.advance(r.Job)
	t.failed, t.open.failed = false, false // if it had failed, it was restarted
	did := t.reported(r)
	if did.ran && t.config.Traced {
		var seen bool
		did, seen = t.match(r)
		if !seen {
			t.open.blocked += r.Last - r.First
		}
	}
	if r.Kind != turn.Released {
		t.ledger.lose(int(r.CPU), r.Granted, r.First, stall)
	}
	t.addLateness(r, did)
	t.addWork(r, did)
}

// endBetweenTurns takes a job that the program ended at ordinary priority. The
// record has a time by which it had. It cannot have done so while off the CPU.
func (t programTurns) endBetweenTurns(r turn.Turn) {
	r.CPU = int16(t.grantedCPU)
	if t.config.Traced {
		t.betweenTurns(r.Last)
		r.CPUTime = 0 // that has charged it
		if t.open.last.end < t.config.Horizon {
			r.Last = max(r.First, t.open.last.end)
		}
	}
	t.addWork(&r, work{ran: true, first: r.First, used: r.CPUTime})
}

// follow keeps up with a program whose next turn is far off, or never comes.
func (t programTurns) follow(now time.Duration) {
	t.turns.follow(now)
	t.betweenTurns(min(now-evidenceDelay, t.open.release))
}

func (t programTurns) finish() {
	t.betweenTurns(t.config.Horizon)
	t.advance(t.Jobs(t.config.Horizon))
}

// betweenTurns counts what the program ran since its last turn.
func (t programTurns) betweenTurns(until time.Duration) {
	for _, s := range t.unmatched(until) {
		for s.length() > 0 {
			part := s
			if t.Kind.Endless && !t.failed {
				part.end = min(s.end, t.enterPeriod(s.start))
			}
			t.addOrdinaryWork(part)
			s.start = part.end
		}
	}
}

// enterPeriod opens the period that the given time falls in, and returns its end.
func (t programTurns) enterPeriod(at time.Duration) time.Duration {
	released := t.Jobs(at + 1)
	t.advance(released - 1)
	return t.Release(max(released, t.open.number+1))
}

func (t programTurns) addOrdinaryWork(s stretch) {
	j := &t.open
	from := s.start
	sent := j.cpus != 0 || t.Kind.Endless // a job is sent in its first turn
	if t.failed || !sent || s.start < j.release {
		from = turn.Never
	}
	piece := t.chargeStretch(s, from, s.end)
	// Threads that were in the kernel on their way to a stop make no piece.
	if s.free && piece.length() > 0 {
		j.begin(piece.start)
		t.addPiece(piece, both(ordinary))
		j.strayed = true
	}
}
