package engine

import (
	"time"
)

// board is a *tracer.Board, or a test's.
type board interface {
	Resting() bool
	LeadRested() time.Duration
	Listen() int
	Ignore()
}

// wakingTask is what the workers of programs that wake themselves have in common. Those
// are offered no jobs. A turn only raises one, and ends when it is back in its wait.
// Without eBPF nothing shows a sleep, so each turn lasts as planned.
type wakingTask struct {
	programTask
	board board // nil without eBPF
}

func (t *Task) wakesItself() wakingTask {
	t.CarryOn = false // a late job goes on in the next one's time, and the program knows no difference
	common := t.chooseThreads()
	common.blind = t.Board == nil
	if common.blind {
		return wakingTask{programTask: common}
	}
	return wakingTask{common, t.Board}
}

// sit ends the job once the program rests.
//
//go:nosplit
//go:norace
func (w *wakingTask) sit(lead time.Duration) bool {
	if w.blind {
		return w.await(lead, -1)
	}
	for rung := true; rung; {
		bell := w.board.Listen() // before the look, so that no ring is missed
		rung = !w.Sleeper.Rests(w.Work.Job) && w.await(lead, bell)
	}
	w.board.Ignore()
	return w.Sleeper.Rests(w.Work.Job)
}
