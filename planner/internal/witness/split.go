package witness

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"time"
)

const (
	// splitCPUs is how many CPUs, the emptiest first, compete for a stage.
	splitCPUs = 6
	// leastRest is the shortest last stage that is worth a move to another CPU.
	leastRest = 20 * time.Microsecond
)

// Split is a partition of stages. A task's stages follow one another between its
// release and its deadline, and add up to its budget. Most tasks have only one.
type Split struct {
	CPUs   [][]int // each one's stages
	Stages []Task
	Owners []int // each stage's task
}

// Splitter finds a Split in which every stage is on a CPU of its task's mask.
type Splitter struct {
	Masks    Masks
	Resident []Task // on every CPU
	CPUs     int
	// Grain is the unit in which stages are cut.
	Grain time.Duration
	// MostStages bounds the stages of one task.
	MostStages int
}

// Find packs tasks whole while they fit, and cuts those that are left over. Of
// several ways to do so, it returns the one that moves jobs least often, or nil.
func (s Splitter) Find(tasks []Task, effort *Effort) (best *Split) {
	least := math.Inf(1)
	for _, greedy := range []packing{
		{densest, true},
		{densest, false},
		// These leave the short deadlines over, whose stages fit between any other work.
		{latest, true},
		{latest, false},
	} {
		whole := &Partition{CPUs: make([][]int, s.CPUs), tasks: tasks, masks: s.Masks, resident: s.Resident}
		left := whole.packBy(greedy, effort)
		if slices.ContainsFunc(left, s.Masks.sole) || effort.Spent() {
			break
		}
		for _, hurried := range []bool{false, true} {
			found := s.cutAll(whole, left, hurried, effort)
			if found != nil && found.moves(tasks) < least {
				best, least = found, found.moves(tasks)
			}
		}
		if len(left) == 0 {
			break
		}
	}
	return best
}

// moves counts how often jobs change their CPU in a second.
func (s *Split) moves(tasks []Task) (perSecond float64) {
	for _, stage := range s.Stages[len(tasks):] {
		perSecond += 1 / stage.Period.Seconds()
	}
	return perSecond
}

// cutter adds stages to a partition. A task's last stage keeps the task's index.
type cutter struct {
	Splitter
	trial  Partition
	owners []int
	// hurried gives all of a job's slack to its last stage, and not a share to each.
	hurried bool
	effort  *Effort
}

func (s Splitter) cutAll(whole *Partition, left []int, hurried bool, effort *Effort) *Split {
	c := cutter{Splitter: s, trial: *whole, hurried: hurried, effort: effort}
	c.trial.tasks, c.trial.CPUs = slices.Clone(whole.tasks), slices.Clone(whole.CPUs)
	for task := range whole.tasks {
		c.owners = append(c.owners, task)
	}
	for _, task := range left {
		if !c.cut(task) {
			return nil
		}
	}
	return &Split{CPUs: c.trial.CPUs, Stages: c.trial.tasks, Owners: c.owners}
}

// cut takes the longest stage that any CPU has room for off the front of a task,
// again and again, until the rest fits a CPU whole.
func (c *cutter) cut(task int) bool {
	previous := -1
	for range c.MostStages {
		cpus := c.candidates(task, previous)
		for _, cpu := range cpus {
			if c.trial.fits(c.trial.CPUs[cpu], c.effort, task) {
				c.seat(task, cpu)
				return true
			}
		}
		rest, stage := c.trial.tasks[task], len(c.trial.tasks)
		c.trial.tasks, c.owners = append(c.trial.tasks, Task{}), append(c.owners, task)
		var longest time.Duration
		for _, cpu := range cpus {
			if budget := c.longestFront(rest, stage, cpu, longest); budget > longest {
				longest, previous = budget, cpu
			}
		}
		if longest == 0 {
			return false
		}
		front := c.front(rest, longest)
		c.trial.tasks[stage], c.trial.tasks[task] = front, rest.after(front)
		c.seat(stage, previous)
	}
	return false
}

func (c *cutter) seat(stage, cpu int) {
	c.trial.CPUs[cpu] = append(slices.Clip(c.trial.CPUs[cpu]), stage)
}

// candidates lists the emptiest CPUs of the task's mask, but for that of its previous stage.
func (c *cutter) candidates(task, previous int) (cpus []int) {
	c.effort.Spend(len(c.trial.tasks))
	loads := make([]float64, c.CPUs)
	for cpu, members := range c.trial.CPUs {
		if cpu != previous && c.Masks.allow(task, cpu) {
			cpus, loads[cpu] = append(cpus, cpu), c.trial.load(members)
		}
	}
	slices.SortStableFunc(cpus, func(a, b int) int { return cmp.Compare(loads[a], loads[b]) })
	return cpus[:min(len(cpus), splitCPUs)]
}

// longestFront returns the largest budget that it finds to fit the CPU as a first
// stage, or the one to beat. It tries each in the given place among the tasks.
func (c *cutter) longestFront(rest Task, stage, cpu int, toBeat time.Duration) time.Duration {
	fails := func(grains int) bool {
		c.trial.tasks[stage] = c.front(rest, toBeat+time.Duration(grains+1)*c.Grain)
		return !c.trial.fits(c.trial.CPUs[cpu], c.effort, stage)
	}
	most := rest.Budget - max(c.Grain, min(leastRest, rest.Budget/2))
	if most < toBeat+c.Grain || fails(0) {
		return toBeat
	}
	// The search ends just after a budget that it has seen fit.
	return toBeat + time.Duration(sort.Search(int(min((most-toBeat)/c.Grain, math.MaxInt32)), fails))*c.Grain
}

// front returns a first stage of the task, with the given budget.
func (c *cutter) front(task Task, budget time.Duration) Task {
	var slack time.Duration
	if whole := task.Deadline - task.Budget; !c.hurried {
		share := float64(budget) / float64(task.Budget)
		slack = time.Duration(share * float64(whole)).Truncate(c.Grain)
	}
	return Task{Budget: budget, Deadline: budget + slack, Period: task.Period, Offset: task.Offset}
}
