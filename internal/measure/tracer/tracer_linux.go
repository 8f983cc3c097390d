package tracer

//go:generate sh -c "for name in sched waits calls; do clang -O2 -g -target bpfel -mcpu=v1 -Wall -fdebug-compilation-dir=. -c ${DOLLAR}name.c && llvm-strip -g ${DOLLAR}name.o || exit; done"

import (
	"bytes"
	_ "embed" // for the compiled programs
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

var (
	//go:embed sched.o
	schedObject []byte
	//go:embed waits.o
	waitsObject []byte
)

// ErrNeeded marks a run that cannot go without a Tracer.
var ErrNeeded = errors.New("only eBPF shows a guard what a program's threads use")

// Why a Tracer cannot be opened.
var (
	ErrNotPermitted = errors.New("loading eBPF programs needs CAP_BPF and CAP_PERFMON")
	ErrNoBTF        = errors.New("the kernel has no BTF at /sys/kernel/btf/vmlinux: use one built with CONFIG_DEBUG_INFO_BTF")
)

// Indices into the map of words.
const (
	lostWord uint32 = iota
	clockWord
)

// Tracer is a set of attached eBPF programs.
type Tracer struct {
	maps     map[string]*ebpf.Map
	programs map[string]*ebpf.Program
	reader   *ringbuf.Reader
	closers  []io.Closer
	usages   mapping
	adopting sync.Mutex
	skew     time.Duration // our clock less the kernel's, in a time namespace
}

// Open loads and attaches the programs. ringBytes, a power of two from the
// page size up, must hold the events between two calls of Drain.
func Open(ringBytes uint32) (*Tracer, error) {
	t := &Tracer{maps: map[string]*ebpf.Map{}, programs: map[string]*ebpf.Program{}}
	limited := t.liftMemlock()
	err := t.open(ringBytes)
	if err == nil {
		return t, nil
	}
	_ = t.Close() // the first error says more
	_, btfErr := os.Stat("/sys/kernel/btf/vmlinux")
	var rejected *ebpf.VerifierError
	switch {
	case errors.Is(err, unix.EPERM) && limited && mayLoad():
		return nil, ErrMemlock
	case errors.Is(err, unix.EPERM), errors.Is(err, unix.EACCES) && !errors.As(err, &rejected):
		return nil, ErrNotPermitted
	case btfErr != nil:
		return nil, ErrNoBTF
	}
	return nil, fmt.Errorf("load the eBPF tracer, which needs Linux 5.10 or later: %w", err)
}

func (t *Tracer) open(ringBytes uint32) error {
	err := t.load(schedObject, func(specs map[string]*ebpf.MapSpec) {
		specs["events"].MaxEntries = ringBytes
		specs["births"].InnerMap.MaxEntries = birthRingBytes
	})
	if err != nil {
		return err
	}
	t.usages, err = t.share(t.maps["usages"], 0, int(t.maps["usages"].MaxEntries())*usageBytes, unix.PROT_READ)
	if err != nil {
		return err
	}
	t.reader, err = ringbuf.NewReader(t.maps["events"])
	if err != nil {
		return err
	}
	t.closers = append(t.closers, t.reader)
	t.reader.SetDeadline(time.Now())
	return thread.Try(t.measureSkew)
}

// load loads an object, once size has set its maps' sizes, and attaches its programs to their
// tracepoints. A map that an earlier object has made is shared.
func (t *Tracer) load(object []byte, size func(map[string]*ebpf.MapSpec)) error {
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(object))
	if err != nil {
		return err
	}
	size(spec.Maps)
	shared := map[string]*ebpf.Map{}
	for name, made := range t.maps {
		if spec.Maps[name] != nil {
			spec.Maps[name].MaxEntries = made.MaxEntries()
			shared[name] = made
		}
	}
	loaded, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: shared})
	if err != nil {
		return err
	}
	for name, made := range loaded.Maps {
		t.maps[name] = made
		t.closers = append(t.closers, made)
	}
	for name, program := range loaded.Programs {
		t.programs[name] = program
		t.closers = append(t.closers, program)
		if spec.Programs[name].AttachType == ebpf.AttachTraceRawTp && err == nil {
			err = t.attach(program)
		}
	}
	return err
}

func (t *Tracer) attach(program *ebpf.Program) error {
	attached, err := link.AttachTracing(link.TracingOptions{Program: program})
	if err == nil {
		t.closers = append(t.closers, attached)
	}
	return err
}

// measureSkew finds the offset of a time namespace, which eBPF's clock lacks.
func (t *Tracer) measureSkew() error {
	least, most := -turn.Never, turn.Never
	for range 16 {
		before := detached.Now()
		if err := t.Enrol(Runtime); err != nil {
			return err
		}
		after := detached.Now()
		var kernel int64
		if err := t.maps["words"].Lookup(clockWord, &kernel); err != nil {
			return err
		}
		least, most = max(least, before-time.Duration(kernel)), min(most, after-time.Duration(kernel))
		if least <= 0 && 0 <= most {
			return nil
		}
	}
	t.skew = least + (most-least)/2
	return nil
}

// Enrol traces the calling thread, which must be locked, until it ends.
func (t *Tracer) Enrol(role Role) error { return t.enrol(role, Foreign, Foreign) }

// EnrolChildren traces every process that the calling thread starts as one family,
// with all their threads and descendants. Each of those begins with the role heir.
func (t *Tracer) EnrolChildren(family, heir Role) error { return t.enrol(Runtime, heir, family) }

// Claim gives one of a family's threads that is no task's to a task.
func (t *Tracer) Claim(id int32, role Role) error {
	_, err := t.programs["fnedf_claim"].Run(&ebpf.RunOptions{Context: [...]int64{int64(id), int64(role)}})
	return err
}

func (t *Tracer) enrol(role, heir, family Role) error {
	failed, err := t.programs["fnedf_enrol"].Run(&ebpf.RunOptions{Context: [...]int64{int64(role), int64(heir), int64(family)}})
	if err == nil && failed != 0 {
		err = errors.New("too many threads")
	}
	if err != nil {
		return fmt.Errorf("enrol a thread with the tracer: %w", err)
	}
	return nil
}

// Drain passes on every event that came before the call. The kernel never
// wakes the reader, since that would cost a switch for each event.
func (t *Tracer) Drain(handle func(*Event)) error {
	var (
		record ringbuf.Record
		event  Event
	)
	for {
		if err := t.reader.ReadInto(&record); errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		} else if err != nil {
			return fmt.Errorf("read the kernel's events: %w", err)
		}
		event.decode(record.RawSample)
		event.Time += t.skew
		handle(&event)
	}
}

// Lost returns how many events have found the ring full so far.
func (t *Tracer) Lost() (int64, error) {
	var lost int64
	if err := t.maps["words"].Lookup(lostWord, &lost); err != nil {
		return 0, fmt.Errorf("read the count of lost events: %w", err)
	}
	return lost, nil
}

// Close detaches and unloads everything.
func (t *Tracer) Close() error {
	var errs []error
	for _, closer := range slices.Backward(t.closers) {
		errs = append(errs, closer.Close())
	}
	t.closers = nil
	return errors.Join(errs...)
}
