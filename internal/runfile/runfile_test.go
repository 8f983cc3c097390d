package runfile_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func encode(t *testing.T, run runfile.Run, depth runfile.Depth) string {
	var out strings.Builder
	require.NoError(t, run.Write(&out, depth))
	return out.String()
}

func TestTheReportAloneIsItsPlainJSON(t *testing.T) {
	run := reporttest.Run(t, 2)
	for _, change := range []func(){func() {}, func() { run.Report.Simulated, run.Report.Planner = nil, nil }} {
		change()
		plain, err := json.Marshal(run.Report)
		require.NoError(t, err)
		assert.JSONEq(t, string(plain), encode(t, runfile.Run{Report: run.Report}, runfile.ReportOnly))
	}
}

func TestUntracedSlicesAreNull(t *testing.T) {
	run := reporttest.Run(t, 2)
	run.Report.Measured.Source = report.Rusage
	var got struct {
		Simulated, Measured struct{ Slices []planner.Slice }
	}
	require.NoError(t, json.Unmarshal([]byte(encode(t, run, runfile.Slices)), &got))
	assert.Len(t, got.Simulated.Slices, 8)
	assert.Nil(t, got.Measured.Slices)
}

func TestARunSurvivesSavingAndReformatting(t *testing.T) {
	run := reporttest.Run(t, 3)
	task := &run.Report.Tasks[0]
	task.CPUs, task.Why, task.Standing = "2,5", "It fits.", &report.Standing{CPU: 5, Priority: 40, Bound: 7, Grace: 3}
	run.Report.Measured.Tasks[0].Lowered = 2
	saved := encode(t, run, runfile.Everything)
	require.Contains(t, saved, `"finish_ns":null,"cpu_ns":5000000,"preemptions":0,"migrations":0,"outcome":"dropped","cause":"foreign"`)

	var tree map[string]any
	require.NoError(t, json.Unmarshal([]byte(saved), &tree))
	tree["from_a_later_release"] = []int{1}
	sorted, err := json.Marshal(tree)
	require.NoError(t, err)

	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(saved)
	require.NoError(t, err)

	for name, content := range map[string]string{
		"as written":          saved,
		"from PowerShell":     wide,
		"sorted and extended": string(sorted),
		"saved on Windows":    "\uFEFF" + strings.ReplaceAll(saved, "\n", "\r\n"),
	} {
		got, err := runfile.Read(strings.NewReader(content), reporttest.Spool(t))
		require.NoError(t, err, name)
		assert.Equal(t, run.Report, got.Report, name)
		assert.Equal(t, saved, encode(t, got, runfile.Everything), name)
	}
}

func TestBadFilesAreRefused(t *testing.T) {
	saved := encode(t, reporttest.Run(t, 2), runfile.Everything)
	edit := func(old, replacement string) string {
		require.Contains(t, saved, old)
		return strings.Replace(saved, old, replacement, 1)
	}
	for _, bad := range []struct{ content, want string }{
		{"", "not a saved run"},
		{"name,wcet,period\n", "not a saved run"},
		{"null", "not a saved run"},
		{`{"traceEvents": []}`, "not a saved run"},
		{`{"format": 1, "results": []}`, "not a saved run"},
		{`{"format": 2, "simulated": "different now"}`, "use a newer fnedf"},
		{saved[:len(saved)/2], "ends too soon"},
		{saved[:len(saved)-3], "ends too soon"},
		{edit("=1+1", "caf\xe9"), "UTF-8"},
		{saved + saved, "something follows"},
		{edit(`"tick_ns": 1000000`, `"tick_ns": "1ms"`), `"tick_ns" holds a wrong string`},
		{edit(`"period_ns": 10000000`, `"period_ns": 0`), "task 0 make no sense"},
		{edit(`{"task":2,"job":0,"cpu":5`, `{"task":3,"job":0,"cpu":5`), "simulated slice of task 3"},
		{edit(`{"task":2,"job":0,"cpu":5`, `{"task":2,"job":0,"cpu":4`), "simulated slice of task 2"},
		{edit(`{"task":2,"job":0,"release_ns"`, `{"task":-1,"job":0,"release_ns"`), "record of task -1"},
		{edit(`{"task":1,"job":0,"cpu":5,"start_ns":0,"end_ns":2000000},`, ""), "do not add up"},
	} {
		_, err := runfile.Read(strings.NewReader(bad.content), reporttest.Spool(t))
		assert.ErrorIs(t, err, planner.ErrInvalid, bad.want)
		assert.ErrorContains(t, err, bad.want)
	}
}

func TestAFailingDiskIsNotDamage(t *testing.T) {
	broken := errors.New("input/output error")
	_, err := runfile.Read(io.MultiReader(strings.NewReader(`{"format": 1, `), iotest.ErrReader(broken)), reporttest.Spool(t))
	assert.Equal(t, broken, err)
}

type endless struct{}

func (endless) Read(buffer []byte) (int, error) {
	return copy(buffer, bytes.Repeat([]byte("x"), len(buffer))), nil
}

func TestAnEndlessValueIsRefused(t *testing.T) {
	_, err := runfile.Read(io.MultiReader(strings.NewReader(`{"format": 1, "policy": "`), endless{}), reporttest.Spool(t))
	assert.ErrorContains(t, err, "64 MiB")
}

// watcher notes the live heap as data passes.
type watcher struct {
	calls int
	peak  uint64
}

func (w *watcher) Write(data []byte) (int, error) {
	w.calls++
	if w.calls%20 == 1 {
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		w.peak = max(w.peak, memory.HeapAlloc)
	}
	return len(data), nil
}

func TestMemoryDoesNotGrowWithTheRun(t *testing.T) {
	peak := func(periods int64) uint64 {
		run := reporttest.Run(t, periods)
		source, sink := io.Pipe()
		go func() { sink.CloseWithError(run.Write(sink, runfile.Everything)) }()
		var heap watcher
		got, err := runfile.Read(io.TeeReader(source, &heap), reporttest.Spool(t))
		require.NoError(t, err)
		require.Equal(t, 8*periods, got.Detail.Pieces())
		return heap.peak
	}
	// The longer run's pieces alone would take 3 MiB.
	assert.Less(t, peak(10_000), peak(100)+1<<20)
}
