// Package dag has what the planner shares with package precedence, which imports it.
package dag

import "slices"

// Follows reports whether a task's After names any task.
func Follows(after *[]string) bool { return after != nil && len(*after) > 0 }

// Sort lists all tasks so that each comes after its predecessors. If a cycle rules
// that out, it also returns the first that it met, from a task round to the same.
func Sort(after [][]int) (order, cycle []int) {
	entered, listed := make([]bool, len(after)), make([]bool, len(after))
	var trail []int
	var visit func(task int)
	visit = func(task int) {
		if entered[task] {
			if !listed[task] && cycle == nil {
				cycle = append(slices.Clone(trail[slices.Index(trail, task):]), task)
				slices.Reverse(cycle)
			}
			return
		}
		entered[task] = true
		trail = append(trail, task)
		for _, before := range after[task] {
			visit(before)
		}
		trail = trail[:len(trail)-1]
		listed[task] = true
		order = append(order, task)
	}
	for task := range after {
		visit(task)
	}
	return order, cycle
}
