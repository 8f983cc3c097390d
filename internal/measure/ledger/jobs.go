package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/report"
)

// evidenceDelay is how long after a deadline other CPUs may still be reporting
// what held the job up.
const evidenceDelay = 250 * time.Millisecond

// job is the account of one job.
type job struct {
	number            int64
	release, deadline time.Duration
	period            time.Duration // of the grid on which its program woke itself, if any

	started, finished bool
	start, finish     time.Duration
	reached           time.Duration // how far its task was busy with it or an earlier job
	cpuTime           time.Duration
	worked            time.Duration // cpuTime, less stalls that the kernel charged to it
	workedInTime      time.Duration // of that, before the deadline
	blocked           time.Duration
	blame             report.MissCount // that it inherits from its predecessors
	holder            string           // of a lock, if most of its waiting was for that
	heldFor           time.Duration    // how long after its release its task's previous job was still busy
	cpus              cpuMask          // where it ran, or should have
	behind            time.Duration    // for how long before its release those CPUs had been behind the plan

	ranOut   bool // it had all that the plan gives it, and was not finished
	overtime bool // it had a turn after its deadline
	strayed  bool // its latest piece was between turns
	lowered  bool // it ran without its standing priority
	failed   bool

	preemptions, migrations int64
	last                    stretch    // its latest measured piece
	piece                   turn.Piece // the latest planned piece that it ran in

	offPlan column        // how it came by its latest piece, if that lay in none of the plan's
	onCPU   time.Duration // in its measured pieces
	// The breaks before pieces that it got beyond its WCET and outside its plan.
	extraPreemptions, extraMigrations breaks
}

// successor returns a job that comes after previous, and has had no work yet.
func (t *task) successor(previous *job, number int64, release time.Duration) job {
	return job{
		number: number, release: release, deadline: release + t.Deadline, period: previous.period,
		reached: previous.reached, heldFor: previous.reached - release, failed: previous.failed,
	}
}

func (j *job) begin(at time.Duration) {
	if !j.started {
		j.started, j.start = true, at
	}
}

// charge adds the CPU time that the job used between two times, and the part of it that was work.
func (j *job) charge(from, to, used, worked time.Duration) {
	j.cpuTime += used
	j.worked += worked
	if from < j.deadline {
		tooLate := max(0, to-j.deadline)
		j.workedInTime += max(0, worked-tooLate)
	}
}

// chargeStretch charges time that only the kernel saw: the part between two times to the
// open job, and the rest to the task alone. It returns what can be a piece of the
// job, since a program's threads may run side by side.
func (t *task) chargeStretch(whole stretch, from, to time.Duration) stretch {
	s := whole.within(from, to)
	outside := whole.cpuTime() - s.cpuTime()
	t.result.CPUTime += outside
	if !t.down() {
		t.outside += outside
	}
	t.open.charge(s.start, s.end, s.cpuTime(), s.cpuTime())
	return s.within(t.open.last.end, s.end)
}

// closedJobs are a job and those after it that never started. There can be millions.
type closedJobs struct {
	first job
	count int64
	ripe  time.Duration // when all evidence on their misses has arrived
}

// Settle passes verdict on the jobs that nothing before now can change.
func (l *Ledger) Settle(now time.Duration) {
	// What one task's finder learns can explain another task's miss.
	for _, t := range l.ordered {
		t.finder.follow(now)
	}
	oldest := now
	for _, t := range l.ordered {
		t.forgetLegacies(l.settled)
		decided := 0
		for decided < len(t.closed) && t.decided(&t.closed[decided], now) {
			decided++
		}
		t.settleClosed(decided)
		oldest = min(oldest, t.unsettled().release)
	}
	l.settled = now
	l.history.forget(oldest - longestEcho)
	l.preemptions.forget(now)
	l.migrations.forget(now)
}

// unsettled returns the task's oldest job that has no verdict yet.
func (t *task) unsettled() *job {
	if len(t.closed) > 0 {
		return &t.closed[0].first
	}
	return &t.open
}

func (t *task) decided(c *closedJobs, now time.Duration) bool {
	allMet := c.count == 1 && t.outcome(&c.first) == report.Met
	mayRetire := c.first.failed && t.ending()
	return (allMet || now >= c.ripe) && !mayRetire
}

