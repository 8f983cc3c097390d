// Package tally turns a plan's windows into the simulated side of a report,
// in memory that does not grow with the plan.
package tally

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/reaction"
	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// Tally counts a plan.
type Tally struct {
	observe   func(planner.Slice)
	jobs      fates
	counter   planner.Counter
	preempted []int64 // each task

	// A piece stays open while the next window may extend it.
	pieces []planner.Slice // each task's open piece; End is 0 without one
	open   []int           // the tasks that have one

	shortest      *time.Duration
	idle          []report.Idle
	busyUntil     []time.Duration
	now           time.Duration // how far the windows reach
	windows       int64
	solve, layout stats.Histogram
}

// Tasks describes admitted tasks for a report.
func Tasks(admitted []planner.Admitted) []report.Task {
	tasks := make([]report.Task, len(admitted))
	for i, task := range admitted {
		tasks[i] = report.Task{
			Name: task.Name, WCET: task.WCET, Blocking: task.Blocking, Budget: task.Budget,
			Period: task.Period, Deadline: task.Deadline, Offset: task.Offset, Sporadic: task.Sporadic, After: task.After,
		}
	}
	return tasks
}

// New returns a Tally for a plan whose CPU i is really cpus[i]. It hands each
// whole piece to observe, unless that is nil.
func New(tasks []planner.Admitted, cpus []int, observe func(planner.Slice)) *Tally {
	t := &Tally{
		observe:   observe,
		jobs:      fates{tasks: tasks, current: make([]jobSoFar, len(tasks)), outcomes: make([]outcomes, len(tasks))},
		pieces:    make([]planner.Slice, len(tasks)),
		preempted: make([]int64, len(tasks)),
		idle:      make([]report.Idle, len(cpus)),
		busyUntil: make([]time.Duration, len(cpus)),
	}
	t.FollowChains(nil)
	for i, cpu := range cpus {
		t.idle[i].CPU = cpu
	}
	return t
}

// ObserveJobs has each simulated job handed to observe, unless that is nil.
func (t *Tally) ObserveJobs(observe func(report.Job)) {
	t.jobs.observe = observe
}

// FollowChains has the reactions of the chains counted. It must come before Add.
func (t *Tally) FollowChains(chains []report.Chain) {
	t.jobs.chains = reaction.New(chains, t.jobs.tasks)
}

// Add counts the plan's next window, up to the horizon. The horizon may shrink
// from call to call, but not below what was added.
func (t *Tally) Add(w planner.Window, horizon time.Duration) {
	if w.Start >= horizon {
		return
	}
	t.now = min(w.End, horizon)
	t.windows++
	t.solve.Add(w.SolveTime)
	t.layout.Add(w.LayoutTime)
	for _, slice := range w.Slices {
		if slice.Start < horizon {
			slice.End = min(slice.End, horizon)
			t.addSlice(slice)
		}
	}
	t.open = slices.DeleteFunc(t.open, func(task int) bool {
		ended := t.pieces[task].End < t.now
		if ended {
			t.closePiece(task, false)
		}
		return ended
	})
}

func (t *Tally) addSlice(slice planner.Slice) {
	t.idleUntil(slice.CPU, slice.Start)
	t.busyUntil[slice.CPU] = slice.End
	slice.CPU = t.idle[slice.CPU].CPU

	switch piece := &t.pieces[slice.Task]; {
	case piece.End == 0:
		t.open = append(t.open, slice.Task)
	case piece.End == slice.Start && piece.CPU == slice.CPU && piece.Job == slice.Job:
		slice.Start = piece.Start
	default:
		t.closePiece(slice.Task, false)
	}
	t.pieces[slice.Task] = slice
}

func (t *Tally) closePiece(task int, atHorizon bool) {
	piece := t.pieces[task]
	t.pieces[task].End = 0
	before := t.counter.Preemptions
	t.counter.Add(piece)
	t.preempted[piece.Task] += t.counter.Preemptions - before
	finished := t.jobs.add(piece)
	cut := atHorizon && !finished
	shorter := t.shortest == nil || piece.End-piece.Start < *t.shortest
	if shorter && !cut {
		t.shortest = new(piece.End - piece.Start)
	}
	if t.observe != nil {
		t.observe(piece)
	}
}

func (t *Tally) idleUntil(cpu int, end time.Duration) {
	if gap := end - t.busyUntil[cpu]; gap > 0 {
		idle := &t.idle[cpu]
		idle.Stretches++
		idle.Total += gap
		idle.Longest = max(idle.Longest, gap)
	}
}

// Settled returns how many jobs are over so far, and how many of them missed.
func (t *Tally) Settled() (jobs, misses int64) {
	return t.jobs.settled, t.jobs.misses
}

// Preemptions returns those of one task so far.
func (t *Tally) Preemptions(task int) int64 { return t.preempted[task] }

// Finish ends the count. The windows added must reach the horizon.
func (t *Tally) Finish(horizon time.Duration) (*report.Simulated, *report.Planner) {
	for _, task := range t.open {
		t.closePiece(task, t.pieces[task].End >= horizon)
	}
	t.jobs.finish(horizon)
	for cpu := range t.idle {
		t.idleUntil(cpu, horizon)
	}
	return t.SoFar()
}

// SoFar is Finish for a plan that goes on: it leaves out the open pieces and jobs.
func (t *Tally) SoFar() (*report.Simulated, *report.Planner) {
	simulated := &report.Simulated{Counts: t.counter.Counts, ShortestPiece: t.shortest, Idle: slices.Clone(t.idle), Tasks: t.jobs.summary()}
	simulated.Chains = t.jobs.reactions(t.now)
	simulated.Jobs, simulated.Misses = t.Settled()
	return simulated, &report.Planner{Solves: t.windows, Solve: t.solve.Detailed(), Layout: t.layout.Detailed()}
}
