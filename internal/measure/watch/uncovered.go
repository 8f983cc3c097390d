package watch

import (
	"fmt"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/render/textfmt"
)

// A thread that takes nearlyAll of a CPU hardly sleeps.
const nearlyAll = 0.8

// Describe says why a run cannot vouch for the thread, with the remedy. That can follow its name.
func Describe(thread rhythm.Uncovered) string {
	remedy := "make it a task of its own, as profile does"
	if thread.Share > nearlyAll {
		remedy = "if it is the task's loop and cannot keep up, give it less to do. Otherwise " + remedy
	}
	does := "works"
	if thread.Rhythm.Timer {
		does = "wakes every " + textfmt.Duration(thread.Rhythm.Period)
	}
	if thread.Mixed {
		return fmt.Sprintf("has the id %d and %s, but its jobs are mixed with another thread's, and judged by that deadline: %s", thread.LocalID, does, remedy)
	}
	return fmt.Sprintf("has the id %d and %s outside any task's jobs, for %.1f%% of a CPU, so nothing shows whether it is late: %s",
		thread.LocalID, does, 100*thread.Share, remedy)
}
