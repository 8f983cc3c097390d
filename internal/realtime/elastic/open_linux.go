package elastic

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// mostOpen bounds the time that a decision takes after a long stall.
const mostOpen = 32

// entry is an open piece.
type entry struct {
	Piece
	shown turn.Piece    // the piece that its next turn stands for: the first, if several were merged
	from  time.Duration // when it may start
	// trusted is how much longer it may last without showing that its job is awake.
	trusted time.Duration
	// heldUntil is when it will have waited its time away, if an overrun holds it back. Otherwise it is 0.
	heldUntil time.Duration
	begun     bool
	forfeit   bool // what it loses is not made up
}

// head returns the next piece that still has something to do, or nil.
//
//go:nosplit
//go:norace
func (l *Lane) head() *Piece {
	for {
		p := l.pieces.Peek()
		if p == nil || !l.board.Tasks[p.Task].over(p) {
			return p
		}
		l.pieces.Pop()
	}
}

// find returns the place of the task's open piece, or Nobody. It has at most one.
//
//go:nosplit
//go:norace
func (l *Lane) find(task int32) int {
	for i := range l.count {
		if l.open[i].Task == task {
			return i
		}
	}
	return Nobody
}

// fulfilled reports whether the piece's job has had the CPU time planned so far.
//
//go:nosplit
//go:norace
func (l *Lane) fulfilled(e *entry) bool {
	t := l.board.Tasks[e.Task]
	lacks := t.lacks(&e.Piece, e.due)
	mayFallShort := !e.Last || t.Capped // a later piece makes up for it, or a cap is not to be exceeded
	return lacks <= 0 || mayFallShort && lacks <= t.Grain
}

// admit opens the head of the ring, which may start once it is ready. It takes
// the place of its task's open piece, whose job still lacks what it lacked.
//
//go:nosplit
//go:norace
func (l *Lane) admit(head *Piece) {
	at := l.find(head.Task)
	if at != Nobody && l.open[at].Job == head.Job {
		e := &l.open[at]
		l.board.Tasks[e.Task].passed.Raise(e.turn + 1)
		if e.begun {
			e.shown, e.begun = head.Piece, false
		}
		e.Piece = *head
		e.heldUntil = 0
		e.trusted = max(0, e.trusted) + head.End - head.Start
		l.pieces.Pop()
		return
	}
	if at != Nobody {
		l.pass(at)
	} else if l.count == mostOpen {
		l.pass(mostOpen - 1)
	}
	for at = l.count; at > 0 && l.open[at-1].urgency > head.urgency; at-- {
		l.open[at] = l.open[at-1]
	}
	e := &l.open[at] // a literal would take too much of the stack
	e.Piece, e.shown = *head, head.Piece
	e.from = l.choice.ready
	e.trusted = head.End - head.Start
	e.begun, e.forfeit = false, false
	e.heldUntil = 0
	l.count++
	l.pieces.Pop()
}

// pass is done with an open piece. If that was the last of an unfinished job,
// the job may use idle time.
//
//go:nosplit
//go:norace
func (l *Lane) pass(i int) {
	e := &l.open[i]
	t := l.board.Tasks[e.Task]
	unfinished := !t.over(&e.Piece)
	if unfinished {
		waited := e.heldUntil != 0
		if !e.begun && (waited || !l.fulfilled(e)) {
			l.host.Skipped(&e.shown)
		}
		if t.doomed(e.Job) {
			t.abandoned.Raise(e.Job + 1)
		} else if e.Last {
			l.exhaust(e)
		}
	}
	if e.forfeit {
		t.got.Postpone(e.due)
	}
	t.passed.Raise(e.turn + 1)
	overruns := unfinished && e.Last && t.Leads // which its successors must learn before its turn ends
	if e.Task != l.holding || overruns {
		l.notify(t)
	}
	l.count--
	for ; i < l.count; i++ {
		l.open[i] = l.open[i+1]
	}
}

// exhaust takes note that the piece's job has had all that the plan gives it.
//
//go:nosplit
//go:norace
func (l *Lane) exhaust(e *entry) {
	t := l.board.Tasks[e.Task]
	t.spent.Raise(e.Job + 1)
	if e.Task == l.holding {
		l.Order.Exhausted = true
	}
	if !t.Capped {
		t.spareJob.Swap(e.Job)
		t.spareUrgency.Store(e.urgency)
		t.spareUntil.Store(e.deadline + t.Overtime)
		l.board.wanted.Postpone(e.deadline + t.Overtime)
		l.offered = true
	}
}
