package main

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

const lightTask = "- {name: light, wcet: 100us, period: 2ms}\n"

// background is a command whose messages can be awaited.
type background struct {
	*exec.Cmd
	t      *testing.T
	stdout strings.Builder
	stderr *bufio.Scanner
}

func launch(t *testing.T, cmd *exec.Cmd) *background {
	b := &background{Cmd: cmd, t: t}
	stderr, err := cmd.StderrPipe()
	require.NoError(t, err)
	b.Stdout, b.stderr = &b.stdout, bufio.NewScanner(stderr)
	require.NoError(t, cmd.Start())
	deadline := time.AfterFunc(time.Minute, func() { _ = cmd.Process.Kill() })
	t.Cleanup(func() { deadline.Stop() })
	return b
}

// await returns what follows the text in its line.
func (b *background) await(text string) string {
	b.t.Helper()
	for b.stderr.Scan() {
		if _, rest, found := strings.Cut(b.stderr.Text(), text); found {
			return rest
		}
	}
	require.FailNow(b.t, "it never said "+text)
	return ""
}

func (b *background) end(signal os.Signal) outcome {
	require.NoError(b.t, b.Process.Signal(signal))
	var rest strings.Builder
	for b.stderr.Scan() {
		rest.WriteString(b.stderr.Text() + "\n")
	}
	_ = b.Wait() // the status tells
	return outcome{b.ProcessState.ExitCode(), b.stdout.String(), rest.String()}
}

