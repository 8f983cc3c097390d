package dispatcher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/measure/tally"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/selftimed"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	// How often start-up looks at the programs, with eBPF and without.
	tracedLook, sampledLook = time.Millisecond, 30 * time.Microsecond
	// settling is what the threads need between their release and the epoch.
	settling, settlingPerTask = 2 * time.Millisecond, 50 * time.Microsecond
)

func (t *Task) wakes() workloads.Wakes {
	program, _ := t.Work.(workloads.Program)
	return program.Wakes
}

func (c *Config) hasTimers() bool {
	return slices.ContainsFunc(c.Tasks, func(t Task) bool { return t.wakes() == workloads.OnTimer })
}

func (c *Config) validateWakes(t *Task, work workloads.Program) error {
	t.Own = cmp.Or(t.Own, t.Admitted)
	switch {
	case work.Wakes == "" && work.Thread != "":
		return errors.New("only a program that wakes itself can name a thread: set Wakes")
	case work.Wakes == "":
	case work.Wakes != workloads.OnTimer && work.Wakes != workloads.OnEvent:
		return fmt.Errorf("unknown way to wake %q: use timer or event", work.Wakes)
	case work.Reserve || t.Sporadic != nil || t.Own.Sporadic != nil:
		return errors.New("a program that wakes itself can be neither reserved nor given releases")
	case t.Own.Period <= 0 || t.Own.Deadline <= 0 || t.Own.Budget <= 0:
		return errors.New("its own times are out of range: pass them through planner.Admit")
	case work.Wakes == workloads.OnTimer && c.Plan != nil && c.Replan == nil:
		return errors.New("a timer task's phase is known only once it has started: set Replan")
	}
	return nil
}

// openWatches prepares for the programs that wake themselves, before they start.
func (r *run) openWatches() (err error) {
	var waits *tracer.Waits
	r.watches = make([]*selftimed.Watch, len(r.Tasks))
	for i, task := range r.Tasks {
		if task.wakes() == "" {
			continue
		}
		if waits == nil && r.tracer != nil {
			if waits, err = r.tracer.OpenWaits(len(r.Tasks)); err != nil {
				return option.Errorf("%w: %s runs without them", err, option.NoTrace)
			}
		}
		if r.watches[i], err = selftimed.New(waits, tracer.Role(i), task.Work.(workloads.Program), task.Own.Period); err != nil {
			return err
		}
	}
	return nil
}

// watched yields the tasks that have a watch.
func (r *run) watched(yield func(int, *selftimed.Watch) bool) {
	for i, watch := range r.watches {
		if watch != nil && !yield(i, watch) {
			return
		}
	}
}

// watchEvent shows an event to the watches of the tasks that it is about. What
// follows the horizon is the programs being ended.
func (r *run) watchEvent(e *tracer.Event) {
	if r.ledger != nil && e.Time-r.engine.Epoch() > r.engine.Horizon() {
		return
	}
	roles := []tracer.Role{e.Next.Role, e.Prev.Role}
	if e.Kind != tracer.Switch || roles[0] == roles[1] {
		roles = roles[:1]
	}
	for _, role := range roles {
		if role >= 0 && r.watches[role] != nil {
			r.watches[role].Event(e)
		}
	}
}

// startUpEvent takes an event from before there is a ledger. That needs only the
// synthetic workers' switches, to check them against the kernel's count.
func (r *run) startUpEvent(e *tracer.Event) {
	if r.watchEvent(e); e.Kind != tracer.Switch || e.Prev.Role < 0 {
		return
	}
	if _, synthetic := r.Tasks[e.Prev.Role].Work.(workloads.Synthetic); synthetic {
		e.Next = tracer.Thread{Role: tracer.Idle}
		r.startUp = append(r.startUp, *e)
	}
}

// look lets the watches act on the events so far, and reports whether all have seen their programs start.
func (r *run) look(now time.Duration) (settled bool) {
	settled = true
	for _, watch := range r.watched {
		settled = watch.Look(now) && settled
	}
	return settled
}

