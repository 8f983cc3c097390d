package fnedf

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/periods"
)

const (
	// On a slow or virtual CPU, one hand-over can take all of a synthetic task's least overhead.
	ampleOverhead = 100 * time.Microsecond
	// ampleOverhead may add this share of the CPUs' time, up to a load that
	// SCHED_DEADLINE still admits.
	ampleCost, ampleLoad = 0.02, 0.89
)

// leastOverhead is the default allowance by which a set is admitted: that of its costliest kind.
func leastOverhead(tasks []Task) (least time.Duration) {
	for _, task := range tasks {
		least = max(least, kind.Of(task.Work).Overhead)
	}
	return least
}

// mayBlock reports whether any job can sleep. The allowance of such a set is roomy already.
func mayBlock(tasks []Task) bool {
	return slices.ContainsFunc(tasks, func(task Task) bool { return kind.Of(task.Work).Blocks })
}

// affordsAmple reports whether ampleOverhead may replace the least allowance, and
// costs little on so many CPUs.
func (r *request) affordsAmple(cpus int) bool {
	if !r.mayRaise || r.anyStanding() {
		return false
	}
	var least, ample float64 // each CPU's load
	for _, task := range r.admitted {
		budget := periods.RoundUp(task.WCET+task.Blocking+ampleOverhead, max(r.config.Tick, 1))
		least += float64(task.Budget) / float64(task.Period) / float64(cpus)
		ample += float64(budget) / float64(task.Period) / float64(cpus)
	}
	return ample <= min(least+ampleCost, ampleLoad)
}
