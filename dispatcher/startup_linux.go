package dispatcher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/measure/tally"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/measure/watch"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/guardian"
	"github.com/fnedf/fnedf/internal/realtime/planned"
	"github.com/fnedf/fnedf/internal/realtime/standing"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// This file has the steps of start-up, in their order. Each leaves what undoes it in the cleanups.

const (
	// ringBytesPerCPU holds over 100,000 events: seconds of the busiest run. More than ringCPUs add nothing to it.
	ringBytesPerCPU, ringCPUs = 8 << 20, 16
	// runUp is ample for every thread to get in place between the release and the epoch.
	runUp, runUpPerTask = 30 * time.Millisecond, 50 * time.Microsecond
)

var policies = map[KernelPolicy]standing.Policy{SchedDeadline: standing.Deadline, SchedFIFO: standing.FIFO, SchedOther: standing.Other, AsIs: standing.Other}

func (r *run) describeMachine(context.Context) error {
	limit, err := affinity.RealTimeLimit()
	if err != nil && r.Priority > 0 {
		return err
	}
	r.inherited, err = affinity.Get(os.Getpid())
	if err != nil {
		return err
	}
	settings := machine.Describe(r.CPUs.CPUs()[0])
	settings.Priority = r.Priority
	settings.RealTimeRuntime, settings.RealTimePeriod = limit.Runtime, limit.Period
	r.result = &report.Report{Format: report.Format, CPUs: r.CPUs.CPUs(), Machine: &settings}
	return nil
}

func (r *run) startGuardian(context.Context) error {
	if !r.hasPrograms() {
		return nil
	}
	priority := r.Priority
	if r.Kernel == AsIs {
		priority = guardian.TopPriority()
	}
	var err error
	r.guardian, err = guardian.Start(priority)
	r.cleanups = append(r.cleanups, r.guardian.Close)
	if err != nil {
		r.note("The guardian process could not be started: %v. If fnedf is stopped or killed, a program may keep real-time priority.", err)
	}
	return nil
}

func (r *run) openTracer(context.Context) (err error) {
	if !r.NoTrace {
		size := uint32(ringBytesPerCPU)
		for cpus := 1; cpus < min(r.CPUs.Len(), ringCPUs); cpus *= 2 {
			size *= 2
		}
		r.tracer, err = tracer.Open(cmp.Or(r.ringBytes, size))
	}
	if errors.Is(err, tracer.ErrNotPermitted) {
		r.note("The counts come from getrusage, without causes: %v. To grant them, %s", err, machine.Grant())
	} else if err != nil {
		r.note("The counts come from getrusage, without causes: %v.", err)
	}
	if r.tracer == nil {
		if r.hasPrograms() {
			r.note("Without eBPF, a program's CPU time may leave out its child processes, and its new threads have ordinary priority for up to 100 ms.")
		}
		if slices.ContainsFunc(r.Tasks, func(t Task) bool { return t.Standing != nil && kind.Of(t.Work).Program }) {
			return fmt.Errorf("%w: a program can have no standing priority: %w", planner.ErrInvalid, tracer.ErrNeeded)
		}
		return nil
	}
	r.cleanups = append(r.cleanups, func() { _ = r.tracer.Close() }) // closing descriptors loses nothing
	if r.hasPrograms() {
		_ = r.tracer.WatchCalls(len(r.Tasks)) // a kernel without that tracepoint costs only a remark
	}
	if r.has(kind.Kind.WakesItself) {
		r.waits, err = r.tracer.OpenWaits(len(r.Tasks))
	}
	if err != nil {
		return option.Errorf("%w: %s runs without them", err, option.NoTrace)
	}
	return nil
}

// openEngine opens the ways to run.
func (r *run) openEngine(context.Context) error {
	r.engine = engine.New(engine.Config{Kernel: engine.Linux(), CPUs: r.CPUs, Priority: r.Priority, Tracer: r.tracer})
	r.shutDown = sync.OnceFunc(r.endTasks)
	r.cleanups = append(r.cleanups, r.shutDown)
	r.lanes = r.plannedCPUs()
	r.standing = standing.New(r.engine, policies[r.Kernel])
	if r.Plan == nil {
		return nil
	}
	var limit elastic.Limit
	if m := r.result.Machine; r.Priority > 0 {
		limit = elastic.NewLimit(m.RealTimeRuntime, m.RealTimePeriod)
	}
	r.feeder = &feeder{config: &r.Config, engine: r.engine, way: planned.New(r.engine, r.lanes, limit, r.EarlyWake), limit: limit}
	r.feeder.lanes = numbering.Inward(r.lanes, r.CPUs).CPUs()
	if r.lanes.Len() > 0 {
		r.result.Dispatch = string(r.Dispatch)
		r.result.Machine.EarlyWake = r.EarlyWake
	}
	return nil
}

