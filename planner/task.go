package planner

import (
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/arrival"
)

// Task is a recurring task. Job j is released at Offset + j·Period, unless the task
// is sporadic, and must get WCET of CPU time within Deadline of its release.
type Task struct {
	Name     string
	WCET     time.Duration
	Period   time.Duration
	Deadline time.Duration // zero means Period
	Offset   time.Duration
	// Blocking is the longest that a job waits for locks. Their holders run in its time, so its budget holds that too.
	Blocking time.Duration
	Sporadic *Sporadic // nil for a periodic task; otherwise Period is the least gap
	// After names the tasks whose job j must have ended before this one's starts.
	// The task takes their period, so its own may be zero, and has no offset. Its
	// release is the latest among the tasks that it descends from.
	After *[]string
	// CPUs are those that it may use, numbered as in a Window. The empty set allows all.
	// The discrete flow policies and Offline honour it, and the others refuse it.
	CPUs affinity.Set
}

// Admitted is a task as the plan sees it: WCET is scaled and Deadline is set. A task
// with After has the Period and the Offset that it inherits.
type Admitted struct {
	Task
	// Budget is what the plan gives each job: WCET plus Blocking and the overhead
	// allowance, rounded up to the tick.
	Budget time.Duration
}

// Release returns the time at which the task releases the given job. For a job
// beyond a list of releases, that is later than any plan reaches.
func (t Task) Release(job int64) time.Duration {
	return t.pattern().Release(t.Offset, t.Period, job)
}

// Jobs returns how many jobs the task releases before the horizon.
func (t Task) Jobs(horizon time.Duration) int64 {
	return t.pattern().Jobs(t.Offset, t.Period, horizon)
}

func (t Task) pattern() *arrival.Pattern { return (*arrival.Pattern)(t.Sporadic) }
