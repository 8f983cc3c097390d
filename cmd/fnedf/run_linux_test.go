package main

import (
	"bufio"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

func TestRunShowsTheComparison(t *testing.T) {
	rttest.Privileged(t, 2)
	screen := succeed(t, "run", "--duration", "300ms").stdout
	require.Regexp(t, `migrations +30 +[1-9]`, screen)
	require.Regexp(t, `unexplained +0 +0`, screen)
	require.Contains(t, screen, "shared core")
}

func TestRunRefusesBadInputWithOneMessage(t *testing.T) {
	for want, args := range map[string][]string{
		"tasks.csv, line 2":  {writeFile(t, "tasks.csv", "name,wcet,period\na,fast,10ms\n")},
		"period":             {writeFile(t, "tasks.csv", "name,wcet,period\na,11ms,10ms\n")},
		"--scale":            {writeFile(t, "tasks.csv", tableOne), "--cpus", "0"},
		"CPU 1000 is not":    {"--cpus", "1000"},
		"CPU 999 is not":     {"--planner-cpu", "999"},
		"both a worker's":    {"--cpus", "0", "--planner-cpu", "0"},
		"no-such-program":    {writeFile(t, "tasks.yaml", "tasks: [{name: a, wcet: 1ms, period: 9ms, command: [no-such-program]}]")},
		"tasks.yaml, line 3": {writeFile(t, "tasks.yaml", "tasks:\n- {wcet: 1ms, period: 9ms}\n- {wcet: 1ms, period: 9ms, command: [absent]}")},
		"an early wake of":   {"--early-wake", "1s"},
	} {
		got := invoke(t, append([]string{"run"}, args...)...)
		require.Equal(t, exitUsage, got.status, got.stderr)
		require.Contains(t, got.stderr, want)
		require.Equal(t, 1, strings.Count(got.stderr, "\n"), got.stderr)
		require.Empty(t, got.stdout)
	}
}

func TestTooManyMissesStillReports(t *testing.T) {
	rttest.Lock(t)
	got := invoke(t, "run", "--load", "3", "--duration", "200ms", "--max-misses", "0", "--json")
	require.Equal(t, exitMisses, got.status, got.stderr)
	require.Positive(t, decode[report.Report](t, got).Measured.Misses)
}

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		rttest.Need(t, "root", os.ErrPermission)
	}
}

func TestRunWithoutPrivilegesSaysSo(t *testing.T) {
	needRoot(t)
	rttest.Lock(t)
	cmd := command(t, "run", "--duration", "200ms", "--json")
	// The test binary's folder is closed to other users, but its descriptor is not.
	binary, err := os.Open(cmd.Path)
	require.NoError(t, err)
	defer binary.Close()
	cmd.Path, cmd.ExtraFiles, cmd.Dir = "/proc/self/fd/3", []*os.File{binary}, "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	got := finish(t, cmd)
	measured := decode[report.Report](t, got).Measured
	require.False(t, measured.RealTime)
	require.Equal(t, report.Rusage, measured.Source)
	require.Nil(t, measured.Ledger)
	require.Contains(t, got.stderr, "sudo setcap")
}

func TestNamespacesChangeNothing(t *testing.T) {
	needRoot(t)
	rttest.Privileged(t, 2)
	unshare := []string{"unshare", "--pid", "--fork", "--mount-proc", "--time", "--monotonic", "5000"}
	rttest.Need(t, "namespaces", exec.CommandContext(t.Context(), unshare[0], append(unshare[1:], "true")...).Run())
	tasks := writeFile(t, "tasks.yaml", `tasks:
  - {name: a, wcet: 11ms, period: 20ms}
  - {name: b, wcet: 11ms, period: 20ms}
  - {name: c, wcet: 11ms, period: 20ms, mode: reserve, command: [sh, -c, "cksum /dev/zero; true"]}`)
	inner := command(t, "run", tasks, "--duration", "400ms", "--json")
	cmd := exec.CommandContext(t.Context(), unshare[0], append(unshare[1:], inner.Args...)...)
	cmd.Env = append(inner.Env, "SUDO_UID=") //nolint:gocritic // the inner command is never run
	result := decode[report.Report](t, finish(t, cmd))
	require.Equal(t, report.EBPF, result.Measured.Source)
	require.Empty(t, rttest.Faults(result.Notes))
	require.Positive(t, result.Measured.Ledger.Migrations.Planned)
	require.Zero(t, result.Measured.Ledger.Preemptions.Unexplained)
	require.Positive(t, result.Measured.Tasks[2].CPUTime)
}

