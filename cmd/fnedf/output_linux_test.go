package main

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

func closedPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	require.NoError(t, reader.Close())
	t.Cleanup(func() { _ = writer.Close() })
	return writer
}

func TestUnwritableOutputIsAnErrorAndTheRunIsStillSaved(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	require.NoError(t, err)
	defer full.Close()

	for want, stdout := range map[string]*os.File{"broken pipe": closedPipe(t), "no space left": full} {
		dir := t.TempDir()
		for _, args := range [][]string{
			{"simulate", "--out", dir}, {"simulate", "--json", "--slices"}, {"compare"}, {"report", dir, "--svg"}, {"--help"},
		} {
			cmd := command(t, args...)
			cmd.Stdout = stdout
			got := finish(t, cmd)
			assert.Equal(t, exitFailed, got.status, args)
			assert.Contains(t, got.stderr, want, args)
		}
		succeed(t, "report", dir)
	}
}

// A limit on the size of files stands in for a disk that fills.
func TestAFullDiskLeavesNoHalfWrittenRun(t *testing.T) {
	shell, err := exec.LookPath("sh")
	require.NoError(t, err)
	for _, horizon := range []string{"1s", "100s"} { // run.json overflows; the spool does
		dir := t.TempDir()
		cmd := command(t, "simulate", "--horizon", horizon, "--out", dir)
		cmd.Path, cmd.Args = shell, append([]string{shell, "-c", `ulimit -f 40 && exec "$@"`, shell}, cmd.Args...)
		got := finish(t, cmd)
		assert.Equal(t, exitFailed, got.status)
		assert.Contains(t, got.stderr, "cannot save")
		assert.Contains(t, got.stdout, "No deadline missed")
		left, err := os.ReadDir(dir)
		require.NoError(t, err)
		assert.Empty(t, left)
	}
}

func TestASignalEndsASimulation(t *testing.T) {
	for _, signal := range []os.Signal{syscall.SIGINT, syscall.SIGTERM} {
		cmd := command(t, "simulate", "--horizon", "100000h")
		stderr, err := cmd.StderrPipe()
		require.NoError(t, err)
		require.NoError(t, cmd.Start())
		lines := bufio.NewReader(stderr)
		_, err = lines.ReadString('\n') // a note, once it is under way
		require.NoError(t, err)

		require.NoError(t, cmd.Process.Signal(signal))
		rest, _ := io.ReadAll(lines)
		_ = cmd.Wait()
		assert.Equal(t, exitFailed, cmd.ProcessState.ExitCode())
		assert.True(t, strings.HasSuffix(string(rest), "fnedf: interrupted\n"), string(rest))
	}
}

func TestAnInterruptionEndsTheWaitForInput(t *testing.T) {
	fifo := filepath.Join(t.TempDir(), "tasks.csv")
	require.NoError(t, syscall.Mkfifo(fifo, 0o600))
	cmd := command(t, "simulate", fifo)
	require.NoError(t, cmd.Start())
	writer, err := os.OpenFile(fifo, os.O_WRONLY, 0) // returns once it is reading
	require.NoError(t, err)
	defer writer.Close()
	require.NoError(t, cmd.Process.Signal(syscall.SIGINT))
	assert.EqualError(t, cmd.Wait(), "exit status 1")
}

func TestAnotherSignalEndsAProcessThatIsStuck(t *testing.T) {
	cmd := command(t, "simulate", "--slices", "--horizon", "100s")
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	_, err = stdout.Read(make([]byte, 1)) // and no more, so that it blocks
	require.NoError(t, err)

	go func() {
		for cmd.Process.Signal(syscall.SIGTERM) == nil {
			time.Sleep(50 * time.Millisecond)
		}
	}()
	assert.EqualError(t, cmd.Wait(), "signal: terminated")
}

func TestARealRunThatCannotBePrintedGoesToStandardError(t *testing.T) {
	rttest.Lock(t)
	cmd := command(t, "run", "--duration", "50ms", "--json")
	cmd.Stdout = closedPipe(t)
	got := finish(t, cmd)
	assert.Equal(t, exitFailed, got.status)
	assert.Contains(t, got.stderr, "worst response")
	assert.Contains(t, got.stderr, "broken pipe")
}
