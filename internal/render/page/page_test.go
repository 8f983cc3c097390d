package page

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func TestALongRunIsCutAndSaysSo(t *testing.T) {
	run := reporttest.Run(t, 2*maxPieces/8)
	stretch, remark := bound(run, timeline.All())
	assert.Equal(t, []timeline.Stretch{{To: run.Report.Horizon / 2}}, stretch)
	assert.Equal(t, "The timeline holds 1250 s from 0 on, of 2500 s in all.", remark)
}

func TestWithoutPiecesThereIsNoScript(t *testing.T) {
	run := reporttest.Run(t, 2)
	run.Detail = reporttest.Spool(t)
	var out strings.Builder
	require.NoError(t, Write(&out, run, timeline.All()))
	assert.Contains(t, out.String(), "no pieces to draw")
	assert.NotContains(t, out.String(), "<script")
	assert.NotContains(t, out.String(), reporttest.Markup)
}

func TestThePageHasEveryColumnOfTheTasksAboveOurOwnFigures(t *testing.T) {
	run := reporttest.Run(t, 2)
	task := &run.Report.Tasks[2]
	task.Standing, task.Why = &report.Standing{CPU: 5, Priority: 40, Bound: 7 * time.Millisecond, Grace: time.Millisecond}, reporttest.Markup
	var now, earlier strings.Builder
	require.NoError(t, Write(&now, run, timeline.All()))
	top, _, _ := strings.Cut(now.String(), "<h2>Timeline")
	assert.Contains(t, top, `colspan="3">worst response`)
	assert.Contains(t, top, "<td>5</td><td>40</td><td>6 ms</td><td>6 ms</td><td>1 ms</td><td>10 ms</td><td>10 ms</td><td>7 ms</td><td>6 ms</td><td>990 µs</td>")
	assert.Contains(t, top, "[31m:</strong> &lt;/script&gt;")
	assert.NotContains(t, top, "Ledger")

	run.Report.Simulated.Tasks = nil
	require.NoError(t, Write(&earlier, run, timeline.All()))
	assert.Contains(t, earlier.String(), "An earlier fnedf saved this run")
}

func TestALongRecordingKeepsItsFirstMissesAndItsEnd(t *testing.T) {
	const s = time.Second
	run := reporttest.Run(t, 2)
	run.Report.Horizon, run.Kept = 1000*s, []runfile.Stretch{{From: 5 * s, To: 6 * s}, {From: 901 * s, To: 1000 * s}}
	for record := run.Detail.Observer().Measured; run.Detail.Pieces() < 2*maxPieces; {
		record(planner.Slice{})
	}
	parts, remark := bound(run, timeline.All())
	assert.Equal(t, []timeline.Stretch{{From: 5 * s, To: 6 * s}, {From: 951 * s, To: 1000 * s}}, parts)
	assert.Contains(t, remark, "holds 50 s of 1000 s")
	parts, _ = bound(run, timeline.Starting(900*s, 2*s))
	assert.Equal(t, []timeline.Stretch{{From: 901 * s, To: 902 * s}}, parts)
}
