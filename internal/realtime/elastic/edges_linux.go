package elastic

import (
	"time"

	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/planner"
)

// remembered is how many of a task's jobs are told apart as finished or given up.
// A successor that is further behind goes by a later job that has finished.
const remembered = 64

// Connect gives the board's tasks their edges, once all are added and before the run.
func (b *Board) Connect(tasks []planner.Admitted) {
	for i, predecessors := range precedence.Of(tasks) {
		t := b.Tasks[i]
		for _, before := range predecessors {
			t.after = append(t.after, b.Tasks[before])
			t.follower = t
			b.Tasks[before].Leads = true
			b.join(t, b.Tasks[before])
		}
	}
}

// join makes one graph of those of two tasks.
func (b *Board) join(first, second *Task) {
	if second.graph == nil {
		second.graph = second
	}
	old := first.graph
	first.graph = second.graph
	if old == nil || old == second.graph {
		return
	}
	for _, t := range b.Tasks {
		if t.graph == old {
			t.graph = second.graph
		}
	}
}

// Finished says that a job has come to its end, so that its successors may start. The
// lane that holds the task calls it before Job moves on. Any job that Job passes
// without it was given up, and its successors' jobs are dropped.
//
//go:nosplit
//go:norace
func (t *Task) Finished(job int64) {
	if t.Leads {
		t.finished[uint64(job)%remembered].Raise(job + 1)
	}
}

// gate is what a job's predecessors allow it. Of several, the highest holds.
type gate int

const (
	gateOpen    gate = iota // all have finished
	gateOverrun             // the rest have had their budgets, and go on
	gateDelayed             // one is still owed planned time
	gateShut                // one was given up
)

// gate returns what the predecessors allow a job, and the one that has the say.
//
//go:nosplit
//go:norace
func (t *Task) gate(job int64) (allows gate, keeper *Task) {
	if t.follower == nil {
		return gateOpen, nil
	}
	return t.follower.askPredecessors(job)
}

// follower is a task with predecessors. Being an interface gives its call a stack allowance of its own.
type follower interface {
	askPredecessors(job int64) (worst gate, keeper *Task)
}

//go:nosplit
//go:norace
func (t *Task) askPredecessors(job int64) (worst gate, keeper *Task) {
	for _, before := range t.after {
		over := before.Job.Load() > job // first, since Finished comes before it
		allows := gateDelayed
		switch {
		case over && before.finished[uint64(job)%remembered].Load() > job:
			allows = gateOpen
		case over || before.abandoned.Load() > job:
			allows = gateShut
		case before.spent.Load() > job:
			allows = gateOverrun
		}
		if allows > worst {
			worst, keeper = allows, before
		}
	}
	return worst, keeper
}

// mayStart reports whether all the job's predecessors have finished.
//
//go:nosplit
//go:norace
func (t *Task) mayStart(job int64) bool {
	allows, _ := t.gate(job)
	return allows == gateOpen
}

// doomed reports whether a predecessor of the job was given up.
//
//go:nosplit
//go:norace
func (t *Task) doomed(job int64) bool {
	allows, _ := t.gate(job)
	return allows == gateShut
}

// awaitGate returns what the predecessors allow a job. If that is to wait, it has the
// lane woken when it may have changed.
//
//go:nosplit
//go:norace
func (l *Lane) awaitGate(t *Task, job int64) gate {
	allows, keeper := t.gate(job)
	if allows == gateOpen || allows == gateShut {
		return allows
	}
	l.enlist(keeper)
	if again, same := t.gate(job); again != allows || same != keeper {
		l.host.Wake() // the other lane was done before it could see the request
	}
	return allows
}

// chargeWaits counts the time that open pieces wait for an overrun as time that they
// have had. Such a wait so ends where the piece would have, and pushes no other back.
//
//go:nosplit
//go:norace
func (l *Lane) chargeWaits(now time.Duration) {
	for i := range l.count {
		e := &l.open[i]
		t := l.board.Tasks[e.Task]
		if e.heldUntil != 0 {
			t.got.Postpone(e.due - max(0, e.heldUntil-now))
		}
		allows, _ := t.gate(e.Job)
		// A delay that the slack does not hold is no better than an overrun.
		held := allows == gateOverrun || allows == gateDelayed && now >= e.latestStart()
		if allows == gateOpen {
			e.heldUntil = 0
		} else if held && e.heldUntil == 0 {
			// What it lacks may include an earlier piece's wait, which another lane has yet to charge.
			owed := min(t.lacks(&e.Piece, e.due), e.End-e.Start)
			e.heldUntil = max(now, e.Start) + max(0, owed)
		}
	}
}

// lend gives the time of the one open piece, which is held back, to a job of its
// graph that has had its budget. Any other could be in the way when the wait ends.
//
//go:nosplit
//go:norace
func (l *Lane) lend(now time.Duration) {
	c, graph := &l.choice, l.board.Tasks[l.open[0].Task].graph
	for i, t := range l.board.Tasks {
		job := t.spareJob.Load()
		if t.graph != graph || !t.wantsIdleTime(job, now) || l.awaitGate(t, job) != gateOpen {
			continue
		}
		task, until := int32(i), min(c.until, t.spareUntil.Load())
		l.enlist(t) // before the look, in case another lane lets go of it
		if until-now >= l.shortest(task) && l.available(task) {
			c.purpose, c.task, c.job = forIdleTime, task, job
			c.until = until
			return
		}
	}
}

// waitUntil returns when an open piece that waits for a predecessor must be looked
// at again. It has the lane woken if that is to be sooner.
//
//go:nosplit
//go:norace
func (l *Lane) waitUntil(e *entry, now time.Duration) time.Duration {
	allows := l.awaitGate(l.board.Tasks[e.Task], e.Job)
	waits := allows == gateDelayed || allows == gateOverrun
	switch {
	case waits && e.heldUntil != 0:
		return e.heldUntil
	case allows == gateDelayed:
		return e.latestStart()
	}
	return now // another lane has changed the gate during this decision
}
