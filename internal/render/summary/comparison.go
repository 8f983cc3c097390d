package summary

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const marginKey = "Margin is the least time from a job's end to its deadline. "

// unseenMark follows a count of misses that may be too low.
const unseenMark = "+?"

// asIs is the policy that leaves programs as they are.
const asIs planner.Policy = "as-is"

// Result is what one policy made of a task set: a report, or why there is none.
type Result struct {
	Policy planner.Policy `json:"policy"`
	Report *report.Report `json:"report"`
	Error  string         `json:"error,omitempty"`
}

// Comparison sets several policies' results for one task set side by side.
type Comparison struct {
	Setting string
	Table   Table
	Chains  Table
	Key     string // explains the columns
	Caveats []Caveat
}

// Compare takes results that are all simulated or all measured, of which at
// least one has a report.
func Compare(results []Result) Comparison {
	first := results[slices.IndexFunc(results, func(result Result) bool { return result.Report != nil })].Report
	c := Comparison{
		Setting: "Simulated: " + workload(first) + planning(first),
		Table:   Table{Header: []string{"Policy", "misses", "margin", "preempt.", "migr.", "t.migr.", "idle", "planning"}},
		Key: marginKey + "Preemptions, migrations and task migrations are per job. " +
			"Idle is the mean idle stretch, and planning the mean time to solve and lay out a window.",
		Caveats: sharedCaveats(results),
	}
	cells := simulatedCells
	if first.Measured != nil {
		cells = measuredCells
		c.Setting = "Measured: " + workload(first) + planning(first)
		c.Table.Header = []string{"Policy", "misses", "of jobs", "margin", "preempt.", "migr.", "t.migr.", "overhead"}
		c.Key = marginKey + "Preemptions, migrations and task migrations are per job, as the kernel counted them. " +
			"Overhead is the share of the worker CPUs' time that fnedf's threads took outside jobs."
	}
	if len(first.Chains) > 0 {
		c.Chains = comparedChains(results, first.Chains)
		c.Key += " Misses include the chains' late reactions."
	}
	anyUnseen := false
	for i, result := range results {
		if result.Report == nil {
			reason := textfmt.Text(result.Error)
			if i > 0 && results[i-1].Error == result.Error {
				reason = "the same"
			}
			c.Table.add(reason, false, name(string(result.Policy)))
			continue
		}
		_, misses := Totals(result.Report)
		misses += LateReactions(result.Report)
		missed := textfmt.Count(misses)
		if Unvouched(result.Report) != "" {
			missed += unseenMark
			anyUnseen = true
		}
		c.Table.add("", misses > 0, append([]string{name(string(result.Policy)), missed}, cells(result.Report)...)...)
	}
	if anyUnseen {
		c.Key = "Misses with " + unseenMark + " count only the work that was seen. " + c.Key
	}
	c.Key = answer(results) + c.Key
	return c
}

// answer says whether any policy did better than the programs do as they are, if that was tried.
func answer(results []Result) string {
	var present, best *Result
	rate := func(r *Result) float64 { return float64(r.Report.Measured.Misses) / float64(r.Report.Measured.Jobs) }
	for i := range results {
		switch r := &results[i]; {
		case r.Report == nil || r.Report.Measured == nil || r.Report.Measured.Jobs == 0:
		case r.Policy == asIs:
			present = r
		case best == nil || rate(r) < rate(best):
			best = r
		}
	}
	switch {
	case present == nil || best == nil:
		return ""
	case rate(best) >= rate(present):
		return fmt.Sprintf("No policy missed less than the programs do as they are, which is %s. ", textfmt.Percent(rate(present)))
	}
	return fmt.Sprintf("As they are, the programs missed %s, and under %s only %s. ", textfmt.Percent(rate(present)), name(string(best.Policy)), textfmt.Percent(rate(best)))
}

func simulatedCells(r *report.Report) []string {
	s, idle, planning := r.Simulated, Unknown, "none"
	var total float64
	var stretches int64
	for _, cpu := range s.Idle {
		total, stretches = total+float64(cpu.Total), stretches+cpu.Stretches
	}
	if stretches > 0 {
		idle = textfmt.Duration(time.Duration(total / float64(stretches)))
	}
	if hasPlan(r) {
		planning = textfmt.Duration(r.Planner.Solve.Mean + r.Planner.Layout.Mean)
	}
	return []string{
		leastMargin(r), perJob(&s.Preemptions, s.Jobs), perJob(&s.Migrations, s.Jobs), perJob(&s.TaskMigrations, s.Jobs),
		idle, planning,
	}
}

func measuredCells(r *report.Report) []string {
	m, missed := r.Measured, Unknown
	if m.Jobs > 0 {
		missed = textfmt.Percent(float64(m.Misses) / float64(m.Jobs))
	}
	return []string{
		missed, leastMargin(r), perJob(m.Preemptions, m.Jobs), perJob(m.Migrations, m.Jobs), perJob(m.TaskMigrations, m.Jobs),
		textfmt.Percent(m.Overhead.Share),
	}
}

// sharedCaveats gives each caveat once, with the policies that it applies to.
func sharedCaveats(results []Result) []Caveat {
	var caveats []Caveat
	policies := map[Caveat][]string{}
	for _, result := range results {
		if result.Report == nil {
			continue
		}
		for _, caveat := range slices.Concat(Unseen(result.Report), Failures(result.Report), caveatsOf(result.Report)) {
			if policies[caveat] == nil {
				caveats = append(caveats, caveat)
			}
			policies[caveat] = append(policies[caveat], name(string(result.Policy)))
		}
	}
	for i, caveat := range caveats {
		if len(policies[caveat]) < len(results) {
			caveats[i].Text = strings.TrimSuffix(caveat.Text, ".") + " (" + strings.Join(policies[caveat], ", ") + ")."
		}
	}
	return caveats
}
