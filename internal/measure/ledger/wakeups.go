package ledger

import (
	"time"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Jobs are those of a program that wakes itself, on the clock of the events.
type Jobs interface {
	// Oldest returns the first job that has not been dropped, and whether it is over.
	Oldest(now time.Duration) (job rhythm.Job, found, over bool)
	Drop()
}

// wakeUps finds the jobs of a program that wakes itself: those that its wake-ups
// and sleeps show. Its turns serve only to name the breaks between their pieces.
// It is followed evidenceDelay behind, so a job is ripe as soon as it is closed.
type wakeUps struct {
	*task
	grants    []turn.Turn   // that its stretches have yet to be set against
	busyUntil time.Duration // with its previous job
	hanging   int64         // how many jobs are overdue, from the open one on
}

// sighting is a job as its wake-ups show it, on the clock of the run.
type sighting struct {
	rhythm.Job
	found, over bool
	counts      bool // it was released within the run
}

func (t *wakeUps) addTurn(r *turn.Turn) {
	if r.Kind == turn.Failed || r.Kind == turn.Skipped {
		return
	}
	t.grantedCPU = int(r.CPU)
	if t.config.Traced {
		t.grants = append(t.grants, *r)
	}
	if r.Kind == turn.Planned && r.First < r.Piece.Start && r.Piece.Start < t.config.Horizon {
		t.ledger.early++
	}
}

func (t *wakeUps) follow(now time.Duration) {
	if t.ending() {
		return
	}
	until := now - evidenceDelay
	seen := t.closeUpTo(until)
	t.addPieces(seen, t.lastBreak(until))
	t.hanging = 0
	if seen.counts && !seen.Finished && t.open.deadline < until {
		t.hanging = max(1, seen.Skipped)
	}
}

func (t *wakeUps) finish() {
	seen := t.closeUpTo(t.config.Horizon)
	t.addPieces(seen, t.config.Horizon)
	if seen.found {
		t.closeOpen(seen)
	}
}

func (t *wakeUps) overdue(time.Duration) int64 { return t.hanging }

func (t *wakeUps) atWork() bool { return t.hanging > 0 }

// after returns a period that j ran into. However briefly it did, that held the
// period up, so it counts as well beyond a delay of dispatch.
func (t *wakeUps) after(j *job) job {
	next := t.successor(j, j.number+1, j.release+j.period)
	next.heldFor = max(next.heldFor, 2*shortestStall)
	next.cpus = j.cpus
	return next
}

// closeUpTo closes the jobs that were over by the given time, and returns the one that is then open.
func (t *wakeUps) closeUpTo(until time.Duration) sighting {
	for {
		seen := t.oldest(until)
		if seen.found && !seen.Lost {
			left := t.bequeath(seen.Release)
			left.began, left.finish = seen.Woke, seen.Finish
		}
		t.open.release = seen.Release
		if !seen.counts { // it is charged nothing, and needs no history
			t.open.release = until
			seen.Woke = turn.Never
		}
		t.open.deadline = t.open.release + t.Deadline
		if !seen.over {
			return seen
		}
		t.addPieces(seen, seen.Finish)
		t.closeOpen(seen)
		t.Own.Drop()
	}
}

func (t *wakeUps) oldest(until time.Duration) sighting {
	seen, found, over := t.Own.Oldest(t.config.Epoch + until)
	seen.Release -= t.config.Epoch
	seen.Woke -= t.config.Epoch
	seen.Finish -= t.config.Epoch
	floodFromStartUp := seen.Period == 0 && seen.Release < 0 && seen.Finish > 0
	if floodFromStartUp {
		seen.Release, seen.Woke = 0, max(0, seen.Woke)
	}
	inRun := seen.Release >= 0 && seen.Release < t.config.Horizon
	return sighting{Job: seen, found: found, over: over && seen.Finish <= until, counts: found && inRun}
}

// closeOpen closes the open job, and the periods that it ran into, even from start-up.
func (t *wakeUps) closeOpen(seen sighting) {
	j, count := t.open, 1+seen.Skipped
	j.release, j.period = seen.Release, seen.Period
	j.reached = seen.Finish
	j.failed = seen.Lost
	switch {
	case !seen.counts:
		for count > 0 && j.release < 0 {
			j = t.after(&j)
			count--
		}
		j.number = t.open.number
	case t.retired(&j): // it was the program's way out
		t.result.CPUTime += j.cpuTime
		count = 0
	default:
		j.finished = seen.Finished && seen.Finish <= t.config.Horizon
		j.finish = seen.Finish
		j.blocked = seen.Blocked + seen.Lag
		if waited := seen.Finish - seen.Release - seen.CPUTime; seen.Locked > 0 && 2*seen.Locked >= waited {
			j.holder = seen.Holder
		}
		j.heldFor = t.busyUntil - j.release
		// A wake-up that comes long after its timer's expiry, with the thread asleep, was held up.
		if !t.woken() {
			t.ledger.lose(everyCPU, max(j.release+seen.Lag, t.busyUntil), seen.Woke, stall)
		}
	}
	t.busyUntil = max(t.busyUntil, seen.Finish)
	t.closed = append(t.closed, closedJobs{first: j, count: count})
	t.open = job{number: j.number + count}
}

// lastBreak returns the last time, up to until, at which the task left a CPU.
func (t *wakeUps) lastBreak(until time.Duration) (at time.Duration) {
	for _, s := range t.stretches {
		if s.end > until {
			break
		}
		at = s.end
	}
	return at
}

// addPieces counts what the program ran up to the given time. What lies outside
// the job counts only for the task.
func (t *wakeUps) addPieces(seen sighting, until time.Duration) {
	for _, whole := range t.unmatched(until) {
		if whole.within(seen.Woke, seen.Finish).length() > 0 {
			t.open.cpus.add(whole.cpu)
		}
		piece := t.chargeStretch(whole, seen.Woke, seen.Finish)
		if piece.length() > 0 {
			t.place(piece)
		}
	}
	for len(t.grants) > 0 && t.grants[0].Last <= t.matchedTo {
		t.grants = t.grants[1:]
	}
}

// place sets a piece against the plan, and counts it.
func (t *wakeUps) place(s stretch) {
	j := &t.open
	in, ofPlan := t.grantOf(s)
	if !j.started && !t.inTurns() {
		t.ledger.lateness.Add(s.start - j.release)
	}
	j.begin(s.start)
	samePiece := ofPlan && in.Piece == j.piece && in.Piece.Start < t.config.Horizon
	displaced := j.last.endedBy == foreign && !ofPlan
	unaided := !t.inTurns() || j.last.endedBy == blocked || displaced || samePiece
	// The plan's jobs need not be the program's: it plans a break only between two pieces of one of its own.
	follows := ofPlan && j.piece.End != 0 && in.Piece.Job == j.piece.Job
	t.addPiece(s, t.entryFor(resumption{unaided: unaided, inPlan: follows, piece: in.Piece, roamed: true}))
	if !ofPlan {
		return
	}
	// Only a piece that found the job waiting can be late for it.
	waiting := in.Piece != j.piece && j.release <= in.Piece.Start
	if waiting && s.start >= in.Piece.Start {
		t.ledger.lateness.Add(s.start - in.Piece.Start)
	}
	j.piece = in.Piece
	j.behind = max(j.behind, j.release-in.Behind)
}

// grantOf returns the turn in which a stretch began, and whether that belongs to the plan.
func (t *wakeUps) grantOf(s stretch) (in turn.Turn, ofPlan bool) {
	for i := 0; i < len(t.grants) && t.grants[i].First < s.end; i++ {
		if g := &t.grants[i]; g.Last > s.start && int(g.CPU) == s.cpu {
			return *g, g.Kind != turn.Spare
		}
	}
	return turn.Turn{}, false
}
