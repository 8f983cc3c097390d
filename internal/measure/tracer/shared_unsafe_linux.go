package tracer

import (
	"os"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

// mapping is memory shared with the eBPF programs, until the tracer is closed.
type mapping []byte

func (m mapping) Close() error { return unix.Munmap(m) }

// view returns what lies at an offset of the mapping.
func view[T any](m mapping, offset int) *T { return (*T)(unsafe.Pointer(&m[offset])) }

func (t *Tracer) share(of *ebpf.Map, offset, length, access int) (mapping, error) {
	memory, err := unix.Mmap(of.FD(), int64(offset), length, access, unix.MAP_SHARED)
	if err == nil {
		t.closers = append(t.closers, mapping(memory))
	}
	return memory, err
}

// ring is an eBPF ring buffer that detached code reads in place.
type ring struct {
	consumed, produced *detached.Word
	records            mapping
	descriptor         int // readable while the two positions differ
}

// newRing makes a ring, and puts it into a map of rings. That takes some 20 ms.
func (t *Tracer) newRing(in *ebpf.Map, key Role, bytes int) (ring, error) {
	buffer, err := ebpf.NewMap(&ebpf.MapSpec{Name: "fnedf_ring", Type: ebpf.RingBuf, MaxEntries: uint32(bytes)})
	if err != nil {
		return ring{}, err
	}
	t.closers = append(t.closers, buffer)
	// A ring begins with a page for each of its two positions.
	page := os.Getpagesize()
	ours, err := t.share(buffer, 0, page, unix.PROT_READ|unix.PROT_WRITE)
	if err != nil {
		return ring{}, err
	}
	theirs, err := t.share(buffer, page, page+bytes, unix.PROT_READ)
	if err != nil {
		return ring{}, err
	}
	made := ring{consumed: view[detached.Word](ours, 0), produced: view[detached.Word](theirs, 0), records: theirs[page:], descriptor: buffer.FD()}
	return made, in.Put(uint32(key), buffer)
}
