package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// profileAndRun watches a command, and runs the file that comes of it under the policy.
func profileAndRun(t *testing.T, policy string, command ...string) (threadProfile, report.Report) {
	t.Helper()
	_, err := exec.LookPath(command[0])
	rttest.Need(t, command[0], err)
	t.Setenv("SUDO_UID", "") // the invoking user may not enter the test's folder
	rttest.Privileged(t, 1)
	profile := decode[struct {
		Tasks []threadProfile
		File  string
	}](t, succeed(t, append([]string{"profile", "--json", "--duration", "700ms", "--"}, command...)...))
	result := decode[report.Report](t, succeed(t, "run", writeFile(t, "tasks.yaml", profile.File), "--json", "--duration", "300ms", "--policy", policy))
	require.Empty(t, result.Measured.Tasks[0].Failure)
	require.Positive(t, result.Measured.Tasks[0].Jobs)
	return profile.Tasks[0], result
}

func TestProfileFindsCyclictestsPeriodBesideItsPollingThread(t *testing.T) {
	thread, _ := profileAndRun(t, "fn-edf", "cyclictest", "--quiet", "--priority=80", "--interval=7000")
	require.Equal(t, workloads.OnTimer, thread.Mode)
	require.Equal(t, 7*time.Millisecond, thread.Period)
}

func TestProfileFindsTheWorkOfAThreadForEachExpiry(t *testing.T) {
	program := rttest.Compile(t, "callback", `#include <signal.h>
#include <time.h>
#include <unistd.h>
static void work(union sigval unused) {
	for (struct timespec used = {0}; used.tv_nsec < 2000000;)
		clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
}
int main(void) {
	timer_t timer;
	timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_THREAD, .sigev_notify_function = work}, &timer);
	timer_settime(timer, 0, &(struct itimerspec){{0, 50000000}, {0, 1}}, NULL);
	for (;;)
		pause();
}`)
	thread, result := profileAndRun(t, "fn-edf", program)
	require.Equal(t, workloads.OnTimer, thread.Mode)
	require.Equal(t, 50*time.Millisecond, thread.Period)
	require.Greater(t, thread.Suggested, 2*time.Millisecond, "each job burns that much CPU time")
	require.Empty(t, result.Measured.Unseen)
}

func TestProfileTakesAReaderForAnEventTask(t *testing.T) {
	path := filepath.Join(t.TempDir(), "requests")
	require.NoError(t, unix.Mkfifo(path, 0o600))
	pipe, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	defer pipe.Close()
	go func() {
		for err := error(nil); err == nil; time.Sleep(20 * time.Millisecond) {
			_, err = pipe.WriteString("\n")
		}
	}()
	thread, result := profileAndRun(t, "auto", "cat", path)
	require.Equal(t, workloads.OnEvent, thread.Mode)
	require.Empty(t, thread.Thread)
	require.NotNil(t, result.Tasks[0].Standing, result.Tasks[0].Why)
}

func TestProfileSaysWhyACommandHasNoTaskFile(t *testing.T) {
	rttest.Tracer(t, os.Getpagesize())
	require.Contains(t, invoke(t, "profile", "--", "false").stderr, "exit status 1")
	require.Contains(t, invoke(t, "profile", "--duration", "100ms", "--", "sleep", "10").stderr, "longer --duration")
	require.Equal(t, exitUsage, invoke(t, "profile", "--", "no-such-program").status)
}

func TestProfileMeasuresTimerEventAndSporadicTasks(t *testing.T) {
	_, err := exec.LookPath("cyclictest")
	rttest.Need(t, "cyclictest", err)
	t.Setenv("SUDO_UID", "")
	rttest.Privileged(t, 1)
	tasks := writeFile(t, "tasks.yaml", `policy: u-edf
tasks:
  - {wcet: 1ms, period: 10ms, max_period: 30ms}
  - {wcet: 1ms, period: 40ms, mode: timer, command: [cyclictest, --quiet, --interval=40000]}
  - {wcet: 1ms, period: 8ms, mode: event, command: [cyclictest, --quiet, --interval=10000]}`)
	result := succeed(t, "profile", tasks, "--jobs", "8", "--json")
	require.NotContains(t, result.stderr, "set period")
	profiles := decode[struct{ Tasks []taskProfile }](t, result).Tasks
	require.Len(t, profiles, 3)
	for _, profile := range profiles {
		require.NotNil(t, profile.Execution, profile.Error)
	}
}
