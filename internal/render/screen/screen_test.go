package screen

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

// render checks what holds for every screen: its width, and that colour adds
// nothing but colour.
func render(t *testing.T, fill func(*Screen)) string {
	var plainText, coloured strings.Builder
	for _, s := range []*Screen{New(&plainText), {out: &coloured, colour: true}} {
		fill(s)
		require.NoError(t, s.Flush())
	}
	text := plainText.String()
	assert.NotContains(t, text, "\x1b")
	assert.NotEqual(t, text, coloured.String())
	assert.Equal(t, text, regexp.MustCompile("\x1b\\[[0-9;]*m").ReplaceAllString(coloured.String(), ""))
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		room := columns
		if strings.Contains(paragraph, "\nTasks ") || strings.Contains(paragraph, "\nWorst tasks ") {
			room = wideColumns
		}
		for line := range strings.SplitSeq(paragraph, "\n") {
			assert.LessOrEqual(t, textfmt.Width(line), room, line)
		}
	}
	return text
}

func show(t *testing.T, change func(*report.Report)) string {
	run := reporttest.Run(t, 500)
	change(run.Report)
	excerpt := &timeline.Excerpt{Stretch: timeline.OpeningOf(run.Report)}
	require.NoError(t, run.Detail.Replay(excerpt.Observer()))
	return render(t, func(s *Screen) { s.Report(run.Report, excerpt) })
}

func words(text string) string {
	return strings.Join(strings.Fields(text), " ")
}

func TestARunOnOneScreen(t *testing.T) {
	text := show(t, func(*report.Report) {})
	assert.True(t, strings.HasPrefix(text, "1 deadline missed in 1,500 jobs (0.0667%).\n"), text)
	assert.Contains(t, text, `
CPU 5    simulated BBBBCCCCCCCCCCCC····BBBBCCCCCCCCCCCC····BBBBCCCCCCCCCCCC····
         measured  BBBBCCCCCCCCCCCC····BBBBCCCCCC!!!!!!····BBBBCCCCCCCCCCCC····
`)
	for _, want := range []string{
		"Nothing is unexplained", "task migrations 499 499", "planned 500 500", "foreign: <img src=x> 1", "<img src=x> 0 3 ms",
		"=1+1 4 ms 1 5 ms 1 +25.0%", "CPU 5, 20% 500 2 ms 2 ms", "0.4% of the worker CPUs' time", "on a shared core", `red\x1b[31m`,
		"worst response least start p50 Tasks WCET budget period deadline simulated measured misses margin jitter response",
		"=1+1 6 ms 6 ms 10 ms 10 ms 6 ms 990 µs 0 9.01 ms 970 µs 138 µs", "990 µs 1 missed 970 µs",
	} {
		assert.Contains(t, words(text), want)
	}
}

