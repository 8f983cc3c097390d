// Package dispatcher carries out a stream of window plans on real CPUs, and
// reports what happened. It knows no policy.
//
// Most programs want fnedf.Run, which also admits the tasks, chooses the CPUs
// and makes the plan. This package is for running a plan of one's own.
package dispatcher

import (
	"io"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// Plan is an endless stream of windows, such as a *planner.Planner. Next is
// called on a thread of its own, about half a second ahead of the run.
type Plan interface {
	Next() (planner.Window, error)
}

// KernelPolicy is one of the kernel's own policies.
type KernelPolicy string

// The kernel's policies.
const (
	SchedDeadline KernelPolicy = "sched-deadline"
	SchedFIFO     KernelPolicy = "sched-fifo" // with rate-monotonic priorities
	SchedOther    KernelPolicy = "sched-other"
	// AsIs changes nothing: programs have the policies and CPUs that they set for themselves, and are only measured.
	AsIs KernelPolicy = "as-is"
)

// Dispatch says how closely pieces keep to their planned instants.
type Dispatch string

// The ways to dispatch.
const (
	// Elastic keeps the plan's order. Lost time pushes later pieces back as far as
	// their deadlines allow, and time that a job leaves lets the next start early.
	Elastic Dispatch = "elastic"
	// Timed runs every piece at its planned instant.
	Timed Dispatch = "timed"
)

// Task is an admitted task and what its jobs do. Its CPUs count among Config.CPUs, from 0, as a plan's do.
type Task struct {
	planner.Admitted
	Work    workloads.Workload // default: a synthetic job that spins
	Overrun workloads.Overrun
	// Own holds the times by which the jobs of a program that wakes itself are
	// judged, if it is planned with others. An event task is planned as its reserve.
	Own planner.Admitted
	// Standing gives the task a priority to keep, on a CPU in the plan's numbering. The plan's slices for it are then
	// only the report's simulated side, and the plan can give that CPU to no task without one. A program needs eBPF for it.
	Standing *report.Standing
}

// Config describes a run. Tasks, CPUs and one of Plan and Kernel must be set.
// Fields without a comment are as in fnedf.RunOptions.
type Config struct {
	Tasks  []Task
	Plan   Plan         // its CPU i is the i-th of CPUs
	Kernel KernelPolicy // hands the tasks to the kernel instead
	// Replan must be set for a Plan with timer tasks. Once their programs have started,
	// it returns a new plan and its tasks, with the given phases as their offsets.
	// It may be called more than once.
	Replan func(phases []time.Duration) (Plan, []planner.Admitted, error)

	CPUs       affinity.Set
	PlannerCPU affinity.Set // empty: the planner has no core of its own
	// Priority is the highest real-time priority to use, from 3. With 0 the run
	// has ordinary priority. The plan must keep to affinity.RealTimeLimit.
	Priority  int
	EarlyWake time.Duration // at most; zero turns it off

	Chains    []report.Chain
	Dispatch  Dispatch
	Duration  time.Duration
	Load      float64
	Seed      uint64
	NoTrace   bool
	Exclusive bool
	AdoptAny  bool
	Output    io.Writer
	Observer  report.Observer

	ringBytes uint32 // lets a test force losses
}
