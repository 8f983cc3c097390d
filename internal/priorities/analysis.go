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
	// lookLag is how long a task may go on after the guard's timer was due, with the time to lower it.
	lookLag = 50 * time.Microsecond
	// With less than leastGrace, the guard would cost as much as a dispatcher. With
	// mostGrace it costs a thousandth of the CPU, and more would only mean deeper debts.
	leastGrace, mostGrace = 250 * time.Microsecond, 16 * time.Millisecond
	// From cheapGrace up, the guard costs so little that half of the slack is better left to disturbances.
	cheapGrace = time.Millisecond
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
	if !c.keepsLimit(grace) {
		return proof{}, false
	}
	proved, from := proof{grace: grace}, 0
	for _, end := range c.levels() {
		bound, inTime := c.respond(c.tasks[:from], c.tasks[from:end], grace)
		if !inTime {
			return proof{}, false
		}
		proved.bounds = append(proved.bounds, bound)
		from = end
	}
	return proved, true
}

func (c cpu) keepsLimit(grace time.Duration) bool {
	limit := c.machine.Limit
	if limit.Runtime >= limit.Period {
		return true
	}
	var idle member
	idle.Admitted = planner.Admitted{Task: planner.Task{Period: limit.Period, Deadline: limit.Period}, Budget: limit.Period - limit.Runtime}
	_, inTime := c.respond(c.tasks, []*member{&idle}, grace)
	return inTime
}

// respond returns how long the CPU can be busy with the peers of one priority and the tasks
// above them. That bounds each peer's response, whichever the kernel takes first.
func (c cpu) respond(above, peers []*member, grace time.Duration) (busy time.Duration, inTime bool) {
	deadline, own := peers[0].Deadline, time.Duration(0)
	for _, peer := range peers {
		deadline = min(deadline, peer.Deadline)
		own += peer.Budget
	}
	for busy = own; busy <= deadline && *c.effort > 0; {
		*c.effort -= effort(len(above) + len(peers))
		demand := own + c.guarding(above, peers, grace, busy)
		for _, task := range above {
			demand += task.demand(busy)
		}
		if demand <= busy {
			return busy, true
		}
		busy = demand
	}
	return 0, false
}

// guarding is what the guard's looks take of a time, and what the worst culprit gets past them.
func (c cpu) guarding(above, peers []*member, grace, in time.Duration) time.Duration {
	if grace == 0 {
		return 0
	}
	if len(peers) == 1 { // it is promised nothing if it is the culprit itself
		peers = nil
	}
	var worst time.Duration
	for _, suspects := range [][]*member{above, peers} {
		for _, task := range suspects {
			worst = max(worst, task.excess(grace, in))
		}
	}
	// It also wakes to give a culprit of any priority its own back, at most once in a period of that.
	looks := timesIn(in, leastSleep(grace))
	return worst + lookCost*(looks+min(looks, timesIn(in, c.shortest)))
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
	return allowed - m.demand(in) + unseen + grace + lookLag
}
