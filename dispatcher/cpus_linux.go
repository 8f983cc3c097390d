package dispatcher

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/precedence"
)

// plannedCPUs returns the worker CPUs that are left for the tasks without standing priorities, if there are such tasks.
func (c *Config) plannedCPUs() affinity.Set {
	if !slices.ContainsFunc(c.Tasks, func(t Task) bool { return t.Standing == nil }) {
		return affinity.Set{}
	}
	var taken []int
	for _, t := range c.Tasks {
		if t.Standing != nil {
			taken = append(taken, t.Standing.CPU)
		}
	}
	return c.CPUs.Without(numbering.Outward(affinity.Of(taken...), c.CPUs))
}

// allowed returns the CPUs that a task may use, by the kernel's numbers.
func (c *Config) allowed(t Task, lanes affinity.Set) affinity.Set {
	switch {
	case t.Standing != nil:
		return numbering.Outward(affinity.Of(t.Standing.CPU), c.CPUs)
	case t.CPUs.Len() > 0:
		return numbering.Common(numbering.Outward(t.CPUs, c.CPUs), lanes)
	}
	return lanes
}

// validatePlaces refuses a task that has no CPU, or a standing priority that it cannot keep.
func (c *Config) validatePlaces() error {
	lanes := c.plannedCPUs()
	for i, predecessors := range precedence.Of(c.admitted()) {
		t := c.Tasks[i]
		strands := slices.ContainsFunc(predecessors, func(first int) bool { return (c.Tasks[first].Standing == nil) != (t.Standing == nil) })
		var err error
		switch {
		case c.allowed(t, lanes).Len() == 0:
			err = fmt.Errorf("it may use none of the worker CPUs: number its CPUs from 0 to %d, and leave it one without standing priorities", c.CPUs.Len()-1)
		case strands:
			err = errors.New("only a part of its graph has standing priorities: give them to all of it, or to none")
		case t.CPUs.Len() > 0 && c.Kernel == SchedDeadline:
			err = option.Errorf("%s cannot tie a task to some of the CPUs: leave its cpus out, or set %s to another", c.Kernel, option.Policy)
		case t.Standing == nil:
		case c.Plan == nil || kind.Of(t.Work).Endless:
			err = errors.New("a standing priority needs a plan to simulate it, and a task whose jobs end")
		case t.Standing.Priority < 1 || t.Standing.Priority >= c.Priority || min(t.Standing.Grace, t.Standing.Pardon) < 0:
			err = errors.New("a standing priority must be from 1 up to below the run's, and its times must not be negative")
		}
		if err != nil {
			return c.about(i, err)
		}
	}
	return nil
}
