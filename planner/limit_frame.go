package planner

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/internal/rtlimit"
)

// frame is a promise of idle time: counting from 0, every CPU is idle for at
// least quota in each stretch of this length.
type frame struct {
	length, quota time.Duration
}

// debt is how far a CPU may fall behind with its idle time.
func (l Limit) debt() time.Duration { return rtlimit.Limit(l).Debt() }

// shortly is the time before a piece in which some CPU must have idled for a debt,
// in a plan without frames. Three frames are less than a run plans ahead.
func (l Limit) shortly() time.Duration { return 3 * l.frame().length }

// frame returns the longest frame that keeps the limit.
func (l Limit) frame() frame {
	length, quota := rtlimit.Limit(l).Frame()
	return frame{length, quota}
}

// idle is the rate of idle time that the frame takes from so many CPUs.
func (f frame) idle(cpus int) rate { return rate{f.quota * time.Duration(cpus), f.length} }

// filler is a hidden task that claims so much of each frame as idle time.
func (f frame) filler(budget time.Duration) Admitted {
	return Admitted{Task{WCET: budget, Period: f.length, Deadline: f.length}, budget}
}

// chooseFrame picks a frame in step with the periods, for which the tasks' rates
// leave room. It also reports whether any valid schedule idles enough in every
// frame by itself.
func (s *taskSet) chooseFrame(of func(Admitted) rate, cpus int) (chosen frame, idles bool) {
	longest := s.config.Limit.frame()
	chosen, least := longest, 2*float64(len(s.tasks))
	for _, length := range s.frameLengths(longest.length) {
		next := frame{length, longest.idle(1).of(length)}
		var work time.Duration
		for _, task := range s.tasks {
			work += task.mostWork(length)
		}
		if work <= time.Duration(cpus)*(length-next.quota) {
			return next, true
		}
		// The more periods a frame is in step with, the lower this share.
		if share := (rate{work, length}).float(); share < least && s.fitsBeside(of, next.idle(cpus), cpus) {
			chosen, least = next, share
		}
	}
	return chosen, false
}

// frameLengths lists lengths to try, longest first: the limit's own, and
// multiples and divisors of periods that exceed half of it.
func (s *taskSet) frameLengths(longest time.Duration) []time.Duration {
	var distinct []time.Duration
	for _, task := range s.tasks {
		distinct = append(distinct, task.Period)
	}
	slices.Sort(distinct)
	distinct = slices.Compact(distinct)

	const mostPeriods = 32 // of more, no frame is in step with many
	lengths, common := []time.Duration{longest}, time.Duration(1)
	for _, period := range distinct[:min(len(distinct), mostPeriods)] {
		if multiple, within := periods.LCM(common, period, longest); within {
			common = multiple
			lengths = append(lengths, longest/common*common)
		}
		if parts := (period-1)/longest + 1; parts == 1 {
			lengths = append(lengths, longest/period*period)
		} else if period%parts == 0 {
			lengths = append(lengths, period/parts)
		}
	}
	slices.SortFunc(lengths, func(a, b time.Duration) int { return cmp.Compare(b, a) })
	return slices.Compact(lengths)
}

// mostWork bounds what the task can run in one frame of the given length.
func (t Admitted) mostWork(length time.Duration) time.Duration {
	switch {
	case t.Sporadic != nil:
	case length%t.Period == 0 && t.Offset%t.Period == 0:
		return length / t.Period * t.Budget
	case t.Period%length == 0 && t.Offset%length == 0:
		return min(t.Budget, length)
	}
	return t.mostWorkAnywhere(length)
}

// mostWorkAnywhere bounds what the task can run in any stretch of the given length.
func (t Admitted) mostWorkAnywhere(length time.Duration) time.Duration {
	// The first job runs as late as it can, and the others as early.
	span := length + t.Deadline - t.Budget
	return min(span/t.Period*t.Budget+min(span%t.Period, t.Budget), length)
}
