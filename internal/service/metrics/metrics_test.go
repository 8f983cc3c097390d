package metrics

import (
	"context"
	"net/http"
	"net/http/httptest"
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
	response := httptest.NewRecorder()
	handler := Handler(func(context.Context) (*live.Status, error) { return now, err })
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
	text := scraped(t, now, nil)
	for _, line := range []string{
		`fnedf_up 1`, `fnedf_task_up{task="</script><b>"} 1`, `fnedf_task_up{task="=1+1"} 0`,
		`fnedf_task_misses_total{task="red\\x1b[31m"} 1`, `fnedf_misses_total{cause="foreign"} 1`, `fnedf_misses_total{cause="stall"} 0`,
		`fnedf_task_recent_margin_seconds{task="</script><b>"} 0.001`, `fnedf_task_recent_budget_ratio{task="</script><b>"} 0.5`,
	} {
		assert.Contains(t, text, "\n"+line+"\n")
	}
	assert.NotContains(t, text, "fnedf_throttles_total", "it was not measured")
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
