package kin

import (
	"runtime"
	"syscall"
	"unsafe"
)

// The kernel's numbers for policies, and its flag that keeps children from inheriting one.
const (
	ordinary, fifo, roundRobin, deadline = 0, 1, 2, 6
	resetOnFork                          = 0x40000000
)

// Lower takes a thread's real-time policy away, and reports whether it had one.
func Lower(id int) bool {
	policy, _, _ := syscall.RawSyscall(syscall.SYS_SCHED_GETSCHEDULER, uintptr(id), 0, 0)
	policy &^= resetOnFork
	if policy != fifo && policy != roundRobin && policy != deadline {
		return false
	}
	if policy == deadline {
		freeBandwidth(id)
	}
	var priority int32
	// An unprivileged caller may not clear the flag.
	_, _, errno := syscall.RawSyscall(syscall.SYS_SCHED_SETSCHEDULER, uintptr(id), ordinary|resetOnFork, uintptr(unsafe.Pointer(&priority)))
	return errno == 0
}

// freeBandwidth must come before a thread is taken off SCHED_DEADLINE. Linux 6.1, for one,
// never gives back the bandwidth of a thread that is asleep at that moment, and then refuses
// everybody any until the next boot. A smaller one does take effect, and this rounds to nothing.
func freeBandwidth(id int) {
	const keepFlag, leastRuntime, twoSeconds = 1, 1024, 2_000_000_000
	attr := struct {
		size, policy                                 uint32
		flags, priorities, runtime, deadline, period uint64
	}{48, deadline, keepFlag, 0, leastRuntime, twoSeconds, twoSeconds}
	setAttr := uintptr(274) // package syscall is older than this call
	if runtime.GOARCH == "amd64" {
		setAttr = 314
	}
	_, _, _ = syscall.RawSyscall(setAttr, uintptr(id), uintptr(unsafe.Pointer(&attr)), 0) // it may just have ended
}
