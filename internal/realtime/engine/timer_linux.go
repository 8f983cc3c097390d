package engine

func init() { hires["timer"] = hireTimer }

// timerWorker serves a program that wakes once a period. Its planned jobs are its real ones.
type timerWorker struct{ wakingTask }

func hireTimer(t *Task) error {
	w := &timerWorker{t.wakesItself()}
	t.Worker, t.Sleeper, t.Loop = w, w, t.Process
	return nil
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
	w.attend(grant, &w.wakingTask, 0)
	w.threads.Lower()
	grant.MoveOn = grant.Finished
}