// settleClosed settles the first n of the task's closed entries.
func (t *task) settleClosed(n int) {
	for i := range n {
		j := &t.closed[i].first
		for left := t.closed[i].count; left > 0 && j.release < t.config.Horizon; left-- {
			t.settle(j)
			*j = t.finder.after(j)
		}
	}
	t.closed = slices.Delete(t.closed, 0, n)
}

func (t *task) outcome(j *job) report.Outcome {
	inTime := j.finished && (j.finish <= j.deadline || t.Kind.Endless)
	served := t.Kind.Endless && j.started && (!j.failed || t.retired(j))
	goesOn := j.started && t.CarryOn && !j.failed
	switch {
	case inTime:
		return report.Met
	case j.deadline > t.config.Horizon:
		return report.Cut
	case served:
		return report.Met
	case t.retired(j):
		return report.Cut
	case j.finished || j.overtime || goesOn:
		return report.Late
	}
	return report.Dropped
}

func (t *task) overran(j *job) bool {
	// Under the kernel's policies a job may run until its deadline.
	outOfTime := j.ranOut || !t.inTurns() && j.deadline <= t.config.Horizon
	wantedMore := outOfTime && !j.finished && j.worked > t.WCET
	// A program that hangs asleep may still use some CPU time.
	busy := j.worked > j.blocked
	return !t.Kind.Endless && busy && (j.worked > t.Budget || wantedMore)
}

// settle passes verdict on a job.
func (t *task) settle(j *job) {
	t.takeSkips(j)
	inherited := t.inheritance(j)
	j.cpus |= inherited.cpus
	j.blame = inherited.blame
	// A woken stage has its predecessors' data, even if it starts before they are back asleep.
	read := max(j.start, inherited.finish)
	wrote := max(j.finish, read)
	out := report.Job{
		Task: t.index, Job: j.number, Release: j.release, Deadline: j.deadline,
		CPUTime: j.cpuTime, Outcome: t.outcome(j), Overrun: t.overran(j),
	}
	t.result.Jobs++
	t.result.CPUTime += j.cpuTime
	if out.Overrun {
		t.result.Overruns++
		t.ledger.preemptions.blameOverrun(&j.extraPreemptions)
		t.ledger.migrations.blameOverrun(&j.extraMigrations)
	}
	if j.started {
		t.anyStarted = true
		out.Start = new(j.start)
		t.timing.Start.Add(j.start - j.release)
		t.ledger.chains.Add(t.index, read, wrote, j.finished)
	}
	if t.countsBreaks() {
		out.Preemptions, out.Migrations = new(j.preemptions), new(j.migrations)
	}
	if j.finished {
		out.Finish = new(j.finish)
		t.addFinished(j)
	}
	t.lastMiss = t.addMiss(j, out.Outcome)
	out.Cause, out.Thread = t.lastMiss.Cause, t.lastMiss.Thread
	left := t.bequeath(j.release)
	left.cpus, left.blame = j.cpus, cmp.Or(t.lastMiss, j.blame)
	if j.finished {
		left.finish = wrote
	}
	if out.Overrun {
		left.blame = report.MissCount{Cause: report.MissOverrun}
	}
	if t.config.Observer.Job != nil {
		t.config.Observer.Job(out)
	}
}

// countsBreaks is false where getrusage is all there is, which shows nothing of another process's jobs.
func (t *task) countsBreaks() bool { return t.config.Traced || !t.Kind.Program }

func (t *task) addFinished(j *job) {
	t.timing.Finished(j.release, j.deadline, j.finish)
	t.execution.Add(j.cpuTime)
	switch {
	case !t.countsBreaks():
	case j.migrations > 0:
		t.migrated.Add(j.cpuTime)
	default:
		t.stayed.Add(j.cpuTime)
	}
}

// addMiss counts the job's miss and returns the cause, if its outcome is one.
func (t *task) addMiss(j *job, outcome report.Outcome) (cause report.MissCount) {
	switch outcome {
	case report.Late:
		t.result.Continued++
	case report.Dropped:
		t.result.Dropped++
	default:
		return cause
	}
	cause = t.explain(j)
	t.result.Misses++
	t.timing.Missed()
	t.ledger.misses[cause]++
	return cause
}
