package program

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

// Cap holds a program to its WCET in each period, which priority alone cannot: between
// its turns it could have all idle time. Each release adds a WCET to an allowance, and
// all CPU time comes out of it. Both the holder of the task and the supervisor stop a
// program that has none left, and its next turn continues it.
type Cap struct {
	threads *Threads
	task    planner.Task
	origin  detached.Instant // the first release
	excess  detached.Word    // nanoseconds that were forfeited, less those forgiven
	jobs    detached.Word    // that have had a turn, or were passed over
}

// Cap has each life of the program held before its first instruction, until Resume.
// Nothing else stops it before Enforce.
func (t *Threads) Cap(task planner.Task) *Cap {
	c := &Cap{threads: t, task: task}
	c.origin.Store(turn.Never)
	t.process.cap = c
	return c
}

// Enforce gives the time of the first release, on detached.Now's clock.
//
//go:nosplit
//go:norace
func (c *Cap) Enforce(from time.Duration) {
	c.origin.Store(from)
	c.threads.process.ring()
}

// Allowed returns the CPU time that the program may still use.
//
//go:nosplit
//go:norace
func (c *Cap) Allowed() time.Duration {
	excess, origin := c.excess.Load(), c.origin.Load()
	if origin == turn.Never {
		return turn.Never
	}
	releases := max(0, detached.Now()-origin)/c.task.Period + 1
	if c.task.Sporadic != nil {
		releases = time.Duration(c.jobs.Load())
	}
	left := c.task.WCET*releases - c.threads.CPUTime() - time.Duration(excess)
	// One WCET may be saved, since a program's own rhythm can put two bursts into one
	// of our periods. It owes at most half, so that no debt takes a whole period from it.
	kept := max(-c.task.WCET/2, min(left, 2*c.task.WCET))
	if kept != left {
		c.excess.CompareAndSwap(excess, excess+int64(left-kept))
	}
	return kept
}

// Resume continues a stopped program for a job, unless it has spent its allowance.
//
//go:nosplit
//go:norace
func (c *Cap) Resume(job int64) {
	c.jobs.Swap(job + 1)
	p := c.threads.process
	if p.groups.stopped.Load() == 0 || c.Allowed() <= 0 {
		return
	}
	p.groups.resume()
	if c.task.Sporadic != nil { // the supervisor cannot foresee this release
		p.ring()
	}
}

// StopIfSpent stops a program that has spent its allowance.
//
//go:nosplit
//go:norace
func (c *Cap) StopIfSpent() {
	if c.Allowed() <= 0 {
		c.threads.process.groups.stop()
	}
}

// police caps the program between its turns, and returns when to look again. It is the supervisor's.
func (c *Cap) police(l *life, now time.Duration) time.Duration {
	origin, groups := c.origin.Load(), &l.groups
	if now < origin {
		return origin
	}
	l.clockChildren()
	if groups.stopped.Load() == 0 {
		if allowed := c.Allowed(); allowed > 0 {
			return now + allowed
		}
		groups.stop()
		// A turn may have begun meanwhile, and its SIGCONT have come before our SIGSTOP.
		if c.Allowed() > 0 || groups.stopped.Load() == 0 {
			groups.stopped.Swap(0)
			groups.signal(unix.SIGCONT)
			return now
		}
	}
	if l.hasNews() { // it may have a group that we do not know, and that is not stopped
		l.survey()
	}
	if allowed := c.Allowed(); allowed > 0 {
		return now + allowed
	}
	// The next release leaves it half a WCET at the least.
	nextRelease := now + c.task.Period - (now-origin)%c.task.Period
	return nextRelease + c.task.WCET/2
}

// clockChildren stands in for the tracer. It misses what a process uses after
// the last look at it.
func (l *life) clockChildren() {
	if l.births != nil {
		return
	}
	for pid, before := range l.processes {
		if used := detached.ProcessClock(pid).Read(); pid != l.pid && used > before {
			l.processes[pid] = used
			l.unclocked.Store(l.unclocked.Load() + used - before)
		}
	}
}
