package metrics

import (
	"context"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/internal/service/control"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

// scraped also applies the checks of promtool.
func scraped(t *testing.T, now *live.Status, err error) string {
	t.Helper()
	return answer(t, Handler(func(context.Context) (*live.Status, error) { return now, err }))
}

func answer(t *testing.T, handler http.Handler) string {
	t.Helper()
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
	require.Equal(t, http.StatusOK, response.Code, response.Body.String())
	problems, err := promlint.New(strings.NewReader(response.Body.String())).Lint()
	require.NoError(t, err)
	assert.Empty(t, problems)
	return response.Body.String()
}

func TestMetricsShowTheRun(t *testing.T) {
	now := &live.Status{Report: reporttest.Run(t, 2).Report, Tasks: []live.Task{
		{State: report.Running, Recent: live.Recent{Jobs: 1, Finished: 1, Margin: time.Millisecond, CPUTime: 3 * time.Millisecond}},
		{State: report.Restarting}, {State: report.Running},
	}}
	now.Report.Tasks[1].Standing, now.Report.Measured.Tasks[1].Lowered = &report.Standing{Priority: 40, Bound: time.Millisecond}, 3
	text := scraped(t, now, nil)
	assert.Equal(t, 1, strings.Count(text, "fnedf_task_lowered_total{"), "only a task that stands can be lowered")
	for _, line := range []string{
		`fnedf_task_lowered_total{task="=1+1"} 3`, `fnedf_task_priority{task="=1+1"} 40`, `fnedf_task_response_bound_seconds{task="=1+1"} 0.001`,
		`fnedf_up 1`, `fnedf_task_up{task="</script><b>"} 1`, `fnedf_task_up{task="=1+1"} 0`,
		`fnedf_task_misses_total{task="red\\x1b[31m"} 1`, `fnedf_misses_total{cause="foreign"} 1`, `fnedf_misses_total{cause="stall"} 0`,
		`fnedf_task_recent_margin_seconds{task="</script><b>"} 0.001`, `fnedf_task_recent_budget_ratio{task="</script><b>"} 0.5`,
	} {
		assert.Contains(t, text, "\n"+line+"\n")
	}
	assert.NotContains(t, text, "fnedf_throttles_total", "it was not measured")
	assert.NotContains(t, text, "fnedf_steal", "nor was this")
	assert.NotContains(t, text, `margin_seconds{task="=1+1"}`, "none of its jobs finished")
}

func TestNamesStayTextAndApart(t *testing.T) {
	now := &live.Status{Report: reporttest.Run(t, 2).Report, Tasks: make([]live.Task, 3)}
	for i, name := range []string{"a\"} 1\nfnedf_up 0", "\xff", `\xff`} {
		now.Report.Tasks[i].Name = name
	}
	text := scraped(t, now, nil)
	assert.NotContains(t, text, "\nfnedf_up 0")
	assert.Equal(t, 3, strings.Count(text, "\nfnedf_task_up{"))
}

func TestWithoutARunOnlyUpIsServed(t *testing.T) {
	text := scraped(t, nil, control.ErrNoRun)
	assert.True(t, strings.HasSuffix(text, "\nfnedf_up 0\n"), text)
	assert.Equal(t, 1, strings.Count(text, "# TYPE"))
}

func TestMetricsShowWhatIsUnseenStolenAndOutOfPhase(t *testing.T) {
	now := &live.Status{Report: reporttest.Run(t, 2).Report, Tasks: []live.Task{{}, {State: report.Running}, {}}}
	measured := now.Report.Measured
	now.Report.Tasks[1].Kind = "timer"
	measured.Tasks[1] = report.MeasuredTask{Failures: 3, Restarts: 2, OutOfPhase: true}
	measured.Steal = new(250 * time.Millisecond)
	measured.Unseen = []report.Unseen{{Task: "a", Reason: "paused for 3s: use mode: event"}, {Task: "a", Reason: "paused for 4s: use mode: event"}}
	text := scraped(t, now, nil)
	for _, line := range []string{
		`fnedf_unseen 2`, `fnedf_unseen_info{remedy="use mode: event",task="a",thread=""} 1`, `fnedf_steal_seconds_total 0.25`,
		`fnedf_task_up{task="=1+1"} 1`, `fnedf_task_failures_total{task="=1+1"} 3`, `fnedf_task_out_of_phase{task="=1+1"} 1`,
	} {
		assert.Contains(t, text, "\n"+line+"\n")
	}
}

// counterValues returns each series of a scrape that Prometheus expects not to fall.
func counterValues(t *testing.T, text string) map[string]float64 {
	values := map[string]float64{}
	for line := range strings.Lines(text) {
		series, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		name, _, _ := strings.Cut(series, "{")
		if strings.HasSuffix(name, "_total") || strings.HasSuffix(name, "_sum") || strings.HasSuffix(name, "_count") {
			number, err := strconv.ParseFloat(value, 64)
			require.NoError(t, err)
			values[series] = number
		}
	}
	return values
}

func TestNoCounterFallsWhateverARunTakesBack(t *testing.T) {
	now := &live.Status{Report: reporttest.Run(t, 2).Report, Tasks: make([]live.Task, 3)}
	handler := Handler(func(context.Context) (*live.Status, error) { return now, nil })
	m, random := now.Report.Measured, rand.New(rand.NewPCG(1, 2))
	m.Steal, m.Throttled = new(time.Duration), new(int64)
	task := &m.Tasks[0]
	var before map[string]float64
	for range 20 {
		for _, count := range []*int64{
			m.Preemptions, m.Migrations, m.LostEvents, m.Throttled, &m.Ledger.Preemptions.Unexplained, &now.Report.Planner.Late, &m.MissCauses[0].Count,
			&m.Lateness.Count, &task.Jobs, &task.Misses, &task.Overruns, &task.Failures, &task.Restarts, &task.Response.Count,
			(*int64)(m.Steal), (*int64)(&m.Lateness.Mean), (*int64)(&task.CPUTime), (*int64)(&task.Response.Mean),
		} {
			*count = random.Int64N(1000)
		}
		m.MissCauses[0].Cause = missCauses[random.IntN(len(missCauses))]
		values := counterValues(t, answer(t, handler))
		require.NotEmpty(t, values)
		for series, value := range before {
			require.GreaterOrEqual(t, values[series], value, series)
		}
		before = values
	}
}

func TestAMissCountsOnceThoughItsCauseChanges(t *testing.T) {
	now := &live.Status{Report: reporttest.Run(t, 2).Report, Tasks: make([]live.Task, 3)}
	handler := Handler(func(context.Context) (*live.Status, error) { return now, nil })
	served := func(blocked, failed, stall int64) (counts []float64) {
		now.Report.Measured.MissCauses = []report.MissCount{
			{Cause: report.MissBlocked, Count: blocked}, {Cause: report.MissFailed, Count: failed}, {Cause: report.MissStall, Count: stall},
		}
		values := counterValues(t, answer(t, handler))
		for _, misses := range now.Report.Measured.MissCauses {
			counts = append(counts, values[`fnedf_misses_total{cause="`+string(misses.Cause)+`"}`])
		}
		return counts
	}
	assert.Equal(t, []float64{80, 0, 0}, served(80, 0, 0))
	assert.Equal(t, []float64{80, 20, 0}, served(0, 100, 0))
	assert.Equal(t, []float64{80, 20, 5}, served(0, 100, 5))
	now.Report.Machine.Started = time.Unix(1, 0)
	assert.Equal(t, []float64{1, 0, 0}, served(1, 0, 0), "a new run starts afresh")
}

func TestMetricsShowChainsAndEdges(t *testing.T) {
	now := &live.Status{Report: reporttest.Run(t, 2).Report, Tasks: make([]live.Task, 3)}
	reporttest.Link(now.Report)
	now.Report.Tasks[2].After = &[]string{reporttest.Formula, reporttest.Formula}
	text := scraped(t, now, nil)
	for _, line := range []string{
		`fnedf_chain_misses_total{chain="</script><b>"} 2`, `fnedf_chain_deadline_seconds{chain="</script><b>"} 0.03`,
		`fnedf_chain_reaction_seconds{chain="</script><b>",quantile="1"} 0.038`, `fnedf_task_after_info{after="=1+1",task="red\\x1b[31m"} 1`,
	} {
		assert.Contains(t, text, "\n"+line+"\n")
	}
	now.Report.Measured.Chains[0] = report.Reactions{Unknown: "it was not measured"}
	assert.NotContains(t, scraped(t, now, nil), "fnedf_chain_misses")
}
