package summary

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

const (
	arrow       = " → "
	pathColumns = 400
)

// reactions returns the chains' figures in a run, or else in a simulation.
func reactions(r *report.Report) []report.Reactions {
	if r.Measured != nil {
		return r.Measured.Chains
	}
	return r.Simulated.Chains
}

func late(chain report.Reactions) int64 { return orZero(chain.Misses) }

// LateReactions counts the reactions that missed their chains' deadlines, in a run or else in a simulation.
func LateReactions(r *report.Report) (misses int64) {
	for _, chain := range reactions(r) {
		misses += late(chain)
	}
	return misses
}

// timelyReactions ends a headline of good news, if any reaction had a deadline to meet.
func timelyReactions(r *report.Report) string {
	var judged int64
	for i, chain := range reactions(r) {
		if r.Chains[i].Deadline > 0 && chain.Time != nil {
			judged += chain.Time.Count
		}
	}
	if judged == 0 {
		return ""
	}
	return " and " + textfmt.Plural(judged, "reaction")
}

// lateChains is the headline's part about late reactions.
func lateChains(r *report.Report) string {
	missed := slices.DeleteFunc(slices.Clone(reactions(r)), func(chain report.Reactions) bool { return late(chain) == 0 })
	where := textfmt.Plural(len(missed), "chain")
	if len(missed) == 1 {
		where = "chain " + name(missed[0].Name)
	}
	return textfmt.Plural(LateReactions(r), "reaction") + " late in " + where
}

// uncheckedChains has a caveat for each chain's deadline that no figure bears on, unless that is among what was unseen.
func uncheckedChains(r *report.Report) (caveats []Caveat) {
	for i, chain := range reactions(r) {
		why := "none of its reactions has ended: allow it more time"
		switch {
		case r.Chains[i].Deadline == 0, late(chain) > 0:
			continue
		case chain.Unknown != "" || chain.GivenUp > 0:
			if r.Measured != nil {
				continue
			}
			why = cmp.Or(chain.Unknown, "some of its reactions took too many jobs to follow: bring its rates closer")
		case chain.Time != nil:
			continue
		}
		caveats = append(caveats, Caveat{"Chain unchecked", name(chain.Name) + " may miss its deadline, since " + textfmt.Fit(why, reasonColumns) + "."})
	}
	return caveats
}

// paths begins a table of times from one task to another.
func paths(r *report.Report, title string) Table {
	if r.Measured == nil || r.Simulated == nil {
		return Table{Header: []string{title, "p50", "p99", "max", "deadline", "misses"}}
	}
	return Table{Header: []string{title, "p50", "p99", "max", "simulated max", "deadline", "misses"}}
}

func (t *Table) addPath(label, hint string, took, simulated *report.Distribution, deadline time.Duration, misses *int64) {
	cells := []string{label, figure(took, p50), figure(took, p99), figure(took, worst)}
	if slices.Contains(t.Header, "simulated max") {
		cells = append(cells, figure(simulated, worst))
	}
	due := "none"
	if deadline > 0 {
		due = textfmt.Duration(deadline)
	}
	t.add(hint, orZero(misses) > 0, append(cells, due, count(misses))...)
}

// Chains gives each chain's reaction times: those of a run, or else of a simulation. Late chains go first.
func Chains(r *report.Report) Table {
	t, all := paths(r, "Reaction times"), reactions(r)
	order := indices(len(all))
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(min(late(all[b]), 1), min(late(all[a]), 1)) })
	for _, i := range order {
		chain := all[i]
		if chain.Unknown != "" {
			t.add("not known, since "+textfmt.Fit(chain.Unknown, reasonColumns), false, name(chain.Name))
			continue
		}
		var simulated *report.Distribution
		if r.Simulated != nil {
			simulated = r.Simulated.Chains[i].Time
		}
		path := textfmt.Fit(strings.Join(r.Chains[i].Tasks, arrow), pathColumns)
		t.addPath(name(chain.Name), path, chain.Time, simulated, r.Chains[i].Deadline, chain.Misses)
	}
	return t
}

// comparedChains gives each policy's longest reactions, for as many chains as a screen holds.
func comparedChains(results []Result, chains []report.Chain) Table {
	const most, chainColumns = 4, 13
	chains = chains[:min(len(chains), most)]
	t := Table{Header: []string{"Longest reaction"}}
	for _, chain := range chains {
		t.Header = append(t.Header, textfmt.Fit(chain.Name, chainColumns))
	}
	for _, result := range results {
		if result.Report == nil {
			continue
		}
		cells := []string{name(string(result.Policy))}
		for _, chain := range reactions(result.Report)[:len(chains)] {
			cells = append(cells, figure(chain.Time, worst))
		}
		t.add("", LateReactions(result.Report) > 0, cells...)
	}
	return t
}

// Graphs gives the times from a release to the end of each task at which a graph ends, or that has a deadline of its own there.
func Graphs(r *report.Report) Table {
	t := paths(r, "End to end")
	named, leads := map[string]report.Task{}, map[string]bool{}
	for _, task := range r.Tasks {
		named[task.Name] = task
		for _, before := range task.Predecessors() {
			leads[before] = true
		}
	}
	for i, task := range r.Tasks {
		if len(task.Predecessors()) == 0 || leads[task.Name] && task.Deadline == task.Period {
			continue
		}
		fared := outcome(r, i)
		t.addPath(name(firstOf(task, named))+arrow+name(task.Name), "", fared.response, simulated(r, i).response, task.Deadline, fared.misses)
	}
	return t
}

// firstOf names a task from which the given one descends.
func firstOf(task report.Task, named map[string]report.Task) string {
	for range len(named) { // a damaged file may hold a cycle
		if len(task.Predecessors()) == 0 {
			break
		}
		task = named[task.Predecessors()[0]]
	}
	return task.Name
}
