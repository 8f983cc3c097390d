package elastic

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Nobody is the task of an Order to wait.
const Nobody = -1

// ringSize holds more than the plan's lead, at the 20,000 turns that a CPU manages in a second.
const ringSize = 1 << 14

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

// decider is a lane. Being an interface gives a decision a stack allowance of its own.
type decider interface {
	decide(now, lead time.Duration) (decided bool)
}

// round is the part of a turn since the lane last decided.
type round struct {
	began   time.Duration
	used    time.Duration // the CPU time of the turn before it
	probing bool
}

// Lane applies the rule on one CPU. Offer and Promise belong to the planner's
// thread. The rest is detached code, for the lane's host or, during a turn, for
// the worker to which the host has lent it.
type Lane struct {
	Order Order

	board    *Board
	host     Host
	decider  decider
	number   uint
	bit      int64
	pieces   *detached.Queue[Piece] // the ring, which the planner's thread fills
	frontier detached.Instant       // no piece still to come starts earlier
	room     room

	// open holds the pieces that have left the ring, the earliest deadline first.
	// There is more than one only after time was lost.
	open      [mostOpen]entry
	count     int
	choice    choice
	holding   int32 // the task whose turn it is, or Nobody
	round     round
	offered   bool // a job has come to want idle time
	nextSpare int  // whom to ask first, so that overrunning tasks take turns
}

// NewLane adds a lane to the board, before the run.
func (b *Board) NewLane(host Host) *Lane {
	l := &Lane{pieces: detached.NewQueue[Piece](ringSize), board: b, host: host, bit: 1 << (len(b.lanes) % 64), holding: Nobody, room: room{limit: b.Limit}}
	l.decider = l
	l.number = uint(len(b.lanes))
	b.lanes = append(b.lanes, l)
	b.wanted.Store(-turn.Never) // zero is still to come
	return l
}

// Offer queues a piece, unless the lane's ring is full.
func (l *Lane) Offer(piece *Piece) bool { return l.pieces.Push(piece) }

// Promise tells the lane that no piece still to be offered starts earlier.
func (l *Lane) Promise(frontier time.Duration) { l.frontier.Store(frontier) }

// Frontier returns what was last promised. Any thread may call it.
func (l *Lane) Frontier() time.Duration { return l.frontier.Load() }

// Overdue reports whether a piece that had to end by the given time is still
// queued. Any thread may call it: a piece that is replaced meanwhile only looks newer.
//
//go:norace
func (l *Lane) Overdue(by time.Duration) bool {
	piece := l.pieces.Peek()
	return piece != nil && piece.latest < by
}

// Next sets the Order, once the CPU has slept for the given time since the last.
// A turn can begin up to lead from now, and its task is held until Release.
//
//go:nosplit
//go:norace
func (l *Lane) Next(now, slept, lead time.Duration) {
	l.choose(now, slept, lead)
	order, c := &l.Order, &l.choice
	order.Piece.Task = Nobody
	order.From, order.Until = c.from, c.until
	order.Punctual = c.from < c.ready && c.ready <= c.until
	order.Exhausted = false
	if c.task != Nobody {
		l.hold(now)
	}
	l.holding = order.Piece.Task
	l.round = round{began: c.from, probing: c.probing}
	givesIdleTime := l.holding != Nobody && c.purpose == forIdleTime
	if l.offered && !givesIdleTime {
		l.wake(^l.bit) // another lane may have some
	}
	l.offered = false
}

// choose brings the choice up to date.
//
//go:nosplit
//go:norace
func (l *Lane) choose(now, slept, lead time.Duration) {
	l.room.advance(now, slept)
	for decided := false; !decided; {
		decided = l.decider.decide(now, lead)
	}
}

