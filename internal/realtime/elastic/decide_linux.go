package elastic

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

const (
	// shortestTurn is the least time worth waking a job for, unless it is due.
	shortestTurn = 50 * time.Microsecond
	// shortestRound keeps a job that lacks next to nothing from asking again and again.
	shortestRound = 2 * time.Microsecond
	// probe is how long a job that lacks time gets, to show that it is awake.
	probe = 100 * time.Microsecond
	// patience is how long past its start a piece spins for its task, since a job
	// that moves at the end of a piece is free within microseconds.
	patience = 30 * time.Microsecond
	// poll is how often a lane looks for a late plan, or for a task that a stall holds.
	poll = 200 * time.Microsecond
	// rest is how long a CPU at the real-time limit sleeps between turns of idle
	// time. Many short ones would cost more than they bring.
	rest = time.Millisecond
)

// choice is the outcome of a decision.
type choice struct {
	task        int32 // or Nobody
	entry       int   // or Nobody, for idle time
	job         int64
	from, until time.Duration
	probing     bool

	// The head of the ring could start at ready on an idle CPU, and is opened at takeover.
	ready, takeover time.Duration
	owing           int // how many open pieces are not fulfilled
}

//go:nosplit
//go:norace
func (c *choice) purpose() int64 {
	if c.entry == Nobody {
		return forIdleTime
	}
	return forPiece
}

// decide makes the choice, or else opens or passes a piece and reports false.
//
//go:nosplit
//go:norace
func (l *Lane) decide(now, lead time.Duration) bool {
	// In this order, a new piece cannot be missed.
	frontier, head, c := l.frontier.Load(), l.head(), &l.choice
	l.room.expect(head, frontier)
	if i := l.stale(now); i != Nobody {
		l.pass(i)
		return false
	}
	c.task, c.entry, c.from, c.probing = Nobody, Nobody, now, false
	if c.ready = max(frontier, now+lead+poll); head != nil {
		if c.ready = l.ready(head, now); l.board.Tasks[head.Task].Unhurried {
			lead = 0
		}
	}
	if c.owing == 0 && l.room.start >= now {
		l.Order.Behind = now
	}
	wanting := c.owing == 0 && l.spare(head, now)
	if c.task != Nobody {
		if l.count > 0 {
			l.pass(0)
		}
		return true
	}
	if c.takeover = c.ready; l.count == 0 {
		// Only a piece that would be late otherwise is worth spinning for.
		c.takeover = min(c.ready, max(max(l.room.start, c.ready)-lead, l.room.from(now, l.room.limit.Spin)))
	} else if head != nil {
		c.takeover = l.takeover(head, now)
	}
	switch {
	case head != nil && now >= c.takeover:
		l.admit(head, c.ready)
		return false
	case c.owing > 0:
		l.serve(now, lead)
	case l.count > 0:
		return l.runAhead(now)
	default:
		c.until = c.takeover
		if wanting {
			c.until = min(c.until, now+rest)
		}
	}
	return true
}

// stale counts the open pieces that are owed time, or finds one to pass.
//
//go:nosplit
//go:norace
func (l *Lane) stale(now time.Duration) int {
	l.choice.owing = 0
	for i := range l.count {
		e := &l.open[i]
		switch {
		case l.board.Tasks[e.Task].over(&e.Piece) || now >= l.end(e, now):
			return i
		case !l.fulfilled(e):
			l.choice.owing++
		case e.Last || l.count > 1:
			return i
		}
	}
	return Nobody
}

// end returns when an open piece is over, however much its job lacks.
//
//go:nosplit
//go:norace
func (l *Lane) end(e *entry, now time.Duration) time.Duration {
	// A long piece takes its CPU further behind than the next one shows. It may
	// still go on a little, if the CPU has time to sleep that off.
	r := &l.room
	little := min(e.End+r.limit.Overhang, r.start-r.short(now, r.furthest))
	return min(e.bound, max(e.End, little, r.until(now, r.furthest)))
}

// free reports whether this lane could run the piece's task. If not, it will
// be woken when that may have changed.
//
//go:nosplit
//go:norace
func (l *Lane) free(p *Piece, now time.Duration) bool {
	t := l.board.Tasks[p.Task]
	for asked := false; ; asked = true {
		if t.follows(p, now) && (p.Task == l.holding || t.held.Load() == forNothing) || t.over(p) {
			return true
		}
		if asked {
			return false
		}
		l.await(t)
	}
}

