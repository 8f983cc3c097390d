package flow

// MinCost finds a complete flow of least cost in which window 0 takes at most
// the given capacity. Of several optima it picks one by the network alone,
// whatever flow it started from.
//
// Were window 0 unbounded, the amounts that the outlets (each job's arc to
// window 0, and each other column) can take together would form a polymatroid,
// and filling them cheapest first would be optimal. MinCost does that, with a
// surcharge on window 0 small enough to leave it full or overfull. It then
// moves the excess out along shortest paths, which keeps the flow optimal.
// What a job takes beyond its wish is one more outlet, dearer than the rest.
func (n *Network) MinCost(capacity int64) error {
	n.objective = rankedCost
	n.capacity[0] = capacity
	n.clearFirst()
	if !n.fillCheapestFirst() || !n.evictExcess() {
		return ErrInfeasible
	}
	return nil
}

// fillCheapestFirst fills each outlet in turn, from work that is unrouted or
// still lies in a dearer column. It reports whether all work found a place.
func (n *Network) fillCheapestFirst() bool {
	waiting, marginal := n.jobs, 0
	for ; len(waiting) > 0 && n.load[0] < n.capacity[0]; waiting = waiting[1:] {
		job := waiting[0]
		n.pullOwn(job, 0, after(0), job.wish)
		marginal = job.Rank
	}
	n.live = n.live[:0]
	for _, job := range n.jobs {
		job.floor = 1
		if job.unrouted > 0 || job.uses > firstOnly {
			job.floor = alive
			n.live = append(n.live, job)
		}
	}
	// The surcharge puts the marginal job's arc level with window 1.
	k, settled := 0, int64(0)
	for k < later && settled+n.load[0] < n.work {
		k++
		if k == n.windows {
			k = later
		}
		n.fillColumn(k)
		settled += n.load[k]
		for ; len(waiting) > 0 && (k == later || waiting[0].Rank-marginal < k); waiting = waiting[1:] {
			if settled+n.load[0] == n.work {
				break
			}
			n.fillFirst(waiting[0], k, waiting[0].wish)
		}
	}
	for rest := n.jobs; len(rest) > 0 && settled+n.load[0] < n.work; rest = rest[1:] {
		n.fillFirst(rest[0], later, n.length[0])
	}
	for _, job := range n.live {
		job.floor = k + 1
	}
	return settled+n.load[0] == n.work
}

// alive is the floor of a job that dearer work may still be able to reach.
const alive = -1

// pullOwn moves up to limit of a job's own work into column k: unrouted work,
// then what it has in the dearer columns, last first.
func (n *Network) pullOwn(job *node, k int, dearer windowSet, limit int64) {
	limit = min(limit, n.residual(job, k))
	for job.unrouted < limit && job.uses&dearer != 0 {
		from := job.uses.highest()
		n.route(job, from, -min(limit-job.unrouted, *n.cell(job, from)))
	}
	n.route(job, k, min(limit, job.unrouted))
}

// fillColumn puts as much in column k as the cheaper outlets leave possible.
func (n *Network) fillColumn(k int) {
	column, dearer := only(k), after(k)
	if n.spare(k) == 0 {
		return
	}
	// Unrouted work goes first: taking any other leaves a hole to fill.
	for _, job := range n.live {
		if job.unrouted > 0 && job.room&column != 0 {
			n.route(job, k, min(job.unrouted, n.residual(job, k), n.spare(k)))
			if n.spare(k) == 0 {
				return
			}
		}
	}
	for i := len(n.live) - 1; i >= 0; i-- {
		if job := n.live[i]; job.room&column != 0 && job.uses&dearer != 0 {
			n.pullOwn(job, k, dearer, n.spare(k))
			if n.spare(k) == 0 {
				return
			}
		}
	}
	for n.spare(k) > 0 {
		source := n.findSource(column, k)
		if source == nil {
			return
		}
		n.pullAlong(source, column, dearer, n.spare(k))
	}
}

