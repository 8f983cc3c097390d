package program

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

// Everything in this file obeys the rules of package detached. A call about a
// thread can always fail, since the thread may just have ended; that is harmless.

const (
	// maxThreads is how many can be raised. Others keep ordinary priority.
	maxThreads = 4096
	// firstLowering is what lowering a thread is taken to cost, until it is measured.
	firstLowering = 2 * time.Microsecond
	// loweringMemory is over how many turns that cost is averaged.
	loweringMemory = 8
	// idLife is less than the kernel takes to come round to an id again.
	idLife = 100 * time.Millisecond
	// longestSleep bounds how long a turn outlasts an interruption, or a crash whose socket a child keeps open.
	longestSleep = 100 * time.Millisecond
	// Round robin, so that one of its threads cannot starve the others for good. New
	// threads start at ordinary priority, so none that we do not know outlasts a turn raised.
	raisedPolicy = unix.SCHED_RR | unix.SCHED_RESET_ON_FORK
)

// roster is the threads that a turn raises. The tracer and the supervisor propose
// them; each is checked before it is touched, and forgotten once it is gone.
type roster struct {
	priority      int32                // 0 without real-time priority
	proposals     *detached.Queue[int] // from the supervisor
	table         [maxThreads]member   // the first is the lead
	count, raised int
	raisedAt      time.Duration
	welcoming     bool          // a new thread would be raised at once
	lowering      time.Duration // what that has lately cost for one thread
	raising       time.Duration // what this turn has spent on the threads after the first
	crowded       detached.Word // how many more turns were too short to raise them all than not
	mask          unix.CPUSet
	moves         uint32 // how often the mask has changed

	// Room for ppoll.
	polled  [2]unix.PollFd
	timeout [2]int // a timespec, on 32 bits too
}

type member struct {
	id    int
	moves uint32 // the count of them when it was last pinned
	stuck bool   // the kernel would not move it then, as with a worker of io_uring
}

// newcomer returns the id of a thread that may be new, or 0.
//
//go:nosplit
//go:norace
func (t *Threads) newcomer() int {
	if proposed := t.proposals.Peek(); proposed != nil {
		id := *proposed
		t.proposals.Pop()
		return id
	}
	if t.process.births == nil {
		return 0
	}
	return t.process.births.Next()
}

// Pin moves the lead now, and the others as they are raised, since they are the
// program's own cost. In a turn it reaches the first few raised ones at once too:
// the mask then holds their CPU, so that moves none of them.
//
//go:nosplit
//go:norace
func (t *Threads) Pin(mask *unix.CPUSet) {
	const few = 8
	t.mask = *mask
	t.moves++
	if t.hasLead() {
		t.pin(&t.table[0])
	}
	for i := 1; i < min(t.raised, few); i++ {
		if t.process.has(t.table[i].id) {
			t.pin(&t.table[i])
		}
	}
}

//go:nosplit
//go:norace
func (t *Threads) hasLead() bool {
	id := t.lead.Load()
	if t.raised == 0 && int(id) != t.table[0].id {
		t.table[0] = member{id: int(id)}
	}
	// The main process keeps its id until the supervisor lets go of it.
	return id != 0 && (id == t.process.session.Load() || t.process.has(int(id)))
}

//go:nosplit
//go:norace
func (r *roster) pin(thread *member) {
	if thread.moves != r.moves {
		thread.moves = r.moves
		thread.stuck = detached.Pin(thread.id, &r.mask) != 0
	}
}

//go:nosplit
//go:norace
func (r *roster) raiseNext() {
	r.pin(&r.table[r.raised])
	if r.priority > 0 && !r.table[r.raised].stuck { // on another CPU it would take another task's turn
		_ = detached.SetPolicy(r.table[r.raised].id, raisedPolicy, r.priority)
	}
	r.raised++
}

// Raise gives the threads real-time priority on the CPU of the last Pin, for a turn
// that ends at the given time. Lower must follow. Threads that were never pinned
// take no turns, and stay as they are.
//
//go:nosplit
//go:norace
func (t *Threads) Raise(until time.Duration) {
	if t.moves == 0 || !t.hasLead() {
		return
	}
	t.raisedAt = detached.Now()
	t.raiseNext()
	if t.name != "" {
		return
	}
	t.raiseMore(t.raisedAt + (until-t.raisedAt)/2) // the other half is for the job
	if t.raised < t.count {
		t.crowded.Increment()
	} else {
		t.crowded.Swap(t.crowded.Load() - 1)
	}
}

