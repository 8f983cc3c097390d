package dispatcher

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/measure/ledger"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/measure/watch"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/guardian"
	"github.com/fnedf/fnedf/internal/realtime/standing"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// endless is the horizon of a run without a duration. It leaves room to add an epoch.
const endless = turn.Never / 2

// way is what a run asks of a plan's dispatchers, or of the kernel.
type way interface {
	engine.Way
	Open() error
	Enlist(t *engine.Task) error
	Restore(t *engine.Task) error
	Paced(t *engine.Task, id int)
	Ease(t *engine.Task, id int, raised bool)
}

type run struct {
	Config
	result   *report.Report
	cleanups []func()

	inherited affinity.Set // this process's CPUs
	output    *os.File
	tracer    *tracer.Tracer     // nil without eBPF
	waits     *tracer.Waits      // nil too without a program that wakes itself
	guardian  *guardian.Guardian // nil without programs
	engine    *engine.Engine
	lanes     affinity.Set  // the CPUs that have no task with a proved priority
	standing  *standing.Way // for the tasks that take no turns
	feeder    *feeder       // nil without a plan
	processes []*process
	enlisted  atomic.Bool // the tasks have been given their settings
	tasks     []*task
	epoch     time.Duration

	ledger  *ledger.Ledger
	startUp []tracer.Event // what the ledger needs of the time before it
	turns   []turn.Turn
	theft   *theft

	reader, planner helper
	shutDown        func() // ends the engine and the programs, once
}

// task is what the run's ordinary threads know about one.
type task struct {
	*engine.Task
	way        way
	process    *process      // if it is a program's
	watch      *watch.Watch  // if it wakes itself
	usedBefore time.Duration // by its program, in start-up
	hung       bool
	failures   int64  // that have been announced
	failure    string // one that only the end of the run shows
}

// Run releases the tasks' jobs until the duration is over or the context ends,
// and reports what happened. It leaves the report's Policy, Layout, Tick and
// Overhead to the caller. If the run fails once under way, it returns the report
// so far along with the error.
func Run(ctx context.Context, config Config) (*report.Report, error) {
	if err := cmp.Or(machine.Supported(), config.validate()); err != nil {
		return nil, err
	}
	r := &run{Config: config}
	defer func() {
		for _, cleanup := range slices.Backward(r.cleanups) {
			cleanup()
		}
	}()
	if r.Exclusive && r.hasPrograms() {
		// Suspended, we would leave the programs running without a schedule.
		var stop func()
		ctx, stop = signal.NotifyContext(ctx, unix.SIGTSTP)
		defer stop()
	}
	for _, step := range []func(context.Context) error{
		r.describeMachine,
		r.takeOverProcess,
		r.startGuardian,
		r.openTracer,
		r.openEngine,
		r.planStart, // so that a plan that cannot be made starts no program
		r.addTasks,
		r.startPrograms,
		r.lockMemory,
		r.verifyThreads, // so that a refusal need not wait for the rhythms
		r.awaitRhythms,  // last of what is slow, since a loop runs unscheduled until the epoch
		r.verifyThreads, // namesakes may have come since
		r.enlist,
		r.planPhases,
		r.arrange,
	} {
		if err := cmp.Or(step(ctx), ctx.Err()); err != nil {
			return nil, err
		}
	}
	return r.carryOut(ctx)
}

func (r *run) carryOut(ctx context.Context) (*report.Report, error) {
	r.engine.Release(r.epoch, r.horizon())
	r.theft = countTheft(r.CPUs, kernelStat())
	r.openLedger()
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
	err := cmp.Or(r.reader.err, r.finish())
	if r.result.Horizon <= 0 {
		return nil, cmp.Or(err, ctx.Err())
	}
	return r.result, err
}

func (r *run) endTasks() {
	r.engine.Close()
	var closers sync.WaitGroup
	for _, p := range r.processes {
		closers.Go(p.Close)
	}
	closers.Wait()
}

// watched yields the tasks that wake themselves.
func (r *run) watched(yield func(int, *task) bool) {
	for i, t := range r.tasks {
		if t.watch != nil && !yield(i, t) {
			return
		}
	}
}

// has reports whether some task has the trait.
func (c *Config) has(trait func(kind.Kind) bool) bool {
	return slices.ContainsFunc(c.Tasks, func(t Task) bool { return trait(kind.Of(t.Work)) })
}

func (c *Config) hasPrograms() bool { return c.has(func(k kind.Kind) bool { return k.Program }) }

func (c *Config) horizon() time.Duration { return min(cmp.Or(c.Duration, endless), endless) }

func (c *Config) admitted() []planner.Admitted {
	admitted := make([]planner.Admitted, len(c.Tasks))
	for i, task := range c.Tasks {
		admitted[i] = task.Admitted
	}
	return admitted
}

func (r *run) note(format string, values ...any) {
	r.result.Notes = append(r.result.Notes, fmt.Sprintf(format, values...))
}
