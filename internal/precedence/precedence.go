// Package precedence gives the edges of an admitted task set by index, for those
// who dispatch or measure it.
package precedence

import (
	"slices"

	"github.com/fnedf/fnedf/internal/precedence/dag"
	"github.com/fnedf/fnedf/planner"
)

// Of returns each task's predecessors, in order and each once. The planner must
// have admitted the tasks, so that every name in After is that of just one.
func Of(tasks []planner.Admitted) [][]int {
	named := make(map[string]int, len(tasks))
	for i, task := range tasks {
		named[task.Name] = i
	}
	after := make([][]int, len(tasks))
	for i, task := range tasks {
		if task.After == nil {
			continue
		}
		for _, name := range *task.After {
			if before, known := named[name]; known {
				after[i] = append(after[i], before)
			}
		}
		slices.Sort(after[i])
		after[i] = slices.Compact(after[i])
	}
	return after
}

// Order lists all tasks so that each comes after its predecessors.
func Order(after [][]int) []int {
	order, _ := dag.Sort(after)
	return order
}

// Follows reports whether a task has predecessors.
func Follows(task planner.Task) bool { return dag.Follows(task.After) }
