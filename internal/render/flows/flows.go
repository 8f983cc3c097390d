// Package flows finds which job handed data to which in a saved run, along its edges and chains.
package flows

import (
	"slices"

	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/report"
)

// longestQueue bounds the jobs that wait for those of a task that has stopped.
const longestQueue = 1 << 14

// Flow joins a job that has ended to the first job that started with its data.
type Flow struct {
	From, To report.Job
	Edge     bool // To's task comes after From's; otherwise only a chain joins them
}

// A link pairs the jobs of two tasks, which a run tells in order only within each.
type link struct {
	from, to         int
	edge             bool
	writers, readers []report.Job
}

func linksOf(r *report.Report) (links []*link) {
	named, seen := map[string]int{}, map[[2]int]bool{}
	for i, task := range r.Tasks {
		named[task.Name] = i
	}
	add := func(first, second string, edge bool) {
		from, hasFrom := named[first]
		to, hasTo := named[second]
		if pair := [2]int{from, to}; hasFrom && hasTo && !seen[pair] {
			seen[pair] = true
			links = append(links, &link{from: from, to: to, edge: edge})
		}
	}
	for _, task := range r.Tasks {
		for _, before := range task.Predecessors() {
			add(before, task.Name, true)
		}
	}
	for _, chain := range r.Chains {
		for i := 1; i < len(chain.Tasks); i++ {
			add(chain.Tasks[i-1], chain.Tasks[i], false)
		}
	}
	return links
}

// Any reports whether the report has an edge, or a chain of several tasks.
func Any(r *report.Report) bool { return len(linksOf(r)) > 0 }

// Replay tells the flows that lie within a stretch: measured in a run, else simulated.
func Replay(run runfile.Run, stretch timeline.Stretch, to func(Flow)) error {
	links := linksOf(run.Report)
	if len(links) == 0 {
		return nil
	}
	byTask := make([][]*link, len(run.Report.Tasks))
	for _, l := range links {
		byTask[l.from] = append(byTask[l.from], l)
		if l.to != l.from {
			byTask[l.to] = append(byTask[l.to], l)
		}
	}
	tell := func(flow Flow) {
		// Nothing is known of the jobs between two stretches that were kept.
		holds := func(kept runfile.Stretch) bool { return kept.From <= *flow.From.Finish && *flow.To.Start <= kept.To }
		if run.Kept == nil || slices.ContainsFunc(run.Kept, holds) {
			to(flow)
		}
	}
	err := run.Detail.Replay(stretch.Filter(report.Observer{Job: func(job report.Job) {
		for _, l := range byTask[job.Task] {
			l.add(job)
			l.pair(tell, false)
		}
	}}))
	for _, l := range links {
		l.pair(tell, true)
	}
	return err
}

func (l *link) add(job report.Job) {
	if job.Task == l.from && job.Finish != nil {
		l.writers = append(l.writers[max(0, len(l.writers)-longestQueue):], job)
	}
	if job.Task == l.to && job.Start != nil {
		l.readers = append(l.readers[max(0, len(l.readers)-longestQueue):], job)
	}
}

// pair holds the last writer back until all are told, since the next may have overwritten its data.
func (l *link) pair(tell func(Flow), allTold bool) {
	for len(l.readers) > 0 && (len(l.writers) > 1 || allTold && len(l.writers) > 0) {
		switch start := *l.readers[0].Start; {
		case start < *l.writers[0].Finish:
			l.readers = l.readers[1:]
		case len(l.writers) > 1 && *l.writers[1].Finish <= start:
			l.writers = l.writers[1:]
		default:
			tell(Flow{From: l.writers[0], To: l.readers[0], Edge: l.edge})
			l.writers = l.writers[1:]
		}
	}
}
