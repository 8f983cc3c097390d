package priorities

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner"
)

const (
	// lookCost is what each waking of the guard takes from its CPU, on a virtual machine.
	lookCost = 25 * time.Microsecond
	// serviceCost is what it takes to release a job to a program, and to hear of its end.
	serviceCost = 2 * lookCost
	// lookLag is how long a task may go on after the guard's timer was due, with the time to lower it.
	lookLag = 50 * time.Microsecond
	// With less than leastGrace, the guard would cost as much as a dispatcher. With
	// mostGrace it costs a thousandth of the CPU, and more would only mean deeper debts.
	leastGrace, mostGrace = 250 * time.Microsecond, 16 * time.Millisecond
	// From cheapGrace up, the guard costs so little that half of the slack is better left to disturbances.
	cheapGrace = time.Millisecond
	// Beyond longestPardon, most debts are paid off anyway.
	longestPardon = time.Second
)

// effort counts down the steps that a search may take, so that its answer is the same on every machine.
type effort int

// A cpu is the tasks of one CPU, the most urgent first.
type cpu struct {
	machine  Machine
	effort   *effort
	tasks    []*member
	load     float64
	shortest time.Duration // of their periods
}

func (c cpu) with(more []*member) cpu {
	c.tasks = slices.Clone(c.tasks)
	for _, task := range more {
		at, _ := slices.BinarySearchFunc(c.tasks, task.rank(), func(m *member, rank time.Duration) int { return cmp.Compare(m.rank(), rank) })
		c.tasks = slices.Insert(c.tasks, at, task)
		c.load += task.utilisation()
		c.shortest = min(cmp.Or(c.shortest, task.Period), task.Period)
	}
	return c
}

// levels returns where the tasks of each priority end, from the highest down. If there are too few priorities, neighbours share one.
func (c cpu) levels() []int {
	var ends []int
	for i, task := range c.tasks {
		if i+1 == len(c.tasks) || c.tasks[i+1].rank() != task.rank() {
			ends = append(ends, i+1)
		}
	}
	merged := make([]int, min(len(ends), c.machine.Priority-1))
	for level := range merged {
		merged[level] = ends[(level+1)*len(ends)/len(merged)-1]
	}
	return merged
}

// A proof is a grace for a CPU's guard, and each level's longest response with it.
type proof struct {
	grace  time.Duration // 0 if the CPU needs no guard
	bounds []time.Duration
}

// prove finds the longest grace with which the CPU's tasks meet their deadlines.
func (c cpu) prove() (proof, bool) {
	unguarded, fits := c.proveWith(0)
	if !fits || !slices.ContainsFunc(c.tasks, func(m *member) bool { return m.Guarded }) {
		return unguarded, fits
	}
	// A shorter grace costs more looks, so no bisection will do.
	for grace := mostGrace; grace >= leastGrace; grace = (grace * 3 / 4).Truncate(10 * time.Microsecond) {
		if proved, fits := c.proveWith(grace); fits {
			return proved, true
		}
	}
	return proof{}, false
}

// cautious gives up half of a long grace, so that even a runaway leaves the others some margin.
func (c cpu) cautious(longest proof) proof {
	if longest.grace <= cheapGrace || longest.grace == mostGrace {
		return longest
	}
	if proved, fits := c.proveWith(max(cheapGrace, longest.grace/2)); fits {
		return proved
	}
	return longest
}

func (c cpu) proveWith(grace time.Duration) (proof, bool) {
	if !c.keepsLimit(grace, 0) {
		return proof{}, false
	}
	proved, from := proof{grace: grace}, 0
	for _, end := range c.levels() {
		bound, inTime := c.respond(level{above: c.tasks[:from], peers: c.tasks[from:end], below: c.tasks[end:], grace: grace})
		if !inTime {
			return proof{}, false
		}
		proved.bounds = append(proved.bounds, bound)
		from = end
	}
	return proved, true
}

// pardon returns how soon a debt can be written off, or 0. No job may then meet two excesses, and the limit must bear them all.
func (c cpu) pardon(proved proof) time.Duration {
	for wait := max(slices.Max(proved.bounds), 2*proved.grace); wait <= longestPardon && proved.grace > 0; wait *= 2 {
		if c.keepsLimit(proved.grace, wait) {
			return wait
		}
	}
	return 0
}

func (c cpu) keepsLimit(grace, pardon time.Duration) bool {
	limit := c.machine.Limit
	if limit.Runtime >= limit.Period {
		return true
	}
	var idle member
	idle.Admitted = planner.Admitted{Task: planner.Task{Period: limit.Period, Deadline: limit.Period}, Budget: limit.Period - limit.Runtime}
	_, inTime := c.respond(level{above: c.tasks, peers: []*member{&idle}, grace: grace, pardon: pardon})
	return inTime
}