// continues reports whether the head only goes on with an open piece.
//
//go:nosplit
//go:norace
func (l *Lane) continues(head *Piece, e *entry, now time.Duration) bool {
	return head.Task == e.Task && head.Job == e.Job && head.turn == e.turn+1 && !e.forfeit && l.board.Tasks[e.Task].follows(&e.Piece, now)
}

// ready returns when the head could start, if no open piece were owed time.
//
//go:nosplit
//go:norace
func (l *Lane) ready(head *Piece, now time.Duration) time.Duration {
	from := l.room.from(now, l.room.limit.Debt)
	if i := l.find(head.Task); head.earliest == head.Start || l.count > 0 && from > now ||
		(i == Nobody || !l.continues(head, &l.open[i], now)) && now >= head.earliest && !l.free(head, now) {
		return head.Start
	}
	return max(head.earliest, from)
}

// takeover returns when the head is opened, though others are still owed time.
//
//go:nosplit
//go:norace
func (l *Lane) takeover(head *Piece, now time.Duration) time.Duration {
	at := l.choice.ready
	for i := range l.count {
		switch e := &l.open[i]; {
		case l.fulfilled(e) || l.continues(head, e, now):
		case head.deadline < e.deadline && l.yields(e, head, now) && (now < head.Start || l.free(head, now)):
			at = max(at, head.Start)
		default:
			return max(at, head.latestStart())
		}
	}
	return at
}

// yields reports whether the rest of a delayed piece may follow a more urgent head.
//
// It may if it could as well end when the head must. The CPU then does the same
// work in the same time as if the head were pushed back, and no other CPU waits
// longer. It also may once more is lost than the slack holds. The plan's order
// then promises nothing, and the earliest deadline first does best.
//
//go:nosplit
//go:norace
func (l *Lane) yields(e *entry, head *Piece, now time.Duration) bool {
	return head.latest <= e.ahead || now+l.board.Tasks[e.Task].lacks(&e.Piece, e.due) > head.latestStart()
}

// serve chooses the most urgent open piece whose task is free.
//
//go:nosplit
//go:norace
func (l *Lane) serve(now, lead time.Duration) {
	c := &l.choice
	c.until = c.takeover
	for i := range l.count {
		e := &l.open[i]
		if c.until = min(c.until, l.end(e, now)); !l.free(&e.Piece, now) {
			if now < e.Start+patience {
				c.until = min(c.until, max(now, e.Start-lead))
				return
			}
			if l.board.Tasks[e.Task].held.Load() == forIdleTime { // its own overrun is in the way
				e.bound, e.ahead, e.forfeit = min(e.bound, e.End), -turn.Never, true
				c.until = min(c.until, e.End)
			}
			if now < e.latestStart() {
				c.until = min(c.until, e.latestStart())
			}
			continue
		}
		t := l.board.Tasks[e.Task]
		c.task, c.entry, c.job, c.from = e.Task, i, e.Job, max(now, e.from)
		length := max(t.lacks(&e.Piece, e.due), shortestRound, t.Grain)
		if t.Sleeps && length > e.trusted+t.Grain {
			length, c.probing = min(length, max(e.trusted, probe)), e.trusted <= t.Grain
		}
		until := c.from + length
		if i > 0 {
			until = min(until, now+poll)
		} else if l.count == 1 && !c.probing {
			until = max(until, l.aheadUntil(e, now))
		}
		c.until = min(c.until, until)
		return
	}
}

// aheadUntil returns how long a piece's job may go on, though nothing is owed to it.
//
//go:nosplit
//go:norace
func (l *Lane) aheadUntil(e *entry, now time.Duration) time.Duration {
	left := l.board.Tasks[e.Task].lacks(&e.Piece, e.full)
	return min(l.choice.ready, e.ahead, l.choice.from+left, l.room.until(now, l.room.limit.Debt))
}

// runAhead chooses the one open piece, which is fulfilled, or else passes it.
//
//go:nosplit
//go:norace
func (l *Lane) runAhead(now time.Duration) bool {
	c, e := &l.choice, &l.open[0]
	c.from = max(now, e.from)
	least := shortestTurn
	if e.Task == l.holding {
		least = shortestRound
	}
	if c.until = l.aheadUntil(e, now); c.until-c.from < least || e.begun && e.Task != l.holding || !l.free(&e.Piece, now) {
		l.pass(0)
		return false
	}
	c.task, c.entry, c.job = e.Task, 0, e.Job
	return true
}
