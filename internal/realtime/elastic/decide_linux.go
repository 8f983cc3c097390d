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
	purpose     int64 // what the task is to be held for
	task        int32 // or Nobody
	job         int64
	from, until time.Duration
	probing     bool          // the job is only to show that it is awake
	ready       time.Duration // when the head could start, if no open piece were owed time
}

// decide makes the choice, or else opens or passes a piece and reports false.
//
//go:nosplit
//go:norace
func (l *Lane) decide(now, lead time.Duration) (decided bool) {
	frontier := l.frontier.Load() // before the head, so that no new piece is missed
	head := l.head()
	l.room.expect(head, frontier)
	l.chargeWaits(now)
	if i := l.stale(now); i != Nobody {
		l.pass(i)
		return false
	}
	c := &l.choice
	*c = choice{task: Nobody, from: now, until: turn.Never, ready: max(frontier, now+lead+poll)}
	if head != nil {
		c.ready = l.ready(head, now)
		if t := l.board.Tasks[head.Task]; t.Unhurried || !t.mayStart(head.Job) {
			lead = 0
		}
	}
	isAhead := l.count == 1 && !l.open[0].Last && l.fulfilled(&l.open[0]) // any other fulfilled piece is stale
	owing := l.count > 0 && !isAhead
	if !owing {
		if now <= l.room.start {
			l.Order.Behind = now
		}
		l.spare(head, now)
	}
	if c.purpose == forIdleTime {
		if isAhead {
			l.pass(0) // an overrun comes before running ahead
		}
		return true
	}
	opening := c.ready
	if l.count == 0 {
		opening = l.earlyWake(now, lead)
	} else if owing && head != nil {
		opening = l.takeover(head, now)
	}
	c.until = min(c.until, opening)
	switch {
	case head != nil && now >= opening:
		l.admit(head)
		return false
	case owing:
		l.serve(now, lead)
		if l.count == 1 && l.open[0].heldUntil != 0 && c.task == Nobody {
			l.lend(now)
		}
	case isAhead:
		return l.runAhead(now)
	}
	return true
}

