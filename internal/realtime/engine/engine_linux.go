// Package engine is the real-time half of a run: a dispatcher thread for each
// CPU, and a worker for each task. Functions marked nosplit run detached from
// Go's scheduler, under the rules of package detached.
//
// A dispatcher asks package elastic what comes next, pins that task while it
// sleeps, and grants it a turn. Priorities do the switching:
//
//	top      synthetic workers, which stop on time by themselves. Waking one
//	         hands it the CPU, and the dispatcher gets it back when it sleeps.
//	top - 1  dispatchers
//	top - 2  functions and programs, which a dispatcher must be able to stop
//
// Whoever holds a task owns its fields, and lends them to its worker for
// the length of a turn. Other shared state is in Words and Instants.
package engine

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Priorities is how many real-time priorities an engine needs.
const Priorities = 3

// Scheduler says who decides what runs.
type Scheduler uint8

// The schedulers. All but Plan are the kernel's.
const (
	Plan Scheduler = iota
	Deadline
	FIFO
	Other
)

// Config is fixed for the life of an engine.
type Config struct {
	Scheduler Scheduler
	CPUs      affinity.Set
	Priority  int // the top one; 0 without real-time priority
	EarlyWake time.Duration
	Limit     elastic.Limit
	Tracer    *tracer.Tracer // nil: count with getrusage
}

// Engine runs tasks. Call Add for each, then Prepare, Release and Close.
type Engine struct {
	config      Config
	tasks       []*task
	dispatchers []*dispatcher
	board       elastic.Board
	firstLanes  firstLanes
	failures    failures
	log         turnLog
	logger      interface{ add(*turn.Turn) } // the log, with a stack allowance of its own
	prolonger   interface {
		prolong(*task, time.Duration) bool
	} // itself, likewise

	epoch   time.Duration    // the common release, on detached.Now's clock; set before the gate opens
	horizon detached.Instant // can only come closer
	phase   detached.Word    // preparing, running or closing
	bell    detached.Word    // changes when workers under the kernel's policies must look again
	lostCPU detached.Word    // one more than a CPU that was taken away
	cancel  int              // an eventfd, for those who sleep in poll
}

const (
	preparing = iota
	running
	closing
)

// New returns an engine without tasks.
func New(config Config) (*Engine, error) {
	cancel, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("make an eventfd: %w", err)
	}
	e := &Engine{config: config, cancel: cancel}
	e.logger, e.prolonger = &e.log, e
	e.horizon.Store(turn.Never)
	e.board.Limit, e.board.Doubt = config.Limit, doubt
	e.log.slots = make([]logSlot, min(config.CPUs.Len(), 8)*turnsPerCPU)
	for i := range e.log.slots {
		e.log.slots[i].filled.Swap(0) // takes the page faults now
	}
	if config.Scheduler == Plan {
		for _, cpu := range config.CPUs.CPUs() {
			e.dispatchers = append(e.dispatchers, newDispatcher(e, cpu))
		}
	}
	return e, nil
}

// Now returns the time since the common release.
//
//go:nosplit
//go:norace
func (e *Engine) Now() time.Duration { return detached.Now() - e.epoch }

// Epoch returns the common release on CLOCK_MONOTONIC.
func (e *Engine) Epoch() time.Duration { return e.epoch }

// Horizon returns when the run ends.
func (e *Engine) Horizon() time.Duration { return e.horizon.Load() }

// Shortly returns an epoch that leaves ample time for every thread to get in place.
func (e *Engine) Shortly() time.Duration {
	return detached.Now() + 30*time.Millisecond + time.Duration(len(e.tasks))*50*time.Microsecond
}

// Release starts the run, with its common release at the given epoch.
func (e *Engine) Release(epoch, horizon time.Duration) {
	e.epoch = epoch
	e.horizon.Store(min(horizon, e.horizon.Load()))
	for _, t := range e.tasks {
		if t.program != nil {
			t.program.Begin(e.epoch + t.Offset)
		}
	}
	e.phase.Swap(running)
	e.phase.Wake()
}

// Interrupt brings the horizon forward. A program that ends at about this time
// has not failed, since a signal may have come for all.
func (e *Engine) Interrupt(horizon time.Duration) {
	e.horizon.Store(min(horizon, e.horizon.Load()))
	e.bell.Increment()
	e.bell.Wake()
	for _, d := range e.dispatchers {
		d.Wake()
	}
	for _, t := range e.tasks {
		if t.program != nil {
			t.program.Excuse()
		}
	}
	_, _ = unix.Write(e.cancel, []byte{1, 0, 0, 0, 0, 0, 0, 0}) // fails only if it is readable already
}

// LostCPU returns a worker CPU that went offline or left the cpuset.
func (e *Engine) LostCPU() (cpu int, lost bool) {
	word := e.lostCPU.Load()
	return int(word) - 1, word != 0
}

// leave sleeps until the engine has left the given phase.
//
//go:nosplit
//go:norace
func (e *Engine) leave(phase int64) {
	for e.phase.Load() == phase {
		e.phase.Wait(phase, turn.Never)
	}
}

// Offer queues a piece for the dispatcher of the plan's given CPU, unless its
// ring is full. One thread at a time may call it.
func (e *Engine) Offer(lane int, piece *elastic.Piece) bool {
	if piece.Index == 0 {
		e.firstLanes.note(piece.Task, piece.Job, lane)
	}
	return e.dispatchers[lane].lane.Offer(piece)
}

// Promise tells the dispatchers that no piece still to be offered starts earlier.
func (e *Engine) Promise(frontier time.Duration) {
	for _, d := range e.dispatchers {
		d.lane.Promise(frontier)
	}
}

// Failed reports whether a task's program or function has failed.
func (e *Engine) Failed(task int) bool { return e.tasks[task].failed() }

// Drain appends the turns logged since the last call. One thread at a time may call it.
func (e *Engine) Drain(turns []turn.Turn) []turn.Turn { return e.log.drain(turns) }

// Lost returns how many turns found the log full.
func (e *Engine) Lost() int64 { return e.log.lost.Load() }
