package planner

import (
	"cmp"
	"slices"
)

// sticky is fn-edf's network with other costs in the first window. Running jobs
// rank ahead of the rest, and each job is cheap only for the time that it would
// get if nothing were ever preempted. So the flow departs from non-preemptive
// list scheduling only when a deadline demands it, and by as little as it can.
type sticky struct {
	stopped []bool // by task: the last solution cut its job short
	queue   []stickyJob
	gaps    []int64 // what is left of the window on CPUs whose jobs end in it
}

type stickyJob struct {
	task    int
	waiting bool
	due     int64
	wish    int64
}

func newFnSticky(tasks []Admitted, config Config, ahead guide) (scheduler, error) {
	state := newSticky(len(tasks), config.CPUs)
	return newFlowScheduler(tasks, config, ahead, func(f *flowAllocator, next *allocation) error {
		state.addJobs(f)
		return state.solve(f, next)
	})
}

func newSticky(tasks, cpus int) *sticky {
	return &sticky{stopped: make([]bool, tasks), queue: make([]stickyJob, 0, tasks), gaps: make([]int64, 0, cpus)}
}

// addJobs ranks the running jobs first, and then by least laxity or, on a single
// CPU, where that is the better guide, by earliest deadline.
func (s *sticky) addJobs(f *flowAllocator) {
	s.queue = s.queue[:0]
	for _, task := range f.byDeadline {
		job := &f.jobs[task]
		if job.work == 0 {
			continue
		}
		due := job.deadline
		if f.cpus > 1 {
			due -= job.work
		}
		s.queue = append(s.queue, stickyJob{task: task, waiting: s.stopped[task] || !job.ranUpTo(f.now), due: due})
	}
	slices.SortStableFunc(s.queue, func(a, b stickyJob) int {
		switch {
		case a.waiting == b.waiting:
			return cmp.Compare(a.due, b.due)
		case a.waiting:
			return 1
		}
		return -1
	})
	for i, job := range s.queue {
		f.add(job.task, i+1)
	}
}

// solve fills the first window on next.CPUs.
func (s *sticky) solve(f *flowAllocator, next *allocation) error {
	s.wish(f, next.CPUs)
	err := f.network.MinCost(int64(next.CPUs) * f.lengths[0])
	for _, job := range s.queue {
		s.stopped[job.task] = f.network.First(job.task) < job.wish
	}
	return f.record(next, err)
}

// wish gives each job in turn the CPU that falls free first.
func (s *sticky) wish(f *flowAllocator, cpus int) {
	s.gaps = s.gaps[:0]
	for i := range s.queue {
		job, gap := &s.queue[i], int64(0)
		if i < cpus {
			gap = f.lengths[0]
		} else if last := len(s.gaps) - 1; last >= 0 {
			gap, s.gaps = s.gaps[last], s.gaps[:last]
		}
		job.wish = min(gap, f.jobs[job.task].work)
		gap -= job.wish
		if gap > 0 {
			place, _ := slices.BinarySearch(s.gaps, gap)
			s.gaps = slices.Insert(s.gaps, place, gap)
		}
		f.network.Wish(job.task, job.wish)
	}
}
