package program

import (
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

// Everything in this file obeys the rules of package detached.

const (
	keptPolicy = unix.SCHED_FIFO | unix.SCHED_RESET_ON_FORK
	// sweepSlack is how many more threads may come, beyond twice those that lived, before the dead are swept out.
	sweepSlack = 16
)

// Keep gives the threads of a task that takes no turns a standing priority on the given CPUs, or ordinary priority
// with 0. Unless anew is set, it sees only to those that have come since the last call. It returns the last error.
//
//go:nosplit
//go:norace
func (t *Threads) Keep(mask *unix.CPUSet, priority int, anew bool) (errno unix.Errno) {
	if priority > 0 {
		t.priority.Swap(int64(priority))
	}
	for t.welcome() {
		continue
	}
	anew = anew || t.count > 2*t.swept+sweepSlack
	if anew {
		t.edition++
	}
	for i := t.count - 1; i >= 0 && i < maxThreads; i-- {
		thread := &t.table[i]
		if thread.edition == t.edition {
			continue
		}
		thread.edition = t.edition
		if !t.owns(thread) {
			t.disown(thread)
		} else if failed := t.settle(thread, mask, int32(priority)); failed != 0 {
			errno = failed
		}
	}
	if anew {
		t.swept = t.count
	}
	return errno
}

//go:nosplit
//go:norace
func (t *Threads) settle(thread *member, mask *unix.CPUSet, priority int32) unix.Errno {
	if detached.Pin(thread.id, mask) != 0 { // on another CPU it would take another task's time
		priority = 0
	}
	// As under chrt, what a whole program starts is the task's at once. That takes a right which not every user has.
	if priority > 0 && t.byBirth() && detached.SetHeritable(thread.id, priority) == 0 {
		return 0
	}
	return detached.SetPriority(thread.id, priority)
}

// disown forgets a thread that has ended, or that has shed the program's marks. That one must not keep its priority.
//
//go:nosplit
//go:norace
func (t *Threads) disown(thread *member) {
	if t.process.adoption == nil && detached.Priority(thread.id) == t.priority.Load() {
		_ = detached.SetPriority(thread.id, 0)
	}
	t.count--
	*thread = t.table[uint(t.count)%maxThreads]
}
