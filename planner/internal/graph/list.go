package graph

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/planner/internal/witness"
)

// Order says which of the jobs that are ready get the CPUs. In all but Unbroken,
// a job that can wait no longer comes first.
type Order int

// The orders, from the one with the least latency.
const (
	GraphsAlone Order = iota // GraphsFirst, without the free tasks
	GraphsFirst              // the paths with the least slack, and then free tasks by deadline
	UrgentFirst              // the urgent paths by slack, and then all else by deadline
	ByDeadline               // the earliest inherited deadline
	ByLaxity                 // the earliest latest start
	Unbroken                 // ByLaxity without preemption: the longest path first
)

const (
	// maxJobs bounds the jobs of a hyperperiod, and maxCells those times the nodes.
	maxJobs, maxCells = 50_000, 8_000_000
	// maxGraphJobs bounds the jobs that may each become a slot.
	maxGraphJobs = 8192
	// settlingRounds is how many hyperperiods a list schedule has to repeat itself in.
	settlingRounds = 5
)

// Hyperperiod returns that of the whole set, and whether a list schedule can cover it.
func (s Set) Hyperperiod() (length time.Duration, within bool) {
	length, within = periods.Hyperperiod(s, func(node Node) time.Duration { return node.Period }, witness.MaxHyperperiod)
	var jobs, graphJobs int64
	for _, node := range s {
		count := min(int64(length/node.Period), maxJobs+1)
		jobs += count
		if !node.Free {
			graphJobs += count
		}
	}
	return length, within && graphJobs <= maxGraphJobs && jobs <= min(maxJobs, maxCells/int64(len(s)))
}

// lister makes a list schedule.
type lister struct {
	set    Set
	cpus   int
	order  Order
	length time.Duration   // the hyperperiod
	listed []int           // the nodes that take part
	slack  []time.Duration // by node
	jobs   []listedJob     // by node: its first that has not ended
	ready  []int

	// Of the latest hyperperiod.
	runs    []run
	dropped bool // a free task's job
}

type listedJob struct {
	number  int64 // below 0 before the node's offset, as the schedule is to repeat
	left    time.Duration
	running bool
	class   int // the lower class goes first, and within it the lower key
	key     time.Duration
}

type run struct {
	node       int
	job        int64
	start, end time.Duration
}

// List cuts slots where a list schedule puts each job of a hyperperiod. It finds
// none if a graph's job misses. The set must have been tightened.
//
// If the free tasks all fit that schedule too, it is returned, by slot. If not,
// they may still fit between the slots in another.
func (s Set) List(cpus int, order Order, effort *witness.Effort) (slots []Slot, schedule []witness.Run) {
	l := newLister(s, cpus, order)
	if l == nil || !l.settle(effort) {
		return nil, nil
	}
	slots, schedule = l.cut()
	if l.dropped || len(l.listed) < len(s) {
		return slots, nil
	}
	return slots, schedule
}

// newLister takes every node if it can, or else those in step with the graphs.
func newLister(s Set, cpus int, order Order) *lister {
	length, whole := s.Hyperperiod()
	if !whole || order == GraphsAlone {
		var within bool
		length, within = slices.DeleteFunc(slices.Clone(s), func(node Node) bool { return node.Free }).Hyperperiod()
		if !within {
			return nil
		}
	}
	l := &lister{set: s, cpus: cpus, order: order, length: length, jobs: make([]listedJob, len(s))}
	for i, end := range s.earliestEnds() {
		node := &s[i]
		l.slack = append(l.slack, node.Deadline-end)
		l.jobs[i] = listedJob{number: -int64(node.Release / node.Period), left: node.Budget}
		inStep := order != GraphsAlone && length%node.Period == 0 && length/node.Period <= maxJobs
		if !node.Free || inStep {
			l.listed = append(l.listed, i)
		}
	}
	return l
}

