package engine

// stageWorker serves an event task that its predecessors wake. Its planned jobs are its real ones,
// and each is offered only once they have ended theirs. It has done the job if it then rests.
type stageWorker struct{ wakingTask }

func hireStage(t *Task) error {
	t.Traits.Capped = false
	w := &stageWorker{t.wakesItself()}
	t.CarryOn = true // its deadline is the whole graph's, and a job that is a little late must not wait a period
	t.Worker, t.Sleeper = w, w
	return nil
}

//go:nosplit
//go:norace
func (w *stageWorker) CatchUp() bool { return true }

//go:nosplit
//go:norace
func (w *stageWorker) Rests(int64) bool { return !w.blind && w.board.Resting() }

//go:nosplit
//go:norace
func (w *stageWorker) Serve(grant *Grant) {
	w.raise(grant)
	w.attend(grant, &w.wakingTask, 0)
	w.lower(grant)
}
