package engine

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/synthetic"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// exitPatience is how long a function or a worker may take to end.
const exitPatience = 500 * time.Millisecond

// Task is what Add needs to know.
type Task struct {
	planner.Admitted
	Work    workloads.Workload // a Synthetic has its Load set
	CarryOn bool
	Seed    uint64
	Output  *os.File      // for a program
	Board   *tracer.Board // for one that wakes itself, with eBPF
}

// Add starts a task's worker or program. A program that cannot be started is a
// failed task, not an error.
func (e *Engine) Add(spec Task) error {
	t := &task{engine: e, Admitted: spec.Admitted, index: int32(len(e.tasks)), carryOn: spec.CarryOn, cpu: -1, inHand: -1}
	t.record = turn.Turn{Piece: turn.Piece{Task: t.index}, Timer: turn.Unmeasured, Move: turn.Unmeasured, Spin: turn.Unmeasured, HandOver: turn.Unmeasured}
	e.tasks = append(e.tasks, t)
	role, trace := tracer.Role(t.index), e.config.Tracer
	switch work := spec.Work.(type) {
	case workloads.Synthetic:
		t.kind, t.priority = syntheticTask, int32(e.config.Priority)
		t.demand = synthetic.NewDemand(work, t.WCET, spec.Seed)
		return t.runner.start(trace, t.Name, role, func() {
			blockSignals()
			e.moveIn()
			if t.kernel = synthetic.New(work, spec.Seed); t.kernel != nil {
				t.calibrate()
			}
		}, func() { detached.Run((*syntheticWorker)(t)) })
	case workloads.Func:
		t.kind, t.priority, t.function = functionTask, int32(max(0, e.config.Priority-2)), work
		return t.runner.start(trace, t.Name, role, e.moveIn, (*functionWorker)(t).serve)
	case workloads.Program:
		if t.waking.alone = work.Thread != ""; spec.Board != nil {
			t.waking.board = spec.Board
		}
		return e.addProgram(t, work, spec.Output)
	}
	return fmt.Errorf("%w: unknown workload %T", planner.ErrInvalid, spec.Work)
}

// moveIn takes the calling thread to the workers. A sleeping thread does not move
// when it is pinned, and SCHED_DEADLINE goes by the root domain that it is in.
func (e *Engine) moveIn() {
	_ = affinity.Pin(0, e.config.CPUs) // Prepare reports a refusal
}

