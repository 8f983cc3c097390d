package engine

import (
	"fmt"
	"math/bits"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// The stages of a runner.
const (
	starting = iota
	arrived  // detached, and so safe to give real-time priority
	departed // done with the run, and waiting to lose that priority
)

// runner is one of the engine's threads. It gains and loses real-time priority
// from outside, and only while detached: leaving that state can spin on an
// ordinary thread, which a real-time one would never let run.
type runner struct {
	thread      *thread.Thread
	id          int
	role        tracer.Role
	clock       detached.Clock
	stage       detached.Word
	usage       detached.Usage
	first, last turn.Mark
	// Its clock's readings when it arrived and departed.
	before, after time.Duration
}

// start runs prepare and then body on a new thread, and waits for it to arrive.
func (r *runner) start(trace *tracer.Tracer, name string, role tracer.Role, prepare, body func()) error {
	ready := make(chan error)
	r.role = role
	r.thread = thread.Start(func() {
		r.id = unix.Gettid()
		r.clock = detached.ThreadClock(r.id)
		thread.Name(name)
		_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0) // for punctual timers at ordinary priority; cannot fail
		prepare()
		var err error
		if trace != nil {
			err = trace.Enrol(role)
		}
		if ready <- err; err == nil {
			body()
		}
	})
	if err := <-ready; err != nil {
		r.thread.Wait()
		r.thread = nil
		return fmt.Errorf("start thread %s: %w", name, err)
	}
	r.reach(arrived, turn.Never)
	return nil
}

// reach waits for the thread to get to the stage, up to the given time.
func (r *runner) reach(stage int64, until time.Duration) {
	for r.stage.Load() < stage && detached.Now() < until {
		time.Sleep(100 * time.Microsecond)
	}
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

//go:nosplit
//go:norace
func (r *runner) arrive() {
	r.mark(&r.first)
	r.before = detached.OwnClock.Read()
	r.stage.Swap(arrived)
}

//go:nosplit
//go:norace
func (r *runner) depart(e *Engine) {
	r.after = detached.OwnClock.Read()
	r.stage.Swap(departed)
	e.leave(running)
	r.mark(&r.last) // only now, when nobody is reading events that could pass it
}

// mark reads the clock between two equal counts, so that they belong together.
//
//go:nosplit
//go:norace
func (r *runner) mark(mark *turn.Mark) {
	for mark.Switches = -1; mark.Switches != r.usage.Switches(); {
		mark.Switches, mark.At = r.usage.Switches(), detached.Now()
	}
}
