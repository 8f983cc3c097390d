package ledger

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/report"
)

// evidenceDelay is how long after a deadline other CPUs may still be reporting
// what held the job up.
const evidenceDelay = 250 * time.Millisecond

type job struct {
	task              int
	number            int64
	more              int64 // how many jobs that never started follow, and are closed along with it
	started, finished bool
	start, finish     time.Duration
	reached           time.Duration // the end of its last turn
	cpuTime           time.Duration
	worked            time.Duration // cpuTime, less stalls that the kernel charged to it
	workedInTime      time.Duration // of that, in turns that began before the deadline
	blocked           time.Duration
	heldFor           time.Duration // how long after its release its task's previous job was still busy
	cpus              uint64        // where it had turns, modulo 64
	behind            time.Duration // for how long before its release those CPUs had been behind the plan

	ranOut   bool // it had all that the plan gives it, and was not finished
	overtime bool // it had a turn after its deadline
	strayed  bool // its latest piece was between turns
	failed   bool

	own      bool // its program woke itself, at released
	released time.Duration

	preemptions, migrations int64
	last                    stretch    // its latest measured piece
	piece                   turn.Piece // the latest planned piece that it ran in
	switches                int64      // its thread's count at the end of that turn, without eBPF
}

func (j *job) release(t *taskState) time.Duration {
	if j.own {
		return j.released
	}
	return t.Release(j.number)
}

func (j *job) deadline(t *taskState) time.Duration { return j.release(t) + t.Deadline }

func (l *Ledger) addWork(t *taskState, r *turn.Turn, first, used time.Duration, ran bool) {
	j := &t.job
	if ran && !j.started {
		j.started, j.start = true, first
	}
	worked := used
	if r.Gaps > 0 {
		worked = min(used, r.Last-r.First-r.Gaps)
	}
	j.cpuTime, j.worked, j.cpus = j.cpuTime+used, j.worked+worked, j.cpus|1<<(r.CPU%64)
	if past := r.Last - j.deadline(t); r.First < j.deadline(t) {
		j.workedInTime += max(0, worked-max(0, past))
	}
	j.overtime = j.overtime || t.CarryOn && j.started && r.Last > j.deadline(t)
	j.ranOut = j.ranOut || r.Exhausted && !r.Finished
	if t.grantedCPU = r.CPU; r.Kind == turn.Planned {
		j.behind = max(j.behind, t.Release(j.number)-r.Behind)
	}
	j.reached = r.Last
	if r.Finished && r.Last <= l.config.Horizon {
		j.finished, j.finish = true, r.Last
		if !t.Kind.Endless { // what that runs later in the period is still this job's
			l.advance(t, j.number+1)
		}
	}
}

// advance closes the task's jobs before the given one.
func (l *Ledger) advance(t *taskState, to int64) {
	if to = min(to, t.Jobs(l.config.Horizon)); t.job.number < to {
		t.job.more, t.job.failed = to-t.job.number-1, t.failed
		l.pending = append(l.pending, t.job)
		t.job = t.job.successor(t, to)
	}
}

func (j *job) successor(t *taskState, number int64) job {
	return job{task: j.task, number: number, reached: j.reached, failed: j.failed, heldFor: j.reached - t.Release(number)}
}

// Settle passes verdict on the jobs that nothing before now can change.
func (l *Ledger) Settle(now time.Duration) {
	oldest := now
	for i := range l.tasks {
		t := &l.tasks[i]
		switch {
		case l.ending(t):
		case t.Own != nil:
			l.followOwn(t, now-evidenceDelay, false)
		case t.failed:
			l.advance(t, t.Jobs(now+1)-2)
		}
		if t.Kind.Program && t.Own == nil { // its next turn may be far off, or never come
			l.betweenTurns(t, min(now-evidenceDelay, t.Release(t.job.number)))
		}
		oldest = min(oldest, t.job.release(t))
	}
	waiting, held := l.pending[:0], map[int]bool{}
	for _, j := range l.pending {
		t := &l.tasks[j.task]
		missed := j.more > 0 || l.outcome(t, &j) != report.Met
		// A task's jobs are settled in order.
		if held[j.task] || missed && now < t.Release(j.number+j.more)+t.Deadline+evidenceDelay || j.failed && l.ending(t) {
			waiting, held[j.task], oldest = append(waiting, j), true, min(oldest, t.Release(j.number))
		} else {
			l.settleAll(&j)
		}
	}
	l.pending = waiting
	l.history.forget(oldest - longestEcho)
	l.forgetEarlyBreaks(now)
}

func (l *Ledger) settleAll(j *job) {
	t := &l.tasks[j.task]
	for last := min(j.number+j.more, t.Jobs(l.config.Horizon)-1); j.number <= last; *j = j.successor(t, j.number+1) {
		l.settle(t, j)
	}
}

func (l *Ledger) outcome(t *taskState, j *job) report.Outcome {
	switch deadline := j.deadline(t); {
	case j.finished && (j.finish <= deadline || t.Kind.Endless):
		return report.Met
	case deadline > l.config.Horizon:
		return report.Cut
	case t.Kind.Endless && j.started && (!j.failed || l.retired(t, j)):
		return report.Met
	case l.retired(t, j):
		return report.Cut
	case j.finished || j.overtime || j.started && t.CarryOn && !j.failed:
		return report.Late
	}
	return report.Dropped
}

func (l *Ledger) overran(t *taskState, j *job) bool {
	ranOut := j.ranOut || !l.config.Planned && !j.finished && j.deadline(t) <= l.config.Horizon
	// A program that hangs asleep may still use some CPU time.
	return !t.Kind.Endless && j.worked > j.blocked && (j.worked > t.Budget || ranOut && !j.finished && j.worked > t.WCET)
}

func (l *Ledger) settle(t *taskState, j *job) {
	release := j.release(t)
	t.takeSkips(j)
	out := report.Job{
		Task: t.index, Job: j.number, Release: release, Deadline: j.deadline(t), CPUTime: j.cpuTime, Outcome: l.outcome(t, j),
		Overrun: l.overran(t, j),
	}
	l.jobs++
	t.result.Jobs++
	t.result.CPUTime += j.cpuTime
	if out.Overrun {
		t.result.Overruns++
	}
	if j.started {
		out.Start = new(j.start)
		t.timing.Start.Add(j.start - release)
	}
	counted := l.config.Traced || !t.Kind.Program
	if counted {
		out.Preemptions, out.Migrations = new(j.preemptions), new(j.migrations)
	}
	if j.finished {
		out.Finish = new(j.finish)
		t.timing.Finished(release, out.Deadline, j.finish)
		t.execution.Add(j.cpuTime)
		if counted && j.migrations > 0 {
			t.migrated.Add(j.cpuTime)
		} else if counted {
			t.stayed.Add(j.cpuTime)
		}
	}
	if out.Outcome == report.Late || out.Outcome == report.Dropped {
		t.cause = l.explain(t, j, out.Overrun)
		out.Cause, out.Thread = t.cause.Cause, t.cause.Thread
		l.misses[t.cause]++
		l.missed++
		t.timing.Missed()
		if t.result.Misses++; out.Outcome == report.Late {
			t.result.Continued++
		} else {
			t.result.Dropped++
		}
	} else {
		t.cause = report.MissCount{}
	}
	if l.config.Observer.Job != nil {
		l.config.Observer.Job(out)
	}
}
