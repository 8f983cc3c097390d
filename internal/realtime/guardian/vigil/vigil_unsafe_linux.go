// Package vigil is what the guardian's process does: see package guardian.
//
// That process is the caller's own executable, started again, and this package's init
// takes it over. Go initialises a package as soon as its imports are, in the order of their
// paths. This one imports so little that it comes before os, and so before any package of a
// caller's that could do something twice.
package vigil

import (
	"maps"
	"slices"
	"strconv"
	"syscall"
	"time"
	"unsafe"

	"github.com/fnedf/fnedf/internal/realtime/kin"
)

// Name is one that pkill fnedf spares.
const Name = "fn-guardian"

// Variable is set for the guardian.
const Variable = "FNEDF_GUARDIAN"

// The descriptors that the guardian is started with.
const (
	Orders    = 3 + iota // a socket: each message to it is an Order, and each from it one byte
	Heartbeat            // a timerfd that fnedf keeps from expiring
	Status               // the status file of the thread that started it
)

// Orphaned is the signal that the kernel sends when that thread ends. The guardian starts with it blocked.
const Orphaned = syscall.SIGUSR1

// Order puts a program or an adopted thread in the guardian's care, in the place of any with the same
// brand or id. One whose thread was never born takes that out of it.
type Order struct {
	Mark kin.Mark
	Loan kin.Loan
}

// Bytes are the order's own memory, as a message.
func (o *Order) Bytes() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(o)), unsafe.Sizeof(*o)) }

// The guardian's messages.
const (
	Ready   = 'r'
	Lowered = 'l' // it has taken some thread's priority, or given one back
)

const (
	// lookInterval is how often it looks at a fnedf whose heartbeat has stopped.
	lookInterval = 100 * time.Millisecond
	// longestStarvation is two periods of the kernel's default limit, in each of which ordinary threads get a CPU.
	longestStarvation = 2 * time.Second
)

func init() {
	if _, wanted := syscall.Getenv(Variable); wanted && startedByFnedf() {
		keep()
		syscall.Exit(0)
	}
}

// startedByFnedf makes sure that the variable gives nobody a right. Under no_new_privs,
// neither sudo nor a file's capabilities can have given this process what its parent lacks.
func startedByFnedf() bool {
	const getNoNewPrivs = 39
	bound, _, _ := syscall.RawSyscall6(syscall.SYS_PRCTL, getNoNewPrivs, 0, 0, 0, 0, 0)
	peer, err := syscall.GetsockoptUcred(Orders, syscall.SOL_SOCKET, syscall.SO_PEERCRED)
	return bound == 1 && err == nil && int(peer.Pid) == syscall.Getppid()
}

// wards are what is in the guardian's care.
type wards struct {
	programs map[uint64]kin.Mark
	loans    map[int64]kin.Loan
	returned bool // since the heartbeat stopped
}

func (w *wards) marks() []kin.Mark { return slices.Collect(maps.Values(w.programs)) }

// keep watches fnedf until that ends, and then gives back its loans and ends its programs.
func keep() {
	orphaned, ready := prepare()
	if !ready {
		return
	}
	w := wards{programs: map[uint64]kin.Mark{}, loans: map[int64]kin.Loan{}}
	for silentSince := (time.Time{}); w.takeOrders() && !readable(0, orphaned); {
		if !readable(0, Heartbeat) {
			silentSince = time.Time{}
			w.returned = false
			readable(-1, Orders, orphaned, Heartbeat)
			continue
		}
		if silentSince.IsZero() {
			silentSince = time.Now()
		}
		// A fnedf that only waits for a CPU keeps its programs' priorities for a while, as chrt would.
		if isStopped() || time.Since(silentSince) > longestStarvation {
			w.lower()
		}
		readable(lookInterval, Orders, orphaned)
	}
	w.end()
}

