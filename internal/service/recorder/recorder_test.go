package recorder

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/export"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const (
	period = 50 * time.Millisecond
	second = int64(time.Second / period)
)

// flight is a made-up run of one job a period, in no real time.
type flight struct {
	*Recorder
	t        *testing.T
	folder   *export.Folder
	summary  report.Report
	observer report.Observer
	job      int64
}

func takeOff(t *testing.T, keep time.Duration) *flight {
	folder, err := export.Open(t.TempDir(), false)
	require.NoError(t, err)
	t.Cleanup(folder.Close)
	r, err := Start(folder, keep)
	require.NoError(t, err)
	t.Cleanup(r.Close)
	f := &flight{Recorder: r, t: t, folder: folder, summary: *reporttest.Run(t, 2).Report, observer: r.Observer()}
	f.summary.Measured.Tasks[2].Misses = 0
	return f
}

func (f *flight) elapsed() time.Duration { return time.Duration(f.job) * period }

func (f *flight) soFar() *report.Report {
	r, measured := f.summary, *f.summary.Measured
	r.Horizon, r.Measured, r.Notes = f.elapsed(), &measured, nil
	return &r
}

// fly adds jobs, which miss if a cause is given.
func (f *flight) fly(jobs int64, cause report.MissCause) {
	for range jobs {
		job := report.Job{Job: f.job, Release: f.elapsed(), Deadline: f.elapsed() + period, Outcome: report.Met, Cause: cause}
		if cause != "" {
			job.Outcome = report.Dropped
		}
		f.observer.Measured(planner.Slice{Job: f.job, CPU: 2, Start: job.Release, End: job.Deadline})
		f.observer.Job(job)
		f.job++
		f.observer.Pulse(report.Pulse{Elapsed: f.elapsed(), SoFar: f.soFar})
		for len(f.batches) > 0 { // a real run leaves the disk some time
			time.Sleep(20 * time.Microsecond)
		}
	}
}

func (f *flight) segments() []string {
	paths, err := filepath.Glob(filepath.Join(f.folder.Path(runfile.RecordingDir), "*"))
	require.NoError(f.t, err)
	return paths
}

// jobs loads the run, and checks that it has every job of its kept stretches and no other.
func (f *flight) jobs(run runfile.Run) (numbers []int64) {
	run.Detail = reporttest.Spool(f.t)
	require.NoError(f.t, run.LoadRecording(f.folder.Path(runfile.RecordingDir)))
	require.NoError(f.t, run.Detail.Replay(report.Observer{Job: func(job report.Job) { numbers = append(numbers, job.Job) }}))
	var want []int64
	for job := range f.job {
		span := runfile.Stretch{From: time.Duration(job) * period, To: time.Duration(job+1) * period}
		if run.Kept == nil || slices.ContainsFunc(run.Kept, span.Overlaps) {
			want = append(want, job)
		}
	}
	assert.Equal(f.t, want, numbers)
	return numbers
}

func (f *flight) lastSaved() runfile.Run {
	file, err := os.Open(f.folder.Path(export.RunFile))
	require.NoError(f.t, err)
	defer file.Close()
	run, err := runfile.Read(file, reporttest.Spool(f.t))
	require.NoError(f.t, err)
	require.True(f.t, run.Recording)
	return run
}

func TestTheEndAndTheFirstMissesAreKeptInBoundedRoom(t *testing.T) {
	f := takeOff(t, 3*time.Second)
	f.fly(10*second, "")
	f.fly(1, report.MissStall)
	f.fly(20*second, "")
	early := len(f.segments())
	f.fly(30*second-1, "")
	assert.InDelta(t, early, len(f.segments()), 4)

	run := f.Finish(f.soFar())
	assert.Equal(t, []runfile.Stretch{{From: 10*time.Second - margin, To: 10*time.Second + period + margin}, {From: 57 * time.Second, To: time.Minute}}, run.Kept)
	assert.Contains(t, f.jobs(run), 10*second)
	assert.NoError(t, f.Trouble())
}

func TestATaskThatKeepsMissingLeavesRoomForANewCause(t *testing.T) {
	f := takeOff(t, time.Second)
	for range 2 * anyFirsts {
		f.fly(1, report.MissFailed)
		f.fly(second, "")
	}
	surprise := f.job
	f.fly(1, report.MissThrottle)
	f.fly(5*second, "")
	run := f.Finish(f.soFar())
	assert.Len(t, run.Kept, anyFirsts+2)
	assert.Contains(t, f.jobs(run), surprise)
}

func TestAJobThatHangsGetsAStretch(t *testing.T) {
	f := newFirsts()
	soFar := reporttest.Run(t, 2).Report // task 2 has a miss
	f.job(report.Job{Task: 2, Release: time.Minute, Outcome: report.Met}, 0)
	f.hung(soFar)
	f.hung(soFar)
	assert.Equal(t, []runfile.Stretch{{From: time.Minute + reporttest.Period - margin, To: time.Minute + 2*reporttest.Period + margin}}, f.stretches)
}

func TestAShortRunIsKeptWhole(t *testing.T) {
	f := takeOff(t, time.Minute)
	f.fly(2*second, "")
	run := f.Finish(f.soFar())
	assert.Nil(t, run.Kept)
	assert.Len(t, f.jobs(run), int(2*second))
}

func TestAKilledRunOpensAsLastSaved(t *testing.T) {
	f := takeOff(t, 2*time.Second)
	f.fly(10*second+13, "")
	f.Close()
	paths := f.segments()
	torn, err := os.OpenFile(paths[len(paths)-1], os.O_APPEND|os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = torn.WriteString("fnedf1\x10\x00\x00\x00" + strings.Repeat("\xff", 20))
	require.NoError(t, err)
	require.NoError(t, torn.Close())

	run := f.lastSaved()
	assert.True(t, run.Report.Measured.Interrupted)
	assert.GreaterOrEqual(t, run.Report.Horizon, f.elapsed()-leastSaveInterval)
	assert.Len(t, f.jobs(run), int(2*second))
}

func TestWhatCannotBeWrittenIsAnnouncedAndNotClaimed(t *testing.T) {
	f := takeOff(t, time.Minute)
	f.fly(2*second, "")
	for number := range int64(12) { // the segments to come find their names taken
		_ = os.Mkdir(filepath.Join(f.folder.Path(runfile.RecordingDir), runfile.SegmentName(number)), 0o777)
	}
	f.fly(20*second, "")
	run := f.Finish(f.soFar())
	assert.ErrorContains(t, f.Trouble(), "cannot write in")
	require.Len(t, run.Kept, 1)
	assert.Greater(t, run.Kept[0].From, 2*time.Second)
	assert.NotEmpty(t, f.jobs(run))
}

func TestAChunkDroppedForASlowDiskLeavesAGap(t *testing.T) {
	f := takeOff(t, time.Minute)
	f.fly(2*second, "")
	queue := f.batches
	f.batches = nil // takes nothing, like a full queue
	f.fly(2*second, "")
	f.batches = queue
	f.fly(2*second, "")

	run := f.Finish(f.soFar())
	assert.ErrorIs(t, f.Trouble(), errSlowDisk)
	require.Len(t, run.Kept, 1)
	assert.GreaterOrEqual(t, run.Kept[0].From, 4*time.Second-chunkInterval)
	assert.NotEmpty(t, f.jobs(run))
}
