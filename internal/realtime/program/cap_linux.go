package program

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

const (
	// finestCap keeps a dispatcher from spinning over the crumbs of a budget.
	finestCap = 50 * time.Microsecond
	// maxGroups is how many process groups a stop reaches.
	maxGroups = 256
)

// allowance caps a reserved program, which priority alone cannot: between its
// turns it could have all idle time. Each release adds a budget to it, and all CPU
// time comes out of it. Both the dispatcher and the supervisor stop a program that
// has none left, and its next turn continues it.
type allowance struct {
	origin  detached.Instant // the first release
	excess  detached.Word    // nanoseconds that were forfeited, less those forgiven
	jobs    detached.Word    // that have had a turn, or were passed over
	stopped detached.Word
	groups  [maxGroups]detached.Word // 0 in a free slot
	listed  detached.Word            // no slot from here on has been used
}

// Begin gives the time of the first release, on detached.Now's clock.
func (p *Program) Begin(at time.Duration) {
	p.allowance.origin.Store(at)
	p.ring()
}

// allowed returns the CPU time that the program may still use.
//
//go:nosplit
//go:norace
func (p *Program) allowed() time.Duration {
	a, budget := &p.allowance, p.config.Budget
	if budget == 0 {
		return turn.Never
	}
	excess, elapsed := a.excess.Load(), max(0, detached.Now()-a.origin.Load())
	releases := elapsed/p.config.Period + 1
	if p.config.Sporadic {
		releases = time.Duration(a.jobs.Load())
	}
	left := budget*releases - p.CPUTime() - time.Duration(excess)
	// One budget may be saved, since a program's own rhythm can put two bursts into
	// one of our periods. No debt takes a whole period from it.
	kept := max(-budget/2, min(left, 2*budget))
	if kept != left {
		a.excess.CompareAndSwap(excess, excess+int64(left-kept))
	}
	return kept
}

// Resume continues a stopped program for a job, unless it has spent its budget.
//
//go:nosplit
//go:norace
func (p *Program) Resume(job int64) {
	p.allowance.jobs.Swap(job + 1)
	if p.allowance.stopped.Load() != 0 && p.allowed() > 0 && p.allowance.stopped.Swap(0) != 0 {
		p.signal(unix.SIGCONT)
		if p.config.Sporadic { // the supervisor cannot foresee this release
			p.ring()
		}
	}
}

// Cap stops the program if it has spent its budget, and reports whether it has.
//
//go:nosplit
//go:norace
func (p *Program) Cap() bool {
	if p.allowed() > 0 {
		return false
	}
	if p.allowance.stopped.CompareAndSwap(0, 1) {
		p.signal(unix.SIGSTOP)
	}
	return true
}

//go:nosplit
//go:norace
func (p *Program) signal(signal unix.Signal) {
	a := &p.allowance
	for i := range min(a.listed.Load(), maxGroups) {
		if group := a.groups[i].Load(); group > 1 {
			detached.Syscall(unix.SYS_KILL, uintptr(-group), uintptr(signal), 0, 0, 0, 0)
		}
	}
}

// list adds a process group to those that are stopped and continued together.
func (p *Program) list(group int) {
	a := &p.allowance
	for i := range int64(maxGroups) {
		if !a.groups[i].CompareAndSwap(0, int64(group)) {
			continue
		}
		if a.listed.Swap(max(a.listed.Load(), i+1)); a.stopped.Load() != 0 {
			_ = unix.Kill(-group, unix.SIGSTOP) // it may just have ended
			if a.stopped.Load() == 0 {          // a turn has begun meanwhile
				_ = unix.Kill(-group, unix.SIGCONT)
			}
		}
		return
	}
}

func (p *Program) unlist(group int) {
	for i := range p.allowance.listed.Load() {
		p.allowance.groups[i].CompareAndSwap(int64(group), 0)
	}
}

// police caps the program between its turns, and returns when to look again.
func (l *life) police(now time.Duration) time.Duration {
	p := l.program
	origin, period := p.allowance.origin.Load(), p.config.Period
	if p.config.Budget == 0 {
		return turn.Never
	} else if now < origin {
		return origin
	}
	l.clockChildren()
	if p.allowance.stopped.Load() == 0 {
		if !p.Cap() {
			return now + p.allowed()
		}
		// A turn may have begun while we were deciding.
		if p.allowed() > 0 || p.allowance.stopped.Load() == 0 {
			p.allowance.stopped.Swap(0)
			p.signal(unix.SIGCONT)
			return now
		}
	}
	// It cannot have spent another budget sooner, unless it has a group that we do not know.
	if l.hasNews() {
		l.survey()
	}
	if allowed := p.allowed(); allowed > 0 {
		return now + allowed
	}
	return now + period - (now-origin)%period + p.config.Budget/2
}

// clockChildren stands in for the tracer. It misses what a process uses after
// the last look at it.
func (l *life) clockChildren() {
	p := l.program
	if p.family != nil {
		return
	}
	for pid, before := range l.processes {
		if used := detached.ProcessClock(pid).Read(); pid != l.pid && used > before {
			l.processes[pid] = used
			p.unclocked.Store(p.unclocked.Load() + used - before)
		}
	}
}
