package planner

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/internal/rtlimit"
	"github.com/fnedf/fnedf/internal/taskerr"
)

// binds reports whether the limit demands any idle time.
func (l Limit) binds() bool { return rtlimit.Limit(l).Binds() }

func (l Limit) valid() bool {
	return l == Limit{} || time.Millisecond <= l.Runtime && l.Runtime <= l.Period && l.Period <= maxTime
}

// fitsBeside reports whether the tasks' rates leave the CPUs room for more.
func (s *taskSet) fitsBeside(of func(Admitted) rate, more rate, cpus int) bool {
	total := totalLoad(s.tasks, of)
	total.add(more)
	return total.ceil() <= cpus
}

// ratesFit reports whether the tasks' rates fit the CPUs, beside the idle time
// that the limit demands.
func (s *taskSet) ratesFit(of func(Admitted) rate, cpus int) bool {
	idle := rate{0, 1}
	if s.config.Limit.binds() {
		idle = s.config.Limit.frame().idle(cpus)
	}
	return s.fitsBeside(of, idle, cpus)
}

// maxFrameJobs bounds the memory of a spreader, which holds a frame's plan.
const maxFrameJobs = 250_000

// checkFrameJobs refuses periods so short that reading a frame ahead would hang.
func (s *taskSet) checkFrameJobs() error {
	if !s.config.Limit.binds() {
		return nil
	}
	length, jobs, shortest := s.config.Limit.frame().length, time.Duration(0), 0
	for i, task := range s.tasks {
		jobs += length / task.Period
		if task.Period < s.tasks[shortest].Period {
			shortest = i
		}
	}
	if task := s.tasks[shortest]; jobs > maxFrameJobs {
		return taskerr.About(shortest, invalidf("the tasks release %d jobs in %v, and a plan within the kernel's real-time limit takes at most %d; "+
			"%s has a period of only %v: lengthen it, or check %s", jobs, length, maxFrameJobs, task.label(shortest), task.Period, option.Unit))
	}
	return nil
}

// packWithinLimit finds clusters that each hold their own idle time, so that no
// task need leave its cluster for the limit's sake. It returns nil if it cannot.
func (s *taskSet) packWithinLimit() []cluster {
	if !s.config.Limit.binds() {
		return pack(s.tasks, s.config.CPUs)
	}
	frame := s.config.Limit.frame()
	padded := slices.Clone(s.tasks)
	for i, task := range padded {
		padded[i].Budget = min(rate{frame.length, frame.length - frame.quota}.of(task.Budget), task.Deadline)
	}
	if totalLoad(padded, Admitted.density).ceil() > s.config.CPUs {
		return nil
	}
	clusters := pack(padded, s.config.CPUs)
	for _, group := range clusters {
		if part := (taskSet{tasks: group.own(s.tasks), config: s.config}); !part.ratesFit(Admitted.density, group.cpus) {
			return nil
		}
	}
	return clusters
}

// spreadIdle starts the policy behind a spreader.
func (s *taskSet) spreadIdle() (scheduler, error) {
	frame, idles := s.chooseFrame(Admitted.density, s.config.CPUs)
	tasks, config := s.tasks, s.config
	if !idles {
		tasks, config.Tick = s.withFillers(frame)
	}
	policy, err := s.policy.build(tasks, config)
	if err != nil {
		return nil, err
	}
	return newSpreader(policy, len(s.tasks), config.CPUs, frame), nil
}

// withFillers adds tasks that claim each frame's idle time, so that the policy
// itself makes room for it. It also returns a tick that divides their times.
func (s *taskSet) withFillers(frame frame) ([]Admitted, time.Duration) {
	cpus, tick := s.config.CPUs, periods.GCD(s.config.Tick, frame.length)
	idle := frame.idle(cpus)
	rounded := rate{(idle.work + tick - 1) / tick * tick, frame.length}
	if rounded.work <= idle.work+idle.work/4 && s.fitsBeside(Admitted.density, rounded, cpus) {
		idle = rounded
	}
	tasks := slices.Clone(s.tasks)
	for left := idle.work; left > 0; left -= frame.length {
		tasks = append(tasks, frame.filler(min(left, frame.length)))
	}
	return tasks, periods.GCD(tick, idle.work)
}
