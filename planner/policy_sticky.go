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
	byLaxity bool   // waiting jobs rank by that, and not by deadline
	stopped  []bool // by task: the last solution cut its job short
	queue    []stickyJob
	gaps     []int64 // what is left of the window on CPUs whose jobs end in it
}

type stickyJob struct {
	task    int
	waiting bool
	due     int64
	wish    int64
}

func newFnSticky(tasks []Admitted, config Config, ahead guide) (scheduler, error) {
	return newFlowScheduler(tasks, config, ahead, newSticky(len(tasks), config.CPUs).allocate)
}

// newPatientEDF is fn-edf for a plan with margins. They already end each job early,
// so a job that can wait for a CPU gains nothing by preempting another.
func newPatientEDF(tasks []Admitted, config Config, ahead guide) (scheduler, error) {
	state := newSticky(len(tasks), config.CPUs)
	state.byLaxity = false
	return newFlowScheduler(tasks, config, ahead, state.allocate)
}

func newSticky(tasks, cpus int) *sticky {
	return &sticky{
		byLaxity: cpus > 1, // on a single CPU, deadlines are the better guide
		stopped:  make([]bool, tasks), queue: make([]stickyJob, 0, tasks), gaps: make([]int64, 0, cpus),
	}
}

func (s *sticky) allocate(f *flowAllocator, next *allocation) error {
	s.addJobs(f)
	return s.solve(f, next)
}

// addJobs ranks the running jobs first, and then by least laxity or earliest deadline.
func (s *sticky) addJobs(f *flowAllocator) {
	s.queue = s.queue[:0]
	for _, task := range f.byDeadline {
		job := &f.jobs[task]
		if job.work == 0 {
			continue
		}
		due := job.deadline
		if s.byLaxity {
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
