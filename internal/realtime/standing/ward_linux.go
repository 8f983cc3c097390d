package standing

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/priorities"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// A ward is a task with a proved priority. Its threads' settings are the starting thread's up to
// the release, and then the guard's alone.
type ward struct {
	*engine.Task
	guard     *guard
	mask      unix.CPUSet
	enlisted  bool
	stale     detached.Word // its threads must be given their settings again
	lowered   detached.Word // how often
	life      int64         // of its program
	settledAt time.Duration

	jobs    jobs
	noted   noted
	account priorities.Account
	reading priorities.Reading
	// At the last look, these were its CPU time, its waits for locks, and the part of those that it has paid for.
	used, locked, lent time.Duration
	// patience is what was left of its latest job's blocking then.
	patience, released, looked time.Duration
}

// jobs shows a guard what it must know of a task's jobs. A *tracer.Board does.
type jobs interface {
	Woken() (at, usedBefore time.Duration)
	Locked() time.Duration
}

// noted are the jobs that fnedf releases itself.
type noted struct{ at, usedBefore detached.Instant }

//go:nosplit
//go:norace
func (n *noted) Woken() (at, usedBefore time.Duration) { return n.at.Load(), n.usedBefore.Load() }

//go:nosplit
//go:norace
func (n *noted) Locked() time.Duration { return 0 }

func newWard(t *engine.Task, g *guard) *ward {
	w := &ward{Task: t, guard: g}
	w.mask.Set(g.cpu)
	w.jobs = &w.noted
	if t.Board != nil {
		w.jobs = t.Board
	}
	return w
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
	if w.Threads != nil {
		w.Threads.KeepOn(w.guard.cpu)
	}
	w.read()
	w.locked = w.jobs.Locked()
	w.looked = w.reading.Now
	w.account = priorities.NewAccount(w.Admitted, w.Standing, w.reading)
	if errno := w.Body.Keep(&w.mask, w.Standing.Priority, true); errno != 0 && !errors.Is(errno, unix.ESRCH) {
		return fmt.Errorf("give it its priority: %w", errno)
	}
	return nil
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
	if t.ward != nil && t.Standing.Grace > 0 {
		t.ward.noted.usedBefore.Store(t.Body.CPUTime()) // first, since the guard looks at it only after a new release
		t.ward.noted.at.Store(epoch + t.ReleaseOf(t.Ordered.Load()))
	}
}

// read returns how long the task has run at its priority since it was last read.
//
//go:nosplit
//go:norace
func (w *ward) read() (ran time.Duration) {
	r, before := &w.reading, w.used
	r.Released, r.UsedBefore = w.jobs.Woken()
	w.used = w.Body.CPUTime()
	r.UsedBefore += w.lent
	r.Used = w.used + w.lent
	r.Now = w.guard.engine.Kernel.Now()
	if w.account.Lowered {
		return 0
	}
	return w.used - before
}

// look gives the task the priority that its account allows, after all tasks together have been busy for the
// given time at theirs. It returns when to look again, on the kernel's clock.
//
//go:nosplit
//go:norace
func (w *ward) look(busy time.Duration) (again time.Duration) {
	w.lend(busy)
	wasLowered := w.account.Lowered
	again = turn.Never
	if w.Standing.Grace > 0 {
		again = w.account.Look(&w.reading)
	}
	priority := w.Standing.Priority
	if w.account.Lowered {
		priority = 0
	}
	if starting := w.startsUp(); w.account.Lowered && !wasLowered && !starting {
		w.lowered.Increment()
	}
	stale := w.stale.Swap(0) != 0
	_ = w.Body.Keep(&w.mask, priority, stale || w.account.Lowered != wasLowered) // enlist has tried it
	return again
}

// startsUp reports whether the task's program has just been restarted. What it then runs is no overrun, though the guard must treat it as one.
//
//go:nosplit
//go:norace
func (w *ward) startsUp() bool {
	const startUp = time.Second
	if w.Threads == nil {
		return false
	}
	if life, _ := w.Threads.Serving(); life != w.life {
		w.life = life
		w.settledAt = w.reading.Now + startUp
	}
	return w.reading.Now < w.settledAt
}

// lend has the task pay for the time that a lock's holder has run at its priority, beyond its blocking. That holder may
// have been lowered, or be no task's. What the others have run at their own priorities is on their own accounts.
//
//go:nosplit
//go:norace
func (w *ward) lend(busy time.Duration) {
	// Each job since the last look may have waited. What the earlier ones have left is not the latest one's.
	if w.reading.Released > w.released {
		jobs := 1 + time.Duration(float64(w.reading.Now-w.looked-1)/float64(w.Period))
		w.patience = jobs * w.Blocking
	}
	w.released, w.looked = w.reading.Released, w.reading.Now
	locked := max(w.locked, w.jobs.Locked())
	waited := max(0, locked-w.locked-busy)
	excused := min(waited, w.patience)
	w.locked = locked
	w.patience = min(w.Blocking, w.patience-excused)
	w.lent += waited - excused
	w.reading.Used += waited - excused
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
