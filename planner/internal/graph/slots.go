package graph

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner/internal/witness"
)

// placed is where a list schedule has put a job of a graph, counted as for job 0.
type placed struct {
	start, end time.Duration
	seen       bool
	slot       int
}

// cut returns the slots of the latest hyperperiod, and its runs by slot. The free
// tasks come last, in their order.
func (l *lister) cut() (slots []Slot, schedule []witness.Run) {
	jobs := l.place()
	for _, members := range l.set.graphs() {
		if !l.set[members[0]].Free {
			slots = l.cutGraph(slots, members, jobs)
		}
	}
	freeSlot := make([]int, len(l.set))
	for i := range l.set {
		if node := &l.set[i]; node.Free {
			freeSlot[i] = len(slots)
			slots = append(slots, node.slot(node.Release, node.Deadline))
		}
	}
	for _, r := range l.runs {
		slot := freeSlot[r.node]
		if !l.set[r.node].Free {
			slot = wrapped(jobs[r.node], r.job).slot
		}
		schedule = append(schedule, witness.Run{Task: slot, Start: r.start % l.length, Length: r.end - r.start})
	}
	return slots, schedule
}

// wrapped returns the job of a hyperperiod that stands for one of any number.
func wrapped(jobs []placed, number int64) *placed {
	count := int64(len(jobs))
	return &jobs[(number%count+count)%count]
}

// place returns each graph node's jobs.
func (l *lister) place() [][]placed {
	jobs := make([][]placed, len(l.set))
	for i, node := range l.set {
		if !node.Free {
			jobs[i] = make([]placed, l.length/node.Period)
		}
	}
	for _, r := range l.runs {
		if l.set[r.node].Free {
			continue
		}
		job, shift := wrapped(jobs[r.node], r.job), time.Duration(r.job)*l.set[r.node].Period
		if !job.seen {
			*job = placed{start: r.start - shift, seen: true}
		}
		job.start, job.end = min(job.start, r.start-shift), max(job.end, r.end-shift)
	}
	return jobs
}

// cutGraph appends a graph's slots. One that is the same for every job recurs with
// the period, and any other with the hyperperiod.
func (l *lister) cutGraph(slots []Slot, members []int, jobs [][]placed) []Slot {
	// At a fork, the branch with the least slack is the one to go on in the same slot.
	slices.SortStableFunc(members, func(a, b int) int {
		return cmp.Compare(l.set[a].Deadline-l.set[a].Budget, l.set[b].Deadline-l.set[b].Budget)
	})
	paths := make([][]path, len(jobs[members[0]]))
	alike := map[string]int{}
	for job := range paths {
		paths[job] = l.paths(members, jobs, job)
		for _, p := range paths[job] {
			alike[p.key()]++
		}
	}
	recurring := map[string]int{}
	for job := range paths {
		for _, p := range paths[job] {
			key := p.key()
			index, known := recurring[key]
			if !known {
				index = len(slots)
				if alike[key] == len(paths) {
					recurring[key] = index
				} else {
					shift := time.Duration(job) * p.Period
					p.Job, p.Period = int64(job), l.length
					p.Start, p.End = p.Start+shift, p.End+shift
				}
				slots = append(slots, p.Slot)
			}
			for _, node := range p.nodes {
				jobs[node][job].slot = index
			}
		}
	}
	return slots
}

// path is a slot, and the nodes that run in it.
type path struct {
	Slot
	nodes []int
}

func (p *path) key() string { return fmt.Sprint(p.nodes, int64(p.Start), int64(p.End)) }

// paths gives one slot to nodes that run back to back without a break. Nothing can
// move within such a slot, and a layout keeps it on one CPU as it would one job.
func (l *lister) paths(members []int, jobs [][]placed, job int) (paths []path) {
	endsIn := map[int]int{} // the paths that may go on, by their last nodes
	for _, i := range members {
		node, at := &l.set[i], jobs[i][job]
		unbroken := at.end-at.start == node.Budget
		edge := slices.IndexFunc(node.After, func(before int) bool {
			index, open := endsIn[before]
			return unbroken && open && l.set[before].Tie == node.Tie && paths[index].End == at.start && at.end-paths[index].Start <= node.Period
		})
		index := len(paths)
		if edge < 0 {
			paths = append(paths, path{Slot: Slot{Start: at.start, Period: node.Period}})
		} else {
			index = endsIn[node.After[edge]]
			delete(endsIn, node.After[edge])
		}
		p := &paths[index]
		p.nodes, p.Stages = append(p.nodes, i), append(p.Stages, node.Stages...)
		p.End = at.end
		p.Budget += node.Budget
		if unbroken {
			endsIn[i] = index
		}
	}
	return paths
}
