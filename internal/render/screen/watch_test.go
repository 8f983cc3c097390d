package screen

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

// yearOld has the widest figures that a year at 1 kHz can give.
func yearOld(t *testing.T, tasks int) *live.Status {
	const ms, year = time.Millisecond, 365 * 24 * time.Hour
	r := reporttest.Run(t, 2).Report
	for r.Horizon = year; len(r.Tasks) < tasks; {
		task := r.Tasks[0]
		task.Name = fmt.Sprint(len(r.Tasks), strings.Repeat("長い", 20))
		r.Tasks, r.Measured.Tasks = append(r.Tasks, task), append(r.Measured.Tasks, r.Measured.Tasks[0])
	}
	now := &live.Status{Report: r, Tasks: make([]live.Task, tasks)}
	for i := range now.Tasks {
		now.Tasks[i] = live.Task{State: report.Running, Recent: live.Recent{Jobs: 9, Finished: 9, Margin: 2 * ms, CPUTime: 3 * ms}}
	}
	last := tasks - 1
	r.Measured.Tasks[last].Misses = int64(year / ms)
	now.Tasks[last] = live.Task{State: report.Restarting, Recent: live.Recent{Jobs: 10_000, Misses: 10_000}}
	now.Failures = []report.Failure{{Task: last, At: year, Cause: strings.Repeat(reporttest.Escape+" ", 5)}}
	now.Misses = []live.Misses{{Task: 2, At: time.Second, MissCount: report.MissCount{Cause: report.MissForeign, Thread: "\n", Count: 3}}}
	return now
}

func TestAFrameFitsItsTerminalAndShowsTheWorstTask(t *testing.T) {
	for _, tasks := range []int{4, 400} {
		lines := new(Screen).frame(yearOld(t, tasks), "", 80, 24)
		text := strings.Join(lines, "\n")
		assert.LessOrEqual(t, len(lines), 24)
		for _, line := range lines {
			assert.LessOrEqual(t, textfmt.Width(line), 80, line)
			assert.NotContains(t, line, "\n")
		}
		assert.NotContains(t, text, "\x1b")
		assert.Regexp(t, fmt.Sprint(`\n`, tasks-1, `.* restarting +31,536,000,000 +10,000`), text)
		assert.Regexp(t, `running .* 2 ms .* 50%`, text)
		assert.Regexp(t, `365d 0:00:00 .* failed: .*\n.*\n +0:00:01 .* 3 misses, foreign`, text)
		assert.Equal(t, tasks > 4, strings.Contains(text, " more\n"))
	}
}

func TestATinyTerminalGetsWhatFits(t *testing.T) {
	for height := 1; height < 12; height++ {
		assert.LessOrEqual(t, len(new(Screen).frame(yearOld(t, 400), "stale", 20, height)), height)
	}
}

func TestAFrameSaysWhatIsUnseenAndWhatARestartCost(t *testing.T) {
	now := &live.Status{Report: reporttest.Run(t, 2).Report, Tasks: make([]live.Task, 3)}
	measured := now.Report.Measured
	measured.Misses, measured.MissCauses = 0, nil
	measured.Tasks[1] = report.MeasuredTask{State: report.Running, Failure: "it crashed", Failures: 2, Restarts: 2, OutOfPhase: true}
	measured.Unseen = []report.Unseen{{Task: "a", Reason: "paused: use mode: event"}}
	lines := new(Screen).frame(now, "", 80, 24)
	assert.Equal(t, "Cannot vouch for task a; no miss in the 6 jobs seen; 1 task restarted", lines[0])
	for _, want := range []string{
		"Unseen: task a paused: use mode: event.", "Task =1+1 failed 2 times, and came back: it crashed", "task =1+1, whose deadlines are thus not guaranteed",
	} {
		assert.Contains(t, words(strings.Join(lines, " ")), want)
	}
	measured.Unseen = slices.Repeat(measured.Unseen, 100)
	assert.Contains(t, strings.Join(new(Screen).frame(now, "", 80, 24), " "), "state", "the tasks keep their room")
}
