package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/report"
)

const (
	// shortestStall is a delay that dispatch alone does not cause.
	shortestStall = 100 * time.Microsecond
	// maxDisturbances bounds the history on a machine that is never quiet.
	maxDisturbances = 1 << 14
	everyCPU        = -1
	// longestEcho is how long before its release a disturbance can still cost a job its deadline.
	longestEcho = 200 * time.Millisecond
	// namelessNotes is how often the same lost time may be noted without a name: by a
	// dispatcher, by a job's clock and by a late wake-up. An intruder is noted once.
	namelessNotes = 3
)

var (
	stall    = report.MissCount{Cause: report.MissStall}
	overhead = report.MissCount{Cause: report.MissOverhead}
)

// cpuMask is a set of CPUs that is small enough for every job. CPUs 64 apart are one to it.
type cpuMask uint64

func (m *cpuMask) add(cpu int) { *m |= 1 << (cpu % 64) }

func (m cpuMask) has(cpu int) bool { return m&(1<<(cpu%64)) != 0 }

// disturbance is a time in which a CPU did not do as planned. A stall, or a slow
// step of fnedf's own, only says that time was lost; other disturbances in the
// same time say to whom.
type disturbance struct {
	cpu        int
	start, end time.Duration
	cause      report.MissCount
}

type history []disturbance

func (h *history) add(cpu int, start, end time.Duration, cause report.MissCount) {
	if len(*h) == maxDisturbances {
		// The shorter half explains the least.
		slices.SortFunc(*h, func(a, b disturbance) int { return cmp.Compare(b.end-b.start, a.end-a.start) })
		*h = (*h)[:maxDisturbances/2]
	}
	*h = append(*h, disturbance{cpu: cpu, start: start, end: end, cause: cause})
}

func (h *history) forget(before time.Duration) {
	*h = slices.DeleteFunc(*h, func(d disturbance) bool { return d.end < before })
}

// worst returns what took most time from the given CPUs in a span, and how much
// was taken in all.
func (h history) worst(cpus cpuMask, from, to time.Duration) (cause report.MissCount, lost time.Duration) {
	taken := map[report.MissCount]time.Duration{}
	var named time.Duration
	for _, d := range h {
		overlap := min(d.end, to) - max(d.start, from)
		onTheseCPUs := d.cpu == everyCPU || cpus.has(d.cpu)
		if overlap <= 0 || !onTheseCPUs {
			continue
		}
		taken[d.cause] += overlap
		if d.cause == stall || d.cause == overhead {
			continue
		}
		named += overlap
		if taken[d.cause] > taken[cause] {
			cause = d.cause
		}
	}
	nameless := taken[stall] + taken[overhead]
	switch {
	case namelessNotes*named >= nameless:
		return cause, max(named, nameless)
	case taken[overhead] > taken[stall]:
		return overhead, nameless
	}
	return stall, nameless
}

// lose notes lost time, if it is more than dispatch always takes.
func (l *Ledger) lose(cpu int, from, to time.Duration, cause report.MissCount) {
	if to-from > shortestStall {
		l.history.add(cpu, from, to, cause)
	}
}

// LatePlan notes that the plan from due on came only at the given time.
func (l *Ledger) LatePlan(due, came time.Duration) {
	l.history.add(everyCPU, due, came, report.MissCount{Cause: report.MissLatePlan})
}

// explain finds the cause of a miss: whatever accounts for most of the time
// that the job should have had, and did not.
func (t *task) explain(j *job) report.MissCount {
	heldByMiss := j.heldFor > shortestStall && t.lastMiss.Cause != ""
	switch {
	case j.failed:
		return report.MissCount{Cause: report.MissFailed}
	case j.holder != "" && j.cpuTime <= t.Budget:
		return report.MissCount{Cause: report.MissBlocked, Thread: j.holder}
	case t.overran(j) || j.lowered:
		return report.MissCount{Cause: report.MissOverrun}
	case j.blame.Cause != "":
		return j.blame
	case heldByMiss && t.lastMiss.Cause != report.MissOverrun:
		return t.lastMiss
	}
	missing := t.Budget - j.workedInTime
	if !t.config.Planned {
		missing = t.Deadline - j.workedInTime
	}
	if t.Standing { // what held up the more urgent tasks may have come before its release
		j.behind = t.Deadline
	}
	cause, lost := t.ledger.history.worst(j.cpus, j.release-min(j.behind, longestEcho), j.deadline)
	// Some disturbance is always at hand. With less than half of the missing time, something else took more.
	accounted := lost + j.blocked
	explained := accounted > 0 && 2*accounted >= missing
	// A program that is kept from its CPU looks asleep for about as long, so sleep must lead by a clear quarter.
	slept := j.blocked > lost+lost/4
	allowance := t.Budget - t.WCET
	switch {
	case explained && cause.Cause == report.MissLatePlan:
		return cause
	case heldByMiss && j.heldFor >= lost:
		return t.lastMiss
	case !t.config.Traced:
		return report.MissCount{Cause: report.MissUnknown}
	case explained && slept:
		return report.MissCount{Cause: report.MissBlocked}
	case explained:
		return cause
	case !t.config.Planned:
		return report.MissCount{Cause: report.MissPolicy}
	case j.ranOut: // it had all its turns, so dispatch took more of them than the allowance
		return overhead
	case t.config.PlanMisses():
		return report.MissCount{Cause: report.MissPolicy}
	case missing > allowance+shortestStall || t.Standing:
		return report.MissCount{Cause: report.MissUnknown}
	}
	return overhead
}
