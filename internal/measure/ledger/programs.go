package ledger

import (
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Between its turns a program runs at ordinary priority, wherever its CPU has
// time to spare. That is real work. It belongs to the job that is open or, for a
// reserved program, to the period that it falls in. What other threads do while
// there is no job counts only for the task.

// lowered reports whether the thread is a program's, and has no claim on the CPU.
// Whoever keeps it waiting is no intruder.
func (l *Ledger) lowered(cpu *cpuState, thread tracer.Thread) bool {
	if thread.Role < 0 || thread.Class != tracer.Ordinary {
		return false
	}
	t := &l.tasks[thread.Role]
	return t.Kind.Program && (t.failed || l.config.Planned && !cpu.plain)
}

// heldUpByProgram reports whether a dispatcher that had to wait did so for a
// program, which it outranks: that was in a part of the kernel that cannot be preempted.
func (l *Ledger) heldUpByProgram(cpu *cpuState, e *tracer.Event) bool {
	return e.Next.Role == tracer.Dispatcher && !cpu.plain && e.Prev.Role >= 0 && l.tasks[e.Prev.Role].Kind.Program && l.config.Planned
}

// betweenTurns counts what a program ran since its last turn.
func (l *Ledger) betweenTurns(t *taskState, until time.Duration) {
	for _, s := range l.take(t, until) {
		s.free = s.free || s.end == unfinished
		s.start, s.end = max(s.start, t.matchedTo), min(s.end, until, l.config.Horizon)
		for s.start < s.end {
			part := s
			if t.Kind.Endless && !t.failed {
				l.advance(t, t.Jobs(s.start+1)-1)
				if next := t.Release(t.job.number + 1); next > s.start {
					part.end = min(s.end, next)
				}
			}
			l.ordinaryWork(t, part)
			s.start = part.end
		}
	}
	t.matchedTo = max(t.matchedTo, until)
}

func (l *Ledger) ordinaryWork(t *taskState, s stretch) {
	j, length := &t.job, s.end-s.start
	if t.failed || s.start < t.Release(j.number) || j.cpus == 0 && !t.Kind.Endless {
		t.result.CPUTime += length
		return
	}
	j.cpuTime, j.worked = j.cpuTime+length, j.worked+length
	j.workedInTime += max(0, min(s.end, j.deadline(t))-s.start)
	// Threads that were in the kernel on their way to a stop make no piece. Nor do
	// those that had yet to follow the others to a new CPU, while those were running.
	if s.start = max(s.start, j.last.end); !s.free || s.start >= s.end {
		return
	}
	if !j.started {
		j.started, j.start = true, s.start
	}
	l.piece(t, s, overrun, overrun)
	j.strayed = true
}

// lagging reports whether a stretch in a program's turn is that of threads which
// are still on the CPU of an earlier one. They are moved before they are raised,
// and nothing can move the tail of an exit.
func (l *Ledger) lagging(t *taskState, s stretch, r *turn.Turn) bool {
	return t.Kind.Program && l.config.Planned && s.cpu != int(r.CPU) && (!s.raised || s.start < r.First && s.ended && !s.free)
}

// afterStraying corrects the causes of a break that follows work between turns.
func (j *job) afterStraying(preemption, migration cause) (cause, cause) {
	if j.strayed && migration == unexplained {
		migration = overrun
	}
	j.strayed = false
	return preemption, migration
}

// endedBetweenTurns takes a job that a program ended at ordinary priority. The
// record has a time by which it had. It cannot have done so while off the CPU.
func (l *Ledger) endedBetweenTurns(t *taskState, r *turn.Turn) {
	ended, used := *r, r.CPUTime
	if ended.CPU = t.grantedCPU; l.config.Traced {
		l.betweenTurns(t, r.Last)
		if used = 0; t.job.last.end < l.config.Horizon {
			ended.Last = max(r.First, t.job.last.end)
		}
	}
	l.addWork(t, &ended, r.First, used, true)
}

// absent takes a turn for which the task had no process, or one that was not ready.
func (l *Ledger) absent(t *taskState, r *turn.Turn) {
	if t.Kind.Program {
		l.betweenTurns(t, r.First)
	}
	l.Fail(t.index)
	l.advance(t, r.Piece.Job)
}

// Fail notes that a task's program or function has failed. A program's next turn
// shows that it was restarted.
func (l *Ledger) Fail(task int) {
	t := &l.tasks[task]
	if t.failed = true; !t.Kind.Program {
		t.stretches = nil
	}
}

// retired reports whether the job came after its program had run to its end.
func (l *Ledger) retired(t *taskState, j *job) bool {
	return j.failed && t.Kind.Program && l.config.Finished != nil && l.config.Finished(t.index)
}

// ending reports whether the task's program may yet turn out to have run to its
// end. Its supervisor is an ordinary thread, and can be slow to say.
func (l *Ledger) ending(t *taskState) bool {
	return t.Kind.Program && l.config.Ending != nil && l.config.Ending(t.index)
}
