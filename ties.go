package fnedf

import (
	"slices"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
)

// tiedCPUs returns every CPU that some task names.
func (r *request) tiedCPUs() (all affinity.Set) {
	for _, task := range r.tasks {
		all = numbering.Union(all, task.CPUs)
	}
	return all
}

// on returns the request with its ties in the numbering of a plan for the given workers.
func (r request) on(workers affinity.Set) (*request, error) {
	r.timings, r.admitted = slices.Clone(r.timings), slices.Clone(r.admitted)
	for i, task := range r.tasks {
		if task.CPUs.Len() == 0 {
			continue
		}
		places := numbering.Inward(task.CPUs, workers)
		if places.Len() == 0 {
			return nil, taskerr.About(i, option.Errorf("%w: task %q is tied to CPU %s, but the worker CPUs are %s: change its cpus, or %s",
				planner.ErrInvalid, task.Name, task.CPUs, workers, option.CPUs))
		}
		r.timings[i].CPUs, r.admitted[i].CPUs = places, places
	}
	return &r, nil
}
