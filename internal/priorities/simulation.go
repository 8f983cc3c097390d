package priorities

import (
	"slices"
	"sort"
	"time"

	"github.com/fnedf/fnedf/internal/arrival"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// simulation is what SCHED_FIFO would do with the tasks that have standing priorities, if every job used its whole budget.
type simulation []*simulatedCPU

type simulatedCPU struct {
	number int
	now    time.Duration
	// The last of each queue comes first. A task that awaits a predecessor is in neither.
	asleep, ready []*simulatedTask
}

type simulatedTask struct {
	planner.Admitted
	index, priority int
	after, before   []*simulatedTask

	job     int64
	left    time.Duration
	release time.Duration // of that job
}

// newSimulation starts at time 0. It leaves out the tasks whose standing is nil.
func newSimulation(tasks []planner.Admitted, standing []*report.Standing) (s simulation) {
	simulated, cpus := make([]simulatedTask, len(tasks)), map[int]*simulatedCPU{}
	for i, predecessors := range precedence.Of(tasks) {
		t, place := &simulated[i], standing[i]
		if place == nil {
			continue
		}
		if cpus[place.CPU] == nil {
			cpus[place.CPU] = &simulatedCPU{number: place.CPU}
			s = append(s, cpus[place.CPU])
		}
		t.Admitted, t.index, t.priority = tasks[i], i, place.Priority
		for _, first := range predecessors {
			t.after = append(t.after, &simulated[first])
			simulated[first].before = append(simulated[first].before, t)
		}
		cpus[place.CPU].await(t)
	}
	return s
}

// advance appends the slices up to the given time, one CPU after another.
func (s simulation) advance(until time.Duration, to []planner.Slice) []planner.Slice {
	for _, c := range s {
		for c.now < until {
			slice := planner.Slice{CPU: c.number, Start: c.now, End: min(c.wake(), until)}
			if len(c.ready) > 0 {
				running := c.ready[len(c.ready)-1]
				slice.Task, slice.Job, slice.End = running.index, running.job, min(slice.End, c.now+running.left)
				to = append(to, slice)
				c.work(running, slice.End)
			}
			c.now = slice.End
		}
	}
	return to
}

// wake readies the jobs that are released by now, and returns the next release.
func (c *simulatedCPU) wake() time.Duration {
	for len(c.asleep) > 0 {
		t := c.asleep[len(c.asleep)-1]
		if t.release > c.now {
			return t.release
		}
		c.asleep = c.asleep[:len(c.asleep)-1]
		behind := sort.Search(len(c.ready), func(i int) bool { return c.ready[i].priority >= t.priority })
		c.ready = slices.Insert(c.ready, behind, t)
	}
	return arrival.Never
}

// await has a task sleep until its job's release, if its predecessors have ended theirs.
func (c *simulatedCPU) await(t *simulatedTask) {
	if slices.ContainsFunc(t.after, func(first *simulatedTask) bool { return first.job <= t.job }) {
		return
	}
	t.left, t.release = t.Budget, t.Release(t.job)
	behind := sort.Search(len(c.asleep), func(i int) bool { return c.asleep[i].release <= t.release })
	c.asleep = slices.Insert(c.asleep, behind, t)
}

func (c *simulatedCPU) work(t *simulatedTask, until time.Duration) {
	t.left -= until - c.now
	if t.left > 0 {
		return
	}
	c.ready = c.ready[:len(c.ready)-1]
	t.job++
	c.await(t)
	for _, next := range t.before {
		if next.job == t.job-1 {
			c.await(next)
		}
	}
}
