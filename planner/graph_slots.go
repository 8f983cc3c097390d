package planner

import (
	"time"

	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/planner/internal/graph"
)

// slotted is a set without edges that stands for one with graphs. Each of its tasks is a slot.
type slotted struct {
	*taskSet
	slots []graph.Slot
	way   cutting
}

func (s *taskSet) inSlots(slots []graph.Slot, cpus int) *slotted {
	set := s.with(make([]Admitted, len(slots)), cpus)
	set.given, set.edges = nil, edges{}
	set.held = make([]time.Duration, len(slots))
	for i, slot := range slots {
		set.tasks[i] = Admitted{Task{WCET: slot.Budget, Period: slot.Period, Deadline: slot.End - slot.Start, Offset: slot.Start}, slot.Budget}
		set.tasks[i].CPUs = s.tasks[slot.Stages[0]].CPUs
		set.held[i] = s.leastMargin(slot)
		set.config.Tick = periods.GCD(set.config.Tick, slot.Start, slot.End)
	}
	return &slotted{taskSet: set, slots: slots}
}

// leastMargin returns how long before its deadline each of the slot's stages is sure to end.
func (s *taskSet) leastMargin(slot graph.Slot) time.Duration {
	least := maxTime
	s.stageEnds(slot, func(task *Admitted, response time.Duration) { least = min(least, task.Deadline-response) })
	return least
}

// stageEnds tells how long after its release each of the slot's stages ends at the latest.
func (s *taskSet) stageEnds(slot graph.Slot, visit func(task *Admitted, response time.Duration)) {
	end := slot.End - slot.Budget
	for _, stage := range slot.Stages {
		task := &s.tasks[stage]
		end += task.Budget
		visit(task, end-task.Release(slot.Job))
	}
}

// latency sums how late in its deadline each task with predecessors is sure to have ended, on average.
func (s *taskSet) latency(cut *slotted) (sum float64) {
	for _, slot := range cut.slots {
		s.stageEnds(slot, func(task *Admitted, response time.Duration) {
			if task.follows() {
				sum += rate{response, task.Deadline}.float() * rate{task.Period, slot.Period}.float()
			}
		})
	}
	return sum
}

// scheduleGraphs is schedule, for a set with edges.
func (s *taskSet) scheduleGraphs() (scheduler, error) {
	plan, err := s.scheduleSlots(s.swiftest())
	if err != nil {
		// Slots that differ from job to job can take a set past a policy's size limit.
		return s.scheduleSlots(s.proof.slotted)
	}
	return plan, nil
}

func (s *taskSet) scheduleSlots(cut *slotted) (scheduler, error) {
	start := cut.scheduleInFrames
	// A slot that recurs only with the hyperperiod is no long job, so the tasks decide this.
	if _, longJobs := s.replayLength(); longJobs {
		start = cut.schedule
	}
	policy, err := start()
	if err != nil {
		return nil, err
	}
	return &unslotter{policy: policy, tasks: s.tasks, slots: cut.slots, progress: make([]slotProgress, len(cut.slots))}, nil
}

// unslotter passes on a plan of slots, and gives each one's time to its stages in turn.
type unslotter struct {
	policy   scheduler
	tasks    []Admitted
	slots    []graph.Slot
	progress []slotProgress // by slot
	ofSlots  []Slice
}

type slotProgress struct {
	stage int
	given time.Duration // to that stage
}

func (u *unslotter) next(window *Window) error {
	if err := u.policy.next(window); err != nil {
		return err
	}
	u.ofSlots = append(u.ofSlots[:0], window.Slices...)
	window.Slices = window.Slices[:0]
	for _, whole := range u.ofSlots {
		slot, at := &u.slots[whole.Task], &u.progress[whole.Task]
		for start := whole.Start; start < whole.End; {
			stage := slot.Stages[at.stage]
			task := &u.tasks[stage]
			end := min(whole.End, start+task.Budget-at.given)
			job := slot.Job + whole.Job*int64(slot.Period/task.Period)
			window.Slices = append(window.Slices, Slice{Task: stage, Job: job, CPU: whole.CPU, Start: start, End: end})
			at.given += end - start
			if at.given == task.Budget {
				*at = slotProgress{stage: (at.stage + 1) % len(slot.Stages)}
			}
			start = end
		}
	}
	sortSlices(window.Slices)
	return nil
}
