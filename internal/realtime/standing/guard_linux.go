package standing

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/priorities"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/workloads"
)

// longestSleep bounds how long a program's new threads, or the loss of a CPU, go unnoticed.
const longestSleep = 100 * time.Millisecond

// A guard holds the tasks of one CPU to their budgets. It outranks them on that CPU, so none
// runs while it looks. It sleeps until one of them could first have used up its grace.
type guard struct {
	engine *engine.Engine
	runner engine.Runner
	cpu    int
	bell   detached.Word
	wards  []keeper
}

// keeper is a ward. Being an interface gives its calls a stack allowance of their own.
type keeper interface {
	look() (again time.Duration)
	dismiss()
}

// A ward is a task with a proved priority. Its threads' settings are the starting thread's up to
// the release, and then the guard's alone.
type ward struct {
	*engine.Task
	guard    *guard
	mask     unix.CPUSet
	priority int
	enlisted bool
	metered  bool // it may overrun, and its CPU time can be told from that of other threads
	account  priorities.Account
	reading  priorities.Reading
	stale    detached.Word // its threads must be given their settings again
	lowered  detached.Word // how often
	// The release of its latest job, and its CPU time then, unless it wakes itself.
	released, usedBefore detached.Instant
}

// postGuards makes wards of the tasks with proved priorities, and starts a guard on each of their CPUs.
func (w *Way) postGuards() error {
	guards := map[affinity.Set]*guard{}
	for t := range w.own {
		if t.Standing == nil {
			continue
		}
		t.ward = &ward{Task: t.Task, priority: min(t.Standing.Priority, w.engine.Below(1))}
		cpu := t.Allowed.CPUs()[0]
		t.ward.mask.Set(cpu)
		if guards[t.Allowed] == nil {
			g := &guard{engine: w.engine, cpu: cpu}
			if err := w.start(&g.runner, fmt.Sprintf("fnedf-guard%d", cpu), g, t.Allowed); err != nil {
				return err
			}
			guards[t.Allowed] = g
			w.guards = append(w.guards, g)
		}
		t.ward.guard = guards[t.Allowed]
		t.ward.guard.wards = append(t.ward.guard.wards, t.ward)
	}
	return nil
}

// Lowered returns how often the guard has lowered the task. Any thread may call it.
func (w *Way) Lowered(t *engine.Task) int64 {
	if t.Standing == nil {
		return 0
	}
	return w.tasks[t.Index].ward.lowered.Load()
}

func (w *ward) enlist() error {
	w.enlisted = true
	w.openAccount()
	if errno := w.Body.Keep(&w.mask, w.priority, true); errno != 0 && !errors.Is(errno, unix.ESRCH) {
		return fmt.Errorf("give it its priority: %w", errno)
	}
	return nil
}

func (w *ward) openAccount() {
	work, _ := w.Workload.(workloads.Program)
	// Without eBPF there is only the clock of a whole process.
	w.metered = w.priority > 0 && w.Standing.Grace > 0 && (work.Thread == "" || w.Board != nil)
	w.read()
	w.account = priorities.NewAccount(w.Admitted, w.Standing.Grace, w.Traits.WakesItself() && w.Board == nil, w.reading)
}

func (w *ward) restore() {
	w.stale.Swap(1)
	w.guard.ring()
}

// noteRelease tells the guard that the ordered job begins.
//
//go:nosplit
//go:norace
func (t *task) noteRelease(epoch time.Duration) {
	if t.ward != nil && t.ward.metered {
		t.ward.usedBefore.Store(t.Body.CPUTime()) // first, since the guard looks at it only after a new release
		t.ward.released.Store(epoch + t.ReleaseOf(t.Ordered.Load()))
	}
}

//go:nosplit
//go:norace
func (w *ward) read() {
	r := &w.reading
	r.Released, r.UsedBefore = w.released.Load(), w.usedBefore.Load()
	if w.Board != nil {
		r.Released, r.UsedBefore = w.Board.Woken()
	}
	r.Used = w.Body.CPUTime()
	r.Now = w.guard.engine.Kernel.Now()
}

// look gives the task the priority that its account allows. It returns when to look again, on the kernel's clock.
//
//go:nosplit
//go:norace
func (w *ward) look() (again time.Duration) {
	wasLowered := w.account.Lowered
	again = turn.Never
	if w.metered {
		w.read()
		again = w.account.Look(&w.reading)
	}
	priority := w.priority
	if w.account.Lowered {
		priority = 0
	}
	if w.account.Lowered && !wasLowered {
		w.lowered.Increment()
	}
	stale := w.stale.Swap(0) != 0
	_ = w.Body.Keep(&w.mask, priority, stale || w.account.Lowered != wasLowered) // enlist has tried it
	return again
}

// dismiss leaves no task that has gone wrong at its priority without a guard. One that has
// not keeps it, since an adopted process would feel the gap until it has its own settings back.
//
//go:nosplit
//go:norace
func (w *ward) dismiss() {
	if w.lowered.Load() > 0 {
		_ = w.Body.Keep(&w.mask, 0, true) // a thread may always be lowered
	}
	if w.Loop != nil {
		w.Loop.Terminate()
	}
}

func (g *guard) ring() {
	g.bell.Increment()
	g.engine.Kernel.Wake(&g.bell)
}

// Detached is the guard's life.
//
//go:nosplit
//go:norace
func (g *guard) Detached() {
	g.runner.Arrive()
	if g.engine.AwaitRelease() {
		g.watch()
	}
	g.runner.Depart()
}

//go:nosplit
//go:norace
func (g *guard) watch() {
	for e := g.engine; e.Now() < e.Horizon(); {
		e.StillOn(g.cpu)      // if not, it guards on until the run has been ended
		bell := g.bell.Load() // before the look, so that no ring is missed
		until := e.Epoch() + min(e.Now()+longestSleep, e.Horizon())
		for _, ward := range g.wards {
			until = min(until, ward.look())
		}
		e.Kernel.Wait(&g.bell, bell, until)
	}
	for _, ward := range g.wards {
		ward.dismiss()
	}
}
