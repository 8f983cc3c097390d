package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// Turn takes a task's next turn.
func (l *Ledger) Turn(r *turn.Turn) {
	t := &l.tasks[r.Piece.Task]
	if l.addCosts(r); t.Own != nil {
		l.ownTurn(t, r)
		return
	}
	switch r.Kind {
	case turn.Failed:
		l.absent(t, r)
		return
	case turn.Skipped:
		l.skip(t, r)
		return
	}
	if r.Job < t.job.number {
		return // a function was slow to start on its next job
	}
	if r.Kind == turn.Loose && t.Kind.Program {
		l.endedBetweenTurns(t, r)
		return
	}
	if r.Kind == turn.Released && l.config.Traced {
		l.checkWakeup(t, r)
	}
	if l.config.Traced && r.Kind != turn.Loose {
		l.strayPieces(t, r.First)
	}
	if l.advance(t, r.Job); t.Kind.Program {
		t.failed, t.job.failed = false, false
	}
	ran := r.Last > r.First && r.First < l.config.Horizon
	first, used := r.First, r.CPUTime
	switch {
	case l.config.Traced && r.Kind == turn.Loose:
		l.strayPieces(t, r.Last)
	case l.config.Traced && ran:
		var onCPU time.Duration
		if first, onCPU = l.tracedPieces(t, r); t.Kind.Program {
			used, ran = onCPU, onCPU > 0
		}
	case ran && r.Kind != turn.Loose && !t.Kind.Program:
		l.countedPieces(t, r)
	}
	t.stray = r.Unyielding
	l.addLateness(t, r, first, ran)
	l.addWork(t, r, first, used, ran)
}

// take removes the task's stretches that end by the given time, and returns
// them in order, along with those that reach past it.
func (l *Ledger) take(t *taskState, until time.Duration) []stretch {
	taken, used := l.scratch[:0], 0
	// They are in the order of their ends, and only a program's can overlap.
	for i, s := range t.stretches {
		if s.start >= until && (!t.Kind.Program || l.config.Planned) {
			break
		}
		if s.start < until {
			taken = append(taken, s)
		}
		if s.end <= until && used == i {
			used++
		}
	}
	t.stretches = t.stretches[used:]
	for _, cpu := range l.cpus {
		if cpu.task == t.index && cpu.stretch.start < until {
			taken = append(taken, cpu.stretch)
		}
	}
	slices.SortFunc(taken, func(a, b stretch) int { return cmp.Compare(a.start, b.start) })
	l.scratch = taken
	return taken
}

// strayPieces counts what a job ran between its turns.
func (l *Ledger) strayPieces(t *taskState, until time.Duration) {
	if t.Kind.Program {
		l.betweenTurns(t, until)
		return
	}
	for _, s := range l.take(t, until) {
		s.start, s.end = max(s.start, t.matchedTo), min(s.end, until)
		if t.job.started && s.end > s.start && t.stray {
			why := overrun
			if t.job.last.endedBy == blocked {
				why = blocked
			}
			l.piece(t, s, why, why)
		}
	}
	t.matchedTo = max(t.matchedTo, until)
}

