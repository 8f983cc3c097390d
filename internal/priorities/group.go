package priorities

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
)

// A group is tasks that get their priorities on one CPU, or not at all: those that edges or locks connect.
type group struct {
	tasks  []*member
	cpus   affinity.Set // that all of them may use
	load   float64
	rank   time.Duration // of the most urgent
	barred string        // why it can have no CPU, whatever the others get
}

// gather returns the tasks' groups, in the order of their first tasks.
func gather(tasks []Task, cpus affinity.Set) (groups []*group) {
	all, after := members(tasks)
	neighbours, holders := make([][]int, len(all)), map[string]int{}
	link := func(a, b int) {
		neighbours[a] = append(neighbours[a], b)
		neighbours[b] = append(neighbours[b], a)
	}
	for i, task := range all {
		for _, before := range after[i] {
			link(before, i)
		}
		if other, shared := holders[task.Locks]; shared && task.Locks != "" {
			link(other, i)
		}
		holders[task.Locks] = i
	}
	grouped := make([]bool, len(all))
	for first, task := range all {
		if grouped[first] {
			continue
		}
		g := &group{cpus: cpus, rank: task.rank()}
		for waiting := []int{first}; len(waiting) > 0; waiting = waiting[1:] {
			if i := waiting[0]; !grouped[i] {
				grouped[i] = true
				g.add(all[i])
				waiting = append(waiting, neighbours[i]...)
			}
		}
		g.spreadDoubt()
		groups = append(groups, g)
	}
	return groups
}

func (g *group) add(task *member) {
	g.tasks = append(g.tasks, task)
	task.group = g
	g.load += task.utilisation()
	g.rank = min(g.rank, task.rank())
	if task.CPUs.Len() > 0 {
		g.cpus = numbering.Common(g.cpus, task.CPUs)
	}
	if task.Barred != "" {
		g.barred = whyCompany
	}
}

// spreadDoubt guards the whole group if it guards any: after a late predecessor, a task's jobs come closer than its period.
func (g *group) spreadDoubt() {
	doubted := slices.ContainsFunc(g.tasks, func(m *member) bool { return m.Guarded })
	for _, task := range g.tasks {
		task.Guarded = doubted
	}
}

// reaches reports whether each of its tasks may use one of the CPUs.
func (g *group) reaches(cpus affinity.Set) bool {
	outside := func(m *member) bool { return m.isOff(cpus) }
	return cpus.Len() > 0 && !slices.ContainsFunc(g.tasks, outside)
}