// hold takes the chosen task and puts it in the Order, unless another lane was quicker.
//
//go:nosplit
//go:norace
func (l *Lane) hold(now time.Duration) {
	order, c := &l.Order, &l.choice
	won := l.board.Tasks[c.task].held.CompareAndSwap(forNothing, c.purpose)
	switch {
	case !won:
		order.Until = now
	case c.purpose == forIdleTime:
		order.Piece, order.Kind = turn.Piece{Task: c.task, Job: c.job}, turn.Spare
		l.nextSpare = int(c.task) + 1
	default:
		e := &l.open[l.find(c.task)]
		order.Piece, order.Kind = e.shown, turn.Planned
		if e.begun {
			order.Kind = turn.Resumed
		}
		e.begun = true
	}
}

// Prolong moves the Order's Until and reports true, if the job whose turn has
// run out is still the one to run. It has used the given CPU time in the turn.
//
//go:nosplit
//go:norace
func (l *Lane) Prolong(now, used time.Duration) bool {
	l.credit(now, used)
	now = max(now, l.Order.Until) // a timer may be set early, as timers fire late
	l.choose(now, 0, 0)
	c := &l.choice
	sameJob := c.task == l.holding && c.job == l.Order.Piece.Job
	if !sameJob || c.from > now {
		return false
	}
	if c.purpose == forPiece {
		l.open[l.find(c.task)].begun = true
	}
	l.board.Tasks[c.task].held.Swap(c.purpose)
	l.Order.Until = c.until
	l.round.probing = c.probing
	return true
}

// Finish ends the turn, once the task's Job is up to date. With useless, the task
// can do nothing with the rest of its piece, and its successors do not wait for that
// job. The task stays held.
//
//go:nosplit
//go:norace
func (l *Lane) Finish(now, used time.Duration, useless bool) {
	l.credit(now, used)
	if useless {
		l.board.Tasks[l.holding].abandoned.Raise(l.Order.Piece.Job + 1)
	}
	i := l.find(l.holding)
	if i == Nobody {
		if useless {
			l.board.Tasks[l.holding].spareUntil.Store(-turn.Never)
		}
		return
	}
	e := &l.open[i]
	hadBudget := e.Last && l.fulfilled(e)
	if useless || hadBudget || now >= e.bound {
		l.pass(i)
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
		l.pieces.Pop()
	}
}

// awakeShare is the part of a probe that a job must use to count as awake. It is
// as low as a quarter because waking the job takes much of so short a time.
const awakeShare = 4

// credit ends a round, and counts what the job has used in it.
//
//go:nosplit
//go:norace
func (l *Lane) credit(now, used time.Duration) {
	ended := l.round
	l.round = round{began: now, used: used}
	granted := l.Order.Until - ended.began
	gained := max(0, used-ended.used)
	i := l.find(l.holding)
	inPiece := i != Nobody && l.open[i].Job == l.Order.Piece.Job
	if !inPiece || granted <= 0 {
		return
	}
	e, t := &l.open[i], l.board.Tasks[l.holding]
	left := max(0, t.lacks(&e.Piece, e.full)-gained)
	t.got.Postpone(e.full - left)
	l.Order.Exhausted = left == 0 || e.Last && l.fulfilled(e)
	awake := awakeShare*gained >= granted
	// A probe that ends late by half its length may have had no CPU.
	hadCPU := now < l.Order.Until+probe/2
	switch {
	case !ended.probing:
		e.trusted -= granted
	case awake:
		e.trusted = t.lacks(&e.Piece, e.due)
	case hadCPU: // so the job is asleep, and that time is not made up
		t.got.Postpone(e.due)
		e.ahead = -turn.Never
	}
}

// notify wakes the lanes that await the task.
//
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

// await has the lane woken when a piece that is not free may have become so.
//
//go:nosplit
//go:norace
func (l *Lane) await(p *Piece, now time.Duration) {
	l.enlist(l.board.Tasks[p.Task])
	if l.free(p, now) {
		l.host.Wake() // the other lane was done before it could see the request
	}
}

// enlist has the lane woken when the task is next let go of.
//
//go:nosplit
//go:norace
func (l *Lane) enlist(t *Task) {
	for listed := false; !listed; {
		old := t.waiters.Load()
		listed = old&l.bit != 0 || t.waiters.CompareAndSwap(old, old|l.bit)
	}
}
