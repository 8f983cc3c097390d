package runfile_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// leaves gathers every value of a JSON tree under its path.
func leaves(path string, tree any, into map[string]any) map[string]any {
	switch node := tree.(type) {
	case map[string]any:
		for key, child := range node {
			leaves(path+"."+key, child, into)
		}
	case []any:
		for i, child := range node {
			leaves(path+"."+strconv.Itoa(i), child, into)
		}
	default:
		into[path] = node
	}
	return into
}

// openWhole opens a frozen run, and checks that saving it again loses nothing.
// Never regenerate such a file: users keep them.
func openWhole(t *testing.T, path string) runfile.Run {
	frozen, err := os.ReadFile(filepath.Join("testdata/format1", path))
	require.NoError(t, err)
	run, err := runfile.Read(bytes.NewReader(frozen), reporttest.Spool(t))
	require.NoError(t, err)

	var before, after any
	require.NoError(t, json.Unmarshal(frozen, &before))
	require.NoError(t, json.Unmarshal([]byte(encode(t, run, runfile.Everything)), &after))
	assert.Subset(t, leaves("", after, map[string]any{}), leaves("", before, map[string]any{}))
	return run
}

func kinds(r *report.Report) (names []string) {
	for _, task := range r.Tasks {
		names = append(names, task.Kind)
	}
	return names
}

// The file is a real run of release 8a397cf, with overruns, a failed program and an intruder.
func TestAFormat1RunOpensWhole(t *testing.T) {
	run := openWhole(t, "run.json")
	assert.EqualValues(t, 18, run.Report.Measured.Jobs)
	assert.Equal(t, []string{"synthetic", "synthetic", "synthetic", "job"}, kinds(run.Report))
}

func TestARunOfRelease99a83d8OpensWhole(t *testing.T) {
	run := openWhole(t, "99a83d8-run/run.json")
	assert.EqualValues(t, 22, run.Report.Measured.Jobs)
	assert.Equal(t, []string{"timer", "event", "reserve", "job", "synthetic"}, kinds(run.Report))
}

// The folder is what a run with --keep left when it was killed. The figures are
// those of the trace and the table of jobs that the release makes of it.
func TestARecordingOfRelease99a83d8OpensWhole(t *testing.T) {
	run := openWhole(t, "99a83d8-killed/run.json")
	assert.Equal(t, []string{"timer", "event", "reserve", "job", "synthetic"}, kinds(run.Report))
	require.True(t, run.Recording)
	run.Detail = reporttest.Spool(t)
	require.NoError(t, run.LoadRecording(filepath.Join("testdata/format1/99a83d8-killed", runfile.RecordingDir)))

	var (
		simulated, measured, intruded time.Duration
		jobs                          []report.Job
	)
	require.NoError(t, run.Detail.Replay(report.Observer{
		Simulated: func(s planner.Slice) { simulated += s.End - s.Start },
		Measured:  func(s planner.Slice) { measured += s.End - s.Start },
		Intrusion: func(i report.Intrusion) { intruded += i.End - i.Start },
		Job:       func(j report.Job) { jobs = append(jobs, j) },
	}))
	assert.Equal(t, []time.Duration{47_330_000, 18_166_231, 147_798}, []time.Duration{simulated, measured, intruded})
	require.Len(t, jobs, 11)
	const ms = time.Millisecond
	assert.Equal(t, report.Job{
		Task: 4, Job: 26, Release: 1040 * ms, Deadline: 1080 * ms, Start: new(time.Duration(1_046_422_982)), Finish: new(time.Duration(1_048_245_060)),
		CPUTime: 1_801_106, Preemptions: new(int64(1)), Migrations: new(int64(0)), Outcome: report.Met,
	}, jobs[10])
}

func TestMigrationNamesOnlyKindsThatItCanTell(t *testing.T) {
	r := &report.Report{Tasks: []report.Task{
		{Workload: "function"}, {Workload: "program: reserve: x"}, {Workload: "reserve: sox"},
		{Workload: "reserve: sox", Kind: "later"}, {Workload: "a user's own words"}, {},
	}}
	runfile.Migrate(r)
	assert.Equal(t, []string{"function", "job", "reserve", "later", "", ""}, kinds(r))
}

func TestMigrationListsWhatAReleaseDidNotMeasure(t *testing.T) {
	r := &report.Report{
		Tasks:    []report.Task{{Name: "a"}, {Name: "b", Wakes: "timer"}},
		Measured: &report.Measured{Source: report.Rusage, Tasks: []report.MeasuredTask{{}, {Failure: "it crashed"}}},
	}
	runfile.Migrate(r)
	require.Len(t, r.Measured.Unseen, 1)
	assert.Equal(t, "b", r.Measured.Unseen[0].Task)
	assert.EqualValues(t, 1, r.Measured.Tasks[1].Failures)

	r.Measured = &report.Measured{Source: report.EBPF, LostEvents: new(int64(12))}
	runfile.Migrate(r)
	require.Len(t, r.Measured.Unseen, 1)
	assert.Contains(t, r.Measured.Unseen[0].Reason, "12 in all")

	r.Measured.Unseen = []report.Unseen{}
	runfile.Migrate(r)
	assert.Empty(t, r.Measured.Unseen, "a later run's own list stands")
}
