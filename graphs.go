package fnedf

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/reaction"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// Chain is a path of tasks whose reaction time a report gives.
type Chain = report.Chain

// checkEdges refuses the edges that the planner takes, but the kinds of the tasks or the kernel's policy cannot keep.
func (r *request) checkEdges() error {
	tasks, after := r.tasks, precedence.Of(r.admitted)
	for i, predecessors := range after {
		for _, before := range predecessors {
			if fault := r.edgeFault(tasks[before], tasks[i], len(after[before]) == 0); fault != nil {
				return taskerr.About(i, option.Errorf("%w: task %q comes after %q, but %w", planner.ErrInvalid, tasks[i].Name, tasks[before].Name, fault))
			}
		}
	}
	return nil
}

func (r *request) edgeFault(from, to Task, beginsGraph bool) error {
	first, second := kind.Of(from.Work), kind.Of(to.Work)
	switch {
	case first.Endless || second.Endless:
		return errors.New("a capped program has no jobs that start and end: give it another mode, or leave after out")
	case second.Phased:
		return errors.New("a timer task wakes itself: give it mode event if that task wakes it, or leave after out")
	case first.OnDemand && beginsGraph:
		return errors.New("that is an event task, which keeps no period: give it mode timer, or leave after out and state a chain")
	case r.kernel != "" && first.WakesItself() && !second.WakesItself():
		return option.Errorf("policy %s cannot start a job when a program goes to sleep: set %s to %s", r.kernel, option.Policy, planner.FnEDF)
	}
	return nil
}

// checkChains refuses a chain that no report could follow.
func (r *request) checkChains(chains []Chain) error {
	if i, err := reaction.Check(chains, r.admitted); err != nil {
		return fmt.Errorf("%w: chain %q: %w", planner.ErrInvalid, chains[i].Name, err)
	}
	return nil
}

// longestReaction bounds the reactions of periodic tasks that meet their deadlines: at each, data
// waits up to a period for a release, and then up to the deadline.
func longestReaction(chains []Chain, tasks []planner.Admitted) (longest time.Duration) {
	delays := map[string]time.Duration{}
	for _, task := range tasks {
		delays[task.Name] = task.Period + task.Deadline
	}
	for _, chain := range chains {
		var sum time.Duration
		for _, name := range chain.Tasks {
			sum = min(sum+delays[name], math.MaxInt64/2)
		}
		longest = max(longest, sum)
	}
	return longest
}
