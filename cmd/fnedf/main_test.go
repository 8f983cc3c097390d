package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// asCommand in the environment makes the test binary be fnedf.
const asCommand = "FNEDF_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

// outcome is what a command line did.
type outcome struct {
	status         int
	stdout, stderr string
}

// command returns fnedf as a process of its own, which ends with the test.
func command(t testing.TB, args ...string) *exec.Cmd {
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.CommandContext(t.Context(), self, args...)
	// The race detector would otherwise wait a second at each exit.
	cmd.Env = append(os.Environ(), asCommand+"=1", "GORACE=atexit_sleep_ms=0")
	return cmd
}

// finish runs a command, and gathers the outputs that lead nowhere yet.
func finish(t *testing.T, cmd *exec.Cmd) outcome {
	var stdout, stderr strings.Builder
	if cmd.Stdout == nil {
		cmd.Stdout = &stdout
	}
	cmd.Stderr = &stderr
	require.NoError(t, cmd.Start())
	_ = cmd.Wait() // the status tells
	return outcome{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

func invoke(t *testing.T, args ...string) outcome {
	return finish(t, command(t, args...))
}

func succeed(t *testing.T, args ...string) outcome {
	t.Helper()
	got := invoke(t, args...)
	require.Equal(t, exitDone, got.status, got.stderr)
	return got
}

// decode also checks that standard output holds JSON alone.
func decode[T any](t *testing.T, got outcome) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(got.stdout), &value), got.stderr)
	return value
}

func writeFile(t testing.TB, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func readFile(t *testing.T, parts ...string) string {
	content, err := os.ReadFile(filepath.Join(parts...))
	require.NoError(t, err)
	return string(content)
}

// tableOne is Table 1 of the paper.
const tableOne = "name,wcet,period\na,2,3\nb,2,6\nc,2,6\nd,3,9\ne,3,9\n"

func TestBadUsageGetsOneMessageAndStatus2(t *testing.T) {
	tasks := writeFile(t, "tasks.csv", tableOne)
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"simulat"}, "Did you mean"},
		{[]string{"simulate", "--nonsense"}, "unknown flag"},
		{[]string{"simulate", tasks, tasks}, "at most 1"},
		{[]string{"simulate", "absent.csv"}, "absent.csv"},
		{[]string{"simulate", writeFile(t, "row.csv", "name,wcet,period\na,1,5\nb,two,5\n")}, "row.csv, line 3"},
		{[]string{"simulate", writeFile(t, "long.csv", "name,wcet,period\na,6,5\n")}, "period"},
		{[]string{"simulate", tasks, "-m", "1"}, "tasks.csv: task set does not fit"},
		{[]string{"simulate", tasks, "--scale", "2"}, "tasks.csv, line 2: "},
		{[]string{"compare", tasks, "--tick", "2ms"}, "tasks.csv, line 2: "},
		{[]string{"simulate", tasks, "-m", "0"}, "from 1"},
		{[]string{"simulate", "-m", "99999999"}, "from 1 to 1024"},
		{[]string{"simulate", "--scale", "0"}, "above 0"},
		{[]string{"simulate", "--scale", "NaN"}, "above 0"},
		{[]string{"simulate", "--horizon", "5"}, "give a unit"},
		{[]string{"simulate", "--horizon", "0"}, "above 0"},
		{[]string{"simulate", "--overhead", "-1ms"}, "--overhead"},
		{[]string{"simulate", "--out", ""}, "name a directory"},
		{[]string{"simulate", "--policy", "edf\x1b"}, "choose from fn-edf"},
		{[]string{"simulate", "--policy", "sched-fifo"}, "kernel's own"},
		{[]string{"compare", "--policies", "bf,edf"}, `unknown policy "edf"`},
		{[]string{"compare", "--policies", "sched-fifo"}, "--real"},
		{[]string{"compare", "--cpus", "0"}, "need --real"},
		{[]string{"compare", "--real", "-m", "2"}, "give --cpus"},
		{[]string{"compare", "--real", "--scale", "9"}, "above the period"},
		{[]string{"compare", "--scale", "2"}, "above the period"},
		{[]string{"run", "--priority", "2"}, "from 3 to 99"},
		{[]string{"doctor", "--priority", "100"}, "from 3 to 99"},
		{[]string{"compare", "--priority", "70"}, "need --real"},
		{[]string{"completion", "zhs"}, "unknown command"},
		{[]string{"report"}, "fnedf report --help"},
		{[]string{"report", "absent.json"}, "absent.json"},
		{[]string{"report", tasks}, "not a saved run"},
		{[]string{"report", writeFile(t, "run.json", `{"format": 99}`)}, "newer fnedf"},
	} {
		got := invoke(t, c.args...)
		assert.Equal(t, exitUsage, got.status, c.args)
		assert.Empty(t, got.stdout, c.args)
		assert.Contains(t, got.stderr, c.want, c.args)
		assert.True(t, strings.HasPrefix(got.stderr, "fnedf: "), got.stderr)
		assert.NotContains(t, got.stderr, "\nfnedf: ", c.args)
		assert.NotContains(t, got.stderr, "\x1b", c.args)
	}
}
