package engine

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/detached"
)

// Kernel is all that real-time threads ask of the machine, so that tests can simulate
// it. The methods are those of package detached, and but for the first two obey its rules.
type Kernel interface {
	Run(body detached.Body)
	Confine(id int, cpus affinity.Set) error

	Now() time.Duration
	CPUTime(clock detached.Clock) time.Duration
	CPU() int
	Wait(word *detached.Word, value int64, until time.Duration)
	Wake(word *detached.Word)
	Pin(id int, mask *unix.CPUSet)
	SetPriority(id, priority int) unix.Errno
}

// Linux returns the real kernel.
func Linux() Kernel { return new(linux) }

type linux struct{}

func (*linux) Run(body detached.Body) { detached.Run(body) }

func (*linux) Confine(id int, cpus affinity.Set) error { return affinity.Pin(id, cpus) }

//go:nosplit
//go:norace
func (*linux) Now() time.Duration { return detached.Now() }

//go:nosplit
//go:norace
func (*linux) CPUTime(clock detached.Clock) time.Duration { return clock.Read() }

//go:nosplit
//go:norace
func (*linux) CPU() int { return detached.CPU() }

//go:nosplit
//go:norace
func (*linux) Wait(word *detached.Word, value int64, until time.Duration) { word.Wait(value, until) }

//go:nosplit
//go:norace
func (*linux) Wake(word *detached.Word) { word.Wake() }

//go:nosplit
//go:norace
func (*linux) Pin(id int, mask *unix.CPUSet) { _ = detached.Pin(id, mask) }

//go:nosplit
//go:norace
func (*linux) SetPriority(id, priority int) unix.Errno {
	return detached.SetPriority(id, int32(priority))
}
