package engine

import "github.com/fnedf/fnedf/internal/kind"

// Program is all that any worker asks of one.
type Program interface {
	threads
	channel
	limiter
	board
	Terminate()
}

// Hired reports whether the kind has a worker.
func Hired(name kind.Name) bool { return hires[name] != nil }

// AddSimulated is Add, but puts a simulated program in the place of the real one, which is never started.
func (e *Engine) AddSimulated(spec Spec, simulated Program) (*Task, error) {
	t, err := e.Add(spec)
	t.Body = simulated
	switch w := t.Worker.(type) {
	case *jobWorker:
		w.threads, w.channel = simulated, simulated
	case *cappedWorker:
		w.threads, w.cap = simulated, simulated
	case *timerWorker:
		w.threads, w.board, t.Loop = simulated, simulated, simulated
	case *stageWorker:
		w.threads, w.board = simulated, simulated
	case *eventWorker:
		w.threads, w.board = simulated, simulated
	}
	return t, err
}
