package planned

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// shortestSleep is the gap below which sleeping costs more than it saves.
const shortestSleep = 10 * time.Microsecond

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
	way    *Way
	engine *engine.Engine
	runner engine.Runner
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

	lastEnd, lastWork time.Duration // of the previous piece, as planned and as measured
	grant             engine.Grant  // the turn in hand
	skipped           turn.Turn     // a piece that gets none
}

func newDispatcher(w *Way, cpu int, earlyWake time.Duration) *dispatcher {
	d := &dispatcher{way: w, engine: w.engine, index: len(w.dispatchers), cpu: cpu, early: newEarlyWake(earlyWake), lastEnd: turn.Never}
	d.lane = w.board.NewLane(d)
	d.rule = d.lane
	d.mask.Set(cpu)
	d.grant.CPU = int16(cpu)
	d.grant.ClearCosts()
	d.skipped = d.grant.Turn
	d.skipped.Kind = turn.Skipped
	return d
}

// Detached is the dispatcher's life.
//
//go:nosplit
//go:norace
func (d *dispatcher) Detached() {
	d.runner.Arrive()
	if d.engine.AwaitRelease() {
		d.dispatch()
	}
	d.runner.Depart()
}

//go:nosplit
//go:norace
func (d *dispatcher) dispatch() {
	e := d.engine
	for d.expected = e.Now(); e.Now() < e.Horizon(); {
		t := d.next()
		if t == nil {
			continue
		}
		if d.prepare(t) {
			t.Worker.Serve(&d.grant)
			d.conclude(t)
		} else {
			d.forgo(t)
		}
		d.grant.ClearCosts()
		d.rule.Release()
	}
	d.noteStall(d.expected, e.Now())
	d.rule.Abandon(e.Horizon())
	// Left to an ordinary thread, loops would run on unscheduled for some periods, and hold it up.
	for _, t := range e.Tasks {
		if t.Loop != nil && d.index == 0 {
			t.Loop.Terminate()
		}
	}
}

// next returns a held task whose turn it is. If there is none yet, it may sleep,
// and returns nil.
//
//go:nosplit
//go:norace
func (d *dispatcher) next() *engine.Task {
	bell := d.bell.Load() // before the decision, so that no ring is missed
	order, now := &d.lane.Order, d.engine.Now()
	d.noteStall(d.expected, now)
	d.rule.Next(now, d.slept, d.early.ahead())
	d.slept = 0
	d.expected = now
	if order.Piece.Task != elastic.Nobody {
		return d.engine.Tasks[order.Piece.Task]
	}
	if until := min(order.Until, d.engine.Horizon()); until-now >= shortestSleep {
		d.sleep(bell, now, until)
	}
	return nil
}

//go:nosplit
//go:norace
func (d *dispatcher) sleep(bell int64, now, until time.Duration) {
	kernel := d.engine.Kernel
	before := kernel.CPUTime(detached.OwnClock)
	kernel.Wait(&d.bell, bell, d.engine.Epoch()+until)
	woke := d.engine.Now()
	// The kernel charges for falling asleep and for waking, which is most of a short sleep.
	d.slept = woke - now - (kernel.CPUTime(detached.OwnClock) - before)
	d.expected = min(woke, until)
	d.grant.Timer = turn.Unmeasured
	if woke >= until {
		d.grant.Timer = woke - until
		d.expiry = until
	}
	d.checkCPU()
}

// checkCPU sits out the run if the kernel has moved the dispatcher, as it does when
// the CPU is gone. Going on would crowd another one.
//
//go:nosplit
//go:norace
func (d *dispatcher) checkCPU() (present bool) {
	if d.engine.StillOn(d.cpu) {
		return true
	}
	for bell := d.bell.Load(); d.engine.Now() < d.engine.Horizon(); bell = d.bell.Load() {
		d.engine.Kernel.Wait(&d.bell, bell, d.engine.Epoch()+d.engine.Horizon())
	}
	return false
}

// Wake implements elastic.Host.
//
//go:nosplit
//go:norace
func (d *dispatcher) Wake() {
	d.bell.Increment()
	d.engine.Kernel.Wake(&d.bell)
}

