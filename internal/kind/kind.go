// Package kind describes each kind of task by its traits. The dispatch rule, the
// ledger and the report act on those, and never ask which kind a task is.
package kind

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// Name is what a report calls a kind. A program's is its mode in a task file.
type Name string

// Kind is the traits of a kind of task.
type Kind struct {
	Name Name
	// Overhead is the least that dispatching a job costs. Grain is how exactly a job can be stopped.
	Overhead, Grain time.Duration

	Blocks  bool // its jobs can sleep, or hang
	Program bool // its threads are another process's: timed from outside, and able to run between turns
	Capped  bool // it gets no idle time at real-time priority
	Endless bool // its jobs are only periods: they have no end, so being stopped is no miss

	// With one of these its program wakes itself, and only the kernel's events show its jobs.
	Phased   bool // it wakes once a period, at a phase of its own
	OnDemand bool // it wakes when it likes, so a plan holds a reserve for it
}

const us = time.Microsecond

// all has a line for each kind. A synthetic job stops by itself, a program needs a
// dispatcher's timer to take its priority, and a function waits for Go's scheduler
// and yields when it likes.
var all = []Kind{
	{Name: "synthetic", Overhead: 30 * us, Grain: 20 * us},
	{Name: "function", Overhead: 200 * us, Grain: 150 * us, Blocks: true},
	{Name: "job", Overhead: 60 * us, Grain: 50 * us, Blocks: true, Program: true},
	{Name: "reserve", Overhead: 60 * us, Grain: 50 * us, Blocks: true, Program: true, Capped: true, Endless: true},
	{Name: "timer", Overhead: 60 * us, Grain: 50 * us, Blocks: true, Program: true, Phased: true},
	{Name: "event", Overhead: 60 * us, Grain: 50 * us, Blocks: true, Program: true, Capped: true, OnDemand: true},
}

// All returns every kind.
func All() []Kind { return slices.Clone(all) }

// Named returns the kind of that name, or else one without name or traits.
func Named(name Name) Kind {
	for _, k := range all {
		if k.Name == name {
			return k
		}
	}
	return Kind{}
}

// Of returns the kind of a task that does the given work. Without any, it is synthetic.
func Of(work workloads.Workload) Kind {
	switch work := work.(type) {
	case workloads.Func:
		return Named("function")
	case workloads.Program:
		return Named(mode(work))
	}
	return Named("synthetic")
}

// Reported returns the kind of a report's task. One that names none counts as
// periodic, unless it says how it wakes.
func Reported(task report.Task) Kind {
	return Named(Name(cmp.Or(task.Kind, task.Wakes)))
}

func mode(program workloads.Program) Name {
	switch {
	case program.Wakes != "":
		return Name(program.Wakes)
	case program.Reserve:
		return "reserve"
	}
	return "job"
}

// WakesItself reports whether fnedf releases none of the task's jobs.
func (k Kind) WakesItself() bool { return k.Phased || k.OnDemand }
