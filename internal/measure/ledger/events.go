package ledger

import (
	"strings"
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
	unfinished   = time.Duration(1<<63 - 1)
)

// cause is a column of the ledger.
type cause uint8

const (
	unexplained cause = iota
	planned
	dispatcher
	foreign
	blocked
	overrun
)

// stretch is an unbroken time in which some thread of a task had a CPU.
type stretch struct {
	cpu        int
	woke       time.Duration // equal to start if no wake-up led to it
	start, end time.Duration
	endedBy    cause
	intruder   string
	free       bool // one of its threads had not been told to stop
	raised     bool // one of them had real-time priority
	ended      bool // its last thread ended in it
}

type cpuState struct {
	task    int // whose stretch is open, or -1
	stretch stretch
	left    time.Duration // when a traced thread last left
	plain   bool          // its dispatcher has no real-time priority
	// An intruder has displaced victim, if its name is set.
	intrusion report.Intrusion
	victim    int32
	instead   string // what had the CPU, if the intruder is the real-time throttle
}

type wakeup struct {
	at        time.Duration
	throttled bool
}

// Event takes the kernel's next event.
func (l *Ledger) Event(e *tracer.Event) {
	l.events++
	at := e.Time - l.config.Epoch
	switch e.Kind {
	case tracer.Wakeup:
		l.wakeups[e.Next.ID] = wakeup{at: at, throttled: e.Throttled}
	case tracer.Migrate:
		if l.checked(e.Next.Role, e.Time) {
			l.check.KernelMoves++
		}
	case tracer.Switch:
		cpu := l.cpus[e.CPU]
		if cpu == nil {
			cpu = &cpuState{task: -1}
			l.cpus[e.CPU] = cpu
		}
		l.crossCheck(e)
		l.inferSwitchIn(cpu, e, at)
		cpu.stretch.free, cpu.stretch.ended = cpu.stretch.free || !e.Stopping, e.Ended
		cpu.stretch.raised = cpu.stretch.raised || e.Prev.Class > tracer.Ordinary
		// One of a program's threads making way for another is no preemption.
		within := e.Prev.Role >= 0 && e.Prev.Role == e.Next.Role && cpu.task == int(e.Prev.Role)
		if !within {
			l.switchOut(cpu, e, at)
			l.switchIn(cpu, e, at)
		}
		// A thread can be woken before it has slept.
		delete(l.wakeups, e.Prev.ID)
		delete(l.wakeups, e.Next.ID)
	}
}

func (l *Ledger) checked(role tracer.Role, at time.Duration) bool {
	if role < 0 {
		return false
	}
	t := &l.tasks[role]
	return t.synthetic() && at > t.Mark.At && at <= t.checkedTo
}

func (l *Ledger) crossCheck(e *tracer.Event) {
	if !l.checked(e.Prev.Role, e.Time) {
		return
	}
	t := &l.tasks[e.Prev.Role]
	if l.check.TracedSwitches++; t.lastCPU >= 0 && t.lastCPU != e.CPU {
		l.check.TracedMoves++
	}
	t.lastCPU = e.CPU
}

// inferSwitchIn makes up for a switch-in that never came, from the run time that
// the kernel shows at the switch-out. Some kernels run no eBPF program in the
// context of certain threads, and so drop the switches away from them.
func (l *Ledger) inferSwitchIn(cpu *cpuState, e *tracer.Event, at time.Duration) {
	if e.Prev.Role < 0 || cpu.task >= 0 || at < 0 {
		return
	}
	l.check.InferredSwitchIns++
	l.switchIn(cpu, &tracer.Event{CPU: e.CPU, Prev: tracer.Thread{Role: tracer.Idle}, Next: e.Prev}, max(at-e.Ran, cpu.left))
}