func (r *run) planStart(ctx context.Context) error {
	if r.feeder == nil {
		return nil
	}
	var first helper
	first.start("fnedf-planner", r.PlannerCPU, func() error { return r.feeder.prime(ctx) })
	first.thread.Wait()
	return first.err
}

func (r *run) addTasks(ctx context.Context) error {
	for i := range r.Tasks {
		if err := cmp.Or(ctx.Err(), r.about(i, r.addTask(i))); err != nil {
			return err
		}
	}
	if err := r.standing.Open(); err != nil || r.feeder == nil {
		return err
	}
	return r.feeder.way.Open()
}

func (r *run) addTask(i int) (err error) {
	given, t := r.Tasks[i], &task{way: r.standing}
	if r.feeder != nil && given.Standing == nil {
		t.way = r.feeder.way
	}
	spec := engine.Spec{
		Way: t.way, Standing: given.Standing, Allowed: r.allowed(given, r.lanes),
		Admitted: given.Admitted, Own: given.Own, Workload: given.Work, CarryOn: given.Overrun == workloads.Continue,
		SharesLocks: given.Blocking > 0 || len(r.sharers(i)) > 1, Seed: r.Seed<<16 + uint64(i),
	}
	wakesItself := kind.Of(given.Work).WakesItself()
	if wakesItself && r.waits != nil {
		spec.Board, err = r.waits.Watch(tracer.Role(i))
		if err != nil {
			return err
		}
	}
	work, isProgram := given.Work.(workloads.Program)
	if isProgram {
		t.process, err = r.processOf(i, work)
		if err != nil {
			return err
		}
		t.process.tasks = append(t.process.tasks, t)
		spec.Process = t.process.Process
	}
	r.tasks = append(r.tasks, t)
	t.Task, err = r.engine.Add(spec)
	if wakesItself {
		t.watch = r.newWatch(t, work)
	}
	return err
}

func (r *run) newWatch(t *task, work workloads.Program) *watch.Watch {
	failOn := func(err error) {
		if err != nil {
			t.Process.Fail("it could not be given its policy again: " + err.Error())
		}
	}
	config := watch.Config{
		Work: work, Period: t.Own.Period, Stage: precedence.Follows(t.Own.Task), Threads: t.Body, Fail: t.Process.Fail,
		AnyPhase: t.Standing != nil,
		Ease:     func(id int, raised bool) { t.way.Ease(t.Task, id, raised) },
		Claim:    func(id int32) { failOn(r.tracer.Claim(id, tracer.Role(t.Index))) },
		Paced: func(id int) {
			t.way.Paced(t.Task, id)
			failOn(r.restore(t.process))
		},
	}
	if t.Board != nil {
		config.Board = t.Board
	}
	return t.process.watched.Watch(config)
}

// about says which task an error is about, if there is one.
func (c *Config) about(task int, err error) error {
	if err == nil {
		return nil
	}
	return taskerr.About(task, fmt.Errorf("task %q: %w", c.Tasks[task].Name, err))
}

func (r *run) lockMemory(context.Context) error {
	// Locking on fault spares the runtime's large, untouched reservations.
	if r.Exclusive && unix.Mlockall(unix.MCL_CURRENT|unix.MCL_ONFAULT) == nil {
		r.result.Machine.MemoryLocked = true
		r.cleanups = append(r.cleanups, func() { _ = unix.Munlockall() }) // cannot fail
	}
	return nil
}

// arrange gives the tasks their final times and their first places, and fixes the epoch unless the timers have.
func (r *run) arrange(context.Context) error {
	r.result.Machine.Started = time.Now().Truncate(time.Second)
	r.result.Tasks = tally.Tasks(r.admitted())
	for i, t := range r.tasks {
		t.Admitted = r.Tasks[i].Admitted
		r.result.Tasks[i].Workload = t.Workload.String()
		r.result.Tasks[i].Kind = string(t.Traits.Name)
		r.result.Tasks[i].CPUs = numbering.Outward(t.CPUs, r.CPUs).String()
		if t.Standing != nil {
			r.result.Tasks[i].Standing = new(*t.Standing)
			r.result.Tasks[i].Standing.CPU = t.Allowed.CPUs()[0]
		}
	}
	for _, t := range r.watched {
		t.watch.Relax()
	}
	if r.feeder != nil {
		r.feeder.begin()
	}
	for _, p := range r.processes {
		if r.enlisted.Load() {
			p.Regained()
		}
	}
	r.epoch = cmp.Or(r.epoch, detached.Now()+runUp+time.Duration(len(r.tasks))*runUpPerTask)
	return nil
}