// stale finds an open piece to pass, or returns Nobody.
//
//go:nosplit
//go:norace
func (l *Lane) stale(now time.Duration) int {
	for i := range l.count {
		e := &l.open[i]
		t := l.board.Tasks[e.Task]
		over := t.over(&e.Piece) || t.doomed(e.Job) || now >= l.end(e, now)
		mayRunAhead := l.count == 1 && !e.Last
		if over || !mayRunAhead && l.fulfilled(e) {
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
	r := &l.room
	// A long piece takes its CPU further behind than the next one shows. It may
	// still go on a little, if the CPU has time to sleep that off.
	overhang := min(e.End+r.limit.Overhang, r.start-r.short(now, r.furthest))
	withinLimit := max(e.End, overhang, r.until(now, r.furthest))
	return min(e.bound, withinLimit)
}

// free reports whether the piece need not wait for another lane.
//
//go:nosplit
//go:norace
func (l *Lane) free(p *Piece, now time.Duration) bool {
	t := l.board.Tasks[p.Task]
	return t.follows(p, now) && l.available(p.Task) && t.mayStart(p.Job) || t.over(p)
}

// available reports whether no other lane holds the task.
//
//go:nosplit
//go:norace
func (l *Lane) available(task int32) bool {
	return task == l.holding || l.board.Tasks[task].held.Load() == forNothing
}

// continues reports whether the head only goes on with an open piece.
//
//go:nosplit
//go:norace
func (l *Lane) continues(head *Piece, e *entry, now time.Duration) bool {
	isNext := head.Task == e.Task && head.Job == e.Job && head.turn == e.turn+1
	return isNext && !e.forfeit && e.heldUntil == 0 && l.board.Tasks[e.Task].follows(&e.Piece, now)
}

// ready returns when the head could start, if no open piece were owed time. It
// has the lane woken if that is up to another one.
//
//go:nosplit
//go:norace
func (l *Lane) ready(head *Piece, now time.Duration) time.Duration {
	allows := l.awaitGate(l.board.Tasks[head.Task], head.Job)
	if allows == gateShut && l.count == 0 {
		return now // it is only to be passed
	}
	if allows != gateOpen {
		return head.Start
	}
	from := l.room.from(now, l.room.limit.Debt)
	cannotBeEarly := head.earliest == head.Start
	mustSleepFirst := l.count > 0 && from > now
	if cannotBeEarly || mustSleepFirst {
		return head.Start
	}
	i := l.find(head.Task)
	goesOn := i != Nobody && l.continues(head, &l.open[i], now)
	blocked := !goesOn && now >= head.earliest && !l.free(head, now)
	if blocked {
		l.await(head, now)
		return head.Start
	}
	return max(head.earliest, from)
}

// earlyWake returns when an idle CPU opens the head. Only a piece that would be
// late otherwise is worth spinning for.
//
//go:nosplit
//go:norace
func (l *Lane) earlyWake(now, lead time.Duration) time.Duration {
	early := max(l.room.start, l.choice.ready) - lead
	return min(l.choice.ready, max(early, l.room.from(now, l.room.limit.Spin)))
}

// takeover returns when the head is opened, though the open pieces are still owed
// time. It has the lane woken if that is up to another one.
//
//go:nosplit
//go:norace
func (l *Lane) takeover(head *Piece, now time.Duration) time.Duration {
	at := l.choice.ready
	for i := range l.count {
		e := &l.open[i]
		if l.continues(head, e, now) {
			continue
		}
		if !l.yields(e, head, now) {
			return max(at, head.latestStart())
		}
		if now >= head.Start && !l.free(head, now) {
			l.await(head, now)
			return max(at, head.latestStart())
		}
		at = max(at, head.Start)
	}
	return at
}

// yields reports whether a delayed piece lets the head start as planned, and
// follows it with its rest.
//
// It does so for a more urgent head, if it could as well end when the head must.
// The CPU then does the same work in the same time as if the head were pushed back,
// and no other CPU waits longer. It also does once more is lost than the slack holds.
// The plan's order then promises nothing, and the earliest deadline first does best.
//
//go:nosplit
//go:norace
func (l *Lane) yields(e *entry, head *Piece, now time.Duration) bool {
	moreUrgent := head.urgency < e.urgency
	canFollow := head.latest <= e.ahead
	beyondSlack := now+l.board.Tasks[e.Task].lacks(&e.Piece, e.due) > head.latestStart()
	return moreUrgent && (canFollow || beyondSlack)
}

// serve chooses the most urgent open piece whose task is free, until one that is
// more urgent may be.
//
//go:nosplit
//go:norace
func (l *Lane) serve(now, lead time.Duration) {
	c := &l.choice
	for i := range l.count {
		e := &l.open[i]
		c.until = min(c.until, l.end(e, now))
		if l.free(&e.Piece, now) {
			l.makeUp(i, now)
			return
		}
		if t := l.board.Tasks[e.Task]; !t.mayStart(e.Job) {
			c.until = min(c.until, l.waitUntil(e, now))
			continue
		}
		l.await(&e.Piece, now)
		if now < e.Start+patience {
			c.until = min(c.until, max(now, e.Start-lead))
			return
		}
		ownOverrunIsInTheWay := l.board.Tasks[e.Task].held.Load() == forIdleTime
		if ownOverrunIsInTheWay {
			e.forfeit = true
			e.bound, e.ahead = min(e.bound, e.End), -turn.Never
			c.until = min(c.until, e.End)
		}
		if now < e.latestStart() {
			c.until = min(c.until, e.latestStart())
		}
	}
}

// makeUp chooses an open piece, for as long as its job lacks the time planned so far.
//
//go:nosplit
//go:norace
func (l *Lane) makeUp(i int, now time.Duration) {
	c, e := &l.choice, &l.open[i]
	t := l.board.Tasks[e.Task]
	c.choose(e, now)
	length := max(t.lacks(&e.Piece, e.due), shortestRound, t.Grain)
	mayHaveSlept := t.Sleeps && length > e.trusted+t.Grain
	if mayHaveSlept {
		length = min(length, max(e.trusted, probe))
		c.probing = e.trusted <= t.Grain
	}
	until := c.from + length
	if i > 0 {
		until = min(until, now+poll) // a more urgent piece waits for its task
	} else if l.count == 1 && !c.probing {
		until = max(until, l.aheadUntil(e, now))
	}
	c.until = min(c.until, until)
}

// runAhead chooses the one open piece, which is fulfilled, or else passes it.
//
//go:nosplit
//go:norace
func (l *Lane) runAhead(now time.Duration) (decided bool) {
	c, e := &l.choice, &l.open[0]
	c.choose(e, now)
	c.until = l.aheadUntil(e, now)
	worthwhile := c.until-c.from >= l.shortest(e.Task)
	stopped := e.begun && e.Task != l.holding // going on would add a preemption
	if !worthwhile || stopped || !l.free(&e.Piece, now) {
		l.pass(0)
		return false
	}
	return true
}

// aheadUntil returns how long a piece's job may go on, though nothing is owed to it.
//
//go:nosplit
//go:norace
func (l *Lane) aheadUntil(e *entry, now time.Duration) time.Duration {
	left := l.board.Tasks[e.Task].lacks(&e.Piece, e.full)
	return min(l.choice.ready, e.ahead, l.choice.from+left, l.room.until(now, l.room.limit.Debt))
}

// shortest returns the least time worth giving to a task that is owed none.
//
//go:nosplit
//go:norace
func (l *Lane) shortest(task int32) time.Duration {
	if task == l.holding {
		return shortestRound
	}
	return shortestTurn
}

//go:nosplit
//go:norace
func (c *choice) choose(e *entry, now time.Duration) {
	c.purpose, c.task, c.job = forPiece, e.Task, e.Job
	c.from = max(now, e.from)
}
