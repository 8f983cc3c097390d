package fnedf

import (
	"math/rand/v2"
	"slices"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
)

// seeded gives each task whose releases are drawn a series of its own.
func seeded(tasks []Task, seed uint64) []Task {
	tasks = slices.Clone(tasks)
	for i, task := range tasks {
		if task.Sporadic != nil && task.Sporadic.MaxPeriod != 0 {
			own := *task.Sporadic
			own.Seed += rand.New(rand.NewPCG(seed, uint64(i))).Uint64()
			tasks[i].Sporadic = &own
		}
	}
	return tasks
}

// checkPeriodic refuses sporadic tasks on behalf of one of the kernel's policies.
func checkPeriodic(tasks []Task, policy planner.Policy) error {
	i := slices.IndexFunc(tasks, func(task Task) bool { return task.Sporadic != nil })
	if i < 0 {
		return nil
	}
	return taskerr.About(i, option.Errorf("%w: task %q is sporadic, which policy %s does not take; set %s to %s, %s or %s",
		planner.ErrInvalid, tasks[i].Name, policy, option.Policy, planner.FnEDFContinuous, planner.UEDF, planner.GEDF))
}
