package engine

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/report"
)

// The states of a Thread under a plan.
const (
	parked  = iota // asleep, or about to be
	granted        // in a turn
	watched        // in a turn, and a dispatcher sleeps until it parks
	retired        // the run is over
)

// Thread is the Body and the Life of a task that runs on a thread of the engine's.
type Thread struct {
	Runner
	task   *Task
	state  detached.Word
	inHand int64 // the job that it has begun, or -1

	failure  program.Failure // written before broken is set
	broken   detached.Word
	reported bool
}

func (t *Task) startThread(prepare, body func()) error {
	th := &Thread{task: t, inHand: -1}
	t.Thread, t.Body, t.Life = th, th, th
	err := th.start(t.engine, t.Name, tracer.Role(t.Index), prepare, body)
	th.close = func() {
		th.retire()
		th.thread.Wait()
	}
	return err
}

func (th *Thread) retire() {
	th.state.Swap(retired)
	th.engine.Kernel.Wake(&th.state)
}

// IDs implements Body.
func (th *Thread) IDs() []int { return []int{th.id} }

// Lead implements Body.
//
//go:nosplit
//go:norace
func (th *Thread) Lead() int { return th.id }

// CPUTime implements Body.
//
//go:nosplit
//go:norace
func (th *Thread) CPUTime() time.Duration { return th.used() }

// Pin implements Body.
//
//go:nosplit
//go:norace
func (th *Thread) Pin(mask *unix.CPUSet) { th.engine.Kernel.Pin(th.id, mask) }

// Keep implements Body.
//
//go:nosplit
//go:norace
func (th *Thread) Keep(mask *unix.CPUSet, priority int, anew bool) unix.Errno {
	if !anew {
		return 0
	}
	th.engine.Kernel.Pin(th.id, mask)
	return th.engine.Kernel.SetPriority(th.id, priority)
}

// Failed implements Body.
//
//go:nosplit
//go:norace
func (th *Thread) Failed() bool { return th.broken.Load() != 0 }

// Condition implements Life.
//
//go:norace
func (th *Thread) Condition() program.Condition {
	if th.Failed() {
		return program.Condition{State: report.Failed, PID: th.id, Failure: th.failure.Cause}
	}
	return program.Condition{State: report.Running, PID: th.id}
}

// Failures implements Life.
//
//go:norace
func (th *Thread) Failures() []program.Failure {
	if !th.Failed() || th.reported {
		return nil
	}
	th.reported = true
	return []program.Failure{th.failure}
}

// fail takes no mutex, since a real-time thread may call it.
//
//go:norace
func (th *Thread) fail(cause string) {
	th.failure = program.Failure{At: th.engine.Kernel.Now(), Cause: cause}
	th.broken.Swap(1)
}

// Rehearse gives the thread an empty turn, so that its first real one is no slower than any other.
//
//go:norace
func (th *Thread) Rehearse() {
	th.task.Start.Store(-turn.Never)
	th.task.End.Store(-turn.Never)
	th.wake()
	th.awaitParked(turn.Never)
}

//go:nosplit
//go:norace
func (th *Thread) wake() {
	th.state.Swap(granted)
	th.engine.Kernel.Wake(&th.state)
}

// awaitParked reports whether the thread parked by the given time.
//
//go:nosplit
//go:norace
func (th *Thread) awaitParked(until time.Duration) bool {
	for th.state.Load() != parked {
		if th.engine.Now() >= until {
			return false
		}
		th.state.CompareAndSwap(granted, watched)
		th.engine.Kernel.Wait(&th.state, watched, th.engine.epoch+until)
	}
	return true
}

// Park ends the calling thread's turn, and sleeps until its next. It reports false at the end of the run.
//
//go:nosplit
//go:norace
func (th *Thread) Park() bool {
	// A dispatcher of lower priority never gets to watch, and needs no waking.
	if !th.state.CompareAndSwap(granted, parked) && th.state.CompareAndSwap(watched, parked) {
		th.engine.Kernel.Wake(&th.state)
	}
	for th.state.Load() == parked {
		th.engine.Kernel.Wait(&th.state, parked, turn.Never)
	}
	return th.state.Load() != retired
}

// begin waits for the turn's start, and notes its first instruction.
//
//go:nosplit
//go:norace
func (th *Thread) begin() {
	t := th.task
	t.Work = turn.Work{Job: t.Ordered.Load()}
	t.Ready = th.engine.Now()
	t.Work.First = t.spinToStart()
	if th.engine.Tracer == nil {
		t.Work.FirstSwitches = th.usage.Switches()
		t.Work.FirstCPU = int16(th.engine.Kernel.CPU())
	}
}

// finish notes the turn's last instruction.
//
//go:nosplit
//go:norace
func (th *Thread) finish() {
	work := &th.task.Work
	work.Last = th.engine.Now()
	if th.engine.Tracer == nil {
		work.LastSwitches = th.usage.Switches()
		work.LastCPU = int16(th.engine.Kernel.CPU())
	}
}
