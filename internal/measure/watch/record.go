// Package watch follows unmodified programs that wake themselves: through
// their start-up and a run, or as they are for a profile.
package watch

import (
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

// Recording is what the kernel showed of a program that fnedf did not schedule.
type Recording struct {
	Events []tracer.Event
	Length time.Duration
	Ending string // how it ended, if it did so by itself
	CPUs   int    // how many a run could use
	Name   string // of its main thread
}
