package engine

import "time"

func init() { hires["reserve"] = hireCapped }

// finestCap keeps a dispatcher from spinning over the crumbs of an allowance.
const finestCap = 50 * time.Microsecond

// limiter is a *program.Cap, or a test's.
type limiter interface {
	Enforce(from time.Duration)
	Allowed() time.Duration
	Resume(job int64)
	StopIfSpent()
}

// cappedWorker gives turns to a program that has no jobs. Under a plan it holds it to its WCET.
type cappedWorker struct {
	programTask
	cap        limiter
	unenforced bool // it takes turns, and has yet to have one
	turns      int  // so far
}

func hireCapped(t *Task) error {
	common := t.chooseThreads()
	t.Worker = &cappedWorker{programTask: common, cap: t.Threads.Cap(t.Task)}
	return nil
}

func (w *cappedWorker) TakeTurns() error {
	w.unenforced = true
	return w.programTask.TakeTurns()
}

//go:nosplit
//go:norace
func (w *cappedWorker) CatchUp() bool {
	w.noteRestart()
	return w.ready
}

//go:nosplit
//go:norace
func (w *cappedWorker) Serve(grant *Grant) {
	if w.unenforced { // until now it was held
		w.unenforced = false
		w.cap.Enforce(w.engine.epoch + w.Offset)
	}
	if w.startsUp(grant) {
		return
	}
	w.raise(grant)
	w.Work.First = w.spinToStart()
	w.cap.Resume(w.Work.Job)
	w.turns++
	w.threads.Favour(w.turns) // it has no job to begin, so each thread goes first in turn
	w.attend(grant, w, w.lead(grant))
	w.lower(grant)
	w.cap.StopIfSpent()
}

// sit ends the job once the program has spent its allowance.
//
//go:nosplit
//go:norace
func (w *cappedWorker) sit(lead time.Duration) bool {
	for !w.threads.Failed() {
		allowed := w.cap.Allowed()
		if allowed <= 0 {
			return true
		}
		end, spentAt := min(w.End.Load()-lead, w.engine.Horizon()), w.engine.Now()+max(allowed, finestCap)+w.threads.Upkeep()
		_, timeUp := w.threads.Sleep(w.engine.epoch+min(end, spentAt), -1)
		if timeUp && end <= spentAt {
			break
		}
	}
	return false
}