// Skipped implements elastic.Host.
//
//go:nosplit
//go:norace
func (d *dispatcher) Skipped(piece *turn.Piece) {
	now := d.engine.Now()
	d.skipped.Piece = *piece
	d.skipped.Work = turn.Work{Job: piece.Job, First: now, Last: now}
	d.skipped.Behind = d.lane.Order.Behind
	d.skipped.Stall = d.grant.Stall
	d.log(&d.skipped)
}

//go:nosplit
//go:norace
func (d *dispatcher) log(record *turn.Turn) {
	d.engine.Log(record)
	d.grant.Stall = turn.Span{}
}

// noteStall keeps the longest time in which the CPU was not the dispatcher's to give.
//
//go:nosplit
//go:norace
func (d *dispatcher) noteStall(from, to time.Duration) {
	if stall := &d.grant.Stall; to-from > stall.To-stall.From {
		*stall = turn.Span{From: from, To: to}
	}
}

// prepare reports whether the task has a job for the ordered turn. If so, it moves the task here.
//
//go:nosplit
//go:norace
func (d *dispatcher) prepare(t *engine.Task) bool {
	order, g := &d.lane.Order, &d.grant
	g.Piece, g.Kind, g.Behind, g.Punctual = order.Piece, order.Kind, order.Behind, order.Punctual
	g.Whole = order.Kind == turn.Planned && order.Piece.Index == 0
	g.TimerLag = d.early.lead
	g.Used = 0
	g.MoveOn = false
	t.Lane = d.index
	t.Start.Store(order.From)
	t.End.Store(order.Until)

	t.Worker.CatchUp()
	now := d.engine.Now()
	if t.Body.Failed() || !t.Choose(order.Piece.Job, max(order.From, now)) || t.Declines() {
		return false
	}
	d.noteStall(d.expected, now)
	if t.CPU != d.cpu {
		if !d.checkCPU() {
			return false
		}
		g.Move = d.fetch(t)
		now += g.Move
	}
	g.Granted = max(now, order.From)
	t.Ready = now
	return true
}

// conclude logs the turn that the task has had.
//
//go:nosplit
//go:norace
func (d *dispatcher) conclude(t *engine.Task) {
	g := &d.grant
	if g.MoveOn {
		d.sendAhead(t)
	}
	now := d.engine.Now()
	t.Settle(&g.Work)
	d.measure(t)
	d.expected = g.Last
	if t.Traits.Program {
		g.Lowering = now - g.Last
		d.expected = now
	}
	d.rule.Finish(now, g.Used, t.Body.Failed())
	g.Exhausted = d.lane.Order.Exhausted
	if g.Exhausted {
		t.Exhaust(&g.Work)
	}
	d.log(&g.Turn)
}

// forgo passes over a turn that the task has no use for. It logs only that of a task that has failed.
//
//go:nosplit
//go:norace
func (d *dispatcher) forgo(t *engine.Task) {
	g, now := &d.grant, d.engine.Now()
	d.expected = now
	d.rule.Finish(now, 0, true)
	if t.Body.Failed() {
		g.Kind = turn.Failed
		g.Work = turn.Work{Job: g.Piece.Job, First: now, Last: now}
		d.log(&g.Turn)
	}
}

// measure notes what it cost to begin the turn.
//
//go:nosplit
//go:norace
func (d *dispatcher) measure(t *engine.Task) {
	g, timed := &d.grant, d.grant.Timer != turn.Unmeasured
	spun := t.Start.Load() - t.Ready
	if timed && t.Ready > d.expiry {
		d.early.learn(d.expiry, t.Ready-d.expiry)
		if spun > 0 {
			g.Spin = spun
		}
	}
	if g.Kind != turn.Planned || g.Last <= g.First {
		d.lastEnd = turn.Never
		return
	}
	if abuts := d.lastEnd == g.Piece.Start; abuts && !timed && spun <= 0 {
		g.HandOver = g.First - d.lastWork
	}
	d.lastEnd, d.lastWork = g.Piece.End, g.Last
}
