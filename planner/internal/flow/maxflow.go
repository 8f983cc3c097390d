package flow

// MaxFlow finds a complete flow with no regard to cost.
func (n *Network) MaxFlow() error {
	n.objective = noCost
	if n.routeInto(^windowSet(0)) > 0 {
		return ErrInfeasible
	}
	return nil
}

// LeastFirst finds a complete flow that puts as little as possible in window 0,
// and returns that amount.
func (n *Network) LeastFirst() (int64, error) {
	n.clearFirst()
	// No augmenting path ever drains a column, so the second pass leaves the
	// later ones as full as the first made them.
	least := n.routeInto(after(0))
	err := n.MaxFlow()
	n.objective = firstCost
	return least, err
}

// Postpone moves all of a task's flow out of window 0, if the later columns can
// take it. The flow stays complete, but may no longer be of least cost.
func (n *Network) Postpone(task int) {
	job, amount := &n.nodes[task], n.First(task)
	n.route(job, 0, -amount)
	n.routeJob(job, n.openColumns()&^firstOnly, after(0))
	if job.unrouted > 0 {
		n.pullOwn(job, 0, after(0), amount)
	}
}

// routeInto augments within the usable columns until no path is left, and
// returns the work that is still unrouted.
func (n *Network) routeInto(usable windowSet) (left int64) {
	open := n.openColumns() & usable
	for _, job := range n.jobs {
		open = n.routeJob(job, open, usable)
		left += job.unrouted
	}
	return left
}

// routeJob sends one job's unrouted work to the open columns, and returns those
// that are still open.
func (n *Network) routeJob(job *node, open, usable windowSet) windowSet {
	for job.unrouted > 0 {
		target := n.findOutlet(job, open, later, usable)
		if target > later {
			break
		}
		n.pushAlong(job, target, job.unrouted)
		if n.spare(target) == 0 {
			open &^= only(target)
		}
	}
	return open
}

// openColumns returns the columns with spare capacity.
func (n *Network) openColumns() windowSet {
	open := only(later)
	for k := range n.windows {
		if n.spare(k) > 0 {
			open |= only(k)
		}
	}
	return open
}

// findOutlet searches forwards from a job, breadth first, until it meets an open
// column no later than enough. It returns the first open column that it met, or
// a number past the last column if it met none.
func (n *Network) findOutlet(start *node, open windowSet, enough int, usable windowSet) int {
	wanted := open &^ after(enough)
	if direct := start.room & wanted; direct != 0 {
		n.via[direct.lowest()&later] = start
		return direct.lowest()
	}
	seen := start.room & usable
	n.reach(start, seen)
	for frontier := seen; frontier != 0; {
		known := seen
		for _, job := range n.jobs {
			fresh := job.room & usable &^ seen
			if fresh == 0 || job.uses&frontier == 0 {
				continue
			}
			job.link = (job.uses & frontier).lowest()
			n.reach(job, fresh)
			seen |= fresh
			if fresh&wanted != 0 {
				return (fresh & wanted).lowest()
			}
		}
		frontier = seen &^ known
	}
	return (seen & open).lowest()
}

func (n *Network) reach(job *node, fresh windowSet) {
	for ; fresh != 0; fresh &= fresh - 1 {
		n.via[fresh.lowest()&later] = job
	}
}

// pushAlong sends up to limit from a job to the target, on the path that
// findOutlet found, and returns the amount.
func (n *Network) pushAlong(start *node, target int, limit int64) int64 {
	moved, k := min(limit, n.spare(target)), target
	for job := n.via[k]; job != start; job = n.via[k] {
		moved = min(moved, n.residual(job, k), *n.cell(job, job.link))
		k = job.link
	}
	moved = min(moved, n.residual(start, k))
	n.route(start, k, moved)
	for k = target; n.via[k] != start; k = n.via[k].link {
		job := n.via[k]
		n.route(job, k, moved)
		n.route(job, job.link, -moved)
	}
	return moved
}
