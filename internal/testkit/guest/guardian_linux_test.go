//go:build qemu

package guest

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

// With the real-time limit off, a program that spins on fnedf's only CPU never gives way to it.
func TestFiveCPUsAStarvedRunLeavesNothing(t *testing.T) {
	set(t, "/proc/sys/kernel/sched_rt_runtime_us", "-1")
	const tag = "unruly"
	tasks := taskFile(t, rttest.Unruly(tag, "wcet: 1900ms, period: 2s"))
	raised := func() int { return rttest.Raised(rttest.Tagged(tag)) }
	for _, policy := range []string{"fn-edf", "sched-fifo"} {
		s := user{binary: "/bin/taskset"}.start(t, "2", "fnedf", "run", tasks, "--cpus", "1", "--planner-cpu", "shared", "--forever", "--no-trace", "--policy", policy)
		require.Eventually(t, func() bool { return raised() > 0 }, time.Minute, 10*time.Millisecond, policy)
		require.NoError(t, s.Process.Signal(syscall.SIGSTOP))
		require.Eventually(t, func() bool { return raised() == 0 }, time.Minute, 10*time.Millisecond, policy)
		require.NoError(t, s.Process.Signal(syscall.SIGCONT))
		require.Eventually(t, func() bool { return raised() > 1 }, time.Minute, 10*time.Millisecond, policy)

		ours := rttest.Children(s.Process.Pid)
		require.NoError(t, s.Process.Kill())
		require.Eventually(t, func() bool { return !slices.ContainsFunc(ours, kin.Lives) && len(rttest.Tagged(tag)) == 0 }, time.Minute, 10*time.Millisecond, policy)
		s.status()
	}
}
