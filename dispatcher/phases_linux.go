package dispatcher

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/planner"
)

const (
	// How often start-up looks at the programs, with eBPF and without.
	tracedLook, sampledLook = time.Millisecond, 30 * time.Microsecond
	// settling is what it takes from the end of planning until every thread is in place.
	settling, settlingPerTask = 2 * time.Millisecond, 200 * time.Microsecond
)

// awaitRhythms follows the programs that wake themselves through their start-up.
func (r *run) awaitRhythms(ctx context.Context) error {
	return r.followStartUp(ctx, func() bool { return r.look(detached.Now()) })
}

// followStartUp shows the watches what happens, until the condition holds.
func (r *run) followStartUp(ctx context.Context, done func() bool) error {
	for pause := unix.NsecToTimespec(int64(sampledLook)); !done() && ctx.Err() == nil; {
		if r.tracer == nil {
			_ = unix.Nanosleep(&pause, nil) // Go's own sleep is too coarse, and a short one does no harm
			continue
		}
		time.Sleep(tracedLook)
		if err := r.tracer.Drain(r.startUpEvent); err != nil {
			return err
		}
	}
	return nil
}

// startUpEvent takes an event from before there is a ledger. That needs only the switches
// of workers that never block, to check them against the kernel's count.
func (r *run) startUpEvent(e *tracer.Event) {
	r.watchEvent(e)
	if e.Kind == tracer.Switch && e.Prev.Role >= 0 && !r.tasks[e.Prev.Role].Traits.Blocks {
		r.startUp = append(r.startUp, tracer.Event{Time: e.Time, CPU: e.CPU, Prev: e.Prev, Next: tracer.Thread{Role: tracer.Idle}})
	}
}

// watchEvent shows an event to the watched programs that it is about.
func (r *run) watchEvent(e *tracer.Event) {
	for _, family := range e.Families() {
		if r.tasks[family].watch != nil {
			r.tasks[family].process.watched.Event(e)
		}
	}
}

// look lets the watches act on the events so far, and reports whether all have seen their programs start.
func (r *run) look(now time.Duration) (settled bool) {
	settled = true
	for _, t := range r.watched {
		settled = t.watch.Look(now) && settled
	}
	return settled
}

// planPhases makes the timer tasks' phases their offsets. Those count from the epoch, so
// that must be fixed before they are planned, and be still to come after that.
func (r *run) planPhases(ctx context.Context) error {
	if !r.has(func(k kind.Kind) bool { return k.Phased }) {
		return nil
	}
	settle, allowance := settling+time.Duration(len(r.Tasks))*settlingPerTask, time.Duration(0)
	if r.feeder != nil {
		allowance = r.feeder.priming * 3 / 2 // offsets make for more boundaries
	}
	for ; detached.Now()+settle/2 >= r.epoch; allowance = 2*allowance + time.Millisecond {
		var phases []time.Duration
		r.epoch, phases = r.phasesFrom(detached.Now() + allowance + settle)
		if err := r.retime(ctx, phases); err != nil {
			return err
		}
	}
	for _, t := range r.watched {
		t.watch.Epoch = r.epoch
	}
	return nil
}

// phasesFrom returns the first release of a timer task from the given time on,
// and the phase of each after that.
func (r *run) phasesFrom(earliest time.Duration) (epoch time.Duration, phases []time.Duration) {
	const longestWait = 20 * time.Millisecond // for an offset of 0, which makes for a simpler plan
	after := func(from, phase, period time.Duration) time.Duration { return ((phase-from)%period + period) % period }
	wait := longestWait
	for _, t := range r.watched {
		if phase, fixed := t.watch.Phase(); fixed {
			wait = min(wait, after(earliest, phase, t.Period))
		}
	}
	epoch, phases = earliest+wait%longestWait, make([]time.Duration, len(r.Tasks))
	for i, t := range r.watched {
		if phase, fixed := t.watch.Phase(); fixed {
			phases[i] = after(epoch, phase, t.Period)
		}
	}
	return epoch, phases
}

// retime plans the start of the run anew.
func (r *run) retime(ctx context.Context, phases []time.Duration) error {
	if r.Plan == nil {
		for i := range r.watched {
			r.Tasks[i].Offset = phases[i]
		}
		return nil
	}
	plan, tasks, err := r.Replan(phases)
	if err != nil {
		return err
	}
	if len(tasks) != len(r.Tasks) {
		return fmt.Errorf("%w: Replan returned %d tasks for %d", planner.ErrInvalid, len(tasks), len(r.Tasks))
	}
	for i := range r.Tasks {
		r.Tasks[i].Admitted = tasks[i]
	}
	r.Plan = plan
	return r.planStart(ctx)
}
