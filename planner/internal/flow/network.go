// Package flow solves the flow network of one boundary after another.
//
// Jobs supply work, windows take it, and a job has an arc to each window before
// its deadline, as wide as the window is long. A unit in window 0 costs the
// job's rank; a unit in window k > 0 costs the same for every job, and more
// than any rank. A job due after the last window has one more arc, to the node
// "later", which takes any amount.
//
// So costs sit only at the ends of a path, and a shortest path is a matter of
// reachability. With at most 64 such nodes, a job's residual arcs are two machine
// words. The flow is kept from one boundary to the next, and repaired.
package flow

import (
	"errors"
	"math"
	"math/bits"
)

// MaxWindows is the most windows a network can have.
const MaxWindows = 63

const (
	columns   = MaxWindows + 1
	later     = MaxWindows // the column of work left for after the last window
	firstOnly = windowSet(1)
)

// ErrInfeasible means that the windows cannot take the jobs' work.
var ErrInfeasible = errors.New("the flow network has no complete flow")

// windowSet has bit k set for column k.
type windowSet uint64

func only(k int) windowSet       { return 1 << (k & later) }
func (s windowSet) lowest() int  { return bits.TrailingZeros64(uint64(s)) }
func (s windowSet) highest() int { return bits.Len64(uint64(s)) - 1 }

// after is the set of columns above k.
func after(k int) windowSet { return ^firstOnly << (k & later) }

// Job is the unfinished job of a task at one boundary.
type Job struct {
	Task    int
	Work    int64 // what is left of it
	Rank    int   // the cost of a unit in window 0, from 1
	Windows int   // how many windows lie before its deadline
	Later   int64 // how much may be left for after the last window
}

// node is a job and its flow, which outlives the boundary.
type node struct {
	uses, room windowSet // the columns it has flow in, and could send more to
	unrouted   int64
	wish       int64 // see Network.Wish
	// floor is a lower bound on the first column with spare capacity that the
	// job can reach.
	floor int
	// link is the column through which the latest search came to the job.
	link int
	Job
	flow [columns]int64 // a ring: see Network.cell
}

// Network is the network of the current boundary. It allocates only in New.
type Network struct {
	nodes []node  // by task
	jobs  []*node // this boundary's, by rank
	// live and unseen are scratch lists for searches, and via holds the job
	// through which a search came to each column.
	live, unseen []*node
	via          [columns]*node

	windows                int
	origin                 int // where column 0 is in each ring
	length, capacity, load [columns]int64
	work                   int64
	objective              objective
}

// New returns an empty network for the jobs of so many tasks.
func New(tasks int) *Network {
	n := &Network{
		nodes:  make([]node, tasks),
		jobs:   make([]*node, 0, tasks),
		live:   make([]*node, 0, tasks),
		unseen: make([]*node, 0, tasks),
	}
	n.capacity[later] = math.MaxInt64
	return n
}

// Advance moves to the next boundary: the work in window 0 is done, and window
// 1 takes its place. The windows given must go on from the last boundary's, and
// none may lose capacity. Every job that has work left must then be added again.
func (n *Network) Advance(lengths, capacities []int64) {
	for _, job := range n.jobs {
		first, last := n.cell(job, 0), n.cell(job, later)
		job.Work -= *first
		*first = 0
		if job.uses&only(later) != 0 {
			*first, *last = *last, 0
		}
		job.uses = job.uses&only(later) | job.uses&^only(later)>>1
		job.room = job.room &^ only(later) >> 1
		job.Windows--
	}
	n.origin++
	copy(n.load[:later], n.load[1:later])
	n.load[later-1] = 0
	n.windows = copy(n.length[:later], lengths)
	copy(n.capacity[:later], capacities)
	n.jobs, n.work = n.jobs[:0], 0
}

// Add puts a job in the network. Jobs must come in order of rank.
func (n *Network) Add(job Job) {
	added := &n.nodes[job.Task]
	if added.Work == 0 {
		added.room, added.Windows = 0, 0
	}
	added.unrouted += job.Work - added.Work
	added.room |= (only(job.Windows) - 1) &^ (only(added.Windows) - 1)
	added.Job, added.wish = job, n.length[0]
	if added.uses&only(later) != 0 || job.Later > 0 {
		n.route(added, later, min(0, job.Later-*n.cell(added, later)))
	}
	n.jobs = append(n.jobs, added)
	n.work += job.Work
}

// Wish limits how much of a job costs just its rank in window 0. Any more there
// costs its rank on top of the dearest column, and so is a last resort.
func (n *Network) Wish(task int, amount int64) { n.nodes[task].wish = amount }

// First returns what the solution gives a task in window 0.
func (n *Network) First(task int) int64 { return *n.cell(&n.nodes[task], 0) }

func (n *Network) cell(job *node, k int) *int64 { return &job.flow[(n.origin+k)&later] }

// width is the capacity of the job's arc to a column.
func (n *Network) width(job *node, k int) int64 {
	if k == later {
		return job.Later
	}
	return n.length[k&later]
}

func (n *Network) residual(job *node, k int) int64 { return n.width(job, k) - *n.cell(job, k) }

func (n *Network) spare(k int) int64 { return n.capacity[k&later] - n.load[k&later] }

// route sends unrouted work to a column, or takes it back if amount is negative.
func (n *Network) route(job *node, k int, amount int64) {
	cell := n.cell(job, k)
	flow := *cell + amount
	*cell = flow
	job.unrouted -= amount
	n.load[k&later] += amount
	uses, room := job.uses&^only(k), job.room&^only(k)
	if flow > 0 {
		uses |= only(k)
	}
	if flow < n.width(job, k) {
		room |= only(k)
	}
	job.uses, job.room = uses, room
}

// clearFirst takes back everything that is in window 0.
func (n *Network) clearFirst() {
	for _, job := range n.jobs {
		if job.uses&firstOnly != 0 {
			n.route(job, 0, -*n.cell(job, 0))
		}
	}
}

// step is how much dearer a column is than window 1, plus one.
func (n *Network) step(k int) int { return min(k, n.windows) }
