package priorities

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner"
)

// periodsPerWindow bounds the memory for a window beside a plan whose own are very long.
const periodsPerWindow = 1000

// Plan joins the simulation of a share's standing priorities to the plan of its other tasks.
type Plan struct {
	simulation simulation
	rest       *planner.Planner
	tasks      []int // the rest's, in the whole set
	cpus       []int // the rest's, among all
	longest    time.Duration
	window     planner.Window
	ahead      planner.Window // the rest's latest
}

// NewPlan takes all the tasks, of which some must have standing priorities, and a planner for the others, or nil if there are none.
func NewPlan(tasks []planner.Admitted, share Share, rest *planner.Planner) *Plan {
	p := &Plan{simulation: newSimulation(tasks, share.Standing), rest: rest, tasks: share.Planned, cpus: share.PlannedCPUs.CPUs()}
	for i, task := range tasks {
		if share.Standing[i] != nil {
			p.longest = min(cmp.Or(p.longest, task.Period), task.Period)
		}
	}
	if rest != nil {
		p.longest *= periodsPerWindow
	}
	return p
}

// Next is as planner.Planner's.
func (p *Plan) Next() (planner.Window, error) {
	now := p.window.End
	p.window = planner.Window{Start: now, End: now + p.longest, Slices: p.window.Slices[:0]}
	if p.rest != nil {
		if err := p.addRest(); err != nil {
			return planner.Window{}, err
		}
	}
	p.window.Slices = p.simulation.advance(p.window.End, p.window.Slices)
	slices.SortFunc(p.window.Slices, func(a, b planner.Slice) int { return cmp.Or(cmp.Compare(a.Start, b.Start), a.CPU-b.CPU) })
	return p.window, nil
}

func (p *Plan) addRest() (err error) {
	w := &p.window
	if p.ahead.End == w.Start {
		p.ahead, err = p.rest.Next()
		w.SolveTime, w.LayoutTime, w.Networks = p.ahead.SolveTime, p.ahead.LayoutTime, p.ahead.Networks
	}
	w.End = min(w.End, p.ahead.End)
	for _, s := range p.ahead.Slices {
		s.Task, s.CPU = p.tasks[s.Task], p.cpus[s.CPU]
		s.Start, s.End = max(s.Start, w.Start), min(s.End, w.End)
		if s.Start < s.End {
			w.Slices = append(w.Slices, s)
		}
	}
	return err
}
