package engine

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/workloads"
)

// stopLead keeps how early a turn's timer is set within a program's grain.
const stopLead = 45 * time.Microsecond

// threads are a *program.Threads, or a test's.
type threads interface {
	Body
	TakeTurns(priority int) error
	Serving() (life int64, ready bool)
	Raise(until time.Duration)
	Favour(number int)
	Sleep(until time.Duration, descriptor int) (readable, timeUp bool)
	Lower()
	Upkeep() time.Duration
}

// programTask is what the workers of all programs have in common. A dispatcher
// must be able to stop a program, and so outranks it.
type programTask struct {
	*Task
	threads  threads
	anywhere unix.CPUSet // those that it is allowed
	life     int64       // how many came before this one
	ready    bool        // for jobs, when it was last asked
	fresh    bool        // it was restarted, and has had no job yet
	// Its CPU time when the turn began, and how much of it earlier turns account for.
	began, charged time.Duration
}

// chooseThreads makes the task some of its program's threads.
func (t *Task) chooseThreads() programTask {
	work := t.Workload.(workloads.Program)
	t.Threads = t.Process.Threads(program.Choice{Name: work.Thread, Nth: work.Nth}, tracer.Role(t.Index))
	t.Body, t.Life = t.Threads, t.Process
	// An event may find any CPU idle. A lowered holder of a lock inherits the waiter's priority, which is
	// only that of any turn, so it must be free to take the waiter's CPU. An adopted thread may move itself.
	t.Roams = t.Allowed.Len() > 1 && (t.Traits.OnDemand || t.SharesLocks) || work.PID != 0
	common := programTask{Task: t, threads: t.Threads}
	for _, cpu := range t.Allowed.CPUs() {
		common.anywhere.Set(cpu)
	}
	return common
}

func (p *programTask) TakeTurns() error {
	p.charged = p.threads.CPUTime()
	return p.threads.TakeTurns(p.engine.Below(2))
}

// noteRestart reports whether the program has been restarted since it was last asked.
//
//go:nosplit
//go:norace
func (p *programTask) noteRestart() bool {
	before := p.life
	p.life, p.ready = p.threads.Serving()
	if p.life != before {
		p.fresh = true
		p.LogAbsence(p.open)
	}
	return p.life != before
}

// A sitter sits out one round of a program's turn, up to lead before its end. It reports whether the job has ended.
type sitter interface {
	sit(lead time.Duration) (finished bool)
}

// raise begins a turn.
//
//go:nosplit
//go:norace
func (p *programTask) raise(grant *Grant) {
	p.began = p.threads.CPUTime()
	p.threads.Raise(p.engine.epoch + p.End.Load())
	grant.Granted = max(grant.Granted, p.Ready+p.threads.Upkeep())
	p.Work = turn.Work{Job: p.Ordered.Load(), First: max(p.Start.Load(), p.engine.Now())}
}

// attend lets the program work until its job has ended, or the way does not prolong the turn.
// Raising and lowering its threads counts as CPU time that it has had.
//
//go:nosplit
//go:norace
func (p *programTask) attend(grant *Grant, by sitter, lead time.Duration) {
	for more := true; more; lead = 0 {
		p.Work.Finished = by.sit(lead)
		p.Work.Last = p.engine.Now()
		grant.Used = p.used()
		more = !p.Work.Finished && p.Way.Prolong(p.Task, grant.Used)
	}
	used := p.threads.CPUTime()
	p.Work.CPUTime = max(0, used-p.charged)
	p.charged = used
	grant.Work = p.Work
}

// lower ends a turn.
//
//go:nosplit
//go:norace
func (p *programTask) lower(grant *Grant) {
	if p.Roams && p.CPU != Anywhere {
		p.threads.Pin(&p.anywhere)
		p.CPU = Anywhere
	}
	p.threads.Lower()
	grant.MoveOn = grant.Finished && !p.Roams && !p.Traits.Endless
}

//go:nosplit
//go:norace
func (p *programTask) used() time.Duration {
	if p.blind {
		return p.engine.Now() - p.Work.First
	}
	return max(0, p.threads.CPUTime()+p.threads.Upkeep()-p.began)
}

// startsUp reports whether the program cannot have the turn's job. It then spends the
// turn on its start-up, if that is not over: its first job is one whose budget is whole.
//
//go:nosplit
//go:norace
func (p *programTask) startsUp(grant *Grant) bool {
	p.fresh = !p.ready || p.fresh && !grant.Whole
	if !p.ready {
		p.raise(grant)
		p.attend(grant, p, 0)
		p.lower(grant)
	}
	if now := p.engine.Now(); p.fresh {
		grant.Kind = turn.Failed
		grant.Work = turn.Work{Job: p.Ordered.Load(), First: now, Last: now, Finished: p.ready}
	}
	return p.fresh
}

//go:nosplit
//go:norace
func (p *programTask) sit(lead time.Duration) bool { return p.await(lead, -1) }

// lead returns how long before the end of the turn to set the timer. That is as far as the
// CPU's timers are late, so that the next piece starts on time, but leaves most of a short turn.
//
//go:nosplit
//go:norace
func (p *programTask) lead(grant *Grant) time.Duration {
	return min(grant.TimerLag, stopLead, (p.End.Load()-p.Start.Load())/4)
}

// await reports whether the descriptor became readable, by lead before the end of the turn.
//
//go:nosplit
//go:norace
func (p *programTask) await(lead time.Duration, descriptor int) (readable bool) {
	for timeUp := false; !readable && !timeUp && !p.threads.Failed(); {
		readable, timeUp = p.threads.Sleep(p.engine.epoch+min(p.End.Load()-lead, p.engine.Horizon()), descriptor)
	}
	return readable
}
