package engine

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

const (
	// shortestSleep is the gap below which sleeping costs more than it saves.
	shortestSleep = 10 * time.Microsecond
	// doubt covers a timer tick on a virtual machine.
	doubt = 100 * time.Microsecond
)

// rule is a lane. Being an interface gives its calls a stack allowance of their own.
type rule interface {
	Next(now, slept, lead time.Duration)
	Prolong(now, used time.Duration) bool
	Finish(now, used time.Duration, useless bool)
	Release()
	Abandon(horizon time.Duration)
}

// dispatcher carries out the plan on one CPU.
type dispatcher struct {
	engine *Engine
	runner runner
	index  int
	cpu    int
	mask   unix.CPUSet
	lane   *elastic.Lane
	rule   rule          // the same
	bell   detached.Word // changes when it must look again

	early    earlyWake
	slept    time.Duration // since it last asked the rule
	expiry   time.Duration // of the timer that last woke it
	expected time.Duration // when it should next be running
	used     time.Duration // the CPU time that the rule is to count for the turn

	lastEnd, lastWork time.Duration // of the previous piece, as planned and as measured
	record, skipped   turn.Turn     // the turn in hand, and a piece that gets none
}

func newDispatcher(e *Engine, cpu int) *dispatcher {
	d := &dispatcher{engine: e, index: len(e.dispatchers), cpu: cpu, early: newEarlyWake(e.config.EarlyWake), lastEnd: turn.Unmeasured}
	d.lane = e.board.NewLane(d)
	d.rule = d.lane
	d.mask.Set(cpu)
	d.record.CPU = int16(cpu)
	d.clearCosts()
	d.skipped, d.skipped.Kind = d.record, turn.Skipped
	return d
}

// enter returns the task's standing, for the rule's board.
func (t *task) enter() *elastic.Task {
	s := &t.standing
	s.Budget, s.Sleeps, s.Capped = t.Budget, t.kind != syntheticTask, t.kind == reserveTask || t.kind == eventTask
	s.Unhurried = t.kind == eventTask
	// A synthetic job stops by itself, a program by a timer, and a function when it likes.
	switch t.kind {
	case syntheticTask:
		s.Grain = 20 * time.Microsecond
	case functionTask:
		s.Grain = 3 * yieldLead
	default:
		s.Grain = 50 * time.Microsecond
	}
	if s.Grain = max(0, min(s.Grain, t.Budget-t.WCET)); t.carryOn {
		s.Overtime = t.Period - t.Deadline
	}
	return s
}

// Detached is the dispatcher's life. It alternates between deciding and
// granting, rather than nesting them, to stay within a detached stack.
//
//go:nosplit
//go:norace
func (d *dispatcher) Detached() {
	e := d.engine
	d.runner.arrive()
	e.leave(preparing)
	for d.expected = e.Now(); e.Now() < e.horizon.Load(); {
		t := d.next()
		if t == nil {
			continue
		}
		granted := d.prepare(t)
		if granted {
			switch t.kind {
			case syntheticTask:
				d.grantSynthetic(t)
			case functionTask:
				d.grantFunction(t)
			case programTask, reserveTask:
				d.grantProgram(t)
			case timerTask, eventTask:
				d.grantSelfTimed(t)
			}
		}
		d.conclude(t, granted)
	}
	d.noteStall(d.expected, e.Now())
	d.rule.Abandon(e.horizon.Load())
	d.endLoops()
	d.runner.depart(e)
}

// next returns a held task whose turn it is. If there is none yet, it may sleep,
// and returns nil.
//
//go:nosplit
//go:norace
func (d *dispatcher) next() *task {
	e, order := d.engine, &d.lane.Order
	bell, now := d.bell.Load(), e.Now() // the bell first, so that no ring is missed
	d.noteStall(d.expected, now)
	d.rule.Next(now, d.slept, d.early.ahead())
	d.slept, d.expected = 0, now
	if order.Piece.Task != elastic.Nobody {
		t := e.tasks[order.Piece.Task]
		d.record.Piece, d.record.Kind, d.record.Behind, d.used, t.lane = order.Piece, order.Kind, order.Behind, 0, d.index
		t.start.Store(order.From)
		t.end.Store(order.Until)
		return t
	}
	until := min(order.Until, e.horizon.Load())
	if until-now < shortestSleep {
		return nil
	}
	used := detached.OwnClock.Read()
	d.bell.Wait(bell, e.epoch+until)
	woke := e.Now()
	// The kernel charges for falling asleep and for waking, which is most of a short sleep.
	d.slept, d.expected = woke-now-(detached.OwnClock.Read()-used), min(woke, until)
	if d.record.Timer = turn.Unmeasured; woke >= until {
		d.record.Timer, d.expiry = woke-until, until
	}
	if detached.CPU() != d.cpu {
		d.giveUp()
	}
	return nil
}