// Prepare waits for programs, starts the dispatchers, and hands out priorities.
func (e *Engine) Prepare(ctx context.Context) error {
	for _, t := range e.tasks {
		if t.program == nil {
			continue
		}
		select {
		case <-t.program.Ready():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	for _, t := range e.tasks {
		e.board.Tasks = append(e.board.Tasks, t.enter())
	}
	for _, d := range e.dispatchers {
		err := d.runner.start(e.config.Tracer, fmt.Sprintf("fnedf-cpu%d", d.cpu), tracer.Dispatcher, blockSignals, func() { detached.Run(d) })
		if err == nil {
			err = e.place(d.runner.id, affinity.Of(d.cpu), max(0, e.config.Priority-1))
		}
		if err != nil {
			return fmt.Errorf("dispatcher: %w", err)
		}
	}
	for _, t := range e.tasks {
		if err := e.promote(t); err != nil {
			return taskerr.About(int(t.index), fmt.Errorf("task %q: %w", t.Name, err))
		}
	}
	return nil
}

func (e *Engine) promote(t *task) error {
	if t.cpuTime = t.runner.before; t.program != nil {
		t.cpuTime = t.program.CPUTime()
	}
	if t.program != nil && t.runner.thread != nil { // even if it has failed, since it may be restarted
		if err := e.place(t.runner.id, e.config.CPUs, e.config.Priority); err != nil {
			return err
		}
	}
	switch {
	case t.failed() || t.selfTimed():
		return nil
	case e.config.Scheduler != Plan:
		return e.handToKernel(t)
	case t.program != nil:
		return t.program.TryPriority()
	}
	return e.place(t.runner.id, e.config.CPUs, int(t.priority))
}

func (e *Engine) place(id int, cpus affinity.Set, priority int) error {
	if err := affinity.Pin(id, cpus); err != nil || priority == 0 {
		return err
	}
	return affinity.SetFIFO(id, priority)
}

func (t *task) tid() int {
	if t.program != nil {
		return t.program.PID()
	}
	return t.runner.id
}

// Result is what is known of a task once the engine is closed.
type Result struct {
	Condition
	Notes []string
	// Last is the mark that ends the run on a synthetic task's thread.
	Last turn.Mark
	// CPUTime is all that a synthetic task's thread used in the run.
	CPUTime time.Duration
}

// Mark returns the mark that begins the run on a synthetic task's thread.
func (e *Engine) Mark(task int) turn.Mark { return e.tasks[task].runner.first }

// Close waits for the horizon if the run was released, and ends every thread
// and program. It also returns the CPU time that the dispatchers used.
func (e *Engine) Close() (results []Result, dispatching time.Duration) {
	if e.phase.Load() == preparing {
		e.Interrupt(-turn.Never)
	} else {
		for _, d := range e.dispatchers {
			d.runner.reach(departed, turn.Never)
		}
		for _, t := range e.tasks {
			e.awaitLastTurn(t)
		}
	}
	for _, r := range e.runners() {
		thread.Unreserve(r.id)
		detached.SetPriority(r.id, 0)
	}
	e.phase.Swap(closing)
	e.phase.Wake()

	results = make([]Result, len(e.tasks))
	var closers sync.WaitGroup
	for i, t := range e.tasks {
		closers.Go(func() { results[i] = t.close() })
	}
	closers.Wait()
	for _, r := range e.runners() {
		if r.role == tracer.Dispatcher {
			r.thread.Wait()
			dispatching += r.after - r.before
		}
	}
	_ = unix.Close(e.cancel) // nothing is left to tell
	return results, dispatching
}

func (e *Engine) awaitLastTurn(t *task) {
	switch {
	case e.config.Scheduler == Plan && t.program != nil:
		t.collectProgram()
	case t.runner.thread == nil:
	case e.config.Scheduler == Plan && t.loose:
		t.collectLoose()
	case e.config.Scheduler != Plan:
		// A starved or endless worker gets no further under its policy.
		t.runner.reach(departed, e.epoch+e.horizon.Load()+exitPatience)
		if t.kind == functionTask && t.runner.stage.Load() != departed {
			t.logEndless()
		}
	}
}

func (e *Engine) runners() []*runner {
	var all []*runner
	for _, d := range e.dispatchers {
		all = append(all, &d.runner)
	}
	for _, t := range e.tasks {
		all = append(all, &t.runner)
	}
	return slices.DeleteFunc(all, func(r *runner) bool { return r.thread == nil })
}

func (t *task) close() Result {
	t.state.Swap(retired)
	t.state.Wake()
	result := Result{Condition: t.engine.Condition(int(t.index))}
	if t.kind == functionTask && t.runner.thread != nil {
		select {
		case <-t.runner.thread.Done():
		case <-time.After(exitPatience):
			// Nothing can end a goroutine. At least it need not stay on one CPU.
			_ = affinity.Pin(t.runner.id, t.engine.config.CPUs)
			result.State = report.Failed
			result.Failure = "its function never returned, and is left running at ordinary priority: call Checkpoint, and return when it says so"
			return result
		}
	}
	if t.runner.thread != nil {
		t.runner.thread.Wait()
	}
	if t.program != nil {
		return t.closeProgram()
	}
	if result.Condition = t.engine.Condition(int(t.index)); t.kind == syntheticTask {
		result.Last, result.CPUTime = t.runner.last, t.runner.after-t.runner.before
	}
	return result
}
