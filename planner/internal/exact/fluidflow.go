package exact

import (
	"errors"
	"math"
	"math/big"
	"math/bits"
	"slices"
)

// ErrNoFlow says that the jobs' work does not fit before their deadlines.
var ErrNoFlow = errors.New("the network has no complete flow, which admission rules out")

// fluidNetwork is fn-EDF's network in numbers of any size.
//
// Jobs stand in the order of their deadlines. With N of them, and counting
// from 0, job i pays i+1 in window 0, and every job pays N+k in window k.
type fluidNetwork struct {
	jobs    []fluidJob
	windows []fluidWindow
	flows   []big.Int // a row for each job; stale unless the window carries the job
	sending indexSet  // the jobs with supply left

	// No window from frontier on has flow yet, so none beyond it is worth a look.
	frontier              int
	queue                 []int
	seenJobs, seenWindows indexSet
	amount, spare         big.Int
}

type fluidJob struct {
	supply  big.Int  // not yet sent
	windows int      // how many lie before its deadline
	from    int      // in a search: the window that led here, or nobody
	full    indexSet // the windows that it fills
}

type fluidWindow struct {
	length  big.Int
	room    big.Int  // capacity not yet used
	from    int      // in a search: the job that led here
	carried indexSet // the jobs that have flow here
}

// indexSet is a set of small numbers, a bit for each.
type indexSet []uint64

func (s *indexSet) reset(size int) {
	*s = slices.Grow((*s)[:0], size/64+1)[:size/64+1]
	clear(*s)
}

func (s indexSet) has(i int) bool { return s[i>>6]&(1<<(i&63)) != 0 }

func (s indexSet) put(i int, present bool) {
	s[i>>6] &^= 1 << (i & 63)
	if present {
		s[i>>6] |= 1 << (i & 63)
	}
}

// flow returns what a job sends to a window.
func (n *fluidNetwork) flow(job, window int) *big.Int {
	flow := &n.flows[job*len(n.windows)+window]
	if !n.windows[window].carried.has(job) {
		flow.SetInt64(0)
	}
	return flow
}

func (n *fluidNetwork) cost(job, window int) int {
	if window == 0 {
		return job + 1
	}
	return len(n.jobs) + window
}

// solve sends all supply at the least cost, by successive shortest paths. It
// uses up the supplies and the room.
func (n *fluidNetwork) solve() error {
	size := len(n.jobs) * len(n.windows)
	n.flows = slices.Grow(n.flows[:0], size)[:size]
	n.sending.reset(len(n.jobs))
	for i := range n.jobs {
		n.jobs[i].full.reset(len(n.windows))
		n.sending.put(i, n.jobs[i].supply.Sign() > 0)
	}
	for k := range n.windows {
		n.windows[k].carried.reset(len(n.jobs))
	}
	n.fill(0)
	n.frontier = 1
	for least := 0; slices.Max(n.sending) != 0; {
		var window int
		window, least = n.search(least)
		if window == 0 {
			return ErrNoFlow
		}
		if n.jobs[n.windows[window].from].from == nobody {
			n.fill(window)
		} else {
			n.augment(window)
		}
		n.frontier = max(n.frontier, window+1)
	}
	return nil
}

// fill sends all that can go straight to a window.
func (n *fluidNetwork) fill(index int) {
	window := &n.windows[index]
	for i := 0; i < len(n.jobs) && window.room.Sign() > 0; i++ {
		if job := &n.jobs[i]; n.sending.has(i) && index < job.windows && !job.full.has(index) {
			lower(n.amount.Sub(&window.length, n.flow(i, index)), &job.supply)
			lower(&n.amount, &window.room)
			window.room.Sub(&window.room, &n.amount)
			n.move(i, nobody, index)
		}
	}
}

// origin is a job's flow in a window, or with nobody its supply.
func (n *fluidNetwork) origin(job, window int) *big.Int {
	if window == nobody {
		return &n.jobs[job].supply
	}
	return n.flow(job, window)
}

