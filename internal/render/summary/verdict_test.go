package summary_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

// clean returns three tasks of ten jobs each, none of which missed.
func clean(t *testing.T) *report.Report {
	r := reporttest.Run(t, 10).Report
	r.Measured.Misses, r.Measured.Tasks[2] = 0, r.Measured.Tasks[0]
	r.Tasks[0].Name = "first"
	return r
}

func TestTheVerdictClaimsOnlyDeadlinesThatWereSeen(t *testing.T) {
	reserve := func(r *report.Report, tasks ...int) {
		for _, i := range tasks {
			r.Tasks[i].Kind = "reserve"
		}
	}
	untraced := func(r *report.Report, tasks ...int) {
		for _, i := range tasks {
			r.Measured.Tasks[i] = report.MeasuredTask{}
			r.Measured.Unseen = append(r.Measured.Unseen, report.Unseen{Task: r.Tasks[i].Name})
			r.Measured.Jobs -= 10
		}
	}
	unseen := func(list ...report.Unseen) func(*report.Report) {
		return func(r *report.Report) { r.Measured.Unseen = list }
	}
	failed := func(state report.TaskState) func(*report.Report) {
		return func(r *report.Report) {
			r.Measured.Tasks[0] = report.MeasuredTask{Failure: "it crashed", Restarts: 1, State: state}
		}
	}
	for headline, c := range map[string]struct {
		change func(*report.Report)
		tone   summary.Tone
	}{
		"No deadline missed in 30 jobs":                          {func(*report.Report) {}, summary.Good},
		"No deadline missed in 20 jobs; reserves had 10 periods": {func(r *report.Report) { reserve(r, 0) }, summary.Good},
		"No deadline to meet; reserves had 30 periods":           {func(r *report.Report) { reserve(r, 0, 1, 2) }, summary.Caution},
		"1 deadline missed in 21 jobs (4.76%); reserves had 9 periods": {
			func(r *report.Report) { reserve(r, 0); r.Measured.Misses, r.Measured.Tasks[0].Misses = 1, 1 }, summary.Bad,
		},
		"No deadline missed in 20 jobs, in simulation; reserves had 10 periods": {
			func(r *report.Report) { r.Measured, r.Tasks[0].Reserve = nil, &report.Reserve{} }, summary.Good,
		},
		"Cannot vouch for task first; no miss in the 20 jobs seen": {func(r *report.Report) { untraced(r, 0) }, summary.Caution},
		"Cannot vouch for task first and thread aux; no miss in the 30 jobs seen": {
			unseen(report.Unseen{Task: "first", Reason: "a"}, report.Unseen{Task: "first", Reason: "b"}, report.Unseen{Task: "first", Thread: "aux"}), summary.Caution,
		},
		"Cannot vouch for this run; no miss in the 30 jobs seen": {unseen(report.Unseen{Task: "first"}, report.Unseen{Thread: "fnedf-reader"}), summary.Caution},
		"1 deadline missed in 20 jobs (5%); cannot vouch for task first": {
			func(r *report.Report) { untraced(r, 0); r.Measured.Misses = 1 }, summary.Bad,
		},
		"No deadline missed in 30 jobs; 1 task restarted":    {failed(report.Running), summary.Caution},
		"No deadline missed in 30 jobs; 1 task failed":       {failed(report.Restarting), summary.Bad},
		"Cannot vouch for 3 tasks; no deadline was measured": {func(r *report.Report) { untraced(r, 0, 1, 2) }, summary.Caution},
	} {
		r := clean(t)
		c.change(r)
		verdict := summary.Judge(r)
		assert.Equal(t, headline, verdict.Headline)
		assert.Equal(t, c.tone, verdict.Tone, headline)
	}
}

func TestAnEventTaskCostsItsReserve(t *testing.T) {
	r := clean(t)
	r.Tasks[0].Wakes, r.Tasks[0].Reserve = "event", &report.Reserve{Budget: 200 * time.Microsecond, Period: time.Millisecond, Share: 0.2}
	assert.Contains(t, summary.Judge(r).Setting, "budgets take 70% of the time")
	assert.Contains(t, strings.Join(summary.Remarks(r), " "), "200 µs in every 1 ms guarantees the events of first, at 20% of a CPU")
	tasks := summary.Tasks(r, 3, func(summary.Table) bool { return true })
	simulated := slices.Index(tasks.Header, "simulated")
	assert.Equal(t, []string{"-", "990 µs"}, tasks.Rows[0].Cells[simulated:][:2], "the reserve's response is not the events'")
	assert.Equal(t, "6 ms", tasks.Rows[1].Cells[simulated])
}

func TestMissesComeWithTheirLeadingCauseAndTheStolenTime(t *testing.T) {
	r := reporttest.Run(t, 10).Report
	r.Measured.MissCauses = []report.MissCount{
		{Cause: report.MissStall, Count: 4}, {Cause: report.MissForeign, Thread: "a", Count: 3}, {Cause: report.MissForeign, Thread: "b", Count: 2},
	}
	const cause = "Leading cause, with 5 of them: foreign (other threads took the time, most of all a)."
	assert.Equal(t, cause, summary.Judge(r).Cause)
	r.Measured.Steal = new(time.Duration(0))
	assert.Equal(t, cause+" The kernel counted no stolen time.", summary.Judge(r).Cause)
	r.Measured.Steal = new(30 * time.Millisecond)
	assert.Equal(t, cause+" A hypervisor stole 30 ms, 15% of the worker CPUs' time.", summary.Judge(r).Cause)
	r.Measured.MissCauses = nil
	assert.Empty(t, summary.Judge(r).Cause)
}

func TestAComparisonSaysWhetherAPolicyBeatsTheProgramsAsTheyAre(t *testing.T) {
	key := func(present, planned int64) string {
		results := []summary.Result{{Policy: "fn-edf", Report: clean(t)}, {Policy: "as-is", Report: clean(t)}}
		results[0].Report.Measured.Misses, results[1].Report.Measured.Misses = planned, present
		return summary.Compare(results).Key
	}
	assert.Regexp(t, `As they are, the programs missed 50.*under fn-edf only 10`, key(15, 3))
	assert.Contains(t, key(3, 3), "No policy missed less")
}
