package ledger

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// turns finds the jobs that fnedf releases: each turn says which job it was for,
// and whether that finished. It is the shared part of workerTurns and programTurns.
type turns struct{ *task }

func (t turns) after(j *job) job {
	return t.successor(j, j.number+1, t.Release(j.number+1))
}

// advance closes the jobs before the given one, and opens that.
func (t turns) advance(to int64) {
	to = min(to, t.Jobs(t.config.Horizon))
	if to <= t.open.number {
		return
	}
	t.open.failed = t.failed
	lastDeadline := t.Release(to-1) + t.Deadline
	t.closed = append(t.closed, closedJobs{first: t.open, count: to - t.open.number, ripe: lastDeadline + evidenceDelay})
	t.open = t.successor(&t.open, to, t.Release(to))
}

// follow closes the jobs of a failed task, which may get no turn to do so. The
// last two stay open, since a restarted program's turn for one may be on its way.
func (t turns) follow(now time.Duration) {
	const leftOpen = 2
	if t.failed && !t.ending() {
		t.advance(t.Jobs(now+1) - leftOpen)
	}
}

func (t turns) overdue(now time.Duration) int64 {
	if t.Kind.Endless { // it cannot hang, and may turn out to have finished
		return 0
	}
	return max(0, t.Jobs(now-t.Deadline-evidenceDelay)-t.unsettled().number)
}

func (turns) atWork() bool { return true }

// addAbsence takes a turn for which the task had failed, or was not yet ready again.
func (t turns) addAbsence(r *turn.Turn) {
	t.ledger.Fail(t.index)
	t.advance(r.Piece.Job)
}

// work is what a job did in a turn.
type work struct {
	ran   bool
	first time.Duration // its first instruction
	used  time.Duration
}

// reported returns the work by the turn's own clocks.
func (t turns) reported(r *turn.Turn) work {
	return work{ran: r.Last > r.First && r.First < t.config.Horizon, first: r.First, used: r.CPUTime}
}

// addWork charges the open job with a turn, and closes it if that was its last.
func (t turns) addWork(r *turn.Turn, did work) {
	j := &t.open
	if did.ran {
		j.begin(did.first)
		t.bequeath(j.release).began = j.start
	}
	worked := did.used
	if r.Gaps > 0 {
		worked = min(worked, r.Last-r.First-r.Gaps)
	}
	j.charge(r.First, r.Last, did.used, worked)
	t.grantedCPU = int(r.CPU)
	j.cpus.add(t.grantedCPU)
	j.overtime = j.overtime || t.CarryOn && j.started && r.Last > j.deadline
	j.ranOut = j.ranOut || r.Exhausted && !r.Finished
	if r.Kind == turn.Planned {
		j.behind = max(j.behind, j.release-r.Behind)
	}
	j.reached = r.Last
	if r.Finished && r.Last <= t.config.Horizon {
		j.finished, j.finish = true, r.Last
	}
	if j.finished && !t.Kind.Endless { // what that runs later in the period is still this job's
		t.advance(j.number + 1)
	}
}

// match counts the pieces that the kernel saw in a turn. It returns the work by
// the kernel's account, and whether there was a piece.
func (t turns) match(r *turn.Turn) (did work, seen bool) {
	j := &t.open
	ownPiece := r.Kind != turn.Spare && r.Job == r.Piece.Job
	did.first = r.First
	for _, whole := range t.take(r.Last) {
		s := whole.within(r.First, r.Last)
		did.used += s.cpuTime()
		if s.length() == 0 || t.lagging(whole, r) {
			continue
		}
		if !seen {
			did.first = s.start
		} else if j.last.endedBy == blocked {
			t.addSleep(j.last.end, s.start)
		}
		as := t.entryFor(resumption{unaided: seen || r.Kind == turn.Released, inPlan: ownPiece, piece: r.Piece, roamed: j.strayed})
		if t.inTurns() && s.cpu != int(r.CPU) {
			t.ledger.misplaced++
			as.migration = unexplained
		}
		t.addPiece(s, as)
		j.strayed = false
		seen = true
	}
	t.matchedTo = max(t.matchedTo, r.Last)
	if seen && j.last.endedBy == blocked {
		j.blocked += r.Last - j.last.end
	}
	if seen && ownPiece && r.Kind != turn.Released {
		j.piece = r.Piece
	}
	did.ran = did.used > 0
	return did, seen
}

// addSleep takes a time between two pieces of a turn in which the job did not want its CPU.
func (t turns) addSleep(from, to time.Duration) {
	if t.Kind.Blocks {
		t.open.blocked += to - from
	} else { // it never sleeps, so the whole process was stopped
		t.ledger.history.add(everyCPU, from, to, stall)
	}
}

// lagging reports whether a stretch in a program's turn is that of threads which
// are still on the CPU of an earlier one. They are moved before they are raised,
// and nothing can move the tail of an exit.
func (t turns) lagging(s stretch, r *turn.Turn) bool {
	elsewhere := t.inTurns() && s.cpu != int(r.CPU)
	exiting := s.start < r.First && s.ended && !s.free
	return t.Kind.Program && elsewhere && (!s.raised || exiting)
}

func (t turns) addLateness(r *turn.Turn, did work) {
	release, due := t.Release(r.Job), r.Piece.Start
	switch {
	case r.Kind == turn.Released && !t.open.started:
		due = release
	case r.Kind != turn.Planned || due >= t.config.Horizon:
		return
	}
	if !did.ran {
		did.first = r.Last
	}
	if did.first < due {
		t.ledger.early++
		return
	}
	t.ledger.lateness.Add(did.first - due)
	if due == release {
		t.ledger.release.Add(did.first - due)
	}
}

// skip is what a piece without a turn says about its job, until that is settled.
type skip struct {
	job    int64
	cpu    int
	behind time.Duration // since when the CPU had been behind the plan
}

func (t turns) skip(r *turn.Turn) {
	if r.Piece.Start >= t.config.Horizon {
		return
	}
	t.ledger.lateness.Add(max(0, r.First-r.Piece.Start)) // at the least; leaving it out would hide the worst
	if !t.failed {
		t.skips = append(t.skips, skip{job: r.Job, cpu: int(r.CPU), behind: r.Behind})
	}
}

// takeSkips gives the job the CPUs on which it should have run. One that had no
// piece at all gets the CPU that its task was on last.
func (t *task) takeSkips(j *job) {
	for len(t.skips) > 0 && t.skips[0].job <= j.number {
		if s := t.skips[0]; s.job == j.number {
			j.cpus.add(s.cpu)
			j.behind = max(j.behind, j.release-s.behind)
		}
		t.skips = t.skips[1:]
	}
	if j.cpus == 0 {
		j.cpus.add(t.grantedCPU)
	}
}

// checkWakeup finds a stall under the kernel's policies: a worker that was woken
// long after it had a job to do.
func (t turns) checkWakeup(r *turn.Turn) {
	if r.Kind != turn.Released {
		return
	}
	due := t.open.release
	if t.open.started {
		due = t.open.reached
	}
	for _, s := range t.take(r.First) {
		// A thread that never blocks wakes for nothing else, even if it is preempted before it begins.
		forJob := s.woke < s.start && (!t.Kind.Blocks || s.end > r.First)
		if forJob && s.woke-max(due, t.open.reached) > shortestStall {
			t.ledger.history.add(everyCPU, due, s.woke, stall)
		}
	}
}