// end outlasts fnedf's other threads, since a dispatcher may yet be in a call that changes a loan.
func (w *wards) end() {
	for range 2 {
		for _, loan := range w.loans {
			loan.Return()
		}
		kin.Kill(w.marks()...)
		for giveUpAt := time.Now().Add(longestStarvation); w.takeOrders() && time.Now().Before(giveUpAt); {
			readable(lookInterval, Orders)
		}
	}
}

// prepare returns a descriptor that becomes readable when the thread that started the guardian ends.
func prepare() (orphaned int, ready bool) {
	name := []byte(Name + "\x00")
	_, _, _ = syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_NAME, uintptr(unsafe.Pointer(&name[0])), 0)
	// A service manager may ask all of a service's processes to end.
	for _, signal := range []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGPIPE} {
		ignore := [4]uint64{1} // a struct sigaction with SIG_IGN
		_, _, _ = syscall.RawSyscall6(syscall.SYS_RT_SIGACTION, uintptr(signal), uintptr(unsafe.Pointer(&ignore)), 0, 8, 0, 0)
	}
	mask := uint64(1) << (Orphaned - 1)
	descriptor, _, errno := syscall.RawSyscall6(syscall.SYS_SIGNALFD4, ^uintptr(0), uintptr(unsafe.Pointer(&mask)), 8, 0, 0, 0)
	_, _, _ = syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_PDEATHSIG, uintptr(Orphaned), 0) // cannot fail
	return int(descriptor), errno == 0 && tell(Ready)
}

func tell(message byte) bool {
	return syscall.Sendto(Orders, []byte{message}, syscall.MSG_DONTWAIT, nil) == nil
}

// takeOrders reports false once fnedf has hung up.
func (w *wards) takeOrders() bool {
	for readable(0, Orders) {
		var order Order
		length, err := syscall.Read(Orders, order.Bytes())
		switch {
		case err == syscall.EINTR:
		case length <= 0:
			return false
		case order.Mark.Brand != 0:
			w.programs[order.Mark.Brand] = order.Mark
		case order.Loan.Born != 0:
			w.loans[order.Loan.ID] = order.Loan
		default:
			delete(w.loans, order.Loan.ID)
		}
	}
	return true
}

func (w *wards) lower() {
	lowered := false
	for _, id := range kin.Threads(kin.Processes(w.marks()...)) {
		lowered = kin.Lower(id) || lowered
	}
	for _, loan := range w.loans {
		// What a thread sets for itself once it has been given back is its own business.
		if !w.returned || kin.Taken(int(loan.ID)) {
			lowered = loan.Return() || lowered
		}
	}
	w.returned = true
	if lowered {
		tell(Lowered) // if fnedf has yet to read many of these, one more says nothing new
	}
}

// isStopped reports whether fnedf is stopped, or would be if it got a CPU. In doubt it is.
func isStopped() bool {
	status := kin.Read(Status)
	state := kin.Field(status, "State")
	pending, err := strconv.ParseUint(kin.Field(status, "ShdPnd"), 16, 64)
	return err != nil || state == "T" || state == "t" || pending&(1<<(syscall.SIGSTOP-1)) != 0
}

// readable waits for one of the descriptors, with a negative limit for good. It may return early.
func readable(limit time.Duration, descriptors ...int) bool {
	type pollFd struct {
		descriptor int32
		events, _  int16
	}
	const pollIn = 1
	var polled [3]pollFd
	for i, descriptor := range descriptors {
		polled[i] = pollFd{descriptor: int32(descriptor), events: pollIn}
	}
	var timeout *syscall.Timespec
	if limit >= 0 {
		timeout = new(syscall.NsecToTimespec(int64(limit)))
	}
	count, _, errno := syscall.Syscall6(syscall.SYS_PPOLL, uintptr(unsafe.Pointer(&polled)), uintptr(len(descriptors)), uintptr(unsafe.Pointer(timeout)), 0, 0, 0)
	return errno == 0 && count > 0
}