// awaitRhythms follows the programs that wake themselves through their start-up.
// All else is ready by then, since a loop runs unscheduled until the epoch.
func (r *run) awaitRhythms(ctx context.Context) error {
	for i, watch := range r.watched {
		watch.Attach(r.engine.Process(i))
	}
	for pause := unix.NsecToTimespec(int64(sampledLook)); !r.look(detached.Now()) && ctx.Err() == nil; {
		if r.tracer == nil {
			_ = unix.Nanosleep(&pause, nil) // Go's own sleep is too coarse, and a short one does no harm
			continue
		}
		time.Sleep(tracedLook)
		if err := r.tracer.Drain(r.startUpEvent); err != nil {
			return err
		}
	}
	return cmp.Or(ctx.Err(), r.engine.PromoteSelfTimed(func(task int) time.Duration { return r.Tasks[task].Own.Budget }))
}

// chooseEpoch returns the common release. Timer tasks' phases count from it, so
// it must be fixed before they are planned, and be still to come after that.
func (r *run) chooseEpoch(ctx context.Context) (epoch time.Duration, err error) {
	if err := r.awaitRhythms(ctx); err != nil {
		return 0, err
	}
	if !r.hasTimers() {
		return r.engine.Shortly(), nil
	}
	settle := settling + time.Duration(len(r.Tasks))*settlingPerTask
	for allowance := r.priming * 3 / 2; ; allowance = 2*allowance + time.Millisecond {
		epoch, phases := r.phasesFrom(detached.Now() + allowance + settle)
		if err := r.retime(ctx, phases); err != nil {
			return 0, err
		}
		if detached.Now()+settle/2 < epoch {
			r.adoptTimes()
			return epoch, nil
		}
	}
}

// phasesFrom returns the first release of a timer task from the given time on,
// and the phase of each after that.
func (r *run) phasesFrom(earliest time.Duration) (epoch time.Duration, phases []time.Duration) {
	const longestWait = 20 * time.Millisecond // for an offset of 0, which makes for a simpler plan
	after := func(from, phase, period time.Duration) time.Duration { return ((phase-from)%period + period) % period }
	wait := longestWait
	for i, watch := range r.watched {
		if phase, fixed := watch.Phase(); fixed {
			wait = min(wait, after(earliest, phase, r.Tasks[i].Period))
		}
	}
	epoch, phases = earliest+wait%longestWait, make([]time.Duration, len(r.Tasks))
	for i, watch := range r.watched {
		if phase, fixed := watch.Phase(); fixed {
			phases[i] = after(epoch, phase, r.Tasks[i].Period)
		}
	}
	return epoch, phases
}

// retime plans the start of the run anew, and hands nothing over yet.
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
	return r.prime(ctx)
}

func (r *run) adoptTimes() {
	admitted := r.admitted()
	r.engine.Retime(admitted)
	for _, watch := range r.watched {
		watch.Relax()
	}
	for i, task := range tally.Tasks(admitted) {
		task.Workload = r.result.Tasks[i].Workload
		r.result.Tasks[i] = task
	}
	if r.Plan != nil {
		r.tally = tally.New(admitted, r.result.CPUs, r.Observer.Simulated)
		r.feeder.withheld = false
		r.feeder.send(cmp.Or(r.Duration, endless), -1)
	}
}

// beginWatches follows Release and the opening of the ledger.
func (r *run) beginWatches() {
	for i := range r.startUp {
		r.ledger.Event(&r.startUp[i])
	}
	r.usedBefore = make([]time.Duration, len(r.Tasks))
	for i, watch := range r.watched {
		watch.Begin(r.engine.Epoch() + r.Tasks[i].Offset)
		r.usedBefore[i] = r.engine.Process(i).CPUTime()
	}
}

// addRhythms adds what the watches know to a report that has the ledger's figures.
func (r *run) addRhythms(to *report.Report) {
	for i, watch := range r.watched {
		for _, remark := range watch.Remarks(r.engine.Epoch() + to.Horizon) {
			to.Notes = append(to.Notes, fmt.Sprintf("Task %q %s.", r.Tasks[i].Name, remark))
		}
		if r.tracer == nil {
			to.Measured.Tasks[i].CPUTime = max(0, r.engine.Process(i).CPUTime()-r.usedBefore[i])
		}
	}
}
