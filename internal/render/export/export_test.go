package export

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/page"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

func names(t *testing.T, dir string) (all []string) {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, entry := range entries {
		all = append(all, entry.Name())
	}
	return all
}

func TestSavingTwiceTakesConsent(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "run")
	for _, replace := range []bool{false, true} {
		folder, err := Open(dir, replace)
		require.NoError(t, err)
		written, err := folder.Save(reporttest.Run(t, 2))
		require.NoError(t, err)
		folder.Close()
		assert.ElementsMatch(t, []string{"run.json", "report.html", "trace.json", "jobs.csv"}, written)
		assert.ElementsMatch(t, written, names(t, dir))

		_, err = Open(dir, false)
		assert.ErrorIs(t, err, ErrOccupied)
	}
}

func TestAnUnusedFolderLeavesNothing(t *testing.T) {
	base := t.TempDir()
	folder, err := Open(filepath.Join(base, "a", "b"), false)
	require.NoError(t, err)
	folder.Close()
	assert.Empty(t, names(t, base))
}

func TestTwoRunsThatRaceBothSurvive(t *testing.T) {
	dir := t.TempDir()
	folder, err := Open(dir, false)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(folder.Path(RunFile), []byte("the other run"), 0o600))

	written, err := folder.Save(reporttest.Run(t, 2))
	require.ErrorIs(t, err, ErrOccupied)
	other, _ := os.ReadFile(folder.Path(RunFile))
	assert.Equal(t, "the other run", string(other))
	require.Len(t, written, 1)
	ours, _ := os.ReadFile(folder.Path(written[0]))
	_, err = runfile.Read(bytes.NewReader(ours), reporttest.Spool(t))
	assert.NoError(t, err)
}

func TestAFailedSaveKeepsTheEarlierRun(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, RunFile), []byte("earlier"), 0o600))
	folder, err := Open(dir, true)
	require.NoError(t, err)
	run := reporttest.Run(t, 2)
	run.Detail.Close()

	written, err := folder.Save(run)
	assert.ErrorContains(t, err, "cannot save")
	assert.Empty(t, written)
	assert.Equal(t, []string{RunFile}, names(t, dir))
	earlier, _ := os.ReadFile(folder.Path(RunFile))
	assert.Equal(t, "earlier", string(earlier))
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestEveryWriterReportsAFullDisk(t *testing.T) {
	run := reporttest.Run(t, 2)
	assert.ErrorIs(t, run.Write(fullDisk{}, runfile.Everything), syscall.ENOSPC)
	assert.ErrorIs(t, page.Write(fullDisk{}, run, timeline.All()), syscall.ENOSPC)
	assert.ErrorIs(t, writeJobs(fullDisk{}, run, timeline.All()), syscall.ENOSPC)
	assert.ErrorIs(t, writeTrace(fullDisk{}, run, timeline.All()), syscall.ENOSPC)
}

func TestJobsHaveARowEach(t *testing.T) {
	var out bytes.Buffer
	require.NoError(t, writeJobs(&out, reporttest.Run(t, 3), timeline.Starting(reporttest.Period, reporttest.Period)))
	rows, err := csv.NewReader(&out).ReadAll()
	require.NoError(t, err)
	require.Len(t, rows, 4)
	assert.Equal(t, []string{
		"0", reporttest.Markup, "1", "10000000", "20000000", "10020000", "16000000", "6000000", "5000000", "0", "0", "met", "false", "", "", "ebpf",
	}, rows[1])
	assert.Equal(t, []string{
		"2", `red\x1b[31m`, "1", "10000000", "20000000", "12020000", "", "", "5000000", "0", "0", "dropped", "false", "foreign", reporttest.Intruder, "ebpf",
	}, rows[2])
	assert.Equal(t, "'=1+1", rows[3][1])
}

func TestCellsAreNeverFormulas(t *testing.T) {
	for text, want := range map[string]string{
		"a-b": "a-b", "-2": "'-2", "a; @SUM(A1)": "a;' @SUM(A1)", "\t=1": `\t=1`, "x;=1+1": "x;'=1+1", "＝1": "'＝1", "": "",
	} {
		assert.Equal(t, want, textCell(text))
	}
}

func TestTheTraceHasATrackForEachSideOfEachCPU(t *testing.T) {
	var out bytes.Buffer
	require.NoError(t, writeTrace(&out, reporttest.Run(t, 2), timeline.All()))
	var trace struct{ TraceEvents []event }
	require.NoError(t, json.Unmarshal(out.Bytes(), &trace))

	tracks, events := map[int]string{}, map[string][]event{}
	for _, e := range trace.TraceEvents {
		if e.Name == "thread_name" {
			tracks[e.Track] = e.Details.Name
		} else if e.Phase != "M" {
			events[tracks[e.Track]] = append(events[tracks[e.Track]], e)
		}
	}
	assert.Len(t, events, 2*2+1+3)
	assert.Len(t, events["CPU 2 simulated"], 4)
	first := events["CPU 2 measured"][0]
	assert.Equal(t, []any{reporttest.Markup, 20.0, 5980.0}, []any{first.Name, first.Start, *first.Length})
	assert.Equal(t, reporttest.Intruder, events["CPU 5 intruders"][0].Name)
	missed := events[reporttest.Escape][2]
	assert.Equal(t, []any{"deadline missed", 20000.0}, []any{missed.Name, missed.Start})
}

func TestTheTraceJoinsJobsByFlows(t *testing.T) {
	run := reporttest.Run(t, 2)
	reporttest.Link(run.Report)
	var out bytes.Buffer
	require.NoError(t, writeTrace(&out, run, timeline.All()))
	var trace struct{ TraceEvents []event }
	require.NoError(t, json.Unmarshal(out.Bytes(), &trace))

	end := func(id int64, name, phase, binding string, task int, at float64) event {
		return event{Phase: phase, Name: name, Category: "flow", Group: taskGroup, Track: jobTrack(report.Job{Task: task}), Start: at, ID: id, Binding: binding}
	}
	assert.Equal(t, []event{
		end(1, "chain", "s", "", 0, 5999.999), end(1, "chain", "f", "e", 2, 12020),
		end(2, "after", "s", "", 1, 9999.999), end(2, "after", "f", "e", 2, 12020),
	}, slices.DeleteFunc(trace.TraceEvents, func(e event) bool { return e.ID == 0 }))
}