// A level is the peers of one priority, and what they must allow for.
type level struct {
	above, peers, below []*member
	grace, pardon       time.Duration
}

// respond returns how long the CPU can be busy with a level's peers and the tasks above
// them. That bounds each peer's response, whichever the kernel takes first.
func (c cpu) respond(l level) (busy time.Duration, inTime bool) {
	deadline, own := l.peers[0].Deadline, time.Duration(0)
	for _, peer := range l.peers {
		deadline = min(deadline, peer.Deadline)
		own += peer.Budget
	}
	holders := l.holders()
	for busy = own; busy <= deadline && *c.effort > 0; {
		*c.effort -= effort(len(c.tasks))
		demand := own + l.blocking(holders, busy) + c.guarding(l, busy)
		for _, task := range l.above {
			demand += task.demand(busy)
		}
		for _, task := range l.below {
			if task.Served {
				demand += serviceCost * timesIn(busy, task.Period)
			}
		}
		if demand <= busy {
			return busy, true
		}
		busy = demand
	}
	return 0, false
}

// blocking is how long less urgent threads can run in a time, as the holders of locks that the level waits for.
// One that is not in a section when the time begins cannot get to one, so each does so at most once.
// A thread that is no task's may be a holder too.
func (l level) blocking(holders map[*group]time.Duration, in time.Duration) (sum time.Duration) {
	for _, waiters := range [][]*member{l.above, l.peers} {
		for _, waiter := range waiters {
			if waiter.Blocking > 0 {
				sum += waiter.Blocking * min(timesIn(in, waiter.Period), max(1, holders[waiter.group]))
			}
		}
	}
	return sum
}

// holders counts each group's tasks below the level.
func (l level) holders() map[*group]time.Duration {
	counts := map[*group]time.Duration{}
	for _, task := range l.below {
		if task.Locks != "" {
			counts[task.group]++
		}
	}
	return counts
}

// guarding is what the guard's looks take of a time, and what the worst fault gets past them.
func (c cpu) guarding(l level, in time.Duration) time.Duration {
	if l.grace == 0 {
		return 0
	}
	worst := l.worstFault(in)
	if l.pardon > 0 {
		worst += l.worstFault(l.pardon) * timesIn(in, l.pardon)
	}
	// It also wakes to give a culprit of any priority its own back, at most once in a period of that.
	looks := timesIn(in, leastSleep(l.grace))
	return worst + lookCost*(looks+min(looks, timesIn(in, c.shortest)))
}

// worstFault is the excess of one task, or to any peer outside it that of a whole group. A lone peer
// is promised nothing if it is the culprit itself.
func (l level) worstFault(in time.Duration) (worst time.Duration) {
	suspects, insiders := l.above, l.peers[0].group
	if len(l.peers) > 1 {
		suspects = slices.Concat(l.above, l.peers)
	}
	if slices.ContainsFunc(l.peers, func(peer *member) bool { return peer.group != insiders }) {
		insiders = nil
	}
	together := map[*group]time.Duration{}
	for _, task := range suspects {
		excess := task.excess(l.grace, in)
		if l.pardon > 0 && task.Guarded { // it comes with a fresh budget
			excess += task.Budget
		}
		if len(task.group.tasks) > 1 && task.group != insiders {
			together[task.group] += excess
			excess = together[task.group]
		}
		worst = max(worst, excess)
	}
	return worst
}

// timesIn is how many things that are a gap apart can fall into a time.
func timesIn(in, gap time.Duration) time.Duration { return (in + gap - 1) / gap }

func (m *member) demand(in time.Duration) time.Duration { return timesIn(in, m.Period) * m.Budget }

// excess is the most that an Account lets the task run in a time, beyond its demand.
func (m *member) excess(grace, in time.Duration) time.Duration {
	if !m.Guarded {
		return 0
	}
	saved := depth(m.Admitted)
	allowed, irregular := m.demand(in), m.Floods || saved > m.Budget
	if irregular {
		allowed = max(allowed, saved+earned(m.Budget, m.Period, in))
	}
	// Between two looks, what one job leaves unused may pay for the next one's overrun.
	unseen := earned(m.Budget, m.Period, saved+grace)
	if !irregular && saved+grace < m.Period {
		unseen = 0
	}
	// Likewise, one long wait for a lock may be taken for the blocking of several jobs.
	unseen += m.Blocking * (timesIn(saved+grace, m.Period) - 1)
	return allowed - m.demand(in) + unseen + grace + lookLag
}
