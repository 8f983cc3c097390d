//go:build qemu

package guest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/planner"
)

const lightTask = "wcet,period\n20ms,200ms\n"

func notes(got outcome) string { return strings.Join(got.Notes, "\n") }

// compare leaves the tracer out, which takes seconds to load under emulation.
func compare(t *testing.T, args ...string) []summary.Result {
	t.Helper()
	s := user{}.start(t, append([]string{"compare", "--real", "--json", "--duration", "600ms", "--no-trace"}, args...)...)
	return result[struct{ Results []summary.Result }](t, s).Results
}

func assertEveryRowHasFigures(t *testing.T, results []summary.Result, cpus ...int) {
	t.Helper()
	require.NotEmpty(t, results)
	for _, row := range results {
		if assert.NotNil(t, row.Report, "%s: %s", row.Policy, row.Error) {
			assert.Equal(t, cpus, row.Report.CPUs, row.Policy)
			assert.Positive(t, row.Report.Measured.Jobs, row.Policy)
		}
	}
}

const baselines = "fn-edf,sched-deadline,sched-fifo,sched-other"

func TestIsolatedCPUsAreSuggestedAndUsed(t *testing.T) {
	found, checks := user{}.doctor(t)
	assert.Equal(t, machine.OK, checks["isolation"].Status)
	assert.Equal(t, "0-3", found.UsableCPUs)
	assert.Equal(t, "2-3", found.SuggestedCPUs)

	got := user{}.run(t, heavyTasks(t, 3), "--duration", "4s")
	assertTraced(t, got, 2, 3)
	assert.Positive(t, got.Measured.Ledger.Migrations.Planned)
	require.NotNil(t, got.Planner.CPU)
	assert.Less(t, *got.Planner.CPU, 2)
}

func TestIsolatedBaselinesAreFairOrSayWhyNot(t *testing.T) {
	assertEveryRowHasFigures(t, compare(t, heavyTasks(t, 3), "--policies", baselines), 0, 1)

	named := compare(t, heavyTasks(t, 3), "--policies", baselines, "--cpus", "2-3")
	require.Len(t, named, 4)
	assertEveryRowHasFigures(t, named[:3], 2, 3)
	assert.Nil(t, named[3].Report)
	assert.Contains(t, named[3].Error, "isolated CPUs 2-3")

	// The real-time policies keep their rows because the kernel does spread them there.
	for _, policy := range []string{"sched-deadline", "sched-fifo"} {
		used := map[int]bool{}
		for _, slice := range (user{}).run(t, heavyTasks(t, 3), "--policy", policy, "--cpus", "2-3").Measured.Slices {
			used[slice.CPU] = true
		}
		assert.Equal(t, map[int]bool{2: true, 3: true}, used, policy)
	}
}

func TestSMTOneThreadOfEachCore(t *testing.T) {
	found, checks := user{}.doctor(t)
	require.Contains(t, checks["smt"].Detail, "0-1; 2-3")
	assert.Equal(t, "1,3", found.SuggestedCPUs)

	got := user{}.run(t, heavyTasks(t, 3))
	assertTraced(t, got, 1, 3)
	assert.NotContains(t, notes(got), "shared cores")
	assert.Contains(t, notes(user{}.run(t, heavyTasks(t, 3), "--cpus", "2-3", "--duration", "400ms", "--no-trace")), "slow each other down: 2-3")
}

func TestFiveCPUsRunsKeepApart(t *testing.T) {
	tasks := taskFile(t, lightTask)
	// Started together, by two users, and as if from two containers.
	contained := nobody()
	contained.process.Cloneflags = unix.CLONE_NEWPID | unix.CLONE_NEWNET | unix.CLONE_NEWNS
	first, second := user{}.start(t, "run", tasks, "--duration", "5m", "--no-trace"), contained.start(t, "run", tasks, "--duration", "5m")
	require.Eventually(t, func() bool {
		locks, _ := os.ReadFile("/proc/locks")
		return strings.Count(string(locks), "OFDLCK") >= 4 // a worker and a planner each
	}, 2*time.Minute, 200*time.Millisecond)

	found, checks := nobody().doctor(t)
	assert.Regexp(t, `^process .* has CPU 3; process .* has CPU 4;`, checks["other-runs"].Detail)
	assert.Contains(t, checks["other-runs"].Detail, "process 1 of another PID namespace")
	assert.Equal(t, "1-2", found.SuggestedCPUs)
	third := nobody().run(t, tasks, "--cpus", "3-4", "--duration", "400ms")
	assert.Contains(t, notes(third), fmt.Sprintf("process %d (fnedf) has CPU", first.Process.Pid))

	for _, run := range []*invocation{first, second} {
		require.NoError(t, run.Process.Kill())
		assert.Equal(t, -1, run.status(), run.stderr.String())
	}
	_, checks = nobody().doctor(t)
	assert.Equal(t, machine.OK, checks["other-runs"].Status)
}

func TestFiveCPUsUnequalCapacities(t *testing.T) {
	stand := filepath.Join(t.TempDir(), "cpu")
	// An x86 kernel of this age has no file to cover, so the whole folder of a CPU is replaced.
	for cpu, capacity := range []string{"1024", "446", "446", "446", "1024"} {
		dir, path := fmt.Sprint(stand, cpu), fmt.Sprint("/sys/devices/system/cpu/cpu", cpu)
		require.NoError(t, os.Mkdir(dir, 0o755))
		require.NoError(t, os.WriteFile(filepath.Join(dir, "cpu_capacity"), []byte(capacity), 0o644))
		require.NoError(t, os.WriteFile(filepath.Join(dir, "online"), []byte("1"), 0o644))
		require.NoError(t, unix.Mount(dir, path, "", unix.MS_BIND, ""))
		t.Cleanup(func() { assert.NoError(t, unix.Unmount(path, 0)) })
	}
	assert.Equal(t, []int{0, 4}, user{}.run(t, heavyTasks(t, 3), "--duration", "400ms", "--no-trace").CPUs)
	got := user{}.run(t, heavyTasks(t, 4), "--duration", "400ms", "--no-trace")
	assert.Equal(t, []int{1, 2, 3}, got.CPUs)
	assert.Contains(t, notes(got), "profile --cpu 1")
}

func TestArm64EveryPolicyOnFourCPUs(t *testing.T) {
	results := compare(t, taskFile(t, `tasks:
- {name: filter, wcet: 20ms, period: 100ms, workload: fft}
- {name: encoder, wcet: 50ms, period: 200ms, command: [sha256sum, /dev/zero], mode: reserve}`))
	assert.Len(t, results, len(planner.Policies())+4, "with auto and three of the kernel's")
	assertEveryRowHasFigures(t, results, 0, 1, 2, 3)
}
