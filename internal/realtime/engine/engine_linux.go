// Package engine holds the tasks of a run, and a worker for each. A Way decides when
// they run: package planned by a plan, and package standing by leaving that to the
// kernel. Functions marked nosplit run under the rules of package detached.
//
// Whoever holds a task owns its fields, and lends them to its worker for the length
// of a turn. Other shared state is in Words and Instants.
package engine

import (
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

// Config is fixed for the life of an engine.
type Config struct {
	Kernel   Kernel
	CPUs     affinity.Set
	Priority int            // the top one; 0 without real-time priority
	Tracer   *tracer.Tracer // nil: count with getrusage
}

// Below returns the priority that is so many steps below the top one, or 0 without any.
func (c *Config) Below(steps int) int { return max(0, c.Priority-steps) }

// A Way decides when tasks run. The first two methods are detached.
type Way interface {
	// NextTurn ends the calling thread's turn at the task, if it is in one, and sleeps
	// until the next. It reports false once the run is over.
	NextTurn(t *Task) bool
	// Prolong moves the end of a turn that has run out, if the job may go on. It has
	// used the given CPU time in the turn.
	Prolong(t *Task, used time.Duration) bool
	// Interrupt follows a change of the horizon.
	Interrupt()
	// Finish waits until the last turns are logged.
	Finish()
}

// Engine runs tasks. Give it its Ways, and call Add for each task, then Release and Close.
type Engine struct {
	Config
	Ways  []Way
	Tasks []*Task

	log     *detached.Queue[turn.Turn] // one for all CPUs, so that a task's turns stay in order
	lost    detached.Word
	lostCPU detached.Word // one more than a CPU that was taken away
	runners []*Runner
	epoch   time.Duration    // the common release, on the kernel's clock; set before the run
	horizon detached.Instant // can only come closer
	phase   detached.Word
}

// The phases.
const (
	preparing = iota
	running
	closing
)

// New returns an engine without tasks.
func New(config Config) *Engine {
	// A CPU manages 20,000 turns in a second, and the log is drained twenty times in that.
	const turnsPerCPU, mostCPUs = 1 << 15, 8
	e := &Engine{Config: config, log: detached.NewQueue[turn.Turn](min(config.CPUs.Len(), mostCPUs) * turnsPerCPU)}
	e.horizon.Store(turn.Never)
	return e
}

// Now returns the time since the common release.
//
//go:nosplit
//go:norace
func (e *Engine) Now() time.Duration { return e.Kernel.Now() - e.epoch }

// Epoch returns the common release on the kernel's clock.
//
//go:nosplit
//go:norace
func (e *Engine) Epoch() time.Duration { return e.epoch }

// Horizon returns when the run ends.
//
//go:nosplit
//go:norace
func (e *Engine) Horizon() time.Duration { return e.horizon.Load() }

// Release starts the run, with its common release at the given epoch.
func (e *Engine) Release(epoch, horizon time.Duration) {
	e.epoch = epoch
	e.horizon.Store(min(horizon, e.Horizon()))
	e.enter(running)
}

// Interrupt brings the horizon forward.
func (e *Engine) Interrupt(horizon time.Duration) {
	e.horizon.Store(min(horizon, e.Horizon()))
	for _, way := range e.Ways {
		way.Interrupt()
	}
}

func (e *Engine) enter(phase int64) {
	e.phase.Swap(phase)
	e.Kernel.Wake(&e.phase)
}

// AwaitRelease sleeps until Release, and reports false if Close came instead.
//
//go:nosplit
//go:norace
func (e *Engine) AwaitRelease() bool {
	e.leave(preparing)
	return e.phase.Load() == running
}

//go:nosplit
//go:norace
func (e *Engine) leave(phase int64) {
	for e.phase.Load() == phase {
		e.Kernel.Wait(&e.phase, phase, turn.Never)
	}
}

// Log passes a turn on to the reader.
//
//go:nosplit
//go:norace
func (e *Engine) Log(record *turn.Turn) {
	if !e.log.Push(record) {
		e.lost.Increment()
	}
}

// Drain appends the turns logged since the last call. One thread at a time may call it.
//
//go:norace
func (e *Engine) Drain(turns []turn.Turn) []turn.Turn {
	for record := e.log.Peek(); record != nil; record = e.log.Peek() {
		turns = append(turns, *record)
		e.log.Pop()
	}
	return turns
}

// Lost returns how many turns found the log full.
func (e *Engine) Lost() int64 { return e.lost.Load() }

// StillOn reports whether the calling thread is on the CPU that it was pinned to. The kernel moves it when that is gone, which is a Fault.
//
//go:nosplit
//go:norace
func (e *Engine) StillOn(cpu int) bool {
	present := e.Kernel.CPU() == cpu
	if !present {
		e.lostCPU.Swap(int64(cpu) + 1)
	}
	return present
}

// Fault says why the run cannot go on, if it cannot.
func (e *Engine) Fault() error {
	if lost := e.lostCPU.Load(); lost != 0 {
		return fmt.Errorf("CPU %d went offline or left the process's cpuset, so the run was ended early", lost-1)
	}
	return nil
}

// Overhead returns the CPU time that the ways' own threads have used. Any thread may call it.
func (e *Engine) Overhead() (used time.Duration) {
	for _, r := range e.runners {
		if r.role == tracer.Dispatcher {
			used += r.used()
		}
	}
	return used
}

// Close waits for the horizon if the run was released, and ends the engine's threads.
func (e *Engine) Close() {
	for _, way := range e.Ways {
		if e.phase.Load() == running {
			way.Finish()
		}
	}
	for _, r := range e.runners {
		kin.Lower(r.id)
	}
	e.enter(closing)
	var closers sync.WaitGroup
	for _, r := range e.runners {
		closers.Go(r.close)
	}
	closers.Wait()
}

// Admitted returns the tasks' times as they stand.
func (e *Engine) Admitted() (admitted []planner.Admitted) {
	for _, t := range e.Tasks {
		admitted = append(admitted, t.Admitted)
	}
	return admitted
}

// TasksOf yields the tasks that a way runs.
func (e *Engine) TasksOf(way Way) iter.Seq[*Task] {
	return func(yield func(*Task) bool) {
		for _, t := range e.Tasks {
			if t.Way == way && !yield(t) {
				return
			}
		}
	}
}
