package dispatcher

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// capped builds testdata/odd.c, and returns it as a capped program that does the named thing.
func capped(t *testing.T, what string) workloads.Program {
	t.Helper()
	compiler, err := exec.LookPath("cc")
	rttest.Need(t, "a C compiler", err)
	path := filepath.Join(t.TempDir(), "odd")
	output, err := exec.CommandContext(t.Context(), compiler, "-O2", "-Wall", "-Werror", "-o", path, "testdata/odd.c").CombinedOutput()
	require.NoError(t, err, string(output))
	return workloads.Program{Command: []string{path, what}, Reserve: true}
}

func (r *trial) printed(t *testing.T) string {
	t.Helper()
	var output strings.Builder
	r.Output = &output
	require.NoError(t, r.start(t))
	return output.String()
}

func TestAProgramsSchedulingCallsAreNeverInterruptedAndAreNamed(t *testing.T) {
	r := prepare(t, 1, 8*ms, 20*ms, capped(t, "calls"), capped(t, "deadline"))
	assert.Equal(t, "0 calls failed\n", r.printed(t))
	notes := strings.Join(r.Notes, "\n")
	assert.Contains(t, notes, `"task0" tried to set its own scheduling policy and affinity`)
	assert.Contains(t, notes, `"task1" asked for SCHED_DEADLINE`)
	assert.NotContains(t, notes, `"task0" asked`)
}

func TestTheWorkersOfIOUringAreCountedAndCapped(t *testing.T) {
	r := prepare(t, 1, 2*ms, 20*ms, capped(t, "uring"))
	r.Duration = time.Second
	if output := r.printed(t); output != "" {
		t.Skip(output) // many containers forbid it
	}
	// Its own thread only sleeps. Left alone, the worker would take ten times its budget.
	assert.Greater(t, r.Measured.Tasks[0].CPUTime, r.Duration/50)
	assert.Less(t, r.Measured.Tasks[0].CPUTime, r.Duration/2)
}

func TestAProgramCannotOpenTheMemoryOfTheThreadThatForkedIt(t *testing.T) {
	prying := shell(`for mem in /proc/$PPID/task/*/mem; do (: <$mem) 2>/dev/null && echo opened || echo refused; done`)
	prying.Reserve = true
	r := prepare(t, 1, 15*ms, 20*ms, prying)
	output := r.printed(t)
	assert.Contains(t, output, "refused")
	assert.NotContains(t, output, "opened")
}

func TestAProgramThatGoesIntoTheBackgroundHasFailed(t *testing.T) {
	daemon, done := shell(`setsid sleep 84 &`), shell(`sleep 0.01 & wait`)
	daemon.Reserve, done.Reserve = true, true
	r := prepare(t, 1, 5*ms, 20*ms, daemon, done)
	m := r.run(t)
	assert.Contains(t, m.Tasks[0].Failure, "went into the background")
	assert.Positive(t, r.missedBy(report.MissFailed))
	assert.Empty(t, m.Tasks[1].Failure)
	assert.Empty(t, rttest.Processes(t, "sleep", "84"))
}