func TestCaveatsAreLabelled(t *testing.T) {
	for name, c := range map[string]struct {
		change       func(*report.Report)
		want, absent []string
	}{
		"lost events": {
			func(r *report.Report) { *r.Measured.LostEvents = 12 },
			[]string{"no exact comparison", "measured (incomplete)", "Ledger (incomplete)"},
			[]string{"Nothing is unexplained", "explains every"},
		},
		"unseen": {
			func(r *report.Report) {
				r.Measured.Unseen = []report.Unseen{{Task: reporttest.Formula, Thread: reporttest.Escape, Reason: "recurs: give it a task"}}
			},
			[]string{`<img src=x>). Unseen: thread red\x1b[31m, in the program of task =1+1, recurs: give it a task. The kernel counted`}, nil,
		},
		"no job seen": {
			func(r *report.Report) {
				r.Measured.Tasks[1], r.Measured.Unseen = report.MeasuredTask{}, []report.Unseen{{Task: reporttest.Formula}}
			},
			[]string{"=1+1 6 ms 6 ms 10 ms 10 ms 6 ms - - -"}, nil,
		},
		"unplanned": {
			func(r *report.Report) {
				r.Measured.Ledger.Preemptions.Overrun = 54
				r.Measured.Unplanned = []report.UnplannedCount{{Cause: report.UnplannedOrdinary, Preemptions: 54}}
			},
			[]string{"unplanned 54 0", "ordinary 54 0 at ordinary priority"}, []string{"overrun "},
		},
		"unexplained": {
			func(r *report.Report) { r.Measured.Ledger.Migrations.Unexplained = -1 },
			[]string{"Unexplained:"}, []string{"Nothing is unexplained", "explains every"},
		},
		"unseen turns": {
			func(r *report.Report) { r.Measured.CrossCheck = &report.CrossCheck{UnseenTurns: 1} },
			[]string{"In doubt:"}, []string{"Nothing is unexplained", "explains every"},
		},
		"no privilege": {
			func(r *report.Report) {
				m := r.Measured
				m.Source, m.RealTime, m.Ledger, m.LostEvents, m.TaskMigrations = report.Rusage, false, nil, nil, nil
			},
			[]string{"Not real-time:", "getrusage", "measured (rusage)", "task migrations 499 -"}, []string{"Ledger", "measured AAA"},
		},
		"interrupted":   {func(r *report.Report) { r.Measured.Interrupted = true }, []string{"Interrupted: the figures cover the first 5 s"}, nil},
		"late":          {func(r *report.Report) { *r.Measured.Tasks[2].LeastMargin = -1500 }, []string{"990 µs 1 -1.5 µs"}, nil},
		"early pieces":  {func(r *report.Report) { r.Measured.EarlyPieces = 1200 }, []string{"1,200 pieces began ahead of the plan"}, nil},
		"saved earlier": {func(r *report.Report) { r.Simulated.Tasks = nil }, []string{"without the tasks' least margins", "10 ms - 990 µs"}, nil},
		"own core":      {func(r *report.Report) { r.Planner.CPU = new(0) }, []string{"on its own core, CPU 0"}, []string{"shared"}},
		"failed task": {
			func(r *report.Report) { r.Measured.Tasks[1].Failure = "killed by SIGSEGV" },
			[]string{"; 1 task failed.", "Task =1+1 failed: killed by SIGSEGV"}, nil,
		},
		"restarted": {
			func(r *report.Report) {
				r.Measured.Tasks[1].Failure, r.Measured.Tasks[1].Restarts = "killed by SIGSEGV", 3
			},
			[]string{"Task =1+1 was restarted 3 times, and last failed: killed by SIGSEGV"}, nil,
		},
		"baseline": {
			func(r *report.Report) { r.Simulated, r.Planner, r.Measured.Ledger = nil, nil, nil },
			[]string{"no plan to compare with", "CPU 2 measured AAA", "worst least", "deadline response"}, []string{"simulated", "planner"},
		},
		"simulation": {func(r *report.Report) { r.Measured = nil }, []string{"No deadline missed in 1,500 jobs, in simulation"}, []string{"measured"}},
	} {
		text := words(show(t, c.change))
		for _, want := range c.want {
			assert.Contains(t, text, want, name)
		}
		for _, absent := range c.absent {
			assert.NotContains(t, text, absent, name)
		}
	}
}

func TestManyTasksAndCPUsAreAbridged(t *testing.T) {
	text := show(t, func(r *report.Report) {
		r.Tasks[0].Name = strings.Repeat("長い名前 ", 40)
		r.Measured.Tasks[0].Failure = strings.Repeat("no ", 70)
		r.Tasks, r.Measured.Tasks = slices.Repeat(r.Tasks, 300), slices.Repeat(r.Measured.Tasks, 300)
		r.Simulated.Tasks = slices.Repeat(r.Simulated.Tasks, 300)
		r.Tasks[899].Name, r.Measured.Tasks[899].Misses = "the worst", 7
		r.Measured.Intruders = slices.Repeat(r.Measured.Intruders, 50)
		for cpu := 6; cpu < 128; cpu++ {
			r.CPUs, r.Simulated.Idle = append(r.CPUs, cpu), append(r.Simulated.Idle, report.Idle{CPU: cpu})
		}
	})
	assert.Less(t, strings.Count(text, "\n"), 110)
	assert.Regexp(t, "\nWorst tasks .*\nthe worst ", text)
	for _, want := range []string{"… 876 more", "… 120 more CPUs", "296 more tasks failed"} {
		assert.Contains(t, words(text), want)
	}
}

func TestAComparisonSaysWhoRefusedAndWhy(t *testing.T) {
	clean, throttled := reporttest.Run(t, 10).Report, reporttest.Run(t, 10).Report
	throttled.Measured.Throttled = new(int64(2))
	throttled.Measured.Unseen = []report.Unseen{{Task: "a", Reason: "paused: use mode: event"}}
	reason := strings.Repeat("it takes no offsets; ", 6)
	text := words(render(t, func(s *Screen) {
		s.Comparison(summary.Compare([]summary.Result{
			{Policy: "run", Error: reason}, {Policy: "u-edf", Error: reason},
			{Policy: "fn-edf-continuous", Report: clean}, {Policy: "sched-fifo", Report: throttled},
		}))
	}))
	assert.Contains(t, text, "run "+reason+"u-edf the same fn-edf-continuous 1 3.33% missed 0.333 0.333 0.300 0.4%")
	assert.Contains(t, text, "sched-fifo 1+? 3.33%")
	assert.Contains(t, text, "Unseen: task a paused: use mode: event (sched-fifo).")
	assert.Contains(t, text, "on their CPU time, 2 times (sched-fifo).")
}