// fillFirst puts as much on a job's arc to window 0 as the cheaper outlets,
// columns 1 to k among them, leave possible.
func (n *Network) fillFirst(job *node, k int, limit int64) {
	if job.floor != alive {
		return
	}
	first := n.cell(job, 0)
	n.pullOwn(job, 0, after(k), limit-*first)
	for *first < limit && job.uses > firstOnly {
		// The job moves forward out of a settled column if other work can take
		// its place there.
		targets := job.uses &^ firstOnly
		source := n.findSource(targets, k)
		if source == nil {
			return
		}
		end := source.link
		for targets&only(end) == 0 {
			end = n.via[end].link
		}
		moved := n.pullAlong(source, targets, after(k), min(limit-*first, *n.cell(job, end)))
		n.route(job, end, -moved)
		n.route(job, 0, moved)
	}
}

// findSource searches backwards from the targets, breadth first, for a job with
// work that is unrouted or beyond column k. If there is none, the jobs it met are
// cut off from such work for good, and leave the live list.
func (n *Network) findSource(targets windowSet, k int) *node {
	dearer := after(k)
	seen, unseen := targets|firstOnly, n.live
	for frontier := targets; frontier != 0; {
		known, rest := seen, n.unseen[:0]
		for _, job := range unseen {
			if job.room&frontier == 0 {
				rest = append(rest, job)
				continue
			}
			job.link = (job.room & frontier).lowest()
			if job.unrouted > 0 || job.uses&dearer != 0 {
				return job
			}
			for fresh := job.uses &^ seen; fresh != 0; fresh &= fresh - 1 {
				n.via[fresh.lowest()&later] = job
			}
			seen |= job.uses
		}
		frontier, unseen = seen&^known, rest
	}
	for _, job := range n.live {
		if job.room&seen > firstOnly {
			job.floor = k
		}
	}
	n.live, n.unseen = unseen, n.live
	return nil
}

// pullAlong sends up to limit from the source to a target, on the path that
// findSource found, and returns the amount.
func (n *Network) pullAlong(source *node, targets, dearer windowSet, limit int64) int64 {
	for k := source.link; targets&only(k) == 0; k = n.via[k].link {
		job := n.via[k]
		limit = min(limit, *n.cell(job, k), n.residual(job, job.link))
	}
	before := *n.cell(source, source.link)
	n.pullOwn(source, source.link, dearer, limit)
	moved := *n.cell(source, source.link) - before
	for k := source.link; targets&only(k) == 0; k = n.via[k].link {
		job := n.via[k]
		n.route(job, k, -moved)
		n.route(job, job.link, moved)
	}
	return moved
}

// evictExcess empties window 0 down to its capacity, each time by the cheapest
// way out: some job's unit goes to the first column with spare capacity that it
// can reach. Those columns only recede, so each job's floor is checked lazily.
func (n *Network) evictExcess() bool {
	if n.spare(0) >= 0 {
		return true
	}
	open := n.openColumns() &^ firstOnly
	for jobs := n.jobs; n.spare(0) < 0; {
		for jobs[len(jobs)-1].uses&firstOnly == 0 {
			jobs = jobs[:len(jobs)-1]
		}
		job := n.cheapestToEvict(jobs, open)
		if job == nil {
			return false
		}
		target := job.floor
		job.floor = n.findOutlet(job, open, target, after(0))
		if job.floor != target {
			continue
		}
		moved := n.pushAlong(job, target, min(-n.spare(0), *n.cell(job, 0)))
		n.route(job, 0, -moved)
		if n.spare(target) == 0 {
			open &^= only(target)
		}
	}
	return true
}

// cheapestToEvict goes by the floors. In a tie, the job of worse rank goes.
func (n *Network) cheapestToEvict(jobs []*node, open windowSet) *node {
	var best *node
	bestCost, nearest := 0, n.step(open.lowest())
	for i := len(jobs) - 1; i >= 0 && (best == nil || nearest-jobs[i].Rank < bestCost); i-- {
		job := jobs[i]
		if job.uses&firstOnly == 0 || job.floor > later {
			continue
		}
		job.floor = (open &^ (only(job.floor) - 1)).lowest()
		if cost := n.step(job.floor) - job.Rank; best == nil || cost < bestCost {
			best, bestCost = job, cost
		}
	}
	return best
}
