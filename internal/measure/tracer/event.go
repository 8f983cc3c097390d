// Package tracer delivers the kernel scheduler's events for chosen threads,
// through eBPF.
//
// Events come in causal order: in time order for any one CPU or thread, but
// not across them.
package tracer

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"
)

// Kind is the tracepoint that an Event came from.
type Kind uint8

// The kinds. All but Switch are about Event.Next.
const (
	Switch Kind = iota
	Wakeup
	Migrate
	Waiting // only for the programs given to Waits.Watch
)

// Role says whose a thread is. From 0 up it is the index of a task.
type Role int16

// The roles of threads that are no task's.
const (
	Foreign    Role = -1
	Runtime    Role = -2 // an ordinary thread of this process, such as the planner's
	Dispatcher Role = -3
	Idle       Role = -4
)

// Traced reports whether the thread is a task's or a dispatcher.
func (r Role) Traced() bool { return r >= 0 || r == Dispatcher }

// Class is a scheduling class, in rising order of precedence.
type Class uint8

// The classes.
const (
	Ordinary Class = iota
	RealTime
	Deadline
)

// Thread is one side of an Event.
type Thread struct {
	ID   int32 // in the initial PID namespace
	Role Role  // Foreign too for those of a program's threads that are no task's
	// Family is the program that it belongs to, as given to EnrolChildren, or else Foreign.
	Family Role
	Class  Class
}

// Event is one thing that the scheduler did.
type Event struct {
	Time       time.Duration // on the caller's CLOCK_MONOTONIC
	Kind       Kind
	CPU        int // where a Switch happened, or where a Migrate leads
	Prev, Next Thread
	Ran        time.Duration // how long a traced Prev had the CPU, by the kernel's account
	Runnable   bool          // Prev did not leave by itself
	Stopping   bool          // Prev is stopped or ending, or on its way through the kernel to that
	Ended      bool          // Prev has ended, and this is its last event
	Throttled  bool          // a Wakeup found real-time threads throttled, if the kernel shows that
	Name       [16]byte      // of the untraced side of a Switch, or of a Waiting thread
	Wait       Wait          // with Waiting
}

// OtherName returns Name as a string.
func (e *Event) OtherName() string {
	name, _, _ := bytes.Cut(e.Name[:], []byte{0})
	return string(name)
}

// Families lists the programs that the event is about.
func (e *Event) Families() []Role {
	families := []Role{e.Next.Family, e.Prev.Family}
	if e.Kind != Switch || families[0] == families[1] {
		families = families[:1]
	}
	return slices.DeleteFunc(families, func(family Role) bool { return family < 0 })
}

// decode reads a struct event of sched.c.
func (e *Event) decode(raw []byte) {
	order := binary.NativeEndian
	side := func(i int) Thread {
		t := Thread{ID: int32(order.Uint32(raw[8+4*i:])), Role: Role(order.Uint16(raw[16+2*i:]))}
		t.Family = Role(order.Uint16(raw[56+2*i:]))
		switch priority := int16(order.Uint16(raw[20+2*i:])); {
		case priority < 0:
			t.Class = Deadline
		case priority < 100:
			t.Class = RealTime
		}
		return t
	}
	*e = Event{
		Time: time.Duration(order.Uint64(raw)), Prev: side(0), Next: side(1),
		CPU: int(order.Uint16(raw[24:])), Kind: Kind(raw[26]), Runnable: raw[27] != 0, Throttled: raw[28] != 0,
		Stopping: raw[29] != 0, Ended: raw[30] != 0, Name: [16]byte(raw[32:]), Ran: time.Duration(order.Uint64(raw[48:])),
	}
	if e.Kind == Waiting {
		e.Wait.decode(raw[len(raw)-waitBytes:])
	}
}

// Step is what a Waiting thread did.
type Step uint8

// The steps.
const (
	Born  Step = iota
	Slept      // until something wakes it
	Held       // it left the CPU for a page, a disk, a stop, or a lock of the kernel's or with priority inheritance
	Woke       // or found its timer expired, and never slept
	Ended
	Roused // another watched thread is waking it. Woke follows, perhaps after that one has gone to sleep
)

// Wait is the detail of a Waiting event.
type Wait struct {
	Step Step
	// Site tells a thread's waits apart: it is made of its stack pointer and
	// program counter on entering the kernel. It is 0 before Linux 5.15.
	Site uint64
	// Delay is how long before a Woke event its cause came: with Timer, the
	// instant that the timer was set for. With Slept and Timer, it is negative if
	// the sleep's own timer is still to come. With Born, it is the thread's age.
	Delay   time.Duration
	Timer   bool
	LocalID int // the thread's id in the caller's PID namespace
	// Waker is the thread that started it or woke it, or 0 for a timer. An interrupt
	// counts as the thread that it interrupted. With Held, it is the holder of a
	// priority-inheritance lock, which needs Linux 5.15.
	Waker int32
}

// waitBytes is what a struct wait of waits.c adds to its event.
const waitBytes = 32

func (w *Wait) decode(raw []byte) {
	order := binary.NativeEndian
	*w = Wait{
		Site: order.Uint64(raw), Delay: time.Duration(order.Uint64(raw[8:])), LocalID: int(order.Uint32(raw[16:])),
		Step: Step(raw[20]), Timer: raw[21] != 0, Waker: int32(order.Uint32(raw[24:])),
	}
}
