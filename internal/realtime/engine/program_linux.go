package engine

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// The timer that ends a turn is set as far ahead as the CPU's timers are late, so
// that the next piece starts on time.
const (
	// stopLead keeps that within the task's grain.
	stopLead = 45 * time.Microsecond
	// After coldTurn the caches have forgotten the dispatcher and the next task, and
	// handing over takes about three times as long.
	coldTurn, coldStopLead = 2 * time.Millisecond, 120 * time.Microsecond
)

// control is the detached side of a program. Being an interface gives those
// calls a stack allowance of their own.
type control interface {
	Serving() (life int64, ready bool)
	Pin(mask *unix.CPUSet)
	Raise(until time.Duration)
	Spread(mask *unix.CPUSet)
	Lower()
	Favour()
	Upkeep() time.Duration
	Resume(job int64)
	Cap() bool
	Offer(job int64)
	Await(until time.Duration, cancel int) bool
	Watch()
	Collect() (at time.Duration, ended bool)
	CPUTime() time.Duration
}

// process is what the holder of a task knows about its program.
type process struct {
	life    int64 // how many came before this one
	ready   bool  // for jobs, when it was last asked
	fresh   bool  // it was restarted, and has had no job yet
	watched bool  // it was lowered in the middle of a job
	// server is the task, with a stack allowance of its own.
	server interface {
		serveProgram(lead time.Duration) time.Duration
	}
}

// collectProgram takes in what happened since the program's last turn: a job that
// ended at ordinary priority, or a restart.
//
//go:nosplit
//go:norace
func (t *task) collectProgram() {
	p, record := &t.process, &t.record
	var life int64
	if life, p.ready = t.control.Serving(); life != p.life {
		t.logFailed(t.open)
		p.life, p.fresh, p.watched, t.inHand = life, true, false, -1
	}
	if !p.watched {
		return
	}
	p.watched = false
	if at, ended := t.control.Collect(); ended {
		used := t.control.CPUTime()
		record.Kind, record.Job, record.Finished = turn.Loose, t.inHand, true
		record.First, record.Last = t.work.Last, max(t.work.Last, at-t.engine.epoch)
		record.CPUTime, t.cpuTime = max(0, used-t.cpuTime), used
		t.engine.logger.add(record)
		t.settle(&record.Work)
	}
}

// logFailed says that the task's job has no process to work on it, and may drop it.
//
//go:nosplit
//go:norace
func (t *task) logFailed(drop bool) {
	record, now := &t.record, t.engine.Now()
	record.Piece.Job = t.standing.Job.Load()
	record.Kind, record.Work = turn.Failed, turn.Work{Job: record.Piece.Job, First: now, Last: now}
	if t.engine.logger.add(record); drop {
		t.standing.Job.Swap(record.Job + 1)
		t.open = false
	}
}

// grantProgram gives the program real-time priority for a turn. Raising and
// lowering all threads but the first counts as CPU time that the job has had.
//
//go:nosplit
//go:norace
func (d *dispatcher) grantProgram(t *task) {
	e, p, start := d.engine, &t.process, t.start.Load()
	// A new process begins with a job whose budget is whole.
	p.fresh = p.fresh && (!p.ready || d.record.Kind != turn.Planned || d.record.Piece.Index > 0)
	if d.used = 0; !p.fresh || !p.ready {
		t.control.Raise(e.epoch + t.end.Load())
		d.record.Granted = max(d.record.Granted, t.ready+t.control.Upkeep())
		for t.work.First = e.Now(); t.work.First < start; {
			t.work.First = e.Now()
		}
		lead := min(d.early.lead, stopLead, (t.end.Load()-start)/4)
		// After its last piece, no later one would make up for the lead.
		if t.kind == programTask && (d.record.Piece.Last || !d.lane.Order.Punctual) {
			lead = 0
		} else if t.end.Load()-start > coldTurn && t.kind == programTask {
			lead = min(3*d.early.lead, coldStopLead)
		}
		d.used = p.server.serveProgram(lead)
		t.control.Lower()
		t.control.Cap()
	}
	if d.record.Work = t.work; p.fresh || !p.ready { // the turn went to its start-up
		now := e.Now()
		d.record.Kind, d.record.Work = turn.Failed, turn.Work{Job: t.ordered.Load(), First: now, Last: now, Finished: p.ready}
	} else if p.watched = t.kind == programTask && !t.work.Finished; p.watched {
		t.control.Watch()
	} else if t.kind == programTask {
		d.sendAhead(t)
	}
}

// serveProgram lets the program work on the ordered job until it is done, or
// until lead before the end of the turn. It returns what the turn cost.
//
//go:nosplit
//go:norace
func (t *task) serveProgram(lead time.Duration) (cost time.Duration) {
	e, began := t.engine, t.control.CPUTime()
	t.work = turn.Work{Job: t.ordered.Load(), First: t.work.First}
	if t.inHand != t.work.Job && t.kind == programTask && t.process.ready {
		t.inHand, t.cpuTime = t.work.Job, began
		t.control.Offer(t.inHand)
	}
	t.control.Resume(t.work.Job)
	t.control.Favour()
	var used time.Duration
	for more := true; more; lead = 0 {
		// An interruption only brings the horizon closer, so the wait goes on up to that.
		until := t.end.Load() - lead
		t.work.Finished = t.control.Await(e.epoch+min(until, e.horizon.Load()), e.cancel) ||
			t.control.Await(e.epoch+min(until, e.horizon.Load()), -1)
		t.work.Last, used = e.Now(), t.control.CPUTime()
		cost = max(0, used-began) + t.control.Upkeep()
		more = !t.work.Finished && t.prolong(cost)
	}
	t.work.CPUTime, t.cpuTime = max(0, used-t.cpuTime), used
	return cost
}

// programDriver is a task seen from the thread that releases its program's jobs
// under the kernel's policies.
type programDriver task

//go:nosplit
//go:norace
func (p *programDriver) Detached() {
	t := (*task)(p)
	t.runner.arrive()
	if t.engine.leave(preparing); t.engine.phase.Load() == running {
		for t.awaitRelease() {
			job := t.ordered.Load()
			if t.collectProgram(); t.standing.Job.Load() != job {
				continue
			}
			if !t.process.ready {
				t.logFailed(true)
				continue
			}
			t.work.First = t.engine.Now()
			t.process.server.serveProgram(0)
			t.work.Finished = t.work.Finished || t.kind == reserveTask && !t.failed() && t.work.Last >= t.end.Load()
			t.logReleased()
		}
		if t.engine.config.Scheduler == FIFO {
			// With the real-time limit off, one that spins would keep the run from ending.
			t.control.Raise(turn.Never)
			t.control.Lower()
		}
	}
	t.runner.depart(t.engine)
}
