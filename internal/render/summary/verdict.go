// Package summary puts a report into words and tables, so that the terminal
// and the HTML page say the same. All its text has been through textfmt.Text.
package summary

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// Tone is how a result should strike its reader.
type Tone string

// The tones.
const (
	Good    Tone = "good"
	Caution Tone = "caution" // nothing was missed, but there are caveats
	Bad     Tone = "bad"
)

// The labels of caveats about single tasks.
const (
	outOfPhaseLabel = "Out of phase"
	loweredLabel    = "Lowered"
)

// Verdict is what a reader wants first.
type Verdict struct {
	Tone     Tone
	Headline string
	Cause    string // of most misses, with the time that a hypervisor stole; empty without any
	Unseen   []Caveat
	Finding  string // the counts, and how far they agree
	Setting  string // what was scheduled, where and how
	Caveats  []Caveat
}

// Caveat is a reason to take the figures with care.
type Caveat struct {
	Label, Text string
}

// NamesTasks is false for a caveat about the whole run, whose label says most of it.
func (c Caveat) NamesTasks() bool { return c.Label == outOfPhaseLabel || c.Label == loweredLabel }

// Judge returns the report's verdict.
func Judge(r *report.Report) Verdict {
	v := Verdict{
		Cause: leadingCause(r), Unseen: Unseen(r), Finding: finding(r), Setting: Setting(r) + planning(r), Caveats: caveatsOf(r),
	}
	hollow := hollowPeriods(r)
	v.Tone, v.Headline = deadlines(r, hollow)
	if r.Measured == nil {
		v.Headline += ", in simulation"
	}
	if hollow > 0 {
		v.Headline += "; reserves had " + textfmt.Plural(hollow, "period")
	}
	failed, restarted := casualties(r)
	if failed > 0 {
		v.Tone = Bad
		v.Headline += "; " + textfmt.Plural(failed, "task") + " failed"
	}
	if restarted > 0 {
		v.Headline += "; " + textfmt.Plural(restarted, "task") + " restarted"
	}
	if len(r.LeftOut) > 0 {
		v.Headline += "; " + leftOut(r) + " left out"
	}
	if v.Tone == Good && len(v.Caveats)+restarted > 0 {
		v.Tone = Caution
	}
	return v
}

// deadlines begins the headline. What was not seen comes before any good news, so that no
// reader, and no narrow terminal, can stop short of it.
func deadlines(r *report.Report, hollow int64) (Tone, string) {
	jobs, misses := Totals(r)
	jobs -= hollow
	unvouched := Unvouched(r)
	var bad []string
	if misses > 0 {
		bad = append(bad, fmt.Sprintf("%s missed in %s (%s)",
			textfmt.Plural(misses, "deadline"), textfmt.Plural(jobs, "job"), textfmt.Percent(float64(misses)/float64(jobs))))
	}
	if LateReactions(r) > 0 {
		bad = append(bad, lateChains(r))
	}
	switch {
	case bad != nil && unvouched != "":
		return Bad, strings.Join(bad, "; ") + "; cannot vouch for " + unvouched
	case bad != nil:
		return Bad, strings.Join(bad, "; ")
	case unvouched != "" && jobs == 0:
		return Caution, "Cannot vouch for " + unvouched + "; no deadline was measured"
	case unvouched != "":
		return Caution, "Cannot vouch for " + unvouched + "; no miss in the " + textfmt.Plural(jobs, "job") + " seen"
	case jobs > 0:
		return Good, "No deadline missed in " + textfmt.Plural(jobs, "job") + timelyReactions(r)
	case hollow > 0:
		return Caution, "No deadline to meet"
	}
	return Caution, "No job was released"
}

// leadingCause says what is behind most of a run's misses, and what a hypervisor took meanwhile.
func leadingCause(r *report.Report) string {
	if r.Measured == nil || len(r.Measured.MissCauses) == 0 {
		return ""
	}
	// Several threads may share the blame. The worst of them comes first.
	byCause := map[report.MissCause]int64{}
	for _, misses := range r.Measured.MissCauses {
		byCause[misses.Cause] += misses.Count
	}
	leading := slices.MaxFunc(r.Measured.MissCauses, func(a, b report.MissCount) int { return cmp.Compare(byCause[a.Cause], byCause[b.Cause]) })
	why := explain(leading)
	switch {
	case leading.Thread == "":
	case leading.Cause == report.MissBlocked:
		why = "jobs waited for a lock, most of all one that " + name(leading.Thread) + " held"
	default:
		why = "other threads took the time, most of all " + name(leading.Thread)
	}
	text := fmt.Sprintf("Leading cause, with %s of them: %s (%s).", textfmt.Count(byCause[leading.Cause]), name(string(leading.Cause)), why)
	switch stolen := r.Measured.Steal; {
	case stolen == nil:
		return text
	case *stolen == 0:
		return text + " The kernel counted no stolen time."
	default:
		return text + " A hypervisor stole " + textfmt.Duration(*stolen) + ", " + stolenShare(r) + " of the worker CPUs' time."
	}
}

func stolenShare(r *report.Report) string {
	if r.Measured.Steal == nil || r.Horizon <= 0 {
		return Unknown
	}
	return textfmt.Percent(float64(*r.Measured.Steal) / float64(r.Horizon) / float64(len(r.CPUs)))
}

// Totals returns the jobs and misses of a run, or else those of a simulation.
func Totals(r *report.Report) (jobs, misses int64) {
	if r.Measured != nil {
		return r.Measured.Jobs, r.Measured.Misses
	}
	return r.Simulated.Jobs, r.Simulated.Misses
}

