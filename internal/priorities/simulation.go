package priorities

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/arrival"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// simulation is what SCHED_FIFO would do with the tasks that have standing priorities, if every job used its whole budget.
type simulation struct {
	cpus []*simulatedCPU
}

type simulatedCPU struct {
	number int
	now    time.Duration
	tasks  []*simulatedTask
}

type simulatedTask struct {
	planner.Admitted
	index, priority int
	after           []*simulatedTask

	job      int64
	left     time.Duration
	release  time.Duration // of that job
	finished time.Duration // when its latest job did
}

// newSimulation starts at time 0. It leaves out the tasks whose standing is nil.
func newSimulation(tasks []planner.Admitted, standing []*report.Standing) *simulation {
	s, simulated := new(simulation), make([]*simulatedTask, len(tasks))
	cpus := map[int]*simulatedCPU{}
	for i, place := range standing {
		if place == nil {
			continue
		}
		if cpus[place.CPU] == nil {
			cpus[place.CPU] = &simulatedCPU{number: place.CPU}
			s.cpus = append(s.cpus, cpus[place.CPU])
		}
		simulated[i] = &simulatedTask{Admitted: tasks[i], index: i, priority: place.Priority, left: tasks[i].Budget, release: tasks[i].Release(0)}
		cpus[place.CPU].tasks = append(cpus[place.CPU].tasks, simulated[i])
	}
	for i, predecessors := range precedence.Of(tasks) {
		for _, before := range predecessors {
			if simulated[i] != nil {
				simulated[i].after = append(simulated[i].after, simulated[before])
			}
		}
	}
	return s
}

// advance appends the slices up to the given time, one CPU after another.
func (s *simulation) advance(until time.Duration, to []planner.Slice) []planner.Slice {
	for _, c := range s.cpus {
		for c.now < until {
			running, end := c.choose()
			end = min(end, until)
			if running != nil {
				to = append(to, planner.Slice{Task: running.index, Job: running.job, CPU: c.number, Start: c.now, End: end})
				running.work(c.now, end)
			}
			c.now = end
		}
	}
	return to
}

// choose returns the task that runs now, if any does, and until when it surely will.
func (c *simulatedCPU) choose() (running *simulatedTask, until time.Duration) {
	for _, t := range c.tasks {
		if t.readyAt() <= c.now && (running == nil || t.goesBefore(running)) {
			running = t
		}
	}
	until = arrival.Never
	if running != nil {
		until = c.now + running.left
	}
	for _, t := range c.tasks {
		if t.release > c.now && (running == nil || t.priority > running.priority) {
			until = min(until, t.release)
		}
	}
	return running, until
}

// goesBefore is true of a higher priority, and within one of the task that has waited longer.
func (t *simulatedTask) goesBefore(other *simulatedTask) bool {
	return t.priority > other.priority || t.priority == other.priority && t.readyAt() < other.readyAt()
}

func (t *simulatedTask) readyAt() time.Duration {
	if slices.ContainsFunc(t.after, func(first *simulatedTask) bool { return first.job <= t.job }) {
		return arrival.Never
	}
	ready := t.release
	for _, first := range t.after {
		if first.job == t.job+1 { // one that is further ahead had ended this job by its release
			ready = max(ready, first.finished)
		}
	}
	return ready
}

func (t *simulatedTask) work(from, to time.Duration) {
	t.left -= to - from
	if t.left > 0 {
		return
	}
	t.job++
	t.left = t.Budget
	t.release = t.Release(t.job)
	t.finished = to
}
