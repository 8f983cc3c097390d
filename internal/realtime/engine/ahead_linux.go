package engine

import (
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

const (
	laneBits = 16
	// firstLaneBits leaves room for half a second of jobs.
	firstLaneBits = 15
)

// firstLanes remembers the lane in which each coming job begins. It is only a
// hint: two jobs that hash alike lose one.
type firstLanes [1 << firstLaneBits]detached.Word

// slot returns where a job is kept, and the bits above the lane that show that it is.
//
//go:nosplit
//go:norace
func (f *firstLanes) slot(task int32, job int64) (slot *detached.Word, key int64) {
	const golden = 0x9E3779B97F4A7C15
	key = (job+1)<<32 | int64(task)<<laneBits
	return &f[(uint64(task)*golden>>(64-firstLaneBits)+uint64(job))%uint64(len(f))], key
}

func (f *firstLanes) note(task int32, job int64, lane int) {
	slot, key := f.slot(task, job)
	slot.Swap(key | int64(lane))
}

// first returns the dispatcher that will begin the job, if that is known.
//
//go:nosplit
//go:norace
func (e *Engine) first(task int32, job int64) *dispatcher {
	slot, key := e.firstLanes.slot(task, job)
	if lane := uint64(slot.Load() ^ key); lane < uint64(len(e.dispatchers)) {
		return e.dispatchers[lane]
	}
	return nil
}

// Rehearse puts each task on the CPU of its first job, before Release. A synthetic
// one also gets an empty turn there, so that its first real one is no slower than
// any other.
func (e *Engine) Rehearse() {
	for _, t := range e.tasks {
		t.rehearse()
	}
}

//go:norace
func (t *task) rehearse() {
	d := t.engine.first(t.index, 0)
	switch {
	case d == nil || t.failed():
	case t.kind == programTask:
		t.control.Pin(&d.mask)
		t.cpu = d.cpu
	case t.program == nil && detached.Pin(t.runner.id, &d.mask) == 0:
		if t.cpu = d.cpu; t.kind == syntheticTask {
			t.start.Store(-turn.Never)
			t.end.Store(-turn.Never)
			t.wake()
			t.awaitParked(turn.Never)
		}
	}
}

// sendAhead moves a program that has ended its job to the CPU of its next. Moving
// it at the release would make that start several times as late as others.
//
//go:nosplit
//go:norace
func (d *dispatcher) sendAhead(t *task) {
	e := d.engine
	if next := e.first(t.index, t.work.Job+1); next != nil && next != d {
		began := e.Now()
		t.control.Pin(&next.mask)
		t.cpu, d.record.Move = next.cpu, max(0, d.record.Move)+e.Now()-began
	}
}
