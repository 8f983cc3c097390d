package tracer

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

const (
	usageBytes     = 16       // a struct usage of family.h
	birthRingBytes = 64 << 10 // a multiple of any page size
	birthBytes     = 16       // a record's header, and two ids
)

// Usage is the CPU time of those of a program's threads that are one task's.
type Usage struct {
	shared *usage
	skew   time.Duration
}

type usage struct{ used, since detached.Instant }

// Usage lasts until the tracer is closed.
func (t *Tracer) Usage(role Role) *Usage {
	return &Usage{shared: view[usage](t.usages, int(role)*usageBytes), skew: t.skew}
}

// CPUTime returns what the threads have used so far, living or not.
//
//go:nosplit
//go:norace
func (u *Usage) CPUTime() time.Duration {
	used := u.shared.used.Load()
	if since := u.shared.since.Load(); since != 0 {
		used += max(0, detached.Now()-u.skew-since)
	}
	return used
}

// Births announces the new threads and processes of one family.
type Births struct {
	ring
	births *birthRecords
}

type birthRecords [birthRingBytes / birthBytes]struct{ header, ids detached.Word }

// Births follows the family from now on, until the tracer is closed.
func (t *Tracer) Births(family Role) (*Births, error) {
	made, err := t.newRing(t.maps["births"], family, birthRingBytes)
	if err != nil {
		return nil, fmt.Errorf("follow a program's threads: %w", err)
	}
	return &Births{made, view[birthRecords](made.records, 0)}, nil
}

// Descriptor is readable while Next has something to say.
//
//go:nosplit
//go:norace
func (b *Births) Descriptor() int { return b.descriptor }

// Next returns the ids of a new thread and of the one that started it, in this process's
// PID namespace, or else 0. One thread at a time may call it.
//
//go:nosplit
//go:norace
func (b *Births) Next() (id, parent int) {
	at := b.consumed.Load()
	record := &b.births[uint64(at)%birthRingBytes/birthBytes]
	if at == b.produced.Load() || record.header.Load()&unix.BPF_RINGBUF_BUSY_BIT != 0 {
		return 0, 0
	}
	ids := record.ids.Load()
	b.consumed.Swap(at + birthBytes)
	return int(int32(ids)), int(ids >> 32)
}

// Count counts the births so far. While the ring is full, further ones go unannounced.
func (b *Births) Count() (count int64, full bool) {
	produced := b.produced.Load()
	return produced / birthBytes, produced-b.consumed.Load() >= birthRingBytes-birthBytes
}
