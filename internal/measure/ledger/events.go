package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// stretch is an unbroken time in which some thread of a task had a CPU.
type stretch struct {
	cpu        int
	woke       time.Duration // equal to start if no wake-up led to it
	start, end time.Duration // it ends turn.Never while it goes on
	ran        time.Duration // by the kernel's account, which leaves out what a hypervisor stole
	stolen     float64       // the share of it that is no CPU time for that reason
	endedBy    column
	intruder   string
	free       bool // one of its threads had not been told to stop
	raised     bool // one of them had real-time priority
	cameLow    bool // the first came with ordinary priority
	ended      bool // its last thread ended in it
}

func (s stretch) length() time.Duration { return max(0, s.end-s.start) }

// cpuTime spreads a theft evenly, since nothing shows when it came.
func (s stretch) cpuTime() time.Duration { return time.Duration(float64(s.length()) * (1 - s.stolen)) }

// within returns the part of the stretch that lies between two times.
func (s stretch) within(from, to time.Duration) stretch {
	s.start, s.end = max(s.start, from), min(s.end, to)
	return s
}

type cpuState struct {
	task    *task // whose stretch goes on, if any
	stretch stretch
	left    time.Duration // when a traced thread last left
	plain   bool          // its dispatcher has no real-time priority
	held    holdUp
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
		if l.taskOf(e.Next).checkedAt(e.Time) {
			l.check.KernelMoves++
		}
	case tracer.Switch:
		l.crossCheck(e)
		l.addSwitch(e, at)
	}
}

// taskOf returns nil for a thread that is no task's.
func (l *Ledger) taskOf(thread tracer.Thread) *task {
	if thread.Role < 0 {
		return nil
	}
	return l.tasks[thread.Role]
}

func (l *Ledger) addSwitch(e *tracer.Event, at time.Duration) {
	if l.cpus[e.CPU] == nil {
		l.cpus[e.CPU] = &cpuState{}
	}
	cpu, leaving := l.cpus[e.CPU], l.taskOf(e.Prev)
	// Some kernels run no eBPF program in the context of certain threads, and so drop
	// the switches away from them. The run time at the switch-out makes up for that.
	cameUnseen := leaving != nil && cpu.task == nil
	if cameUnseen && at >= 0 {
		l.check.InferredSwitchIns++
		inferred := tracer.Event{CPU: e.CPU, Prev: tracer.Thread{Role: tracer.Idle}, Next: e.Prev}
		l.switchIn(cpu, &inferred, max(at-e.Ran, cpu.left))
	}
	cpu.stretch.free = cpu.stretch.free || !e.Stopping
	cpu.stretch.raised = cpu.stretch.raised || e.Prev.Class > tracer.Ordinary
	cpu.stretch.ended = e.Ended
	cpu.stretch.ran += e.Ran
	// One of a program's threads making way for another is no preemption.
	withinTask := leaving != nil && leaving == cpu.task && e.Prev.Role == e.Next.Role
	if !withinTask {
		l.switchOut(cpu, e, at)
		l.switchIn(cpu, e, at)
	}
	// A thread can be woken before it has slept.
	delete(l.wakeups, e.Prev.ID)
	delete(l.wakeups, e.Next.ID)
}

func (l *Ledger) switchOut(cpu *cpuState, e *tracer.Event, at time.Duration) {
	why, intruder := blame(e)
	if l.hasClaim(cpu, e.Prev) {
		cpu.left = at
		if why == foreign {
			cpu.held = holdUp{since: at, by: intruder, instead: nameOf(e, e.Next), victim: e.Prev.ID}
		}
	}
	t := cpu.task
	cpu.task = nil
	if t == nil || at < 0 || t.abandoned() {
		return
	}
	if t != l.taskOf(e.Prev) {
		why = unexplained // the event that ended the stretch was lost
	}
	if why == dispatcher && t.Standing && l.taskOf(e.Next) != nil {
		why = outranked
	}
	cpu.stretch.end = at
	cpu.stretch.endedBy, cpu.stretch.intruder = why, intruder
	// A worker of the engine's finds such a stall by itself.
	if s := &cpu.stretch; t.Kind.Program && s.ran > 0 && s.length()-s.ran > shortestStall {
		s.stolen = 1 - float64(s.ran)/float64(s.length())
		l.lose(s.cpu, s.start, s.end-s.ran, stall)
	}
	t.stretches = append(t.stretches, cpu.stretch)
}