// move takes amount of a job's work from an origin to a window.
func (n *fluidNetwork) move(job, from, to int) {
	origin, flow := n.origin(job, from), n.flow(job, to)
	if left := origin.Sub(origin, &n.amount).Sign() > 0; from == nobody {
		n.sending.put(job, left)
	} else {
		n.windows[from].carried.put(job, left)
		n.jobs[job].full.put(from, false)
	}
	n.windows[to].carried.put(job, true)
	n.jobs[job].full.put(to, flow.Add(flow, &n.amount).Cmp(&n.windows[to].length) == 0)
}

// fluidSearch is the state of a search for the cheapest window with room.
type fluidSearch struct {
	window, cost int
	least        int // no path costs less
}

// search finds a cheapest path to a window with room, given that none costs
// less than least, or else returns window 0.
//
// Passing through a later window is free, since all jobs pay the same there.
// Only window 0 has a price, and a path passes it at most once.
func (n *fluidNetwork) search(least int) (window, cost int) {
	open := 1
	for open < len(n.windows) && n.windows[open].room.Sign() == 0 {
		open++
	}
	best := fluidSearch{cost: math.MaxInt, least: max(least, n.cost(0, open))}
	n.seenJobs.reset(len(n.jobs))
	n.seenWindows.reset(len(n.windows))
	n.seenWindows.put(0, true)
	n.queue = n.queue[:0]
	n.reach(n.sending, nobody)
	n.explore(0, &best)

	entry := 0
	for entry < len(n.jobs) && (!n.seenJobs.has(entry) || n.jobs[entry].full.has(0)) {
		entry++
	}
	n.windows[0].from = entry
	for i := len(n.jobs) - 1; i >= 0 && entry < len(n.jobs) && best.cost > best.least; i-- {
		if !n.seenJobs.has(i) && n.windows[0].carried.has(i) {
			n.seenJobs.put(i, true)
			n.jobs[i].from, n.queue = 0, append(n.queue[:0], i)
			n.explore(entry-i, &best)
		}
	}
	// What a whole search could not reach, no later one can.
	for k := open; k < n.frontier && best.cost > best.least; k++ {
		if !n.seenWindows.has(k) {
			n.windows[k].room.SetInt64(0)
		}
	}
	return best.window, best.cost
}

// reach queues those of the jobs that the search has not seen.
func (n *fluidNetwork) reach(jobs indexSet, from int) {
	for word := range jobs {
		for fresh := jobs[word] &^ n.seenJobs[word]; fresh != 0; fresh &= fresh - 1 {
			job := word*64 + bits.TrailingZeros64(fresh)
			n.jobs[job].from, n.queue = from, append(n.queue, job)
		}
		n.seenJobs[word] |= jobs[word]
	}
}

// explore follows the free edges from the queued jobs, which it cost toll to reach.
func (n *fluidNetwork) explore(toll int, best *fluidSearch) {
	for at := 0; at < len(n.queue); at++ { //nolint:intrange // the queue grows meanwhile
		job := n.queue[at]
		end := min(n.frontier+1, n.jobs[job].windows)
		for word, full := range n.jobs[job].full {
			for fresh := ^(full | n.seenWindows[word]); fresh != 0; fresh &= fresh - 1 {
				k := word*64 + bits.TrailingZeros64(fresh)
				if k >= end {
					break
				}
				n.seenWindows.put(k, true)
				n.windows[k].from = job
				if cost := toll + n.cost(job, k); cost < best.cost && n.windows[k].room.Sign() > 0 {
					best.window, best.cost = k, cost
				}
				if best.cost <= best.least {
					return
				}
				n.reach(n.windows[k].carried, k)
			}
		}
	}
}

// augment sends all that fits along the path that the search found.
func (n *fluidNetwork) augment(last int) {
	amount := n.amount.Set(&n.windows[last].room)
	for k := last; k != nobody; k = n.jobs[n.windows[k].from].from {
		job := n.windows[k].from
		lower(amount, n.spare.Sub(&n.windows[k].length, n.flow(job, k)))
		lower(amount, n.origin(job, n.jobs[job].from))
	}
	n.windows[last].room.Sub(&n.windows[last].room, amount)
	for k := last; k != nobody; k = n.jobs[n.windows[k].from].from {
		job := n.windows[k].from
		n.move(job, n.jobs[job].from, k)
	}
}
