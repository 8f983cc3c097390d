package fnedf

import (
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/machine"
)

// chooseCPUs checks the CPUs that the options name, and picks the rest. Other runs
// avoid them until release is called.
func chooseCPUs(r *request, options RunOptions) (choice machine.Choice, release func(), err error) {
	wanted := machine.Request{
		Workers: options.CPUs, Planner: options.PlannerCPU, SharedPlanner: options.SharedPlanner, Placer: machine.PlacerOf(options.Policy),
	}
	if options.Policy == AsIs { // programs go where they like
		choice.Workers, err = affinity.Usable()
		return choice, func() {}, err
	}
	if options.CPUs.Len() > 0 {
		return machine.Choose(wanted)
	}
	for _, task := range r.tasks {
		wanted.Ties = append(wanted.Ties, task.CPUs)
	}
	// Only the tied CPUs need numbers to be counted. If the machine has too few, admission says what would fit.
	r, err = r.on(r.tiedCPUs())
	if err == nil {
		wanted.Count, err = r.fewestCPUs()
	}
	if err != nil {
		return choice, nil, err
	}
	return machine.Choose(wanted)
}
