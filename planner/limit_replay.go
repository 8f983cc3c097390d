package planner

import (
	"slices"
	"sort"
	"time"

	"github.com/fnedf/fnedf/internal/periods"
)

const (
	// A plan is recorded only if a hyperperiod has at most so many jobs, and so
	// many jobs times tasks.
	maxReplayJobs, maxReplayCells = 50_000, 1_000_000
	// replayTries is how many hyperperiods a plan has to settle in.
	replayTries = 2
)

// replay repeats one hyperperiod of a recorded plan, after what led up to it.
type replay struct {
	tasks  []Admitted
	length time.Duration // the hyperperiod
	// recorded[loop:] is what repeats.
	recorded []Window
	loop, at int
	rounds   int64
}

// uncut returns the plan that the set would have without the limit, if that
// provably keeps it. Frames would cut long jobs, or move them, for nothing.
//
// A plan never ends, so the only one that can be checked is one that repeats.
func (s *taskSet) uncut() scheduler {
	length, worthwhile := s.replayLength()
	if !worthwhile {
		return nil
	}
	plan, err := s.planUnlimited()
	if err != nil {
		return nil
	}
	r := &replay{tasks: s.tasks, length: length}
	if !r.record(plan) || !r.keeps(s.config.Limit, s.config.CPUs) {
		return nil
	}
	return r
}

// replayLength returns the hyperperiod, if it is small enough to record, and the
// set has enough work that outlasts a frame to be worth it.
func (s *taskSet) replayLength() (hyperperiod time.Duration, worthwhile bool) {
	if !s.hasLongJobs() || firstSporadic(s.tasks) >= 0 {
		return 0, false
	}
	hyperperiod, within := periods.Hyperperiod(s.tasks, func(task Admitted) time.Duration { return task.Period }, maxTime)
	if !within {
		return 0, false
	}
	var lastOffset time.Duration
	for _, task := range s.tasks {
		lastOffset = max(lastOffset, task.Offset)
	}
	var jobs int64
	for _, task := range s.tasks {
		jobs += min(task.Jobs(lastOffset+hyperperiod+s.config.Limit.Period), maxReplayJobs+1)
	}
	return hyperperiod, jobs <= min(maxReplayJobs, maxReplayCells/int64(len(s.tasks)))
}

// record reads the plan up to the end of a hyperperiod in which every task gets
// just its jobs' budgets. Each is then where it was before, so that can repeat.
func (r *replay) record(plan scheduler) bool {
	var now, start time.Duration
	for _, task := range r.tasks {
		start = max(start, task.Offset)
	}
	for range replayTries {
		owed := make([]time.Duration, len(r.tasks))
		for i, task := range r.tasks {
			owed[i] = r.length / task.Period * task.Budget
		}
		// Both ends are releases, so windows end there.
		for now < start+r.length {
			var window Window
			if plan.next(&window) != nil {
				return false
			}
			r.recorded = append(r.recorded, window)
			now = window.End
			if now <= start {
				r.loop = len(r.recorded)
				continue
			}
			for _, slice := range window.Slices {
				owed[slice.Task] -= slice.End - slice.Start
			}
		}
		if slices.Max(owed) == 0 && slices.Min(owed) == 0 {
			return true
		}
		start, r.loop = now, len(r.recorded)
	}
	return false
}

// next gives a window's costs and networks only once, as they arose only once.
func (r *replay) next(window *Window) error {
	if r.at == len(r.recorded) {
		r.at, r.rounds = r.loop, r.rounds+1
	}
	source, shift := &r.recorded[r.at], time.Duration(r.rounds)*r.length
	r.at++
	window.Start, window.End = source.Start+shift, source.End+shift
	if r.rounds == 0 {
		window.SolveTime, window.LayoutTime, window.Networks = source.SolveTime, source.LayoutTime, source.Networks
	}
	for _, slice := range source.Slices {
		slice.Job += int64(shift / r.tasks[slice.Task].Period)
		slice.Start, slice.End = slice.Start+shift, slice.End+shift
		window.Slices = append(window.Slices, slice)
	}
	return nil
}

// keeps reports whether every CPU idles as much in any Period as frames would have
// it idle on average. Ordinary threads must not starve either, as the planner may
// be one of them: shortly before each piece, some CPU must have idled a while.
func (r replay) keeps(limit Limit, cpus int) bool {
	span := limit.shortly()
	busy, starts := make([]busyTime, cpus), []time.Duration{}
	last := make([]Slice, cpus)
	end := r.recorded[len(r.recorded)-1].End + limit.Period
	for window := (Window{}); window.End < end; {
		window.Slices = window.Slices[:0]
		_ = r.next(&window) // a replay cannot fail
		for _, slice := range window.Slices {
			if before := last[slice.CPU]; before.End != slice.Start || before.Task != slice.Task || before.Job != slice.Job {
				starts = append(starts, slice.Start)
			}
			last[slice.CPU] = slice
			busy[slice.CPU].add(slice)
			// The busiest stretch ends where some slice does.
			if busy[slice.CPU].within(limit.Period, slice.End) > limit.Runtime-limit.debt() {
				return false
			}
		}
	}
	return !slices.ContainsFunc(starts, func(start time.Duration) bool {
		return !slices.ContainsFunc(busy, func(cpu busyTime) bool { return cpu.within(span, start) <= span-limit.debt() })
	})
}

// busyTime lists when a CPU is busy.
type busyTime []busyStretch

type busyStretch struct {
	start, end time.Duration
	before     time.Duration // the sum of the earlier ones
}

func (b *busyTime) add(slice Slice) {
	*b = append(*b, busyStretch{slice.Start, slice.End, b.upTo(slice.Start)})
}

func (b busyTime) upTo(instant time.Duration) time.Duration {
	begun := sort.Search(len(b), func(i int) bool { return b[i].start >= instant })
	if begun == 0 {
		return 0
	}
	last := b[begun-1]
	return last.before + min(last.end, instant) - last.start
}

// within is the busy time in a span that ends at the given instant.
func (b busyTime) within(span, end time.Duration) time.Duration {
	return b.upTo(end) - b.upTo(end-span)
}
