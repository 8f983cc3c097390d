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
	raisedPolicy  = unix.SCHED_RR | unix.SCHED_RESET_ON_FORK
	loweredPolicy = unix.SCHED_NORMAL | unix.SCHED_RESET_ON_FORK
)

// roster is the threads that a turn raises. The tracer and the supervisor propose
// them; each is checked before it is touched, and forgotten once it is gone.
type roster struct {
	priority      detached.Word           // 0 without real-time priority
	proposals     *detached.Queue[member] // from the supervisor
	table         [maxThreads]member      // the first is the lead
	count, raised int
	raisedAt      time.Duration
	welcoming     bool          // a new thread would be raised at once
	lowering      time.Duration // what that has lately cost for one thread
	raising       time.Duration // what this turn has spent on the threads after the first
	crowded       detached.Word // how many more turns were too short to raise them all than not
	mask          unix.CPUSet
	moves         uint32 // how often the mask has changed
	edition       uint32 // how often Keep has begun anew
	swept         int    // how many threads were left when it last did

	// Room for ppoll.
	polled  [2]unix.PollFd
	timeout [2]int // a timespec, on 32 bits too
}

type member struct {
	id      int
	moves   uint32 // the count of them when it was last pinned
	edition uint32 // the count of Keep's when it was last seen to
	stuck   bool   // the kernel would not move it then, as with a worker of io_uring
	// An adopted thread is there for as long as an open folder has this entry.
	folder int
	entry  [12]byte
}

// owns reports whether the id is still that of the thread that was proposed.
//
//go:nosplit
//go:norace
func (t *Threads) owns(thread *member) bool {
	if t.process.adoption != nil {
		return thread.folder > 0 && detached.Syscall(unix.SYS_FACCESSAT, uintptr(thread.folder), uintptr(unsafe.Pointer(&thread.entry)), unix.F_OK, 0, 0, 0) == 0
	}
	if int64(thread.id) == t.process.session.Load() { // the main process keeps its id until the supervisor lets go of it
		return true
	}
	if marked, known := t.process.marked(thread.id); known {
		return marked
	}
	return t.process.groups.has(detached.Syscall(unix.SYS_GETPGID, uintptr(thread.id), 0, 0, 0, 0, 0))
}

// welcome takes in a thread that may be new, and reports false if there is none.
//
//go:nosplit
//go:norace
func (t *Threads) welcome() bool {
	if proposed := t.proposals.Peek(); proposed != nil {
		if i := t.find(proposed.id); i < maxThreads {
			t.table[i] = *proposed
		}
		t.proposals.Pop()
		return true
	}
	if t.process.births == nil || !t.byBirth() {
		return false
	}
	id, _ := t.process.births.Next()
	if id != 0 {
		t.find(id)
	}
	return id != 0
}

// find returns a thread's place in the table, after adding it if need be, or else maxThreads.
//
//go:nosplit
//go:norace
func (r *roster) find(id int) int {
	for i := range r.count {
		if r.table[i].id == id {
			return i
		}
	}
	if r.count == maxThreads {
		return maxThreads
	}
	r.table[r.count] = member{id: id}
	r.count++
	return r.count - 1
}

// Pin moves the lead now, and the others as they are raised, since they are the
// program's own cost. In a turn it reaches those that are raised at once too: the
// mask then holds their CPU, so that moves none of them.
//
//go:nosplit
//go:norace
func (t *Threads) Pin(mask *unix.CPUSet) {
	t.mask = *mask
	t.moves++
	if t.raised == 0 && t.hasLead() {
		t.pin(&t.table[0])
	}
	for i := range t.raised {
		if t.owns(&t.table[i]) {
			t.pin(&t.table[i])
		}
	}
}

// hasLead puts the lead first in the table, and reports whether it is there to be raised.
//
//go:nosplit
//go:norace
func (t *Threads) hasLead() bool {
	id := t.Lead()
	if id == 0 {
		return false
	}
	// An adopted lead is proposed before it is named, and again once it is borrowed.
	for t.process.adoption != nil && t.welcome() {
		continue
	}
	if t.count == 0 || t.table[0].id != id {
		t.count = min(t.count, maxThreads-1)
		i := t.find(id)
		t.table[0], t.table[i] = t.table[i], t.table[0]
	}
	return t.owns(&t.table[0])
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
func (t *Threads) raiseNext() {
	thread, priority := &t.table[t.raised], int32(t.priority.Load())
	t.pin(thread)
	if priority > 0 && !thread.stuck { // on another CPU it would take another task's turn
		t.expect(thread, loweredPolicy)
		_ = detached.SetPolicy(thread.id, raisedPolicy, priority)
	}
	t.raised++
}

// expect notes an adopted thread that has not kept the policy that it was given.
//
//go:nosplit
//go:norace
func (t *Threads) expect(thread *member, policy int) {
	if t.process.adoption == nil {
		return
	}
	if now := detached.Syscall(unix.SYS_SCHED_GETSCHEDULER, uintptr(thread.id), 0, 0, 0, 0, 0); now >= 0 && now != policy {
		t.meddled.Increment()
	}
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
			if !t.welcome() {
				t.welcoming = t.process.births != nil && t.byBirth()
				return
			}
		case t.owns(&t.table[t.raised]):
			t.raiseNext()
		default:
			t.count--
			t.table[t.raised] = t.table[t.count]
		}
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
	priority := int32(t.priority.Load())
	if t.raised < 2 || priority == 0 {
		return
	}
	// Only a thread that comes down from a higher priority goes to the front.
	if thread := &t.table[number%t.raised]; !thread.stuck {
		_ = detached.SetPolicy(thread.id, raisedPolicy, priority+1)
		_ = detached.SetPolicy(thread.id, raisedPolicy, priority)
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
	for i := 0; i < t.raised && t.priority.Load() > 0; i++ {
		if thread := &t.table[i]; t.mayLower(thread, began) {
			_ = detached.SetPriority(thread.id, 0)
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

// mayLower is true of a thread that has shed its marks too, but of no stranger that has its id by now.
//
//go:nosplit
//go:norace
func (t *Threads) mayLower(thread *member, now time.Duration) bool {
	if t.process.adoption == nil {
		return now < t.raisedAt+idLife || detached.Syscall(unix.SYS_SCHED_GETSCHEDULER, uintptr(thread.id), 0, 0, 0, 0, 0) == raisedPolicy
	}
	if !t.owns(thread) {
		return false
	}
	t.expect(thread, raisedPolicy)
	return true
}
