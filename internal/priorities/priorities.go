// Package priorities finds the tasks that can keep fixed priorities, each on one CPU, and
// proves that they meet their deadlines there. It makes no system call.
//
// The proof is response-time analysis. It assumes nothing of phases, only that a task's
// releases are a period apart or more, and it holds though one task of the CPU goes wrong, and
// takes its graph or those that wait for its locks with it.
// Three things reduce to plain tasks:
//
//   - A graph stays on one CPU, and a job is at least as urgent as its descendants. Whenever a
//     job is released and unfinished, it or an ancestor is then ready at its priority or above,
//     so the edges never leave the CPU to less urgent work.
//   - Tasks that share locks stay on one CPU too. A holder then runs just when its waiter would have.
//   - The kernel's real-time limit is the least urgent task, whose work is the CPU's idle time.
package priorities

import (
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/planner"
)

// Task is an admitted task, with its own times, and how far it can be trusted to keep to them.
// Its Budget leaves out its Blocking, which is time that others run.
type Task struct {
	planner.Admitted
	Guarded bool // a job may need more than its budget
	Floods  bool // it may be woken more often than its period
	// Served says that a thread above all tasks releases its jobs.
	Served bool
	// Locks is the same for tasks that may wait for each other's locks, and otherwise empty.
	Locks string
	// Barred says why it can have no standing priority, if it cannot.
	Barred string
}

// Machine is what the tasks are shared out on.
type Machine struct {
	CPUs int
	// Priority is the guard's. The tasks have those below it, so it must be 2 or more.
	Priority int
	Limit    planner.Limit
}

// member is a task as the analysis sees it.
type member struct {
	Task
	index int
	group *group
	// urgency is the shortest deadline of the task and its descendants.
	urgency time.Duration
	inGraph bool
}

func members(tasks []Task) (all []*member, after [][]int) {
	admitted := make([]planner.Admitted, len(tasks))
	for i, task := range tasks {
		admitted[i] = task.Admitted
		all = append(all, &member{Task: task, index: i, urgency: task.Deadline})
	}
	after = precedence.Of(admitted)
	order := precedence.Order(after)
	for i := range order {
		task := all[order[len(order)-1-i]]
		for _, before := range after[task.index] {
			all[before].urgency = min(all[before].urgency, task.urgency)
			all[before].inGraph = true
			task.inGraph = true
		}
	}
	return all, after
}

// rank is lower for a higher priority. A graph wins a tie, since its latency is at stake.
func (m *member) rank() time.Duration {
	if m.inGraph {
		return 2 * m.urgency
	}
	return 2*m.urgency + 1
}

func (m *member) utilisation() float64 { return float64(m.Budget) / float64(m.Period) }

// isOff reports whether the task is tied, and to none of the CPUs.
func (m *member) isOff(cpus affinity.Set) bool {
	return m.CPUs.Len() > 0 && numbering.Common(m.CPUs, cpus).Len() == 0
}
