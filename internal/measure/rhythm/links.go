package rhythm

import (
	"slices"
	"time"
)

// One job in linkShare may break the pattern of a stage, as at start-up or after a stall.
const linkShare = 10

// Link returns, for each of some tasks that ran together, the tasks that it comes after: they wake it
// once for each of their jobs, and never wait for it. Each graph begins with timers of one period.
func Link(tasks []Profile) (after [][]int) {
	after = make([][]int, len(tasks))
	periods := make([]time.Duration, len(tasks))
	for i, task := range tasks {
		if task.Timer() {
			periods[i] = task.Rhythm.Period
		}
	}
	// A stage is linked only to tasks that have their periods already, so there can be no cycle.
	for grew := true; grew; {
		grew = false
		for i := range tasks {
			wakers := wakersOf(tasks, i)
			unlike := func(waker int) bool { return periods[waker] == 0 || periods[waker] != periods[wakers[0]] }
			if periods[i] == 0 && wakers != nil && !slices.ContainsFunc(wakers, unlike) {
				after[i], periods[i] = wakers, periods[wakers[0]]
				grew = true
			}
		}
	}
	return after
}

// wakersOf returns the tasks that between them begin a task's jobs, one for each of their own, or else nil.
func wakersOf(tasks []Profile, index int) (wakers []int) {
	stage, begun := tasks[index], 0
	for i, other := range tasks {
		begins := 0
		for _, job := range stage.Jobs {
			if other.has(job.waker) {
				begins++
			}
		}
		// Each input of a join may wake it, though only the last begins the job.
		feeds := begins > 0 && linkShare*stage.wokenBy(other) >= len(stage.Jobs) || 2*stage.wokenBy(other) >= len(stage.Jobs)
		if i == index || !feeds {
			continue
		}
		waits := 2*other.wokenBy(stage) >= len(other.Jobs)
		if waits || !stage.keepsStepWith(other) {
			return nil
		}
		wakers = append(wakers, i)
		begun += begins
	}
	if len(stage.Jobs)-begun > len(stage.Jobs)/linkShare {
		return nil
	}
	return wakers
}

func (p Profile) has(id int32) bool {
	return slices.ContainsFunc(p.members, func(t *Thread) bool { return t.ID == id })
}

func (p Profile) wokenBy(other Profile) (times int) {
	for _, t := range other.members {
		times += p.wakers[t.ID]
	}
	return times
}

// keepsStepWith reports whether it has as many jobs as the other, from its own first to its last.
func (p Profile) keepsStepWith(other Profile) bool {
	first, last := p.Jobs[0].Woke, p.Jobs[len(p.Jobs)-1].Woke
	theirs := 1 // that began the first
	for _, job := range other.Jobs {
		if job.Woke > first && job.Woke <= last {
			theirs++
		}
	}
	return max(theirs-len(p.Jobs), len(p.Jobs)-theirs) <= theirs/linkShare
}
