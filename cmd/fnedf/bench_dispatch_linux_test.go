package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/bench/benchdispatch"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

// benchDispatch returns the results of some parts, and how they are printed.
func benchDispatch(t *testing.T, args ...string) (benchdispatch.Results, string) {
	rttest.Privileged(t, 2)
	t.Setenv("SUDO_UID", "") // the test's binary may be root's alone
	results := decode[benchdispatch.Results](t, succeed(t, append([]string{"bench", "dispatch", "--json"}, args...)...))
	var text strings.Builder
	require.NoError(t, printDispatch(&text, &results))
	return results, text.String()
}

func TestBenchDispatchMeasuresItsPeers(t *testing.T) {
	results, text := benchDispatch(t, "--no-sweep", "--duration", "300ms", "--rounds", "1")
	require.Len(t, results.Lateness, 4)
	for _, row := range results.Lateness {
		if row.Name == "cyclictest" && os.Getenv("CI") == "" {
			continue // it need not be installed
		}
		require.NotNil(t, row.P99, row.Error)
	}
	require.Positive(t, results.Tracing.Traced)

	require.NotEmpty(t, results.Programs)
	for _, row := range results.Programs {
		if strings.HasSuffix(row.Name, "timer") && row.Error != "" {
			t.Log(row.Error) // a noisy machine can hide a timer's phase
			continue
		}
		require.Len(t, row.Tasks, 4, "%s: %s", row.Name, row.Error)
		assert.Less(t, row.Tasks[0].Misses, row.Tasks[0].Jobs, row.Name)
		assert.NotNil(t, row.Tasks[0].StartSpread, row.Name)
	}
	assert.EqualValues(t, 300, results.Programs[0].Tasks[0].Jobs)
	assert.Contains(t, text, "over chrt -f")
	require.Len(t, results.Graphs, 4)
	assert.Contains(t, text, "Driving stack")
	assert.Empty(t, results.Sweep)
	assert.Empty(t, results.Bursts)
}

func TestBenchDispatchRunsOnePart(t *testing.T) {
	results, text := benchDispatch(t, "--only", "sweep", "--duration", "10ms")
	assert.Len(t, results.Sweep, 24)
	assert.Contains(t, text, "sched-deadline misses")
	assert.NotContains(t, text, "Lateness")
}

func TestBurstsGetATableAndAPlot(t *testing.T) {
	results := &benchdispatch.Results{Machine: &report.Machine{}}
	for i, length := range []time.Duration{0, time.Millisecond} {
		results.Bursts = append(results.Bursts, benchdispatch.BurstPoint{Set: "robot", Length: length, Outcomes: []benchdispatch.Outcome{
			{Name: "ours", Misses: benchdispatch.Misses{Jobs: 200, Misses: new(int64(i))}},
			{Name: "theirs", Misses: benchdispatch.Misses{Refusal: "no room"}},
		}})
	}
	var text strings.Builder
	cmd, c := &cobra.Command{}, benchDispatchCommand{folder: folderFlags{dir: t.TempDir()}}
	cmd.SetOut(&text)
	cmd.SetErr(&text)
	require.NoError(t, c.deliver(cmd, results))
	assert.Regexp(t, `robot +1 ms +0.0% +0.5% +refused\n(?s:.*)no room`, text.String())
	assert.Regexp(t, `<polyline points="[\d.]+,302.0 [\d.]+,62.0"`, readFile(t, c.folder.dir, burstsPlot), "from the axis to its top")
	assert.Contains(t, invoke(t, "bench", "dispatch", "--out", c.folder.dir).stderr, "already exists")
	assert.Contains(t, invoke(t, "bench", "dispatch", "--only", "burst").stderr, "choose from lateness")
}
