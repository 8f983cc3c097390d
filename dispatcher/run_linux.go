package dispatcher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/measure/ledger"
	"github.com/fnedf/fnedf/internal/measure/tally"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/selftimed"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	drainInterval = 50 * time.Millisecond
	// ringBytesPerCPU holds 130,000 events: seconds of the busiest run.
	ringBytesPerCPU = 8 << 20
	// endless leaves room to add an epoch.
	endless = turn.Never / 2
)

type run struct {
	Config
	scheduler engine.Scheduler
	result    *report.Report
	cleanups  []func()

	tracer *tracer.Tracer // nil without eBPF
	engine *engine.Engine
	feeder *feeder      // nil without a plan
	tally  *tally.Tally // likewise
	ledger *ledger.Ledger
	turns  []turn.Turn

	limit      elastic.Limit
	priming    time.Duration      // how long planning the start of the run took
	watches    []*selftimed.Watch // by task; nil for those that do not wake themselves
	startUp    []tracer.Event     // what the ledger needs of the time before it
	usedBefore []time.Duration    // by their programs, in start-up

	reader, planner helper
	hung            []bool // for each task
}

// Run releases the tasks' jobs until the duration is over or the context ends,
// and reports what happened. It leaves the report's Policy, Layout, Tick and
// Overhead to the caller. If the run fails once under way, it returns the report
// so far along with the error.
func Run(ctx context.Context, config Config) (*report.Report, error) {
	if err := machine.Supported(); err != nil {
		return nil, err
	}
	scheduler, err := config.validate()
	if err != nil {
		return nil, err
	}
	r := &run{Config: config, scheduler: scheduler, hung: make([]bool, len(config.Tasks))}
	defer func() {
		for _, cleanup := range slices.Backward(r.cleanups) {
			cleanup()
		}
	}()
	if r.Exclusive && r.hasPrograms() {
		// Suspended, we could not take the priority from the program whose turn it is.
		var stop func()
		ctx, stop = signal.NotifyContext(ctx, unix.SIGTSTP)
		defer stop()
	}
	if err := r.prepareProcess(); err != nil {
		return nil, err
	}
	if err := r.startEngine(ctx); err != nil {
		return nil, err
	}
	return r.carryOut(ctx)
}

func countOf[Kind workloads.Workload](tasks []Task) (count int) {
	for _, task := range tasks {
		if _, is := task.Work.(Kind); is {
			count++
		}
	}
	return count
}

func (c *Config) admitted() []planner.Admitted {
	admitted := make([]planner.Admitted, len(c.Tasks))
	for i, task := range c.Tasks {
		admitted[i] = task.Admitted
	}
	return admitted
}

func (r *run) hasPrograms() bool { return countOf[workloads.Program](r.Tasks) > 0 }

func (r *run) note(format string, values ...any) {
	r.result.Notes = append(r.result.Notes, fmt.Sprintf(format, values...))
}

func (r *run) prepareProcess() error {
	admitted := r.admitted()
	settings := machine.Describe(r.CPUs.CPUs()[0])
	settings.Priority, settings.EarlyWake = r.Priority, r.EarlyWake
	r.result = &report.Report{Format: report.Format, CPUs: r.CPUs.CPUs(), Tasks: tally.Tasks(admitted), Machine: &settings}
	for i, task := range r.Tasks {
		r.result.Tasks[i].Workload = task.Work.String()
	}
	if r.Plan != nil {
		r.tally = tally.New(admitted, r.result.CPUs, r.Observer.Simulated)
		r.result.Dispatch = string(r.Dispatch)
	} else {
		settings.EarlyWake = 0
	}
	limit, err := affinity.RealTimeLimit()
	if err != nil && r.Priority > 0 {
		return err
	}
	settings.RealTimeRuntime, settings.RealTimePeriod = limit.Runtime, limit.Period

	if extra := min(countOf[workloads.Func](r.Tasks), maxExtraProcs); extra > 0 {
		addProcs(extra)
		r.cleanups = append(r.cleanups, func() { addProcs(-extra) })
	}
	if r.PlannerCPU.Len() == 0 {
		return nil
	}
	if err := thread.Try(func() error { return affinity.Pin(0, r.PlannerCPU) }); err != nil || !r.Exclusive {
		return err
	}
	before, err := affinity.Get(os.Getpid())
	if err != nil {
		return err
	}
	r.cleanups = append(r.cleanups, func() { _ = confine(before) }) // it has just worked
	return confine(r.PlannerCPU)
}

func (r *run) openTracer() {
	if r.NoTrace {
		return
	}
	size := uint32(ringBytesPerCPU)
	for cpus := 1; cpus < min(r.CPUs.Len(), 16); cpus *= 2 {
		size *= 2
	}
	var err error
	if r.tracer, err = tracer.Open(cmp.Or(r.ringBytes, size)); err == nil {
		r.cleanups = append(r.cleanups, func() { _ = r.tracer.Close() }) // closing descriptors loses nothing
	} else if !errors.Is(err, tracer.ErrNotPermitted) {
		r.note("The counts come from getrusage, without causes: %v.", err)
	} else {
		r.note("The counts come from getrusage, without causes: %v. To grant them, %s", err, machine.Grant())
	}
}

