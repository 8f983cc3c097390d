package program

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

// stage is how far one life of a program has come.
type stage int64

const (
	starting stage = iota
	serving
	// From here on it takes no more jobs. These three may only show that it has ended.
	exited
	hungUp
	lostThread
	// These are its fault, however it ends.
	neverReady
	spokeOutOfTurn
	endlessLine
	dismissed

	stages = 1 << 8
)

//go:nosplit
//go:norace
func (p *Process) stage() stage { return stage(p.status.Load() % stages) }

// fail keeps the first fault of the life that had the given status.
//
//go:nosplit
//go:norace
func (p *Process) fail(status int64, how stage) {
	life := status - status%stages
	for from := starting; from <= serving; from++ {
		p.status.CompareAndSwap(life+int64(from), life+int64(how))
	}
	p.ring()
}

// ring wakes the supervisor.
//
//go:nosplit
//go:norace
func (p *Process) ring() {
	one := uint64(1)
	detached.Syscall(unix.SYS_WRITE, uintptr(p.bell), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one), 0, 0, 0)
}

// Terminate sends the SIGTERM of Close ahead of it, from a real-time thread.
//
//go:nosplit
//go:norace
func (p *Process) Terminate() {
	if p.stage() <= serving && p.adoption == nil && p.terminated.Load() == 0 {
		p.terminated.Swap(1)
		p.excused.Swap(1)
		p.groups.signal(unix.SIGTERM)
	}
}