// tracedPieces counts what the kernel saw of a turn. It returns the job's first
// instruction, and its time on a CPU.
func (l *Ledger) tracedPieces(t *taskState, r *turn.Turn) (first, onCPU time.Duration) {
	j, seen := &t.job, false
	first = r.First
	for _, s := range l.take(t, r.Last) {
		lagging := l.lagging(t, s, r)
		if s.start, s.end = max(s.start, r.First), min(s.end, r.Last); s.end <= s.start || lagging {
			onCPU += max(0, s.end-s.start)
			continue
		}
		preemption, migration := j.last.endedBy, j.last.endedBy
		switch {
		case !seen:
			first, seen = s.start, true
			preemption, migration = j.afterStraying(l.resumption(j, r))
		case j.last.endedBy == blocked && t.synthetic(): // it never sleeps, so the whole process was stopped
			l.history.add(disturbance{cpu: everyCPU, start: j.last.end, end: s.start, cause: stall})
		case j.last.endedBy == blocked:
			j.blocked += s.start - j.last.end
		}
		if l.config.Planned && s.cpu != int(r.CPU) {
			l.misplaced++
			migration = unexplained
		}
		before := l.causes
		if l.piece(t, s, preemption, migration); s.start < r.Piece.Start {
			l.noteEarlyBreak(r.Piece.Start, before)
		}
		onCPU += s.end - s.start
	}
	t.matchedTo = max(t.matchedTo, r.Last)
	switch {
	case !seen && (t.Kind.Program || r.Unyielding):
		j.blocked += r.Last - r.First
	case !seen:
		l.check.UnseenTurns++
	case j.last.endedBy == blocked:
		j.blocked += r.Last - j.last.end
	}
	if seen && (r.Kind == turn.Planned || r.Kind == turn.Resumed) && r.Job == r.Piece.Job {
		j.piece = r.Piece
	}
	// Time that the job lost while the kernel believed it to be running.
	if lost := max(r.Gaps-(r.Last-r.First-onCPU), onCPU-r.CPUTime); seen && !t.Kind.Program && lost > shortestStall {
		l.history.add(disturbance{cpu: j.last.cpu, start: max(r.First, min(r.Last, j.deadline(t))-lost), end: r.Last, cause: stall})
	}
	return first, onCPU
}

// resumption says why a job's earlier turn and this one are separate pieces.
func (l *Ledger) resumption(j *job, r *turn.Turn) (preemption, migration cause) {
	switch {
	case r.Kind == turn.Released:
		return j.last.endedBy, j.last.endedBy
	case r.Kind == turn.Spare || r.Job != r.Piece.Job || r.Piece.Start >= l.config.Horizon:
		return overrun, overrun
	case r.Piece.Index <= j.piece.Index: // the rest of a piece that was cut short
		return overrun, unexplained
	case r.Piece.Moves <= j.piece.Moves:
		return planned, unexplained
	}
	return planned, planned
}

// piece counts a measured piece, and gives the break before it, if there is
// one, to the given causes.
func (l *Ledger) piece(t *taskState, s stretch, preemption, migration cause) {
	j := &t.job
	if s.end = min(s.end, l.config.Horizon); s.end <= s.start {
		return
	}
	slice := planner.Slice{Task: t.index, Job: j.number, CPU: s.cpu, Start: s.start, End: s.end}
	before := l.counter.Counts
	l.counter.Add(slice)
	if l.counter.Preemptions > before.Preemptions {
		j.preemptions++
		if *column(&l.causes.Preemptions, preemption)++; preemption == foreign {
			l.intruder(j.last.intruder).Preemptions++
		}
	}
	if l.counter.Migrations > before.Migrations {
		j.migrations++
		*column(&l.causes.Migrations, migration)++
	}
	j.last = s
	if l.config.Observer.Measured != nil {
		l.config.Observer.Measured(slice)
	}
}

func column(causes *report.Causes, of cause) *int64 {
	return [...]*int64{
		unexplained: &causes.Unexplained, planned: &causes.Planned, dispatcher: &causes.Dispatcher,
		foreign: &causes.Foreign, blocked: &causes.Blocked, overrun: &causes.Overrun,
	}[of]
}

// countedPieces counts a turn without eBPF. Preemptions are the thread's own
// count of switches; a migration is seen if the CPU differs at the turn's ends.
func (l *Ledger) countedPieces(t *taskState, r *turn.Turn) {
	j, counts := &t.job, &l.counter.Counts
	switches, moves := r.LastSwitches-r.FirstSwitches, int64(0)
	if j.started {
		switches = r.LastSwitches - j.switches
	}
	if t.lastCPU >= 0 && t.lastCPU != int(r.FirstCPU) {
		if j.started {
			moves++
		} else {
			counts.TaskMigrations++
		}
	}
	if r.FirstCPU != r.LastCPU {
		moves++
	}
	switches = max(switches, moves) // a function that has not yielded has not looked
	j.switches, t.lastCPU = r.LastSwitches, int(r.LastCPU)
	j.preemptions, j.migrations = j.preemptions+switches, j.migrations+moves
	counts.Preemptions, counts.Migrations = counts.Preemptions+switches, counts.Migrations+moves
}
