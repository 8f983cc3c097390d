package detached

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// Word is an atomic integer that threads can sleep on. It is written in
// assembly because under -race sync/atomic takes spin locks, on which a
// real-time thread would wait for ever.
type Word struct{ value int64 }

// Load returns the value.
//
//go:nosplit
//go:norace
func (w *Word) Load() int64 { return load(&w.value) }

// Swap sets the value and returns the old one.
//
//go:nosplit
//go:norace
func (w *Word) Swap(value int64) int64 { return swap(&w.value, value) }

// CompareAndSwap sets the value if it is old.
//
//go:nosplit
//go:norace
func (w *Word) CompareAndSwap(old, value int64) bool { return compareAndSwap(&w.value, old, value) }

// Increment adds one.
//
//go:nosplit
//go:norace
func (w *Word) Increment() {
	for old := load(&w.value); !compareAndSwap(&w.value, old, old+1); {
		old = load(&w.value)
	}
}

// Raise sets the value, unless it is greater already.
//
//go:nosplit
//go:norace
func (w *Word) Raise(to int64) {
	for old := load(&w.value); old < to && !compareAndSwap(&w.value, old, to); {
		old = load(&w.value)
	}
}

const (
	futexWakePrivate       = 1 | 128
	futexWaitBitsetPrivate = 9 | 128 // the wait whose timeout is absolute
	futexAnyBit            = 1<<32 - 1
)

// Wait sleeps while the low 32 bits equal those of value, until a Wake or the
// given time on Now's clock. It may return early for no reason.
//
//go:nosplit
//go:norace
func (w *Word) Wait(value int64, until time.Duration) {
	limit := [2]time.Duration{until / time.Second, until % time.Second} // a timespec
	timeout := uintptr(unsafe.Pointer(&limit))
	if until >= turn.Never {
		timeout = 0 // arming a timer costs more than the switch
	}
	Syscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(w)), futexWaitBitsetPrivate, uintptr(uint32(value)), timeout, 0, futexAnyBit)
}

// Wake wakes all who Wait.
//
//go:nosplit
//go:norace
func (w *Word) Wake() {
	Syscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(w)), futexWakePrivate, 1<<31-1, 0, 0, 0)
}

// Instant is an atomic time.
type Instant struct{ word Word }

// Load returns the time.
//
//go:nosplit
//go:norace
func (i *Instant) Load() time.Duration { return time.Duration(load(&i.word.value)) }

// Store sets the time.
//
//go:nosplit
//go:norace
func (i *Instant) Store(at time.Duration) { swap(&i.word.value, int64(at)) }

// Postpone sets the time, unless it is later already.
//
//go:nosplit
//go:norace
func (i *Instant) Postpone(to time.Duration) { i.word.Raise(int64(to)) }
