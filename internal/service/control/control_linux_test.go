package control

import (
	"context"
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

func socket(t *testing.T) string { return filepath.Join(t.TempDir(), "s") }

func pulseOf(r *report.Report, elapsed time.Duration) report.Pulse {
	return report.Pulse{
		Elapsed: elapsed, SoFar: func() *report.Report { return r },
		State: func(int) report.TaskState { return report.Running },
	}
}

// serveRun answers with the report, and counts the times that it was asked for.
func serveRun(t *testing.T, r *report.Report) (path string, asked *atomic.Int64) {
	path, asked = socket(t), new(atomic.Int64)
	server, err := Listen(path, len(r.Tasks))
	require.NoError(t, err)
	pulse, observe := pulseOf(r, 0), server.Observer().Pulse
	pulse.SoFar = func() *report.Report {
		asked.Add(1)
		return r
	}
	var run sync.WaitGroup
	run.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(time.Millisecond) {
			observe(pulse)
		}
	})
	t.Cleanup(func() {
		run.Wait()
		server.Close()
		assert.NoFileExists(t, path)
	})
	return path, asked
}

func TestOnlyTheOwnerMayOpenTheSocket(t *testing.T) {
	want := reporttest.Run(t, 2).Report
	path, _ := serveRun(t, want)
	info, err := os.Stat(path)
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o600), info.Mode().Perm())
	got, err := Fetch(t.Context(), path)
	require.NoError(t, err)
	assert.Equal(t, want, got.Report)
}

func TestStuckAndGarbledClientsLockNobodyOutAndShareAnswers(t *testing.T) {
	r := reporttest.Run(t, 2).Report
	r.Notes = []string{strings.Repeat("more than a socket holds ", 20_000)}
	path, asked := serveRun(t, r)
	began := time.Now()
	for range 3 * maxClients {
		stuck, err := net.Dial("unix", path)
		require.NoError(t, err)
		defer stuck.Close()
		_, _ = stuck.Write([]byte("\x00\xffstop\n"))
	}
	got, err := Fetch(t.Context(), path)
	require.NoError(t, err)
	assert.Equal(t, r.Notes, got.Report.Notes)
	assert.LessOrEqual(t, asked.Load(), int64(time.Since(began)/leastReuse)+1)
}

func TestOnlyADeadSocketIsReplaced(t *testing.T) {
	live, _ := serveRun(t, reporttest.Run(t, 2).Report)
	file := socket(t)
	require.NoError(t, os.WriteFile(file, []byte("mine"), 0o600))
	for path, want := range map[string]string{
		live: "another process", file: "other than a socket", file + "/below": "not a directory", strings.Repeat("long", 30): "at most 107",
	} {
		_, err := Listen(path, 1)
		assert.ErrorContains(t, err, want)
	}
	assert.FileExists(t, file)

	dead := socket(t)
	killed, err := net.ListenUnix("unix", &net.UnixAddr{Name: dead})
	require.NoError(t, err)
	killed.SetUnlinkOnClose(false)
	require.NoError(t, killed.Close())
	_, err = Fetch(t.Context(), dead)
	assert.ErrorIs(t, err, ErrNoRun)
	server, err := Listen(dead, 1)
	require.NoError(t, err)
	server.Close()
}

func TestAnAtSignNamesAFile(t *testing.T) {
	t.Chdir(t.TempDir())
	server, err := Listen("@run", 1)
	require.NoError(t, err)
	defer server.Close()
	assert.FileExists(t, "@run")
}

func TestASenselessAnswerIsRefused(t *testing.T) {
	r := reporttest.Run(t, 2).Report
	stray, err := json.Marshal(live.Status{Report: r, Tasks: make([]live.Task, 3), Failures: []report.Failure{{Task: 3}}})
	require.NoError(t, err)
	short, err := json.Marshal(live.Status{Report: r})
	require.NoError(t, err)
	for _, answer := range []string{"SSH-2.0", "{}", `{"report":`, string(stray), string(short)} {
		path := socket(t)
		listener, err := net.Listen("unix", path)
		require.NoError(t, err)
		defer listener.Close()
		go func() {
			if connection, err := listener.Accept(); err == nil {
				_, _ = connection.Write([]byte(answer))
				_ = connection.Close()
			}
		}()
		_, err = Fetch(t.Context(), path)
		assert.ErrorContains(t, err, "cannot get a run's status", "%.20s", answer)
	}
}

func TestAClientCanGiveUpOnARunThatHasNotStarted(t *testing.T) {
	path := socket(t)
	server, err := Listen(path, 1)
	require.NoError(t, err)
	defer server.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err = Fetch(ctx, path)
	assert.ErrorIs(t, err, context.DeadlineExceeded)
}

func TestTheBoardForgetsAndJoinsBursts(t *testing.T) {
	const ms, year = time.Millisecond, 365 * 24 * time.Hour
	r := reporttest.Run(t, 2).Report
	board := NewBoard(3)
	observer := board.Observer()
	observer.Pulse(pulseOf(r, year))
	observer.Job(report.Job{Task: 0, Deadline: year, Finish: new(year - 3*ms), CPUTime: 2 * ms, Outcome: report.Met})
	observer.Job(report.Job{Task: 1, Deadline: year, Outcome: report.Dropped, Cause: report.MissStall})
	observer.Pulse(pulseOf(r, year+live.Window/2))
	observer.Job(report.Job{Task: 0, Deadline: year, Finish: new(year - 5*ms), CPUTime: ms, Outcome: report.Met})
	for range 10 * maxLatest {
		observer.Job(report.Job{Task: 2, Deadline: year, Outcome: report.Dropped, Cause: report.MissFailed})
	}
	now := board.Status(pulseOf(r, 0))
	assert.Equal(t, live.Recent{Jobs: 2, Finished: 2, Margin: 3 * ms, CPUTime: 2 * ms}, now.Tasks[0].Recent)
	require.Len(t, now.Misses, 2)
	assert.EqualValues(t, 10*maxLatest, now.Misses[1].Count)

	observer.Pulse(pulseOf(r, year+live.Window))
	assert.Equal(t, live.Recent{Jobs: 1, Finished: 1, Margin: 5 * ms, CPUTime: ms}, board.Status(pulseOf(r, 0)).Tasks[0].Recent)
}
