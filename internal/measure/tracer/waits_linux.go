package tracer

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

// Waits adds Waiting events to a Tracer, and is closed along with it. It stands
// apart because it costs a little at every timer on the machine.
type Waits struct {
	tracer *Tracer
	boards mapping
}

// OpenWaits attaches the programs for Waiting events, for roles below the given number.
func (t *Tracer) OpenWaits(roles int) (*Waits, error) {
	w := &Waits{tracer: t}
	err := t.load(waitsObject, func(specs map[string]*ebpf.MapSpec) {
		specs["boards"].MaxEntries = uint32(roles)
		specs["bells"].MaxEntries = uint32(roles)
		specs["bells"].InnerMap.MaxEntries = uint32(os.Getpagesize())
	})
	if err == nil {
		w.boards, err = t.share(t.maps["boards"], 0, roles*boardBytes, unix.PROT_READ|unix.PROT_WRITE)
	}
	if err != nil {
		return nil, fmt.Errorf("load the eBPF programs that see timers and wake-ups: %w", err)
	}
	return w, nil
}

// Watch returns the role's board. It has Waiting events delivered for the threads
// that the family of the same number starts from now on.
func (w *Waits) Watch(role Role) (*Board, error) {
	bell, err := w.tracer.newRing(w.tracer.maps["bells"], role, os.Getpagesize())
	if err != nil {
		return nil, fmt.Errorf("watch a program's waits: %w", err)
	}
	b := &Board{shared: view[board](w.boards, int(role)*boardBytes), bell: bell, skew: w.tracer.skew}
	b.shared.watched.Swap(1)
	return b, nil
}

// tag is a struct tag of common.h.
type tag struct {
	Role, Heir, Family Role
	_                  [10]byte
}

// Adopt traces processes that run already as a family, like those of EnrolChildren. Their ids are those
// of this PID namespace. It needs OpenWaits, and leaves alone a thread that is traced already.
func (t *Tracer) Adopt(pids []int, family, heir Role) error {
	t.adopting.Lock()
	defer t.adopting.Unlock()
	wanted := t.maps["adoptees"]
	for _, pid := range pids {
		if err := wanted.Put(int32(pid), tag{Role: heir, Heir: heir, Family: family}); err != nil {
			return fmt.Errorf("trace process %d: %w", pid, err)
		}
		defer wanted.Delete(int32(pid)) //nolint:errcheck // It was put there just now.
	}
	visit, err := link.AttachIter(link.IterOptions{Program: t.programs["fnedf_adopt"]})
	if err != nil {
		return fmt.Errorf("trace a running process: %w", err)
	}
	defer visit.Close()
	pass, err := visit.Open()
	if err != nil {
		return fmt.Errorf("trace a running process: %w", err)
	}
	defer pass.Close()
	_, err = io.Copy(io.Discard, pass)
	return err
}

// board is a struct board of waits.c.
type board struct {
	watched, lead, site, listening, busy               detached.Word
	leadRested, woken, usedBefore, locked, lockedSince detached.Instant
}

const boardBytes = 10 * 8

// Board shows at once, and without a system call, whether a task that wakes itself
// has work. A thread rests while it sleeps, and is busy otherwise. The methods marked
// nosplit obey the rules of package detached. None may follow the Tracer's Close.
type Board struct {
	shared *board
	bell   ring
	skew   time.Duration
}

// SetLead names the thread whose waits mark the task's jobs. Unless site is
// 0, it rests only there: asleep elsewhere, it is blocked within a job.
func (b *Board) SetLead(id int32, site uint64) {
	b.shared.site.Swap(0) // so that no thread is held to another's site
	b.shared.lead.Swap(int64(id))
	b.shared.site.Swap(int64(site))
}

// Resting reports whether all of the task's threads rest.
//
//go:nosplit
//go:norace
func (b *Board) Resting() bool { return b.shared.busy.Load() <= 0 }

// LeadRested returns when the lead last came to rest.
//
//go:nosplit
//go:norace
func (b *Board) LeadRested() time.Duration { return b.shared.leadRested.Load() + b.skew }

// Woken returns when the task last ceased to rest, by its timer's expiry if that woke it, and its CPU time then.
//
//go:nosplit
//go:norace
func (b *Board) Woken() (at, usedBefore time.Duration) {
	return b.shared.woken.Load() + b.skew, b.shared.usedBefore.Load()
}

// Locked returns how long the task has waited for priority-inheritance locks in all.
//
//go:nosplit
//go:norace
func (b *Board) Locked() time.Duration {
	locked := b.shared.locked.Load()
	if since := b.shared.lockedSince.Load(); since != 0 {
		locked += max(0, detached.Now()-b.skew-since)
	}
	return locked
}

// Listen returns a descriptor that becomes readable when Resting next comes true.
//
//go:nosplit
//go:norace
func (b *Board) Listen() int {
	b.bell.consumed.Swap(b.bell.produced.Load())
	b.shared.listening.Swap(1)
	return b.bell.descriptor
}

// Ignore undoes Listen, since each ring costs an interrupt.
//
//go:nosplit
//go:norace
func (b *Board) Ignore() { b.shared.listening.Swap(0) }