func TestNoProgramOutlivesASignal(t *testing.T) {
	rttest.Lock(t)
	t.Setenv("SUDO_UID", "")
	// setsid and timeout make process groups of their own.
	tasks := writeFile(t, "tasks.yaml", `tasks:
  - {name: family, wcet: 4ms, period: 10ms, command: [sh, -c,
     "sleep 88 & setsid sleep 88 & timeout 88 sleep 88 & while echo >&3 && read job <&3; do echo job $job; done"]}`)
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGTSTP} {
		cmd := command(t, "run", tasks, "--duration", "1m", "--json")
		var stdout strings.Builder
		cmd.Stdout = &stdout
		stderr, err := cmd.StderrPipe()
		require.NoError(t, err)
		require.NoError(t, cmd.Start())
		for lines, jobs := bufio.NewScanner(stderr), 0; jobs < 20 && lines.Scan(); {
			jobs += strings.Count(lines.Text(), "job ")
		}
		require.NoError(t, cmd.Process.Signal(signal))
		require.Empty(t, rttest.Processes(t, "sleep", "88"), signal)
		_, err = io.Copy(io.Discard, stderr)
		require.NoError(t, err)
		require.NoError(t, cmd.Wait())
		require.True(t, decode[report.Report](t, outcome{stdout: stdout.String()}).Measured.Interrupted)
	}
}

func TestOnlyRealRunsStartPrograms(t *testing.T) {
	dir := t.TempDir()
	tasks := writeFile(t, "tasks.yaml", "tasks: [{name: a, wcet: 1ms, period: 9ms, command: [touch, "+filepath.Join(dir, "started")+"]}]")
	for _, command := range []string{"simulate", "compare", "convert"} {
		succeed(t, command, tasks)
	}
	require.NoFileExists(t, filepath.Join(dir, "started"))
}

func TestProfileSuggestsAWCET(t *testing.T) {
	rttest.Lock(t)
	tasks := writeFile(t, "tasks.yaml", `tasks:
  - {name: underrated, wcet: 1ms, period: 1s, load: 3}
  - {name: endless, wcet: 1ms, period: 10ms, stop_timeout: 10ms, command: [sh, -c, "echo >&3; read j <&3; echo >&3; read j <&3; while :; do :; done"]}
  - {name: reserved, wcet: 1ms, period: 10ms, mode: reserve, command: [sleep, "1"]}`)
	profiles := decode[struct{ Tasks []taskProfile }](t, succeed(t, "profile", tasks, "--jobs", "20", "--json")).Tasks
	require.GreaterOrEqual(t, profiles[0].Execution.Mean, 3*time.Millisecond)
	require.Greater(t, *profiles[0].Suggested, profiles[0].Execution.Max)
	require.Contains(t, profiles[1].Error, "still unfinished")
	require.Nil(t, profiles[1].Suggested)
	require.Nil(t, profiles[2].Suggested)
	var table strings.Builder
	require.NoError(t, new(profileCommand).print(&table, profiles))
	require.Regexp(t, `underrated +\d+ (?s:.*)reserved: a reserved program has no jobs`, table.String())

	require.Equal(t, 3700*time.Microsecond, suggestWCET(3010*time.Microsecond))
	require.Equal(t, time.Microsecond, suggestWCET(0))
}

func TestProfileNamesALineOnlyForAFaultOfItsTask(t *testing.T) {
	tasks := writeFile(t, "tasks.yaml", `tasks:
  - {wcet: 1ms, period: 9ms, mode: reserve, command: [sleep, "1"]}
  - {wcet: 1ms, period: 9ms, command: [absent]}`)
	require.Contains(t, invoke(t, "profile", tasks).stderr, "tasks.yaml, line 3")
	stderr := invoke(t, "profile", tasks, "--cpu", "999").stderr
	require.Contains(t, stderr, "CPU 999 is not")
	require.NotContains(t, stderr, "tasks.yaml")
}

func TestARunCatchesUpAfterAStall(t *testing.T) {
	rttest.Privileged(t, 1)
	t.Setenv("SUDO_UID", "")
	tasks := writeFile(t, "tasks.yaml", `tasks:
  - {name: a, wcet: 2ms, period: 10ms}
  - {name: herald, wcet: 2ms, period: 2s, command: [sh, -c, "while echo >&3 && read job <&3; do echo started; done"]}`)
	for _, policy := range []string{"fn-edf", "sched-fifo"} {
		cmd := command(t, "run", tasks, "--duration", "1s", "--policy", policy, "--json")
		var stdout strings.Builder
		cmd.Stdout = &stdout
		stderr, err := cmd.StderrPipe()
		require.NoError(t, err)
		require.NoError(t, cmd.Start())
		_, err = bufio.NewReader(stderr).ReadString('\n')
		require.NoError(t, err)
		require.NoError(t, cmd.Process.Signal(syscall.SIGSTOP))
		time.Sleep(300 * time.Millisecond)
		require.NoError(t, cmd.Process.Signal(syscall.SIGCONT))
		_, err = io.Copy(io.Discard, stderr)
		require.NoError(t, errors.Join(err, cmd.Wait()))

		measured := decode[report.Report](t, outcome{stdout: stdout.String()}).Measured
		require.EqualValues(t, 100, measured.Tasks[0].Jobs)
		require.Less(t, measured.Misses, measured.Jobs-10, policy)
		require.NotEmpty(t, measured.MissCauses, policy)
		require.Equal(t, report.MissStall, measured.MissCauses[0].Cause, policy)
		require.Zero(t, measured.Ledger.Preemptions.Unexplained, policy)
	}
}
