package detached

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Clock is a CPU-time clock.
type Clock int32

// OwnClock is the calling thread's.
const OwnClock Clock = unix.CLOCK_THREAD_CPUTIME_ID

// ThreadClock returns the clock of a thread of this process.
func ThreadClock(tid int) Clock { return Clock(^tid<<3 | 6) }

// ProcessClock returns the clock of any process, without its children.
func ProcessClock(pid int) Clock { return Clock(^pid<<3 | 2) }

// Read returns the CPU time used, or 0 if the clock's owner is gone.
//
//go:nosplit
//go:norace
func (c Clock) Read() time.Duration {
	var used unix.Timespec
	Syscall(unix.SYS_CLOCK_GETTIME, uintptr(c), uintptr(unsafe.Pointer(&used)), 0, 0, 0, 0)
	return time.Duration(used.Sec)*time.Second + time.Duration(used.Nsec)
}

// CPU returns the CPU that the caller is on.
//
//go:nosplit
//go:norace
func CPU() int {
	var cpu uint32
	Syscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&cpu)), 0, 0, 0, 0, 0)
	return int(cpu)
}

// Usage is room for getrusage, which is too large for a detached stack.
type Usage struct{ usage unix.Rusage }

// Switches returns how often the calling thread has left a CPU.
//
//go:nosplit
//go:norace
func (u *Usage) Switches() int64 {
	Syscall(unix.SYS_GETRUSAGE, unix.RUSAGE_THREAD, uintptr(unsafe.Pointer(&u.usage)), 0, 0, 0, 0)
	return int64(u.usage.Nvcsw + u.usage.Nivcsw) //nolint:unconvert // they have 32 bits on some processors
}

// Pin confines a thread to the CPUs in mask. It fails only if the thread or the CPUs are gone.
//
//go:nosplit
//go:norace
func Pin(tid int, mask *unix.CPUSet) unix.Errno {
	return unix.Errno(-Syscall(unix.SYS_SCHED_SETAFFINITY, uintptr(tid), unsafe.Sizeof(*mask), uintptr(unsafe.Pointer(mask)), 0, 0, 0))
}

// SetPolicy gives a thread a policy that its children do not inherit. An unprivileged
// caller may not clear that flag once it is set.
//
//go:nosplit
//go:norace
func SetPolicy(tid int, policy uintptr, priority int32) unix.Errno {
	return unix.Errno(-Syscall(unix.SYS_SCHED_SETSCHEDULER, uintptr(tid), policy|unix.SCHED_RESET_ON_FORK, uintptr(unsafe.Pointer(&priority)), 0, 0, 0))
}

// Priority returns a thread's real-time priority, or -1 if there is no such thread.
//
//go:nosplit
//go:norace
func Priority(tid int) int64 {
	priority := int32(-1)
	Syscall(unix.SYS_SCHED_GETPARAM, uintptr(tid), uintptr(unsafe.Pointer(&priority)), 0, 0, 0, 0)
	return int64(priority)
}

// SetHeritable puts a thread under SCHED_FIFO, and with it those that it starts.
//
//go:nosplit
//go:norace
func SetHeritable(tid int, priority int32) unix.Errno {
	return unix.Errno(-Syscall(unix.SYS_SCHED_SETSCHEDULER, uintptr(tid), unix.SCHED_FIFO, uintptr(unsafe.Pointer(&priority)), 0, 0, 0))
}

// SetPriority puts a thread under SCHED_FIFO or, with 0, under SCHED_OTHER.
//
//go:nosplit
//go:norace
func SetPriority(tid int, priority int32) unix.Errno {
	if priority == 0 {
		return SetPolicy(tid, unix.SCHED_NORMAL, 0)
	}
	return SetPolicy(tid, unix.SCHED_FIFO, priority)
}
