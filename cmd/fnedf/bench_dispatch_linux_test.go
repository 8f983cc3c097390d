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

func TestBenchDispatchMeasuresItsPeers(t *testing.T) {
	rttest.Privileged(t, 2)
	t.Setenv("SUDO_UID", "") // the test's binary may be root's alone
	results := decode[benchdispatch.Results](t, succeed(t, "bench", "dispatch", "--json", "--only", "lateness,standing,programs",
		"--duration", "200ms", "--rounds", "1", "--priority", "45"))
	var printed strings.Builder
	require.NoError(t, printDispatch(&printed, &results))
	text := printed.String()
	assert.Equal(t, 45, results.Machine.Priority)
	require.Len(t, results.Lateness, 4)
	for _, row := range results.Lateness {
		if row.Name == "cyclictest" && os.Getenv("CI") == "" {
			continue // it need not be installed
		}
		require.NotNil(t, row.P99, row.Error)
	}
	require.Positive(t, results.Tracing.Traced)

	require.Empty(t, results.Standing.Error)
	for _, cost := range []*benchdispatch.Cost{results.Standing.Auto, results.Standing.Peer} {
		assert.Positive(t, cost.StartP50)
		assert.Positive(t, cost.Overhead)
	}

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
	assert.EqualValues(t, 200, results.Programs[0].Tasks[0].Jobs)
	assert.Contains(t, text, "over chrt -f")
	assert.Empty(t, results.Graphs)
	assert.Empty(t, results.Sweep)
	assert.Empty(t, results.Bursts)
}

func TestOnlyThePartsThatRanGetATable(t *testing.T) {
	const us = time.Microsecond
	var text strings.Builder
	require.NoError(t, printDispatch(&text, &benchdispatch.Results{
		Machine: &report.Machine{},
		Standing: &benchdispatch.Standing{
			Auto: &benchdispatch.Cost{StartP50: 11 * us, StartP90: 24 * us, Overhead: 6 * us},
			Peer: &benchdispatch.Cost{StartP50: 10 * us, StartP90: 20 * us, Overhead: 4 * us},
		},
		Graphs: []benchdispatch.GraphPoint{{Bound: 40 * us, HotPath: &report.Distribution{P50: 50 * us}}},
		Sweep: []benchdispatch.Point{{
			FnEDF: benchdispatch.Misses{Jobs: 10, Misses: new(int64(1))}, Auto: benchdispatch.Misses{Jobs: 10, Misses: new(int64(2))},
		}},
	}))
	assert.Regexp(t, `p50 +11 µs +10 µs +1.10 .*\n.*p90 +24 µs +20 µs +1.20 .*\n.* 6 µs +4 µs +1.50 +sched-fifo`, text.String())
	assert.Regexp(t, `fn-edf misses +auto misses +sched-deadline misses\n.* 10% +20% +refused`, text.String())
	assert.Regexp(t, `Driving stack.*\n.* 1.250 `, text.String())
	assert.NotContains(t, text.String(), "Lateness")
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
	assert.Contains(t, invoke(t, "bench", "dispatch", "--no-sweep", "--out", t.TempDir()).stderr, "which are left out")
	assert.Contains(t, invoke(t, "bench", "dispatch", "--only", "burst").stderr, "choose from lateness")
}
