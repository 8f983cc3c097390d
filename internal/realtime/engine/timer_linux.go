package engine

import (
	"time"

	"github.com/fnedf/fnedf/workloads"
)

func init() { hires["timer"] = hireTimer }

// wakePatience is how late a timer may fire, and still be spun for.
const wakePatience = 100 * time.Microsecond

// timerWorker serves a program that wakes once a period. Its planned jobs are its real ones.
type timerWorker struct{ wakingTask }

func hireTimer(t *Task) error {
	w := &timerWorker{t.wakesItself()}
	t.Worker, t.Sleeper, t.Loop = w, w, t.Process
	return nil
}

// Ease gives a thread of a starting loop a low real-time priority, higher for a shorter period, or takes
// that back. An adopted one keeps its own.
func (t *Task) Ease(id int, raised bool) {
	work, longer := t.Workload.(workloads.Program), map[time.Duration]bool{}
	for _, other := range t.engine.Tasks {
		if other.Traits.Phased && other.Period > t.Period {
			longer[other.Period] = true
		}
	}
	priority := 0
	if raised {
		priority = min(1+len(longer), t.engine.Below(2))
	}
	if work.Name == "" && work.PID == 0 { // that has begun on one CPU
		_ = t.engine.Kernel.Confine(id, t.Allowed) // it may just have ended
	}
	if work.PID == 0 {
		_ = t.engine.Kernel.SetPriority(id, priority)
	}
}

//go:nosplit
//go:norace
func (w *timerWorker) CatchUp() bool { return true }

// Rests is false for a program that has rested since before the job's release: that is about to wake.
//
//go:nosplit
//go:norace
func (w *timerWorker) Rests(job int64) bool {
	return !w.blind && w.board.Resting() && w.board.LeadRested() >= w.engine.epoch+w.ReleaseOf(job)
}

//go:nosplit
//go:norace
func (w *timerWorker) Serve(grant *Grant) {
	w.raise(grant)
	w.spinToWake()
	w.attend(grant, &w.wakingTask, 0)
	w.lower(grant)
}

// spinToWake keeps the CPU until the program's timer has fired. Left free for that moment, it would go
// idle and be slow to wake, or let a lowered program in, which would then be preempted at once.
//
//go:nosplit
//go:norace
func (w *timerWorker) spinToWake() {
	until := min(w.ReleaseOf(w.Work.Job)+wakePatience, w.until())
	for !w.blind && w.board.Resting() && w.engine.Now() < until {
		continue
	}
	// The allowance for dispatch pays for that. Made up for, it would cost another look at the end of the piece.
	w.began -= max(0, min(w.engine.Now()-w.Work.First, w.Progress.Grain))
}