func (l *Ledger) switchOut(cpu *cpuState, e *tracer.Event, at time.Duration) {
	why, intruder := unexplained, ""
	if e.Prev.Role.Traced() {
		why, intruder = blame(e)
	}
	lowered := l.lowered(cpu, e.Prev)
	if e.Prev.Role.Traced() && !lowered {
		cpu.left = at
	}
	if why == foreign && !lowered {
		cpu.intrusion, cpu.victim = report.Intrusion{CPU: e.CPU, Start: at, Name: intruder}, e.Prev.ID
		cpu.instead = nameOf(e, e.Next)
	}
	if cpu.task < 0 {
		return
	}
	if cpu.task != int(e.Prev.Role) {
		why = unexplained // the event that ended the stretch was lost
	}
	if t := &l.tasks[cpu.task]; at >= 0 && (!t.failed || t.Kind.Program) {
		cpu.stretch.end, cpu.stretch.endedBy, cpu.stretch.intruder = at, why, intruder
		t.stretches = append(t.stretches, cpu.stretch)
	}
	cpu.task = -1
}

// blame says why a traced thread left its CPU.
func blame(e *tracer.Event) (why cause, intruder string) {
	// Only a throttle lets a lower class displace a higher one. The stopper
	// outranks all, but shows as real-time.
	throttled := e.Next.Class < e.Prev.Class && (e.Next.Role != tracer.Foreign || !strings.HasPrefix(e.OtherName(), "migration/"))
	switch {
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

func (l *Ledger) switchIn(cpu *cpuState, e *tracer.Event, at time.Duration) {
	if !e.Next.Role.Traced() {
		return
	}
	woken, slept := l.wakeups[e.Next.ID]
	if !slept {
		woken.at = at
	}
	if e.Next.Role >= 0 {
		cpu.task, cpu.stretch = int(e.Next.Role), stretch{cpu: e.CPU, woke: woken.at, start: at, end: unfinished}
	} else if at >= 0 { // before the run, dispatchers are ordinary and anywhere
		cpu.plain = e.Next.Class == tracer.Ordinary
	}
	if l.lowered(cpu, e.Next) {
		return
	}
	if cpu.intrusion.Name == "" && !woken.throttled && at-woken.at > shortestStall && l.heldUpByProgram(cpu, e) {
		cpu.intrusion = report.Intrusion{CPU: e.CPU, Start: woken.at, Name: l.tasks[e.Prev.Role].Name}
	}
	if since := max(woken.at, cpu.left); cpu.intrusion.Name == "" && at-since > noticeable {
		if woken.throttled {
			cpu.intrusion, cpu.instead = report.Intrusion{CPU: e.CPU, Start: since, Name: realTimeThrottle}, nameOf(e, e.Prev)
		} else if e.Prev.Role == tracer.Foreign {
			cpu.intrusion = report.Intrusion{CPU: e.CPU, Start: since, Name: e.OtherName()}
		}
	}
	l.endIntrusion(cpu, at)
	if !slept && !l.config.Planned { // the kernel may have moved a displaced thread here
		for _, other := range l.cpus {
			if other.victim == e.Next.ID {
				l.endIntrusion(other, at)
			}
		}
	}
}

func (l *Ledger) endIntrusion(cpu *cpuState, at time.Duration) {
	intrusion := cpu.intrusion
	cpu.intrusion, cpu.victim = report.Intrusion{}, 0
	if intrusion.Name == realTimeThrottle && at-intrusion.Start < shortestThrottle {
		intrusion.Name = cpu.instead
		l.rename(intrusion)
	}
	intrusion.Start, intrusion.End = max(intrusion.Start, 0), min(at, l.config.Horizon)
	if intrusion.Name == "" || intrusion.End <= intrusion.Start {
		return
	}
	intruder := l.intruder(intrusion.Name)
	intruder.Time += intrusion.End - intrusion.Start
	blamed := report.MissCount{Cause: report.MissForeign, Thread: intruder.Name}
	if intrusion.Name == realTimeThrottle || intrusion.Name == deadlineThrottle {
		blamed = report.MissCount{Cause: report.MissThrottle}
		l.throttled++
	}
	l.history.add(disturbance{cpu: intrusion.CPU, start: intrusion.Start, end: intrusion.End, cause: blamed})
	if l.config.Observer.Intrusion != nil {
		l.config.Observer.Intrusion(intrusion)
	}
}

// rename gives the stretch that an intrusion ended the intrusion's name.
func (l *Ledger) rename(intrusion report.Intrusion) {
	for i := range l.tasks {
		if all := l.tasks[i].stretches; len(all) > 0 {
			if s := &all[len(all)-1]; s.cpu == intrusion.CPU && s.end == intrusion.Start {
				s.intruder = intrusion.Name
			}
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
