package engine

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

func init() { hires["job"] = hireJob }

// After coldTurn the caches have forgotten the dispatcher and the next task, and
// handing over takes about three times as long.
const coldTurn, coldFactor, coldStopLead = 2 * time.Millisecond, 3, 120 * time.Microsecond

// channel is a *program.Channel, or a test's.
type channel interface {
	Offer(life, job int64)
	Descriptor() int
	Ended() bool
	Watch()
	Collect() (at time.Duration, ended bool)
}

// jobWorker sends jobs to a program that speaks the job protocol.
type jobWorker struct {
	programTask
	channel channel
	inHand  int64 // the job that it was last offered, or -1
	watched bool  // it was lowered in the middle of that
}

func hireJob(t *Task) error {
	channel, err := t.Process.Speak()
	t.Worker = &jobWorker{programTask: t.chooseThreads(), channel: channel, inHand: -1}
	t.Witness = channel
	return err
}

// CatchUp takes in a restart, or a job that ended at ordinary priority.
//
//go:nosplit
//go:norace
func (w *jobWorker) CatchUp() bool {
	if w.noteRestart() {
		w.inHand = -1
	} else if w.watched {
		w.collect()
	}
	w.watched = false
	return w.ready
}

//go:nosplit
//go:norace
func (w *jobWorker) collect() {
	at, ended := w.channel.Collect()
	if ended {
		used := max(0, w.threads.CPUTime()-w.charged)
		w.Work = turn.Work{Job: w.inHand, First: w.Work.Last, Last: max(w.Work.Last, at-w.engine.epoch), CPUTime: used, Finished: true}
		w.LogWork(turn.Loose, &w.Work)
	}
}

//go:nosplit
//go:norace
func (w *jobWorker) Serve(grant *Grant) {
	if w.startsUp(grant) {
		return
	}
	w.raise(grant)
	w.Work.First = w.spinToStart()
	if w.inHand != w.Work.Job {
		w.inHand = w.Work.Job
		w.charged = w.began
		w.channel.Offer(w.life, w.inHand)
	}
	w.threads.Favour(0)
	w.attend(grant, w, w.firstLead(grant))
	w.lower(grant)
	w.watched = !grant.Finished
	if w.watched {
		w.channel.Watch()
	}
}

//go:nosplit
//go:norace
func (w *jobWorker) sit(lead time.Duration) (finished bool) {
	for !finished && w.await(lead, w.channel.Descriptor()) {
		finished = w.channel.Ended()
	}
	return finished
}

//go:nosplit
//go:norace
func (w *jobWorker) firstLead(grant *Grant) time.Duration {
	switch {
	case grant.Piece.Last || !grant.Punctual: // no later piece would make up for a lead, or none needs one
		return 0
	case w.End.Load()-w.Start.Load() > coldTurn:
		return min(coldFactor*grant.TimerLag, coldStopLead)
	}
	return w.lead(grant)
}