func TestAnEndlessRunCanBeWatchedAndReportsOnHangUp(t *testing.T) {
	rttest.Lock(t)
	socket := filepath.Join(t.TempDir(), "s")
	tasks := writeFile(t, "tasks.yaml", "tasks:\n"+lightTask+"- {name: crash, wcet: 5ms, period: 20ms, command: [sh, -c, 'echo >&3; read job <&3; exit 7']}")
	run := launch(t, command(t, "run", tasks, "--forever", "--control", socket, "--json"))
	assert.Contains(t, run.await(`warning: task "crash" failed`), "7")

	soFar := decode[report.Report](t, succeed(t, "status", "--control", socket, "--json"))
	assert.EqualValues(t, "fn-edf", soFar.Policy)
	assert.Contains(t, soFar.Measured.Tasks[1].Failure, "7")
	assert.Regexp(t, `crash +failed`, succeed(t, "status", "--control", socket).stdout)
	assert.Equal(t, exitUsage, invoke(t, "run", "--control", socket).status, "the socket is taken")

	exporter := launch(t, command(t, "status", "--control", socket, "--listen", "127.0.0.1:0"))
	response, err := (&http.Client{Transport: new(http.Transport)}).Get(exporter.await("Serving "))
	require.NoError(t, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	assert.Contains(t, string(metrics), `fnedf_task_up{task="crash"} 0`)
	assert.Regexp(t, `CapPrm:\s+0+\n`, readFile(t, "/proc/"+strconv.Itoa(exporter.Process.Pid)+"/status"))
	assert.Equal(t, exitDone, exporter.end(syscall.SIGTERM).status)

	got := run.end(syscall.SIGHUP)
	require.Equal(t, exitDone, got.status, got.stderr)
	assert.Greater(t, decode[report.Report](t, got).Measured.Jobs, soFar.Measured.Jobs)
	assert.NoFileExists(t, socket)
	assert.Equal(t, exitFailed, invoke(t, "status", "--control", socket).status)
}

func TestItsTasksCanEndAnEndlessRun(t *testing.T) {
	rttest.Lock(t)
	const crash = "- {wcet: 5ms, period: 20ms, command: [sh, -c, 'echo >&3; read job <&3; exit 7']"
	const finish = "- {wcet: 10ms, period: 20ms, mode: reserve, command: ['true']}\n"
	for tasks, want := range map[string]string{
		lightTask + crash + ", on_failure: stop}": "on_failure is stop",
		finish + crash + "}":                      "no task is left",
		finish:                                    "",
	} {
		run := launch(t, command(t, "run", writeFile(t, "tasks.yaml", "tasks:\n"+tasks), "--forever", "--json"))
		got := run.end(syscall.Signal(0))
		assert.NotNil(t, decode[report.Report](t, got).Measured)
		assert.Contains(t, got.stderr, want)
		assert.Equal(t, want != "", got.status == exitFailed, got.stderr)
	}
}

func TestAKilledRunOpensAndIsNotReplacedByARefusedOne(t *testing.T) {
	rttest.Lock(t)
	dir, tasks := t.TempDir(), writeFile(t, "tasks.yaml", "tasks:\n"+lightTask)
	run := launch(t, command(t, "run", tasks, "--forever", "--out", dir, "--keep", "500ms"))
	require.Eventually(t, func() bool {
		var saved report.Report
		text, _ := os.ReadFile(filepath.Join(dir, "run.json"))
		return json.Unmarshal(text, &saved) == nil && saved.Horizon > time.Second
	}, time.Minute, 50*time.Millisecond)
	for _, rival := range [][]string{{"run", "--keep", "1s"}, {"run"}, {"simulate"}} {
		got := invoke(t, append(rival, tasks, "--out", dir, "--force")...)
		assert.Equal(t, exitUsage, got.status, rival)
		assert.Contains(t, got.stderr, "another run is using it")
	}
	succeed(t, "report", dir)
	run.end(syscall.SIGKILL)

	assert.Equal(t, exitUsage, invoke(t, "run", tasks, "--forever", "--out", dir, "--force", "--cpus", "1000").status)
	got := succeed(t, "report", dir)
	assert.Contains(t, got.stderr, "was killed")
	assert.Greater(t, strings.Count(readFile(t, filepath.Join(dir, "jobs.csv")), "\n"), 1)

	succeed(t, "run", tasks, "--duration", "300ms", "--out", dir, "--keep", "100ms", "--force")
	assert.NoDirExists(t, filepath.Join(dir, "recording"))
	assert.Contains(t, readFile(t, filepath.Join(dir, "run.json")), `"to_ns": 300000000`)
	succeed(t, "report", dir)
}

// A limit on the size of files stands in for a disk that fills.
func TestAFullDiskIsAnnouncedAndTheCountsSurvive(t *testing.T) {
	rttest.Lock(t)
	shell, err := exec.LookPath("sh")
	require.NoError(t, err)
	dir := t.TempDir()
	tasks := writeFile(t, "tasks.csv", "wcet,period\n20us,250us\n")
	cmd := command(t, "run", tasks, "--duration", "1m", "--out", dir, "--json")
	cmd.Path, cmd.Args = shell, append([]string{shell, "-c", `ulimit -f 100 && exec "$@"`, shell}, cmd.Args...)
	run := launch(t, cmd)
	run.await("the run goes on")
	got := run.end(syscall.SIGTERM)
	assert.Equal(t, exitFailed, got.status)

	var saved report.Report
	require.NoError(t, json.Unmarshal([]byte(readFile(t, filepath.Join(dir, "run.json"))), &saved), got.stderr)
	assert.Equal(t, decode[report.Report](t, got).Measured.Jobs, saved.Measured.Jobs)
	succeed(t, "report", dir)
}

func TestFlagsOfALongRunAreChecked(t *testing.T) {
	for want, args := range map[string][]string{
		"exclude each other": {"run", "--forever", "--duration", "1s"},
		"--keep needs --out": {"run", "--keep", "1s"},
		"give a unit":        {"run", "--keep", "5"},
		"no such file":       {"run", "--control", filepath.Join(t.TempDir(), "absent", "s")},
		`"control" not set`:  {"status"},
		"a host and a port":  {"status", "--control", "s", "--listen", "9464"},
	} {
		got := invoke(t, args...)
		assert.Equal(t, exitUsage, got.status, args)
		assert.Contains(t, got.stderr, want)
	}
}