func finding(r *report.Report) string {
	simulated, measured := r.Simulated, r.Measured
	switch {
	case measured == nil && simulated.Jobs == 0:
		return ""
	case measured == nil:
		return fmt.Sprintf("Per job: %s preemptions, %s migrations, %s task migrations.",
			perJob(&simulated.Preemptions, simulated.Jobs), perJob(&simulated.Migrations, simulated.Jobs),
			perJob(&simulated.TaskMigrations, simulated.Jobs))
	case lostEvents(measured) > 0:
		return "The measured counts are incomplete, so no exact comparison is possible."
	case measured.Preemptions == nil || measured.Migrations == nil:
		return "Preemptions and migrations were not both measured."
	}
	text := fmt.Sprintf("The kernel counted %s and %s",
		textfmt.Plural(*measured.Preemptions, "preemption"), textfmt.Plural(*measured.Migrations, "migration"))
	if simulated == nil {
		return text + " under its own policy, which has no plan to compare with."
	}
	text += fmt.Sprintf("; the simulation has %s and %s.", textfmt.Count(simulated.Preemptions), textfmt.Count(simulated.Migrations))
	switch {
	case measured.Ledger == nil || unexplained(measured) || inDoubt(measured):
		return text
	case *measured.Preemptions == simulated.Preemptions && *measured.Migrations == simulated.Migrations:
		return text + " Nothing is unexplained."
	}
	return text + " The ledger explains every difference."
}

// Setting says what was scheduled, where and under which policy.
func Setting(r *report.Report) string {
	policy := textfmt.Fit(string(r.Policy), nameColumns)
	if r.Layout != "" {
		policy += " (" + textfmt.Fit(string(r.Layout), nameColumns) + ")"
	}
	return policy + ": " + workload(r)
}

// planning gives the settings that bear most on timing, each after a space.
func planning(r *report.Report) (text string) {
	switch {
	case r.AsRun && hasPlan(r):
		text += " Planned as for a run."
	case r.AsRun:
		text += " Simulated as for a run."
	}
	if r.Margin > 0 {
		text += " Margin asked for: " + textfmt.Duration(r.Margin) + "."
	}
	if r.Dispatch != "" {
		text += " Dispatch: " + name(r.Dispatch) + "."
	}
	return text
}

// workload says what was scheduled, where and for how long.
func workload(r *report.Report) string {
	where := textfmt.Plural(len(r.CPUs), "CPU")
	if r.Measured != nil {
		where = "CPU "
		if len(r.CPUs) > 1 {
			where = "CPUs "
		}
		where += affinity.Of(r.CPUs...).String()
	}
	var held float64
	for _, task := range r.Tasks {
		held += share(task)
	}
	return fmt.Sprintf("%s on %s for %s; budgets take %s of the time.", textfmt.Plural(len(r.Tasks), "task"),
		where, textfmt.Duration(r.Horizon), textfmt.Percent(held/float64(len(r.CPUs))))
}

func leftOut(r *report.Report) string {
	list := strings.Join(r.LeftOut, ", ")
	if last := strings.LastIndex(list, ", "); last >= 0 {
		list = list[:last] + " and" + list[last+1:]
	}
	return textfmt.Fit(list, 200)
}

func caveatsOf(r *report.Report) []Caveat {
	measured := r.Measured
	var caveats []Caveat
	add := func(applies bool, label, text string) {
		if applies {
			caveats = append(caveats, Caveat{label, text})
		}
	}
	add(len(r.LeftOut) > 0, "Left out", "the task file asks for "+leftOut(r)+", with which a deadline that is met here may be missed.")
	caveats = append(caveats, uncheckedChains(r)...)
	if measured == nil {
		return caveats
	}
	add(measured.Interrupted, "Interrupted", "the figures cover the first "+textfmt.Duration(r.Horizon)+".")
	// Ordinary priority is the very point of sched-other, and as-is sets none.
	add(!measured.RealTime && r.Policy != "sched-other" && r.Policy != asIs, "Not real-time",
		"the tasks ran at ordinary priority, so any other thread could delay them.")
	add(measured.Source == report.Rusage, "Not traced",
		"the counts come from getrusage, which names no causes and gives no measured timeline.")
	greedy := lowered(r)
	add(greedy != "", loweredLabel, "the guard took the priority of "+greedy+". A task that goes beyond its budget has no guarantee: "+
		"raise its wcet, or its blocking if it waited for a lock, or find out why it needed more.")
	strayed := outOfPhase(r)
	add(strayed != "", outOfPhaseLabel, "the plan expects other wake-ups of "+strayed+", whose deadlines are thus not guaranteed: "+
		"use mode: event, or after a restart start the run anew.")
	add(lostEvents(measured) == 0 && unexplained(measured), "Unexplained", "the ledger has differences without a known cause.")
	add(lostEvents(measured) == 0 && inDoubt(measured), "In doubt", "the kernel's events lack switches that its counters or the jobs' clocks show.")
	throttled := orZero(measured.Throttled)
	add(throttled > 0, "Throttled", "the kernel held tasks back to enforce a limit on their CPU time, "+textfmt.Plural(throttled, "time")+".")
	if r.Planner != nil {
		add(r.Planner.Late > 0, "Late plans", textfmt.Plural(r.Planner.Late, "window")+" began before being planned.")
	}
	return caveats
}

func lostEvents(measured *report.Measured) int64 { return orZero(measured.LostEvents) }

func unexplained(measured *report.Measured) bool {
	ledger := measured.Ledger
	return ledger != nil && (ledger.Preemptions.Unexplained != 0 || ledger.Migrations.Unexplained != 0)
}

func inDoubt(measured *report.Measured) bool {
	check := measured.CrossCheck
	return check != nil && (check.UnseenTurns > 0 || check.TracedSwitches != check.KernelSwitches)
}
