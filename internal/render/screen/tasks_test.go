package screen

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

// stand names the tasks a, b and c, and gives the first count of them standing priorities, as the policy auto would.
func stand(r *report.Report, count int) {
	r.Policy = "auto"
	for i := range r.Tasks {
		task := &r.Tasks[i]
		task.Name, task.Why = "abc"[i:i+1], "Priorities do not suffice."
		if i < count {
			task.Standing = &report.Standing{CPU: 5, Priority: 40 - i, Bound: 7 * time.Millisecond, Grace: time.Duration(200-100*i) * time.Microsecond}
			task.Why = "Analysis proves it."
		}
	}
	if count == len(r.Tasks) {
		r.Layout, r.Planner = "", &report.Planner{}
	}
}

func TestTheUsersFiguresComeBeforeOurs(t *testing.T) {
	rest := show(t, reporttest.Link)
	for _, title := range []string{"Counts", "Cause of misses", "Tasks", "Reaction times", "End to end", "Timeline", "Ledger", "Intruders", "Times"} {
		var found bool
		_, rest, found = strings.Cut(rest, "\n"+title+" ")
		require.True(t, found, "%s is out of place", title)
	}
}

func TestStandingAndTiedTasksSayWhereTheyRunAndWhy(t *testing.T) {
	text := words(show(t, func(r *report.Report) {
		stand(r, 2)
		r.Tasks[1].Kind, r.Tasks[2].CPUs = "event", "2,5"
	}))
	for _, want := range []string{
		"Tasks CPU priority budget period deadline proved simulated measured misses margin",
		"a 5 40 6 ms 10 ms 10 ms 7 ms 6 ms 990 µs 0 9.01 ms", "b 5 39 6 ms ≥ 10 ms", "c 2,5 plan 6 ms 10 ms 10 ms - 6 ms",
		"missed a, b: Analysis proves it. c: Priorities do not suffice.", "a grace of at most 200 µs", "as often as they may", "The planner solved",
	} {
		assert.Contains(t, text, want)
	}
	assert.NotContains(t, text, "Lowered")
}

func TestWhereEveryTaskStandsNothingSpeaksOfAPlan(t *testing.T) {
	var simulation report.Report
	text := words(show(t, func(r *report.Report) {
		stand(r, 3)
		r.Measured.Overhead.HandOver, r.Measured.EarlyPieces = &report.Distribution{}, 1
		assert.NotContains(t, summary.Settings(r).Rows[1].Cells, "layout")
		simulation = *r
	}))
	assert.Contains(t, text, "Each task: Analysis proves it.")
	assert.NotRegexp(t, `(?i)plan|hand-over|asked for|solve|events`, strings.Replace(text, "planned 500 500", "", 1))

	simulation.Measured, simulation.AsRun = nil, true
	comparison := summary.Compare([]summary.Result{{Policy: "auto", Report: &simulation}})
	assert.Contains(t, comparison.Table.Rows[0].Cells, "none")
	assert.NotContains(t, comparison.Setting, "Planned")
}

func TestLoweredTasksAreNamedBesideTheVerdict(t *testing.T) {
	const line = "Lowered: the guard took the priority of b (12 times), a (1 time)."
	now := yearOld(t, 3)
	lower := func(r *report.Report) {
		stand(r, 2)
		r.Measured.Misses, r.Measured.Tasks[0].Lowered, r.Measured.Tasks[1].Lowered = 0, 1, 12
		assert.Equal(t, summary.Caution, summary.Judge(r).Tone)
	}
	lower(now.Report)
	top, _, _ := strings.Cut(show(t, lower), "Counts")
	assert.Contains(t, top, line)
	assert.Contains(t, render(t, func(s *Screen) { s.Status(now) }), line)
}

func TestANarrowTerminalGetsTheColumnsThatMatter(t *testing.T) {
	r := reporttest.Run(t, 2).Report
	stand(r, 2)
	r.Tasks[0].Name, r.Measured.Tasks[0].Overruns = strings.Repeat("long", 15), 7
	s := &Screen{width: columns}
	s.tasks(r)
	for line := range strings.Lines(s.text()) {
		assert.LessOrEqual(t, textfmt.Width(strings.TrimSuffix(line, "\n")), columns, line)
	}
	assert.Contains(t, words(s.text()), "Tasks CPU priority deadline proved simulated measured misses longlonglong")
}
