package elastic

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Nobody is the task of an Order to wait.
const Nobody = -1

// Host is the thread that carries out a lane's orders. Its methods run detached.
type Host interface {
	// Skipped tells it of a piece that is over without a turn.
	Skipped(piece *turn.Piece)
	// Wake ends the wait that it is in, or is about to begin.
	Wake()
}

// Order is a turn to grant or, with Nobody's piece, a time to wait for.
type Order struct {
	Piece       turn.Piece
	Kind        turn.Kind
	From, Until time.Duration
	// Behind is since when the lane has been behind the plan without a break.
	Behind time.Duration
	// Punctual says that the next piece waits for an instant, and not for this turn.
	Punctual bool
	// Exhausted says, after Finish, that the job has had all that the plan gives it.
	Exhausted bool
}

// Lane applies the rule on one CPU. Offer and Promise belong to the planner's
// thread. The rest is detached code, for the lane's host or, during a turn, for
// the worker to which the host has lent it.
type Lane struct {
	Order Order

	board   *Board
	host    Host
	decider interface {
		decide(now, lead time.Duration) bool
	} // itself, with a stack allowance of its own
	bit      int64
	pieces   ring
	frontier detached.Instant // no piece still to come starts earlier
	room     room

	// open holds the pieces that have left the ring, the earliest deadline first.
	// There is more than one only after time was lost.
	open      [mostOpen]entry
	count     int
	choice    choice
	holding   int32         // the task whose turn it is, or Nobody
	used      time.Duration // in that turn, as last told
	round     time.Duration // when that was
	probing   bool
	offered   bool // a job has come to want idle time
	nextSpare int  // whom to ask first, so that overrunning tasks take turns
}

// NewLane adds a lane to the board, before the run.
func (b *Board) NewLane(host Host) *Lane {
	l := &Lane{board: b, host: host, bit: 1 << (len(b.lanes) % 64), holding: Nobody, room: room{limit: b.Limit}}
	l.decider = l
	b.lanes = append(b.lanes, l)
	b.wanted.Store(-turn.Never) // zero is still to come
	return l
}

// Offer queues a piece, unless the lane's ring is full.
func (l *Lane) Offer(piece *Piece) bool { return l.pieces.push(piece) }

// Promise tells the lane that no piece still to be offered starts earlier.
func (l *Lane) Promise(frontier time.Duration) { l.frontier.Store(frontier) }

// Frontier returns what was last promised. Any thread may call it.
func (l *Lane) Frontier() time.Duration { return l.frontier.Load() }

// Overdue reports whether a piece that had to end by the given time is still
// queued. Any thread may call it: a piece that is replaced meanwhile only looks newer.
//
//go:norace
func (l *Lane) Overdue(by time.Duration) bool {
	piece := l.pieces.peek()
	return piece != nil && piece.latest < by
}

// Next sets the Order, once the CPU has slept for the given time since the last.
// A turn can begin up to lead from now, and its task is held until Release.
//
//go:nosplit
//go:norace
func (l *Lane) Next(now, slept, lead time.Duration) {
	l.room.pass(now, slept)
	for !l.decider.decide(now, lead) {
		continue
	}
	order, c := &l.Order, &l.choice
	order.Piece.Task, order.From, order.Until, order.Exhausted = Nobody, c.from, c.until, false
	order.Punctual = c.ready > c.from && c.until >= c.ready
	switch {
	case c.task == Nobody:
	case !l.board.Tasks[c.task].held.CompareAndSwap(forNothing, c.purpose()):
		order.Until = now
	case c.entry == Nobody:
		order.Piece, order.Kind = turn.Piece{Task: c.task, Job: c.job}, turn.Spare
		l.nextSpare = int(c.task) + 1
	default:
		e := &l.open[c.entry]
		if order.Piece, order.Kind = e.shown, turn.Planned; e.begun {
			order.Kind = turn.Resumed
		}
		e.begun = true
	}
	l.holding, l.used, l.round, l.probing = order.Piece.Task, 0, c.from, c.probing
	if l.offered && (l.holding == Nobody || c.entry != Nobody) {
		l.wake(^l.bit)
	}
	l.offered = false
}