// Wake implements elastic.Host.
//
//go:nosplit
//go:norace
func (d *dispatcher) Wake() {
	d.bell.Increment()
	d.bell.Wake()
}

// Skipped implements elastic.Host.
//
//go:nosplit
//go:norace
func (d *dispatcher) Skipped(piece *turn.Piece) {
	r := &d.skipped
	r.Piece, r.Job, r.Behind = *piece, piece.Job, d.lane.Order.Behind
	r.First = d.engine.Now()
	r.Last, r.Stall, d.record.Stall = r.First, d.record.Stall, turn.Span{}
	d.engine.logger.add(r)
}

// noteStall keeps the longest time in which the CPU was not the dispatcher's to give.
//
//go:nosplit
//go:norace
func (d *dispatcher) noteStall(from, to time.Duration) {
	if stall := &d.record.Stall; to-from > stall.To-stall.From {
		stall.From, stall.To = from, to
	}
}

// giveUp reports that the CPU is gone. Going on would crowd another one.
//
//go:nosplit
//go:norace
func (d *dispatcher) giveUp() {
	d.engine.lostCPU.Swap(int64(d.cpu) + 1)
	for d.engine.Now() < d.engine.horizon.Load() {
		d.bell.Wait(d.bell.Load(), detached.Now()+time.Millisecond)
	}
}

// prepare chooses the job and moves the task here.
//
//go:nosplit
//go:norace
func (d *dispatcher) prepare(t *task) bool {
	e, start := d.engine, t.start.Load()
	if t.loose {
		t.collectLoose()
	} else if t.program != nil {
		t.collectProgram()
	}
	now := e.Now()
	if t.failed() || !t.choose(d.record.Piece.Job, max(start, now)) || t.declines() {
		return false
	}
	if d.noteStall(d.expected, now); t.cpu != d.cpu {
		if t.program != nil {
			t.control.Pin(&d.mask)
		} else if detached.Pin(t.runner.id, &d.mask) == unix.EINVAL {
			d.giveUp()
			return false
		}
		t.cpu, d.record.Move = d.cpu, e.Now()-now
		now += d.record.Move
	}
	d.record.Granted, t.ready = max(now, start), now
	return true
}

// conclude logs the turn, if there was one, and lets the task go.
//
//go:nosplit
//go:norace
func (d *dispatcher) conclude(t *task, granted bool) {
	record, now := &d.record, d.engine.Now()
	if granted {
		t.settle(&record.Work)
		d.measure(t)
		if d.expected = record.Last; t.program != nil {
			record.Lowering, d.expected = now-record.Last, now
		}
	} else {
		record.Work = turn.Work{Job: record.Piece.Job, First: now, Last: now}
		d.expected = now
	}
	d.rule.Finish(now, d.used, !granted || t.failed())
	record.Exhausted = d.lane.Order.Exhausted
	if granted && t.kind == reserveTask && record.Exhausted && !t.failed() && record.Last <= d.engine.horizon.Load() {
		record.Finished = true
		t.settle(&record.Work)
	}
	if !granted && t.failed() {
		record.Kind = turn.Failed
	}
	if granted || t.failed() {
		d.engine.logger.add(record)
		record.Stall = turn.Span{}
	}
	d.clearCosts()
	d.rule.Release()
}

// measure notes what it cost to begin the turn.
//
//go:nosplit
//go:norace
func (d *dispatcher) measure(t *task) {
	record := &d.record
	if record.Timer != turn.Unmeasured && t.ready > d.expiry {
		if d.early.learn(d.expiry, t.ready-d.expiry); t.ready < t.start.Load() {
			record.Spin = t.start.Load() - t.ready
		}
	}
	if record.Kind != turn.Planned || record.Last <= record.First {
		d.lastEnd = turn.Unmeasured
		return
	}
	if d.lastEnd == record.Piece.Start && record.Timer == turn.Unmeasured && t.start.Load() <= t.ready {
		record.HandOver = record.First - d.lastWork
	}
	d.lastEnd, d.lastWork = record.Piece.End, record.Last
}

//go:nosplit
//go:norace
func (d *dispatcher) clearCosts() {
	d.record.Timer, d.record.Move, d.record.Spin, d.record.HandOver = turn.Unmeasured, turn.Unmeasured, turn.Unmeasured, turn.Unmeasured
	d.record.Lowering = 0
}
