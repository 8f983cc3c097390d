// Package fnedf runs periodic tasks on several CPUs of a stock Linux kernel,
// under a schedule that meets every deadline of any task set that fits.
//
// Run carries a schedule out and measures what happened. Simulate only plans,
// on any operating system. Errors about the input wrap planner.ErrInvalid or
// planner.ErrInadmissible. Where an error or a note says "option Scale", it means
// that field of the options.
//
// The default policy is fn-EDF, from "Flow Network Models for Online
// Scheduling Real-time Tasks on Multiprocessors" by Hyeonjoong Cho and Arvind
// Easwaran.
package fnedf

import (
	"io"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// Task is a recurring task and what its jobs do. Job j is released at
// Offset + j·Period, and needs up to WCET of CPU time within Deadline.
type Task struct {
	Name     string
	WCET     time.Duration
	Period   time.Duration
	Deadline time.Duration // zero means Period
	Offset   time.Duration
	// Blocking is the longest that a job waits for locks with priority inheritance. Its budget holds that too.
	Blocking time.Duration
	// Sporadic lists the releases or has them drawn, at least Period apart. It needs
	// the policy planner.FnEDFContinuous, planner.UEDF or planner.GEDF.
	Sporadic *planner.Sporadic
	// After names the tasks whose job j must have ended before this one's starts. The task takes their
	// period, so its own may be zero, and has no offset. Its deadline counts from the latest release among
	// the tasks that it descends from. A program that wakes on events is then one that they wake.
	After *[]string
	// CPUs are those that it may use; the empty set allows all. A simulation numbers its CPUs from 0.
	CPUs affinity.Set

	Work    workloads.Workload // default: a synthetic job that spins
	Overrun workloads.Overrun
}

func timings(tasks []Task) []planner.Task {
	out := make([]planner.Task, len(tasks))
	for i, t := range tasks {
		out[i] = planner.Task{
			Name: t.Name, WCET: t.WCET, Period: t.Period, Deadline: t.Deadline, Offset: t.Offset,
			Blocking: t.Blocking, Sporadic: t.Sporadic, After: t.After, CPUs: t.CPUs,
		}
	}
	return out
}

// Auto gives tasks standing priorities on the CPUs where analysis proves that those suffice, and plans
// the others as planner.FnClustered does.
const Auto planner.Policy = "auto"

// The kernel's own policies, which Run offers as baselines.
const (
	SchedDeadline = planner.Policy(dispatcher.SchedDeadline)
	SchedFIFO     = planner.Policy(dispatcher.SchedFIFO) // with rate-monotonic priorities
	SchedOther    = planner.Policy(dispatcher.SchedOther)
	AsIs          = planner.Policy(dispatcher.AsIs) // what programs set for themselves
)

func ofKernel(policy planner.Policy) bool {
	return policy == SchedDeadline || policy == SchedFIFO || policy == SchedOther || policy == AsIs
}

// Off sets an option to zero where zero stands for its default.
const Off time.Duration = -1

// RunOptions say how to run. The zero value is a good start.
type RunOptions struct {
	Policy planner.Policy // default "fn-edf"
	Layout planner.Layout // default planner.Stable
	Tick   time.Duration  // default: the greatest common divisor of all times
	Scale  float64        // multiplies every WCET; default 1
	// Overhead is added to each job's budget. The default is enough for dispatch.
	Overhead time.Duration
	// Margin is how long before its deadline each job is planned to end, or as
	// near to that as the set allows. It never causes a refusal. The default is 2ms.
	Margin time.Duration
	Chains []Chain // whose reaction times are reported

	CPUs affinity.Set // the worker CPUs; default: the fewest that admit the set
	// PlannerCPU holds the planner's own core. By default it gets one
	// whenever one is left over, unless SharedPlanner is set.
	PlannerCPU    affinity.Set
	SharedPlanner bool

	// Priority is the highest real-time priority to use, from 3 to 99. The default is 42, or the highest permitted below that.
	Priority int

	Duration time.Duration // how long jobs are released; default: until the context ends
	Load     float64       // a synthetic job's demand as a share of its WCET; default 0.9
	Seed     uint64        // for demands that vary, and releases that are drawn
	// Dispatch says how closely pieces keep to their planned instants.
	Dispatch dispatcher.Dispatch // default dispatcher.Elastic
	// EarlyWake bounds how long before a piece its CPU wakes, to spin up to the
	// start. The default is 300µs; punctual timers keep it to 100µs.
	EarlyWake time.Duration
	// NoTrace leaves eBPF out, and takes the counts from getrusage.
	NoTrace bool
	// DeepIdle lets idle CPUs sleep deeply, which saves power and delays their
	// waking. By default a run keeps all CPUs from that, where it is permitted to.
	DeepIdle bool
	// Exclusive lets the run take over the process while it lasts: it locks
	// all memory, and moves every other thread to the planner's core.
	Exclusive bool
	// AdoptAny lets tasks adopt any user's processes. Otherwise only root may, and not on behalf of whoever called sudo.
	AdoptAny bool

	Output   io.Writer // receives what programs print; default os.Stderr
	Observer report.Observer
}
