// Package rttest holds what tests that use real CPUs have in common.
package rttest

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
)

// Need skips the test if err says that the machine lacks something. In CI it
// fails the test instead, so that nothing goes untested in silence.
func Need(t testing.TB, what string, err error) {
	t.Helper()
	if err == nil {
		return
	}
	if os.Getenv("CI") != "" {
		t.Fatalf("CI needs %s: %v", what, err)
	}
	t.Skipf("needs %s: %v", what, err)
}

// Lock keeps other packages' tests off the CPUs until this one ends.
func Lock(t testing.TB) {
	t.Helper()
	path := filepath.Join(os.TempDir(), "fnedf-realtime.lock")
	// Another user's file in a sticky folder can be opened, but not with O_CREATE.
	file, err := os.Open(path)
	if err != nil {
		file, err = os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o644)
	}
	require.NoError(t, err)
	t.Cleanup(func() { _ = file.Close() })
	require.NoError(t, unix.Flock(int(file.Fd()), unix.LOCK_EX))
	// A test's own time includes its wait, and so does not show which tests make the suite long.
	taken := time.Now()
	t.Cleanup(func() { t.Logf("held the lock for %.2f s", time.Since(taken).Seconds()) })
}

// Tracer opens a tracer for the length of the test.
func Tracer(t testing.TB, ringBytes int) *tracer.Tracer {
	t.Helper()
	trace, err := tracer.Open(uint32(ringBytes))
	needEBPF(t, err)
	t.Cleanup(func() { require.NoError(t, trace.Close()) })
	return trace
}

// needEBPF takes only a missing privilege or missing BTF as an excuse: a program that the verifier rejects fails the test.
func needEBPF(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, tracer.ErrNotPermitted) || errors.Is(err, tracer.ErrNoBTF) {
		Need(t, "eBPF", err)
	}
	require.NoError(t, err)
}

// tryTracer is tried once, since loading takes a tenth of a second.
var tryTracer = sync.OnceValue(func() error {
	trace, err := tracer.Open(uint32(os.Getpagesize()))
	if err != nil {
		return err
	}
	return trace.Close()
})

// Privileged takes the lock, needs real-time priority, eBPF and the given
// number of CPUs, and returns those CPUs.
func Privileged(t testing.TB, cpus int) affinity.Set {
	t.Helper()
	_, err := affinity.RealTimePriority(60, 60)
	Need(t, "real-time priority", err)
	needEBPF(t, tryTracer())
	usable, err := affinity.Usable()
	require.NoError(t, err)
	if usable.Len() < cpus {
		Need(t, "more CPUs", unix.ENODEV)
	}
	Lock(t)
	return affinity.Of(usable.CPUs()[:cpus]...)
}

// Faults returns a report's notes, less those that a noisy machine alone can cause.
func Faults(notes []string) []string {
	return slices.DeleteFunc(slices.Clone(notes), func(note string) bool {
		return strings.Contains(note, "or the machine stalled") ||
			strings.HasPrefix(note, "The CPUs are ") // shared with another run, or unlike each other
	})
}

// Processes returns the ids of the processes with exactly this command line,
// once those that are being killed have had a few seconds to go.
func Processes(t testing.TB, command ...string) (found []string) {
	t.Helper()
	for range 100 {
		paths, err := filepath.Glob("/proc/[0-9]*/cmdline")
		require.NoError(t, err)
		found = nil
		for _, path := range paths {
			if line, _ := os.ReadFile(path); string(line) == strings.Join(command, "\x00")+"\x00" {
				found = append(found, filepath.Base(filepath.Dir(path)))
			}
		}
		if found == nil {
			break
		}
		time.Sleep(50 * time.Millisecond)
	}
	return found
}