// startEngine gets every thread and program ready. If it fails, none is left.
func (r *run) startEngine(ctx context.Context) (err error) {
	output, closeOutput, err := asFile(r.Output)
	if err != nil {
		return err
	}
	r.cleanups = append(r.cleanups, closeOutput)
	if r.openTracer(); r.tracer == nil && r.hasPrograms() {
		r.note("Without eBPF, a program's CPU time may leave out its child processes, and its new threads have ordinary priority for up to 100 ms.")
	}
	config := engine.Config{Scheduler: r.scheduler, CPUs: r.CPUs, Priority: r.Priority, EarlyWake: r.EarlyWake, Tracer: r.tracer}
	if m := r.result.Machine; r.Priority > 0 && m.RealTimePeriod > 0 {
		r.limit = elastic.NewLimit(m.RealTimeRuntime, m.RealTimePeriod)
	}
	config.Limit = r.limit
	if r.engine, err = engine.New(config); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			r.engine.Close()
		}
	}()
	if err := cmp.Or(r.prime(ctx), r.openWatches()); err != nil {
		return err
	}
	for i, task := range r.Tasks {
		if err := ctx.Err(); err != nil {
			return err
		}
		spec := engine.Task{Admitted: task.Admitted, Work: task.Work, CarryOn: task.Overrun == workloads.Continue, Seed: r.Seed<<16 + uint64(i), Output: output}
		if watch := r.watches[i]; watch != nil {
			spec.Board = watch.Board()
		}
		if err := r.engine.Add(spec); err != nil {
			return err
		}
	}
	return cmp.Or(r.engine.Prepare(ctx), ctx.Err())
}

// prime plans the start of the run, if there is a plan.
func (r *run) prime(ctx context.Context) error {
	if r.Plan == nil {
		return nil
	}
	var first helper
	began := detached.Now()
	r.feeder = newFeeder(&r.Config, r.engine, r.limit)
	first.start("fnedf-planner", r.PlannerCPU, func() error { return r.feeder.prime(ctx, cmp.Or(r.Duration, endless)) })
	first.thread.Wait()
	r.priming = detached.Now() - began
	return first.err
}

func (r *run) carryOut(ctx context.Context) (*report.Report, error) {
	// Locking on fault spares the runtime's large, untouched reservations.
	if r.Exclusive && unix.Mlockall(unix.MCL_CURRENT|unix.MCL_ONFAULT) == nil {
		r.result.Machine.MemoryLocked = true
		r.cleanups = append(r.cleanups, func() { _ = unix.Munlockall() }) // cannot fail
	}
	r.engine.Rehearse()
	r.result.Machine.Started = time.Now().Truncate(time.Second)
	epoch, err := r.chooseEpoch(ctx)
	if err != nil {
		r.engine.Close()
		return nil, err
	}
	r.engine.Release(epoch, min(cmp.Or(r.Duration, endless), endless))
	r.openLedger()
	r.beginWatches()

	stop := make(chan struct{})
	r.reader.start("fnedf-reader", r.PlannerCPU, func() error {
		defer close(stop)
		return r.follow(ctx)
	})
	if r.feeder != nil {
		r.planner.start("fnedf-planner", r.PlannerCPU, func() error {
			r.feeder.feed(stop)
			return nil
		})
		r.planner.thread.Wait()
	}
	r.reader.thread.Wait()
	err = r.finish()
	if r.result.Horizon <= 0 {
		return nil, cmp.Or(r.reader.err, err, ctx.Err())
	}
	return r.result, cmp.Or(r.reader.err, err)
}

func (r *run) openLedger() {
	config := ledger.Config{
		Epoch: r.engine.Epoch(), Horizon: r.engine.Horizon(), Traced: r.tracer != nil, Planned: r.Plan != nil, Observer: r.Observer,
		Finished: func(task int) bool { return r.engine.Condition(task).State == report.Finished },
		Ending:   func(task int) bool { return r.engine.Failed(task) && r.engine.Condition(task).State == report.Running },
		PlanMisses: func() bool {
			_, misses := r.tally.Settled()
			return misses > 0
		},
	}
	for i, task := range r.Tasks {
		entry := ledger.Task{Admitted: task.Admitted, Kind: kind.Of(task.Work), CarryOn: task.Overrun == workloads.Continue}
		if _, synthetic := task.Work.(workloads.Synthetic); synthetic {
			entry.Mark = r.engine.Mark(i)
		}
		if watch := r.watches[i]; watch != nil {
			entry.Admitted, entry.Own = task.Own, watch
		}
		config.Tasks = append(config.Tasks, entry)
	}
	r.ledger = ledger.New(config)
}
