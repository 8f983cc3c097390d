// Package graph cuts the time of tasks that follow one another into slots. No
// slot opens before those of its predecessors have closed, so any schedule that
// keeps each job within its slot keeps every edge.
package graph

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/affinity"
)

// Node is one task, or several whose jobs run one after another.
type Node struct {
	Stages         []int // the tasks, in order
	Budget, Period time.Duration
	// Release and Deadline are the instants of job 0, at most a period apart.
	Release, Deadline time.Duration
	After             []int // earlier nodes of the same period
	// Free marks a task that has no edge. Its slot is all its time.
	Free bool
	// Urgent marks a node that leads to a deadline shorter than the period.
	Urgent bool
	// Tie has the CPUs that the node may use, or is nil for all. Nodes with the same
	// CPUs have the same pointer, and only they can share a slot.
	Tie *affinity.Set
}

// Set is any number of graphs. Each node comes after its predecessors.
type Set []Node

// Slot is a recurring stretch of time, in which its stages run in order.
type Slot struct {
	Stages []int
	Job    int64 // the stages' job in the first of these stretches
	// Start and End are those of the first stretch.
	Start, End     time.Duration
	Budget, Period time.Duration
}

func (n *Node) slot(start, end time.Duration) Slot {
	return Slot{Stages: n.Stages, Start: start, End: end, Budget: n.Budget, Period: n.Period}
}

// start returns when the node can begin, given its predecessors' ends.
func (n *Node) start(ends []time.Duration) time.Duration {
	start := n.Release
	for _, before := range n.After {
		start = max(start, ends[before])
	}
	return start
}

// earliestEnds returns when each node would end, with a CPU for each.
func (s Set) earliestEnds() []time.Duration {
	ends := make([]time.Duration, len(s))
	for i := range s {
		ends[i] = s[i].start(ends) + s[i].Budget
	}
	return ends
}

// TooLong returns the tasks of the path that ends furthest past its deadline
// whatever the CPUs, and by how much. There is none if every path fits.
func (s Set) TooLong() (path []int, excess time.Duration) {
	ends, last := s.earliestEnds(), -1
	for i := range s {
		if late := ends[i] - s[i].Deadline; late > excess {
			last, excess = i, late
		}
	}
	for last >= 0 {
		node := &s[last]
		path = append(slices.Clone(node.Stages), path...)
		start := ends[last] - node.Budget
		last = -1
		if i := slices.IndexFunc(node.After, func(before int) bool { return ends[before] == start }); i >= 0 {
			last = node.After[i]
		}
	}
	return path, excess
}

// Tightened returns the set with each deadline earlier by up to the margin, and
// early enough for the node's successors.
func (s Set) Tightened(margin time.Duration) Set {
	tight := slices.Clone(s)
	for i, end := range s.earliestEnds() {
		tight[i].Deadline = max(end, s[i].Deadline-margin)
	}
	return tight.inherit()
}

// inherit passes deadlines and urgency back along the edges, in place.
func (s Set) inherit() Set {
	for _, node := range slices.Backward(s) {
		for _, before := range node.After {
			s[before].Deadline = min(s[before].Deadline, node.Deadline-node.Budget)
			s[before].Urgent = s[before].Urgent || node.Urgent
		}
	}
	return s
}

// Joined makes one node of each path with no fork, join, release or deadline of
// its own inside it. The set must have been tightened.
func (s Set) Joined() Set {
	successors := make([]int, len(s))
	for _, node := range s {
		for _, before := range node.After {
			successors[before]++
		}
	}
	var joined Set
	place := make([]int, len(s))
	for i, node := range s {
		onlyEdge := len(node.After) == 1 && successors[node.After[0]] == 1
		if onlyEdge && joined[place[node.After[0]]].leadsInto(&node) {
			place[i] = place[node.After[0]]
			path := &joined[place[i]]
			path.Stages = append(path.Stages, node.Stages...)
			path.Budget += node.Budget
			path.Deadline = node.Deadline
			continue
		}
		node.Stages, node.After = slices.Clone(node.Stages), slices.Clone(node.After)
		for k, before := range node.After {
			node.After[k] = place[before]
		}
		place[i] = len(joined)
		joined = append(joined, node)
	}
	return joined
}

// leadsInto reports whether the two nodes keep their own times, wherever their
// work lies between the first's release and the second's deadline.
func (n *Node) leadsInto(next *Node) bool {
	released := next.Release <= n.Release+n.Budget
	inTime := next.Deadline-next.Budget <= n.Deadline
	return n.Tie == next.Tie && released && inTime && next.Deadline-n.Release <= n.Period
}

// Serial makes a single path of each graph that can run so. Such a path needs no
// more of a CPU than its work. The set must have been tightened.
func (s Set) Serial() Set {
	var serial Set
	for _, members := range s.graphs() {
		// Inherited deadlines rise along every edge, so this order keeps the edges.
		byDeadline := slices.Clone(members)
		slices.SortStableFunc(byDeadline, func(a, b int) int { return cmp.Compare(s[a].Deadline, s[b].Deadline) })
		if s.fitsInTurn(byDeadline) {
			for k, member := range byDeadline {
				node := s[member]
				node.After = nil
				if k > 0 {
					node.After = []int{len(serial) - 1}
				}
				serial = append(serial, node)
			}
			continue
		}
		first := len(serial)
		for _, member := range members {
			node := s[member]
			node.After = slices.Clone(node.After)
			for k, before := range node.After {
				place, _ := slices.BinarySearch(members, before)
				node.After[k] = first + place
			}
			serial = append(serial, node)
		}
	}
	return serial.inherit()
}

func (s Set) fitsInTurn(order []int) bool {
	var end time.Duration
	for _, i := range order {
		end = max(end, s[i].Release) + s[i].Budget
		if end > s[i].Deadline {
			return false
		}
	}
	return true
}

// graphs lists the nodes of each graph, in order.
func (s Set) graphs() (graphs [][]int) {
	leader := make([]int, len(s))
	find := func(i int) int {
		for leader[i] != i {
			leader[i] = leader[leader[i]]
			i = leader[i]
		}
		return i
	}
	for i, node := range s {
		leader[i] = i
		for _, before := range node.After {
			leader[find(i)] = find(before)
		}
	}
	byLeader := make([][]int, len(s))
	for i := range s {
		byLeader[find(i)] = append(byLeader[find(i)], i)
	}
	return slices.DeleteFunc(byLeader, func(members []int) bool { return members == nil })
}

// Cut gives each node the same slot in every period. The nodes of a path share a
// part of its slack, from 0 to 1, by their budgets. The set must have been tightened.
func (s Set) Cut(part float64, tick time.Duration) []Slot {
	following := make([]time.Duration, len(s)) // the most work on a path after each node
	for i, node := range slices.Backward(s) {
		for _, before := range node.After {
			following[before] = max(following[before], node.Budget+following[i])
		}
	}
	slots, ends := make([]Slot, len(s)), make([]time.Duration, len(s))
	for i := range s {
		node := &s[i]
		start := node.start(ends)
		slack := node.Deadline - start - node.Budget
		if !node.Free {
			share := part * float64(node.Budget) / float64(node.Budget+following[i])
			slack = time.Duration(share * float64(slack)).Truncate(tick)
		}
		ends[i] = start + node.Budget + slack
		slots[i] = node.slot(start, ends[i])
	}
	return slots
}
