package engine

import (
	"time"

	"github.com/fnedf/fnedf/internal/precedence"
)

func init() { hires["event"] = hireEvent }

// eventWorker serves a program that wakes when it likes. Its planned jobs are the periods
// of its reserve. An event's job may have idle time at real-time priority until it has had
// its budget. A flood gets only the reserve, and ordinary priority.
type eventWorker struct {
	wakingTask
	had time.Duration // by the job in hand
}

func hireEvent(t *Task) error {
	if precedence.Follows(t.Task) {
		return hireStage(t)
	}
	w := &eventWorker{wakingTask: t.wakesItself()}
	t.Worker, t.Sleeper = w, w
	return nil
}

//go:nosplit
//go:norace
func (w *eventWorker) CatchUp() bool { return true }

// Rests leaves an event that comes later in the reserve's period to the next ones.
//
//go:nosplit
//go:norace
func (w *eventWorker) Rests(int64) bool {
	rests := !w.blind && w.board.Resting()
	if rests {
		w.had = 0
	}
	return rests
}

//go:nosplit
//go:norace
func (w *eventWorker) Serve(grant *Grant) {
	w.raise(grant)
	w.attend(grant, w, 0)
	if !grant.Finished {
		w.had += grant.Used
	}
	w.lower(grant)
}

//go:nosplit
//go:norace
func (w *eventWorker) sit(lead time.Duration) bool {
	finished := w.wakingTask.sit(lead)
	w.Progress.Capped = w.had+w.used() >= w.Own.Budget
	return finished
}
