package engine

import (
	"fmt"
	"math/bits"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// ExitPatience is how long after the horizon a worker may take to end.
const ExitPatience = 500 * time.Millisecond

// The stages of a runner.
const (
	starting = iota
	arrived  // detached, and so safe to give real-time priority
	departed // done with the run, and waiting to lose that priority
)

// Runner is one of the engine's threads. It gains and loses real-time priority
// from outside, and only while detached: leaving that state can spin on an
// ordinary thread, which a real-time one would never let run.
type Runner struct {
	// First and Last mark the run on the thread. Last is there once the engine is closed.
	First, Last turn.Mark

	engine *Engine
	thread *thread.Thread
	id     int
	role   tracer.Role
	clock  detached.Clock
	stage  detached.Word
	usage  detached.Usage
	close  func() // ends the thread, once the engine is closing
	// Its clock's readings when it arrived and departed.
	before, after time.Duration
}

// Start runs a way's own detached body on a new thread. That must Arrive first, and Depart last.
func (r *Runner) Start(e *Engine, name string, body detached.Body) error {
	return r.start(e, name, tracer.Dispatcher, blockSignals, func() { e.Kernel.Run(body) })
}

// start runs prepare and then body on a new thread, and waits for it to arrive.
func (r *Runner) start(e *Engine, name string, role tracer.Role, prepare, body func()) error {
	r.engine, r.role = e, role
	ready := make(chan error)
	r.thread = thread.Start(func() {
		r.id = unix.Gettid()
		r.clock = detached.ThreadClock(r.id)
		thread.Name(name)
		_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0) // for punctual timers at ordinary priority; cannot fail
		// A sleeping thread does not move when it is pinned, and SCHED_DEADLINE goes by the root domain that it is in.
		err := e.Kernel.Confine(0, e.CPUs)
		prepare()
		if err == nil && e.Tracer != nil {
			err = e.Tracer.Enrol(role)
		}
		ready <- err
		if err == nil {
			body()
		}
	})
	if err := <-ready; err != nil {
		r.thread.Wait()
		return fmt.Errorf("start thread %s: %w", name, err)
	}
	r.close = r.thread.Wait
	e.runners = append(e.runners, r)
	r.reach(arrived, turn.Never)
	return nil
}

// blockSignals keeps the process's signals, and their handlers, off the thread.
func blockSignals() {
	var all unix.Sigset_t
	for i := range all.Val {
		all.Val[i] = ^all.Val[i]
	}
	// Go sets credentials on all threads with signal 33, and faults must still be reported.
	for _, signal := range []unix.Signal{33, unix.SIGSEGV, unix.SIGBUS, unix.SIGFPE} {
		word, bit := int(signal-1)/bits.UintSize, int(signal-1)%bits.UintSize
		all.Val[word] &^= 1 << bit
	}
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &all, nil) // cannot fail with these arguments
}

// Promote puts the thread under SCHED_FIFO, unless the priority is 0.
func (r *Runner) Promote(priority int) error {
	if errno := r.engine.Kernel.SetPriority(r.id, priority); errno != 0 {
		return fmt.Errorf("set SCHED_FIFO: %w", errno)
	}
	return nil
}

// Confine keeps the thread to the given CPUs.
func (r *Runner) Confine(cpus affinity.Set) error { return r.engine.Kernel.Confine(r.id, cpus) }

// used returns the thread's CPU time in the run. Any thread may call it.
//
//go:nosplit
//go:norace
func (r *Runner) used() time.Duration {
	if r.stage.Load() == departed {
		return r.after - r.before
	}
	return max(0, r.engine.Kernel.CPUTime(r.clock)-r.before)
}

// AwaitDeparture waits until the thread is done with the run, up to the given time of the run.
func (r *Runner) AwaitDeparture(until time.Duration) { r.reach(departed, r.engine.epoch+until) }

func (r *Runner) reach(stage int64, until time.Duration) {
	for r.stage.Load() < stage && r.engine.Kernel.Now() < until {
		time.Sleep(100 * time.Microsecond)
	}
}

// Arrive says that the calling thread is detached.
//
//go:nosplit
//go:norace
func (r *Runner) Arrive() {
	r.mark(&r.First)
	r.before = r.engine.Kernel.CPUTime(detached.OwnClock)
	r.stage.Swap(arrived)
}

// Depart sleeps until the calling thread has lost its priority.
//
//go:nosplit
//go:norace
func (r *Runner) Depart() {
	r.after = r.engine.Kernel.CPUTime(detached.OwnClock)
	r.stage.Swap(departed)
	r.engine.leave(running)
	r.mark(&r.Last) // only now, when nobody is reading events that could pass it
}

// mark reads the clock between two equal counts, so that they belong together.
//
//go:nosplit
//go:norace
func (r *Runner) mark(mark *turn.Mark) {
	for mark.Switches = -1; mark.Switches != r.usage.Switches(); {
		mark.Switches = r.usage.Switches()
		mark.At = r.engine.Kernel.Now()
	}
}
