package rttest

import (
	_ "embed" // for the application
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

//go:embed testdata/threads.c
var applicationSource string

// compiled holds each source's program, so that the tests wait for the compiler once.
var compiled sync.Map

// Compile returns the path of a C program.
func Compile(t testing.TB, name, source string) string {
	t.Helper()
	_, err := exec.LookPath("cc")
	Need(t, "cc", err)
	path := filepath.Join(t.TempDir(), name)
	if program, found := compiled.Load(source); found {
		require.NoError(t, os.WriteFile(path, program.([]byte), 0o755))
		return path
	}
	build := exec.CommandContext(t.Context(), "cc", "-o", path, "-x", "c", "-", "-pthread", "-lrt")
	build.Stdin = strings.NewReader(source)
	build.Stderr = os.Stderr
	require.NoError(t, build.Run())
	program, err := os.ReadFile(path)
	require.NoError(t, err)
	compiled.Store(source, program)
	return path
}

// Application returns the command line of a program with the given threads, which testdata/threads.c explains.
func Application(t testing.TB, threads ...string) []string {
	t.Helper()
	return append([]string{Compile(t, "app", applicationSource)}, threads...)
}