// settle schedules hyperperiods until one leaves every node where it found it.
func (l *lister) settle(effort *witness.Effort) bool {
	for round := range time.Duration(settlingRounds) {
		before := slices.Clone(l.jobs)
		l.runs, l.dropped = l.runs[:0], false
		for now, end := round*l.length, (round+1)*l.length; now < end; {
			next, inTime := l.gather(now)
			if !inTime || !effort.Spend(len(l.listed)+sortSteps*len(l.ready)) {
				return false
			}
			now = l.serve(now, min(next, end))
		}
		changed := func(i int) bool {
			jobs := int64(l.length / l.set[i].Period)
			return l.jobs[i].number != before[i].number+jobs || l.jobs[i].left != before[i].left
		}
		if !slices.ContainsFunc(l.listed, changed) {
			return true
		}
	}
	return false
}

// sortSteps is the effort of ranking a job and sorting it in.
const sortSteps = 8

func (l *lister) shift(i int) time.Duration { return time.Duration(l.jobs[i].number) * l.set[i].Period }

func (l *lister) latestStart(i int) time.Duration {
	return l.set[i].Deadline + l.shift(i) - l.jobs[i].left
}

func (l *lister) endJob(i int) {
	l.jobs[i] = listedJob{number: l.jobs[i].number + 1, left: l.set[i].Budget}
}

// gather lists the jobs that are ready, in order, and returns the next release.
func (l *lister) gather(now time.Duration) (next time.Duration, inTime bool) {
	l.ready, next = l.ready[:0], now+l.length
	for _, i := range l.listed {
		node := &l.set[i]
		for l.latestStart(i) < now {
			if !node.Free {
				return 0, false
			}
			l.dropped = true
			l.endJob(i)
		}
		pending := func(before int) bool { return l.jobs[before].number <= l.jobs[i].number }
		if release := node.Release + l.shift(i); release > now {
			next = min(next, release)
		} else if !slices.ContainsFunc(node.After, pending) {
			l.rank(i, now)
			l.ready = append(l.ready, i)
		}
	}
	slices.SortFunc(l.ready, l.compare)
	return next, true
}

func (l *lister) rank(i int, now time.Duration) {
	const favoured, other, classes = 0, 1, 2
	node, job := &l.set[i], &l.jobs[i]
	job.class, job.key = other, node.Deadline+l.shift(i)
	switch {
	case l.order >= ByLaxity:
		job.key = l.latestStart(i)
	case !node.Free && (l.order <= GraphsFirst || l.order == UrgentFirst && node.Urgent):
		job.class, job.key = favoured, l.slack[i]
	}
	mustRun := l.latestStart(i) == now
	if l.order == Unbroken {
		mustRun = job.running
	}
	if mustRun {
		job.class -= classes
	}
}

func (l *lister) compare(a, b int) int {
	first, second := &l.jobs[a], &l.jobs[b]
	switch {
	case first.class != second.class:
		return first.class - second.class
	case first.key != second.key:
		return cmp.Compare(first.key, second.key)
	case first.running == second.running:
		return a - b
	case first.running:
		return -1
	}
	return 1
}

// seat moves the ready jobs that get a CPU to the front, and returns how many they
// are. It passes over a job whose CPUs are all taken by others with the same tie.
func (l *lister) seat() (served int) {
	for at, i := range l.ready {
		if served == l.cpus {
			break
		}
		if tie := l.set[i].Tie; tie == nil || l.sharing(tie, l.ready[:served]) < tie.Len() {
			l.ready[served], l.ready[at] = i, l.ready[served]
			served++
		}
	}
	return served
}

func (l *lister) sharing(tie *affinity.Set, nodes []int) (count int) {
	for _, i := range nodes {
		if l.set[i].Tie == tie {
			count++
		}
	}
	return count
}

// serve runs the first jobs until something changes, and returns when that is.
func (l *lister) serve(now, until time.Duration) time.Duration {
	served := l.seat()
	for _, i := range l.ready[:served] {
		until = min(until, now+l.jobs[i].left)
	}
	for _, i := range l.ready[served:] {
		l.jobs[i].running = false
		if latest := l.latestStart(i); latest > now {
			until = min(until, latest)
		}
	}
	for _, i := range l.ready[:served] {
		job := &l.jobs[i]
		l.runs = append(l.runs, run{i, job.number, now, until})
		job.running = true
		job.left -= until - now
		if job.left == 0 {
			l.endJob(i)
		}
	}
	return until
}
