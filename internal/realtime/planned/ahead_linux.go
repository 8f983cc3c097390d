package planned

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/engine"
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
func (w *Way) first(task int32, job int64) *dispatcher {
	slot, key := w.firstLanes.slot(task, job)
	if lane := uint64(slot.Load() ^ key); lane < uint64(len(w.dispatchers)) {
		return w.dispatchers[lane]
	}
	return nil
}

// sendAhead moves a task that has ended its job to the CPU of its next. Moving
// it at the release would make that start several times as late as others.
//
//go:nosplit
//go:norace
func (d *dispatcher) sendAhead(t *engine.Task) {
	if next := d.way.first(t.Index, d.grant.Job+1); next != nil && next != d {
		d.grant.Move = max(0, d.grant.Move) + next.fetch(t)
	}
}

// fetch moves a task to the dispatcher's CPU, and returns how long that took. Any holder of the task may call it.
//
//go:nosplit
//go:norace
func (d *dispatcher) fetch(t *engine.Task) time.Duration {
	began := d.engine.Now()
	t.Body.Pin(&d.mask)
	t.CPU = d.cpu
	return d.engine.Now() - began
}