func (l *Ledger) switchIn(cpu *cpuState, e *tracer.Event, at time.Duration) {
	woken, slept := l.wakeups[e.Next.ID]
	if !slept {
		woken.at = at
	}
	if t := l.taskOf(e.Next); t != nil {
		cpu.task = t
		cpu.stretch = stretch{cpu: e.CPU, woke: woken.at, start: at, end: turn.Never, cameLow: e.Next.Class == tracer.Ordinary}
	}
	if e.Next.Role == tracer.Dispatcher && at >= 0 { // before the run, dispatchers are ordinary and anywhere
		cpu.plain = e.Next.Class == tracer.Ordinary
	}
	if !l.hasClaim(cpu, e.Next) {
		return
	}
	if cpu.held.by == "" {
		cpu.held = l.wait(cpu, e, woken, at)
	}
	l.endHoldUp(e.CPU, at)
	if slept || l.config.Planned {
		return
	}
	for number, other := range l.cpus { // the kernel may have moved a displaced thread here
		if other.held.victim == e.Next.ID {
			l.endHoldUp(number, at)
		}
	}
}

// take removes the task's stretches that end by the given time, and returns
// them in order, along with those that reach past it.
func (t *task) take(until time.Duration) []stretch {
	taken, used := t.ledger.scratch[:0], 0
	// They are in the order of their ends, and only a program's can overlap.
	mayOverlap := t.Kind.Program && !t.inTurns()
	for i, s := range t.stretches {
		if s.start < until {
			taken = append(taken, s)
		} else if !mayOverlap {
			break
		}
		if s.end <= until && used == i {
			used++
		}
	}
	t.stretches = t.stretches[used:]
	for _, cpu := range t.ledger.cpus {
		if cpu.task == t && cpu.stretch.start < until {
			taken = append(taken, cpu.stretch)
		}
	}
	slices.SortFunc(taken, func(a, b stretch) int { return cmp.Compare(a.start, b.start) })
	t.ledger.scratch = taken
	return taken
}

// unmatched takes what the task ran since it was last dealt with, up to the given time.
func (t *task) unmatched(until time.Duration) []stretch {
	taken := t.take(until)
	for i, s := range taken {
		if s.end == turn.Never { // nothing has stopped it, and no turn ends here
			s.free = true
			s.endedBy = ordinary
		}
		taken[i] = s.within(t.matchedTo, min(until, t.config.Horizon))
	}
	t.matchedTo = max(t.matchedTo, until)
	return slices.DeleteFunc(taken, func(s stretch) bool { return s.length() == 0 })
}

// checkedAt reports whether the task, if there is one, has its thread's own count
// of switches for the given time. Only a thread that never blocks keeps one.
func (t *task) checkedAt(at time.Duration) bool {
	return t != nil && !t.Kind.Blocks && at > t.Mark.At && at <= t.checkedTo
}

func (l *Ledger) crossCheck(e *tracer.Event) {
	t := l.taskOf(e.Prev)
	if !t.checkedAt(e.Time) {
		return
	}
	l.check.TracedSwitches++
	if t.checkedCPU != noCPU && t.checkedCPU != e.CPU {
		l.check.TracedMoves++
	}
	t.checkedCPU = e.CPU
}

// CheckUpTo ends the cross-check of a task at its thread's last mark, if it made
// one. Call it before giving the events that follow the mark.
func (l *Ledger) CheckUpTo(task int, last turn.Mark) {
	if t := l.tasks[task]; t.checkedAt(last.At) {
		t.checkedTo = last.At
		l.check.KernelSwitches += last.Switches - t.Mark.Switches
	}
}
