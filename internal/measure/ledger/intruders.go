package ledger

import (
	"bytes"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/report"
)

// Names for what takes a CPU without being a thread.
const (
	realTimeThrottle = "(real-time throttle)"
	deadlineThrottle = "(SCHED_DEADLINE throttle)"
	idleCPU          = "(cgroup throttle or idle)"
	otherThreads     = "(other threads)"
)

const (
	// noticeable is a wait for the CPU that is more than the cost of a switch.
	noticeable = 50 * time.Microsecond
	// shortestThrottle is far less than the kernel's limit ever takes. Its server for
	// ordinary threads also cuts in for microseconds, when no limit is near.
	shortestThrottle = 500 * time.Microsecond
	// maxIntruders bounds the names kept, since a machine can make up ever more.
	maxIntruders = 500
)

// holdUp is an intrusion that has not ended.
type holdUp struct {
	since   time.Duration
	by      string // empty if there is none
	instead string // what has the CPU, if the intruder is the real-time throttle
	victim  int32  // the thread that was displaced, if any
}

// hasClaim reports whether whoever keeps the thread from the CPU is an intruder.
// A program that has been lowered has no claim.
func (l *Ledger) hasClaim(cpu *cpuState, thread tracer.Thread) bool {
	t := l.taskOf(thread)
	if t == nil {
		return thread.Role.Traced()
	}
	raisedInTurns := l.config.Planned && !cpu.plain
	lowered := t.Kind.Program && thread.Class == tracer.Ordinary && (t.failed || raisedInTurns)
	return !lowered
}

// blame says why a thread left its CPU.
func blame(e *tracer.Event) (why column, intruder string) {
	// Only a throttle lets a lower class displace a higher one. The stopper
	// outranks all, but shows as real-time.
	stopper := e.Next.Role == tracer.Foreign && bytes.HasPrefix(e.Name[:], []byte("migration/"))
	throttled := e.Next.Class < e.Prev.Class && !stopper
	switch {
	case !e.Prev.Role.Traced():
		return unexplained, ""
	case !e.Runnable:
		return blocked, ""
	case throttled && e.Prev.Class == tracer.Deadline:
		return foreign, deadlineThrottle
	case throttled:
		return foreign, realTimeThrottle
	case !e.Next.Role.Traced():
		return foreign, nameOf(e, e.Next)
	}
	return dispatcher, ""
}

// nameOf names the other side of a traced thread's switch.
func nameOf(e *tracer.Event, other tracer.Thread) string {
	switch other.Role {
	case tracer.Foreign:
		return e.OtherName()
	case tracer.Idle:
		return idleCPU
	}
	return otherThreads
}

// wait returns what kept a thread from the CPU between its wake-up and this switch, if anything did.
func (l *Ledger) wait(cpu *cpuState, e *tracer.Event, woken wakeup, at time.Duration) holdUp {
	// A dispatcher outranks a program, which was thus in a part of the kernel that cannot be preempted.
	prev := l.taskOf(e.Prev)
	outranks := e.Next.Role == tracer.Dispatcher && l.config.Planned && !cpu.plain
	behindProgram := outranks && prev != nil && prev.Kind.Program && !woken.throttled
	since := max(woken.at, cpu.left)
	switch {
	case behindProgram && at-woken.at > shortestStall:
		return holdUp{since: woken.at, by: prev.Name}
	case at-since <= noticeable:
	case woken.throttled:
		return holdUp{since: since, by: realTimeThrottle, instead: nameOf(e, e.Prev)}
	case e.Prev.Role == tracer.Foreign:
		return holdUp{since: since, by: e.OtherName()}
	}
	return holdUp{}
}

// endHoldUp counts the intrusion on a CPU, if there is one.
func (l *Ledger) endHoldUp(cpu int, at time.Duration) {
	held := l.cpus[cpu].held
	l.cpus[cpu].held = holdUp{}
	if held.by == realTimeThrottle && at-held.since < shortestThrottle {
		held.by = held.instead
		l.rename(cpu, held)
	}
	intrusion := report.Intrusion{CPU: cpu, Start: max(held.since, 0), End: min(at, l.config.Horizon), Name: held.by}
	if held.by == "" || intrusion.End <= intrusion.Start {
		return
	}
	intruder := l.intruder(held.by)
	intruder.Time += intrusion.End - intrusion.Start
	cause := report.MissCount{Cause: report.MissForeign, Thread: intruder.Name}
	if held.by == realTimeThrottle || held.by == deadlineThrottle {
		cause = report.MissCount{Cause: report.MissThrottle}
		l.throttled++
	}
	l.history.add(cpu, intrusion.Start, intrusion.End, cause)
	if l.config.Observer.Intrusion != nil {
		l.config.Observer.Intrusion(intrusion)
	}
}

// rename gives the stretch that a hold-up ended the name of its intruder.
func (l *Ledger) rename(cpu int, held holdUp) {
	for _, t := range l.tasks {
		if len(t.stretches) == 0 {
			continue
		}
		if s := &t.stretches[len(t.stretches)-1]; s.cpu == cpu && s.end == held.since {
			s.intruder = held.by
		}
	}
}

func (l *Ledger) intruder(name string) *report.Intruder {
	if l.intruders[name] == nil && len(l.intruders) >= maxIntruders {
		name = otherThreads
	}
	if l.intruders[name] == nil {
		l.intruders[name] = &report.Intruder{Name: name}
	}
	return l.intruders[name]
}
