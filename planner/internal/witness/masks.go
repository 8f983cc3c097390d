package witness

import (
	"slices"

	"github.com/fnedf/fnedf/affinity"
)

// Masks has the CPUs that each task may use. Nil lets every task use all.
type Masks []affinity.Set

func (m Masks) allow(task, cpu int) bool { return m == nil || m[task].Has(cpu) }

// sole reports whether the task has only one CPU to choose from.
func (m Masks) sole(task int) bool { return m != nil && m[task].Len() == 1 }

// narrowestFirst puts the tasks with the least choice first, and else keeps their order.
func (m Masks) narrowestFirst(tasks []int) []int {
	if m != nil {
		slices.SortStableFunc(tasks, func(a, b int) int { return m[a].Len() - m[b].Len() })
	}
	return tasks
}