// Prolong moves the Order's Until and reports true, if the job whose turn has
// run out is still the one to run. It has used the given CPU time in the turn.
//
//go:nosplit
//go:norace
func (l *Lane) Prolong(now, used time.Duration) bool {
	l.credit(now, used)
	now = max(now, l.Order.Until) // a timer may be set early, as timers fire late
	l.room.pass(now, 0)
	for !l.decider.decide(now, 0) {
		continue
	}
	c := &l.choice
	if c.task != l.holding || c.job != l.Order.Piece.Job || c.from > now {
		return false
	}
	if c.entry != Nobody {
		l.open[c.entry].begun = true
	}
	l.board.Tasks[c.task].held.Swap(c.purpose())
	l.Order.Until, l.probing = c.until, c.probing
	return true
}

// Finish ends the turn, once the task's Job is up to date. With useless, the task
// can do nothing with the rest of its piece. The task stays held.
//
//go:nosplit
//go:norace
func (l *Lane) Finish(now, used time.Duration, useless bool) {
	l.credit(now, used)
	t, now := l.board.Tasks[l.holding], max(now, l.round)
	if i := l.find(l.holding); i != Nobody {
		if e := &l.open[i]; useless || now >= e.bound || e.Last && l.fulfilled(e) {
			l.pass(i)
		}
	} else if useless {
		t.spareUntil.Store(-turn.Never)
	}
}

// Release lets other lanes have the task.
//
//go:nosplit
//go:norace
func (l *Lane) Release() {
	t := l.board.Tasks[l.holding]
	l.holding = Nobody
	t.held.Swap(forNothing)
	l.notify(t)
}

// Abandon skips the pieces that a stall at the very end has swallowed.
//
//go:nosplit
//go:norace
func (l *Lane) Abandon(horizon time.Duration) {
	for l.count > 0 {
		l.pass(0)
	}
	for p := l.head(); p != nil && p.Start < horizon; p = l.head() {
		l.host.Skipped(&p.Piece)
		l.pieces.head.Increment()
	}
}

// credit counts what the job has used since the last call.
//
//go:nosplit
//go:norace
func (l *Lane) credit(now, used time.Duration) {
	gained, granted := max(0, used-l.used), l.Order.Until-l.round
	l.used, l.round = used, now
	i := l.find(l.holding)
	if i == Nobody || l.open[i].Job != l.Order.Piece.Job || granted <= 0 {
		return
	}
	e, t := &l.open[i], l.board.Tasks[l.holding]
	t.got.Postpone(e.full - max(0, t.lacks(&e.Piece, e.full)-gained))
	l.Order.Exhausted = e.Last && l.fulfilled(e) || t.lacks(&e.Piece, e.full) <= 0
	switch {
	case !l.probing:
		e.trusted -= granted
	case 4*gained >= granted:
		e.trusted = t.lacks(&e.Piece, e.due)
	case now < l.Order.Until+probe/2: // the CPU was there, so the job is asleep
		t.got.Postpone(e.due)
		e.ahead = -turn.Never
	}
	l.probing = false
}

//go:nosplit
//go:norace
func (l *Lane) notify(t *Task) {
	if t.waiters.Load() != 0 {
		l.wake(t.waiters.Swap(0))
	}
}

//go:nosplit
//go:norace
func (l *Lane) wake(lanes int64) {
	for _, other := range l.board.lanes {
		if other.bit&lanes != 0 && other != l {
			other.host.Wake()
		}
	}
}

// await asks to be woken when the task is released, or one of its pieces passed.
//
//go:nosplit
//go:norace
func (l *Lane) await(t *Task) {
	for old := t.waiters.Load(); old&l.bit == 0 && !t.waiters.CompareAndSwap(old, old|l.bit); {
		old = t.waiters.Load()
	}
}
