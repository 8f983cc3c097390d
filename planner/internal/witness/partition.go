package witness

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// Partition gives each task one CPU of its mask, such that every CPU passes FitsOneCPU.
type Partition struct {
	CPUs [][]int // each one's tasks

	tasks    []Task
	masks    Masks
	resident []Task // on every CPU
	random   *rand.Rand
	scratch  []Task
}

const (
	// evictionsPerTask bounds a search among few tasks, where effort goes a long way.
	evictionsPerTask = 60
	// evictionCPUs is how many CPUs a task considers forcing its way onto.
	evictionCPUs = 6
)

// packing is a greedy way to share tasks out: the order in which they come, and
// whether each goes to the emptiest CPU that takes it, or to the first.
type packing struct {
	order    func(Task) float64
	emptiest bool
}

func densest(t Task) float64  { return -t.density() }
func heaviest(t Task) float64 { return -t.utilisation() }
func soonest(t Task) float64  { return float64(t.Deadline) }
func latest(t Task) float64   { return -float64(t.Deadline) }

// FindPartition returns nil if it finds none. Beside its share of the tasks,
// every CPU must hold a copy of each resident one.
//
// It tries the usual greedy packings. Then the tasks that the best of them left
// over force their way in.
func FindPartition(tasks []Task, masks Masks, resident []Task, cpus int, effort *Effort) *Partition {
	p := &Partition{tasks: tasks, masks: masks, resident: resident, random: rand.New(rand.NewPCG(1, 1))}
	var best [][]int
	var fewest []int
	for _, greedy := range []packing{{densest, true}, {densest, false}, {heaviest, false}, {soonest, false}} {
		p.CPUs = make([][]int, cpus)
		left := p.packBy(greedy, effort)
		if len(left) == 0 {
			return p
		}
		// Tasks with a single CPU come first, so no other task is in their way.
		if cpus == 1 || effort.Spent() || slices.ContainsFunc(left, masks.sole) {
			return nil
		}
		if best == nil || len(left) < len(fewest) {
			best, fewest = p.CPUs, left
		}
	}
	p.CPUs = best
	if !p.force(fewest, evictionsPerTask*len(tasks), effort) {
		return nil
	}
	return p
}

// Refit adapts the partition to the same tasks with other deadlines, moving some
// if it must. If it cannot, it reports false and changes nothing.
func (p *Partition) Refit(tasks []Task, effort *Effort) bool {
	trial := *p
	trial.tasks, trial.CPUs = slices.Clone(tasks), make([][]int, len(p.CPUs))
	var left []int
	for cpu, members := range p.CPUs {
		if slices.ContainsFunc(members, func(i int) bool { return tasks[i] != p.tasks[i] }) && !trial.fits(members, effort) {
			members = slices.Clone(members)
			slices.SortStableFunc(members, func(a, b int) int { return cmp.Compare(tasks[b].density(), tasks[a].density()) })
			var evicted []int
			members, evicted = trial.keep(nil, members, effort)
			left = append(left, evicted...)
		}
		trial.CPUs[cpu] = slices.Clone(members)
	}
	if !trial.force(left, 8+len(tasks)/2, effort) {
		return false
	}
	*p = trial
	return true
}

func (p *Partition) fits(members []int, effort *Effort, more ...int) bool {
	p.scratch = append(p.scratch[:0], p.resident...)
	for _, task := range members {
		p.scratch = append(p.scratch, p.tasks[task])
	}
	for _, task := range more {
		p.scratch = append(p.scratch, p.tasks[task])
	}
	return FitsOneCPU(p.scratch, effort)
}

func (p *Partition) packBy(greedy packing, effort *Effort) (left []int) {
	return p.pack(p.masks.narrowestFirst(byKey(p.tasks, greedy.order)), greedy.emptiest, effort)
}

// pack gives each task in turn the first CPU that takes it, or the emptiest. It
// returns those that none takes.
func (p *Partition) pack(tasks []int, emptiest bool, effort *Effort) (left []int) {
	order, loads := make([]int, len(p.CPUs)), make([]float64, len(p.CPUs))
	for cpu, members := range p.CPUs {
		order[cpu], loads[cpu] = cpu, p.load(members)
	}
	effort.Spend(len(p.tasks))
	for _, task := range tasks {
		if emptiest {
			slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(loads[a], loads[b]) })
		}
		share := p.tasks[task].utilisation()
		at := slices.IndexFunc(order, func(cpu int) bool {
			return p.masks.allow(task, cpu) && effort.Spend(1) && loads[cpu]+share <= 1+rounding && p.fits(p.CPUs[cpu], effort, task)
		})
		if at < 0 {
			left = append(left, task)
			continue
		}
		cpu := order[at]
		p.CPUs[cpu], loads[cpu] = append(p.CPUs[cpu], task), loads[cpu]+share
	}
	return left
}

// load is the utilisation of a CPU with these tasks.
func (p *Partition) load(members []int) (load float64) {
	for _, task := range p.resident {
		load += task.utilisation()
	}
	for _, task := range members {
		load += p.tasks[task].utilisation()
	}
	return load
}

// force places the tasks that are left. One that fits nowhere takes the CPU on
// which it evicts the least weight, and gains weight itself. So tasks that are
// hard to place come to stay, and the easy ones move round them.
func (p *Partition) force(left []int, evictions int, effort *Effort) bool {
	weights := slices.Repeat([]int{1}, len(p.tasks))
	for task := range p.masks {
		if p.masks.sole(task) {
			weights[task] = len(p.tasks) // it would only force its way back
		}
	}
	for left = p.pack(left, true, effort); len(left) > 0; evictions-- {
		if evictions == 0 || effort.Spent() {
			return false
		}
		task := left[len(left)-1]
		left = left[:len(left)-1]
		if len(p.pack([]int{task}, true, effort)) == 0 {
			continue
		}
		if !p.fits(nil, effort, task) {
			return false
		}
		weights[task]++
		var chosen, least int
		var stay, leave []int
		cpus := slices.DeleteFunc(p.random.Perm(len(p.CPUs)), func(cpu int) bool { return !p.masks.allow(task, cpu) })
		for _, cpu := range cpus[:min(len(cpus), evictionCPUs)] {
			members := p.CPUs[cpu]
			p.random.Shuffle(len(members), func(a, b int) { members[a], members[b] = members[b], members[a] })
			slices.SortStableFunc(members, func(a, b int) int { return weights[b] - weights[a] })
			kept, evicted := p.keep([]int{task}, members, effort)
			weight := 0
			for _, other := range evicted {
				weight += weights[other]
			}
			if stay == nil || weight < least {
				chosen, least, stay, leave = cpu, weight, kept, evicted
			}
		}
		p.CPUs[chosen], left = stay, append(left, leave...)
	}
	return true
}

// keep adds to a CPU's tasks each candidate in turn that still fits. It goes by
// halves, since most do.
func (p *Partition) keep(members, candidates []int, effort *Effort) (kept, evicted []int) {
	switch {
	case p.fits(members, effort, candidates...):
		return append(members, candidates...), nil
	case len(candidates) <= 1:
		return members, slices.Clone(candidates)
	}
	kept, evicted = p.keep(members, candidates[:len(candidates)/2], effort)
	kept, more := p.keep(kept, candidates[len(candidates)/2:], effort)
	return kept, append(evicted, more...)
}
