package planner

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner/internal/witness"
)

// tied reports whether the task may not use all of so many CPUs.
func (t *Task) tied(all *affinity.Set) bool {
	return t.CPUs != affinity.Set{} && all.Without(t.CPUs) != affinity.Set{}
}

func allCPUs(cpus int) *affinity.Set { return new(numbering.First(cpus)) }

// firstTied returns the index of a task that may not use all of so many CPUs, or -1.
func (s *taskSet) firstTied(cpus int) int {
	all := allCPUs(cpus)
	for i := range s.tasks {
		if s.tasks[i].tied(all) {
			return i
		}
	}
	return -1
}

func (s *taskSet) hasTies(cpus int) bool { return s.firstTied(cpus) >= 0 }

// masks returns which of so many CPUs each task may use, or nil if none is tied.
func (s *taskSet) masks(cpus int) witness.Masks {
	if !s.hasTies(cpus) {
		return nil
	}
	masks, all := make(witness.Masks, len(s.tasks)), allCPUs(cpus)
	for i := range s.tasks {
		masks[i] = cmp.Or(s.tasks[i].CPUs, *all)
	}
	return masks
}

// reach returns how many CPUs the masks name, counting from 0, and a task that names the last.
func (s *taskSet) reach() (cpus, task int) {
	for i := range s.tasks {
		if named := s.tasks[i].CPUs.CPUs(); len(named) > 0 && named[len(named)-1] >= cpus {
			cpus, task = named[len(named)-1]+1, i
		}
	}
	return cpus, task
}

// admitMasks refuses a CPU that the plan does not have, and a policy that would ignore a mask.
func (s *taskSet) admitMasks() error {
	cpus := s.config.CPUs
	if needed, i := s.reach(); cpus > 0 && needed > cpus {
		return taskerr.About(i, invalidf("%s is tied to %s, but the plan has only %s, numbered from 0; use %s or more, or change its cpus",
			s.tasks[i].label(i), nameCPUs(s.tasks[i].CPUs), countCPUs(cpus), countCPUs(needed)))
	}
	i := s.firstTied(cpus)
	if i < 0 {
		return nil
	}
	if event := firstSporadic(s.tasks); event >= 0 {
		return taskerr.About(i, invalidf("%s is tied to %s and %s is sporadic, and no policy takes both; make the second periodic, or leave cpus out",
			s.tasks[i].label(i), nameCPUs(s.tasks[i].CPUs), s.tasks[event].label(event)))
	}
	if s.policy.followsAnyProof() {
		return nil
	}
	return taskerr.About(i, invalidf("%s is tied to %s, which policy %s does not take; set %s to one of %s, or leave cpus out",
		s.tasks[i].label(i), nameCPUs(s.tasks[i].CPUs), s.policy.name, option.Policy, strings.Join(followersOfAnyProof(), ", ")))
}

func nameCPUs(cpus affinity.Set) string {
	if cpus.Len() == 1 {
		return "CPU " + cpus.String()
	}
	return "CPUs " + cpus.String()
}

// overTied is the refusal of a set with tied tasks.
func (s *taskSet) overTied() error {
	cpus := s.config.CPUs
	culprit, figures := s.overfullMask()
	if culprit < 0 {
		free := s.untied(indices(len(s.tasks)), cpus)
		if _, reason := free.proveWithinLimit(cpus, s.effort()); reason != nil {
			return option.Errorf("%w: %s; %s", ErrInadmissible, free.figures(reason), s.remedy())
		}
		all := allCPUs(cpus)
		culprit = s.heaviest(slices.DeleteFunc(indices(len(s.tasks)), func(i int) bool { return !s.tasks[i].tied(all) }))
		figures = fmt.Sprintf("it is unproved, and may yet be possible: it fits %s without its ties, but no way was found to share it out with them",
			countCPUs(cpus))
	}
	task := s.tasks[culprit]
	return taskerr.About(culprit, option.Errorf("%w: %s; give %s other cpus than %s, or %s", ErrInadmissible, figures, task.label(culprit), task.CPUs, s.remedy()))
}

// overfullMask looks for CPUs that cannot serve the tasks that may use no others.
// It returns the heaviest of those and the reason, or -1.
func (s *taskSet) overfullMask() (culprit int, figures string) {
	cpus, seen := s.config.CPUs, map[affinity.Set]bool{}
	masks := s.masks(cpus)
	for _, mask := range masks {
		seen[mask] = false
	}
	effort := s.effort() / witness.Effort(len(seen))
	for _, mask := range masks {
		if seen[mask] || mask.Len() == cpus {
			continue
		}
		seen[mask] = true
		within := slices.DeleteFunc(indices(len(masks)), func(i int) bool { return masks[i].Without(mask) != affinity.Set{} })
		// What is impossible without edges is impossible with them.
		part := s.untied(within, mask.Len())
		part.edges = edges{}
		if reason := part.impossibility(effort); reason != nil {
			return s.heaviest(within), fmt.Sprintf("for the part that is tied to %s, %s", nameCPUs(mask), part.figures(reason))
		}
	}
	return -1, ""
}

// impossibility returns why no scheduler could run the set, or nil if it finds no reason.
func (s *taskSet) impossibility(effort witness.Effort) error {
	if !s.ratesFit(Admitted.utilisation, s.config.CPUs) {
		return errUtilisation
	}
	if _, err := s.unlimited().prove(s.config.CPUs, effort); errors.Is(err, witness.ErrNoSchedule) {
		return err
	}
	return nil
}

// untied returns some of the tasks without their masks, on so many CPUs.
func (s *taskSet) untied(members []int, cpus int) *taskSet {
	tasks := pick(s.tasks, members)
	for i := range tasks {
		tasks[i].CPUs = affinity.Set{}
	}
	return s.with(tasks, cpus)
}

func (s *taskSet) heaviest(tasks []int) int {
	return slices.MaxFunc(tasks, func(a, b int) int { return cmp.Compare(s.tasks[a].density().float(), s.tasks[b].density().float()) })
}