// raiseMore raises the known threads and then the new ones, while there would
// still be time to lower them.
//
//go:nosplit
//go:norace
func (t *Threads) raiseMore(until time.Duration) {
	t.welcoming = false
	for began, spent := detached.Now(), t.raising; ; {
		now := detached.Now()
		t.raising = spent + now - began
		switch {
		case now+t.timeToLower() >= until:
			return
		case t.raised == t.count:
			id := t.newcomer()
			if id == 0 {
				t.welcoming = t.process.births != nil
				return
			}
			t.add(id)
		case t.process.has(t.table[t.raised].id):
			t.raiseNext()
		default:
			t.count--
			t.table[t.raised] = t.table[t.count]
		}
	}
}

//go:nosplit
//go:norace
func (r *roster) add(id int) {
	for i := range r.count {
		if r.table[i].id == id {
			return
		}
	}
	if r.count < maxThreads {
		r.table[r.count] = member{id: id}
		r.count++
	}
}

// timeToLower leaves out the first thread, which the allowance for overhead covers.
//
//go:nosplit
//go:norace
func (r *roster) timeToLower() time.Duration { return time.Duration(max(0, r.raised-1)) * r.lowering }

// Upkeep returns what raising and lowering the threads costs in this turn.
//
//go:nosplit
//go:norace
func (t *Threads) Upkeep() time.Duration { return t.raising + t.timeToLower() }

// Favour puts a raised thread ahead of the others, which would otherwise have a time
// slice of 100 ms to use up first. The lead is number 0, and the numbers wrap round.
//
//go:nosplit
//go:norace
func (t *Threads) Favour(number int) {
	if t.raised < 2 || t.priority == 0 {
		return
	}
	// Only a thread that comes down from a higher priority goes to the front.
	if thread := &t.table[number%t.raised]; !thread.stuck {
		_ = detached.SetPolicy(thread.id, raisedPolicy, t.priority+1)
		_ = detached.SetPolicy(thread.id, raisedPolicy, t.priority)
	}
}

// Sleep waits for the descriptor, unless that is -1, and meanwhile raises new threads.
// It may return early. The time is up when what is left is needed to lower the threads.
//
//go:nosplit
//go:norace
func (t *Threads) Sleep(until time.Duration, descriptor int) (readable, timeUp bool) {
	left := until - t.timeToLower() - detached.Now()
	if left <= 0 {
		return false, true
	}
	t.polled = [...]unix.PollFd{{Fd: int32(descriptor), Events: unix.POLLIN}, {Fd: -1, Events: unix.POLLIN}}
	if t.welcoming {
		t.polled[1].Fd = int32(t.process.births.Descriptor())
	}
	t.timeout[1] = int(min(left, longestSleep))
	detached.Syscall(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&t.polled)), uintptr(len(t.polled)), uintptr(unsafe.Pointer(&t.timeout)), 0, 0, 0)
	readable = t.polled[0].Revents != 0
	if !readable && t.polled[1].Revents != 0 {
		t.raiseMore(until)
	}
	return readable, false
}

// Lower gives the threads ordinary priority again.
//
//go:nosplit
//go:norace
func (t *Threads) Lower() {
	began := detached.Now()
	for i := 0; i < t.raised && t.priority > 0; i++ {
		id := t.table[i].id
		// One that has shed its marks must be lowered too, but no stranger that has its id by now.
		if began < t.raisedAt+idLife || detached.Syscall(unix.SYS_SCHED_GETSCHEDULER, uintptr(id), 0, 0, 0, 0, 0) == raisedPolicy {
			_ = detached.SetPriority(id, 0)
		}
	}
	if t.raised > 1 {
		took := (detached.Now() - began) / time.Duration(t.raised)
		plausible := 2*t.lowering + firstLowering // more was an interrupt
		t.lowering += (min(took, plausible) - t.lowering) / loweringMemory
	}
	t.raised, t.raising = 0, 0
	t.welcoming = false
}
