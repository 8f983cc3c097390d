package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

// service is an application that runs already. Its thread "fast" has a priority and a CPU of its own.
type service struct {
	pid int
	own map[string]kin.Settings // by the threads' names
}

func startService(t testing.TB, more ...string) service {
	t.Helper()
	cpus := rttest.Privileged(t, 2)
	line := rttest.Application(t, append([]string{"fast:every=20000:work=1000:fifo=7", "slow:every=20000:work=1000", "other:every=500000:fifo=3"}, more...)...)
	cmd := exec.CommandContext(t.Context(), line[0], line[1:]...)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the context kills it
	s := service{pid: cmd.Process.Pid}
	require.Eventually(t, func() bool {
		now := s.settings()
		return len(now) == len(line) && now["fast"].Priority == 7 && now["other"].Priority == 3
	}, eventually, time.Millisecond)
	require.NoError(t, affinity.Pin(s.threads()["fast"], affinity.Of(cpus.CPUs()[1])))
	s.own = s.settings()
	return s
}

func (s service) threads() map[string]int {
	ids := map[string]int{}
	for _, id := range kin.Threads([]int{s.pid}) {
		thread, _ := kin.Describe(id)
		ids[thread.Name] = id
	}
	return ids
}

func (s service) settings() map[string]kin.Settings {
	all := map[string]kin.Settings{}
	for name, id := range s.threads() {
		all[name], _ = kin.SettingsOf(id)
	}
	return all
}

func (s service) file(t testing.TB, tasks ...string) string {
	return applicationFile(t, fmt.Sprint("pid: ", s.pid, ", start_timeout: 500ms"), tasks...)
}

func (s service) untouched() bool { return maps.Equal(s.own, s.settings()) }

// adopt starts a run of its first two threads.
func (s service) adopt(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	run := command(t, append([]string{"run", s.file(t, "thread: fast", "thread: slow"), "--duration", "1m"}, args...)...)
	require.NoError(t, run.Start())
	t.Cleanup(func() { _ = run.Wait() }) // the context kills it
	return run
}

func (s service) awaitTakeOver(t testing.TB) {
	t.Helper()
	require.Eventually(t, func() bool { return kin.Taken(s.threads()["fast"]) && kin.Taken(s.threads()["slow"]) }, eventually, time.Millisecond)
}

func TestAnAdoptedProcessIsProfiledAndRunAndLeftAsItWas(t *testing.T) {
	s := startService(t)
	t.Setenv("SUDO_UID", "")
	file := succeed(t, "profile", "--pid", fmt.Sprint(s.pid), "--duration", "500ms").stdout
	require.True(t, s.untouched())
	assert.Contains(t, file, fmt.Sprint("pid: ", s.pid))
	for _, policy := range []string{"fn-edf", "sched-fifo"} {
		measured := measure(t, writeFile(t, "tasks.yaml", file), "--policy", policy)
		require.Len(t, measured.Tasks, 2)
		for _, task := range measured.Tasks {
			assert.Greater(t, task.Execution.P50, 900*time.Microsecond, "each job burns a millisecond")
		}
		assert.Equal(t, s.own, s.settings())
	}
}

// killAdoptions returns the longest that it took for the threads to have their settings again.
func killAdoptions(t testing.TB, runs int) (longest time.Duration) {
	t.Helper()
	s, random := startService(t), rand.New(rand.NewPCG(3, 4))
	for i := range runs {
		run := s.adopt(t, "--policy", []string{"fn-edf", "sched-fifo"}[i%2])
		if i%4 < 3 {
			s.awaitTakeOver(t)
		}
		time.Sleep(time.Duration(random.Int64N(int64(300 * time.Millisecond))))
		require.Equal(t, s.own["other"], s.settings()["other"], "a thread that is no task's is left alone")
		guardians, began := rttest.Children(run.Process.Pid), time.Now()
		require.NoError(t, run.Process.Kill())
		require.Eventually(t, s.untouched, eventually, time.Millisecond)
		longest = max(longest, time.Since(began))
		require.Error(t, run.Wait())
		for _, pid := range guardians {
			require.Eventually(t, func() bool { return !kin.Lives(pid) }, eventually, time.Millisecond)
		}
		require.Equal(t, s.own, s.settings())
	}
	return longest
}

func TestAKilledRunGivesAnAdoptedProcessItsSettingsBack(t *testing.T) { killAdoptions(t, 3) }

func BenchmarkKillAdoption(b *testing.B) {
	b.ReportMetric(float64(killAdoptions(b, b.N).Milliseconds()), "ms-at-most")
}

func TestAStoppedRunLendsAnAdoptedProcessItsSettingsAndKeepsOtherRunsOut(t *testing.T) {
	s := startService(t)
	run := s.adopt(t)
	s.awaitTakeOver(t)
	second := invoke(t, "run", s.file(t, "thread: slow"), "--duration", "100ms")
	assert.Contains(t, second.stderr, "has adopted", "it would save the first run's settings as the thread's own")

	require.NoError(t, run.Process.Signal(syscall.SIGSTOP))
	require.Eventually(t, s.untouched, eventually, time.Millisecond)
	require.NoError(t, run.Process.Signal(syscall.SIGCONT))
	s.awaitTakeOver(t)
	require.NoError(t, run.Process.Signal(syscall.SIGTERM))
	require.NoError(t, run.Wait())
	assert.Equal(t, s.own, s.settings())
}

func TestAnAdoptedThreadThatSetsItsOwnPolicyIsNoticed(t *testing.T) {
	s := startService(t, "wilful:every=20000:fifo=9:again")
	for _, policy := range []string{"fn-edf", "sched-fifo"} {
		result := decode[report.Report](t, succeed(t, "run", s.file(t, "thread: slow", "thread: wilful"), "--json", "--duration", "400ms", "--policy", policy))
		notes := strings.Join(result.Notes, "\n")
		assert.Contains(t, notes, `Task "t1" had its scheduling policy set again`)
		assert.NotContains(t, notes, `Task "t0" had`)
	}
}

func TestAThreadThatAnAdoptedOneStartsInheritsNothingOfTheRun(t *testing.T) {
	s := startService(t, "parent:every=20000:work=500:spawn")
	measure(t, s.file(t, "thread: parent"))
	require.Contains(t, s.settings(), "child")
	assert.Equal(t, s.own["parent"], s.settings()["child"])
	pinned, err := affinity.Get(s.threads()["pinned"])
	require.NoError(t, err)
	assert.Equal(t, 1, pinned.Len(), "what the program chooses for it stays")
}

func TestWhatCannotBeAdoptedIsRefusedAndNothingIsChanged(t *testing.T) {
	s := startService(t)
	gone := exec.CommandContext(t.Context(), "true")
	require.NoError(t, gone.Run())
	for want, file := range map[string]string{
		`"fast", "other", "slow"`:    s.file(t, "thread: fast", "thread: absent"),
		"there is no process":        service{pid: gone.Process.Pid}.file(t, "thread: fast"),
		"give the id of its process": service{pid: s.threads()["fast"]}.file(t, "thread: fast"),
	} {
		got := invoke(t, "run", file, "--duration", "100ms")
		assert.Equal(t, exitUsage, got.status, want)
		assert.Contains(t, strings.Join(strings.Fields(got.stderr), " "), want)
		assert.Equal(t, s.own, s.settings())
	}
}

func TestUnderSudoOnlyTheCallersOwnProcessesAreWatched(t *testing.T) {
	needRoot(t)
	rttest.Tracer(t, os.Getpagesize())
	t.Setenv("SUDO_UID", "65534")
	t.Setenv("SUDO_GID", "65534")
	assert.Contains(t, invoke(t, "profile", "--pid", fmt.Sprint(os.Getpid())).stderr, "another user's")
}

func TestCompareSetsAnApplicationAsItIsBesideThePolicies(t *testing.T) {
	s := startService(t)
	got := succeed(t, "compare", s.file(t, "thread: fast", "thread: slow"), "--real", "--policies", "as-is,fn-edf", "--duration", "200ms")
	assert.Regexp(t, `(?i)as\s+they\s+are`, got.stdout)
	assert.Equal(t, s.own, s.settings())
}

func TestAnAdoptedProcessThatFailsAtStartUpIsLeftAsItWas(t *testing.T) {
	s := startService(t, "idle:every=600000000")
	for _, policy := range []string{"fn-edf", "sched-fifo"} {
		measured := measure(t, s.file(t, "thread: fast", "thread: idle"), "--policy", policy, "--duration", "50ms")
		require.NotEmpty(t, measured.Tasks[1].Failure)
		require.Equal(t, s.own, s.settings(), policy)
	}
}

func TestTheThreadsOfAnAdoptedProcessThatHasEndedGetTheirSettingsBackAtOnce(t *testing.T) {
	rttest.Privileged(t, 1)
	line := rttest.Application(t, "fast:every=20000:work=1000:fifo=7")
	shell := exec.CommandContext(t.Context(), "sh", "-c", strings.Join(line, " ")+" & wait")
	require.NoError(t, shell.Start())
	var s service
	require.Eventually(t, func() bool {
		s.pid = append(rttest.Children(shell.Process.Pid), 0)[0]
		return s.settings()["fast"].Priority == 7
	}, eventually, time.Millisecond)
	defer syscall.Kill(s.pid, syscall.SIGKILL) //nolint:errcheck // It lives, unless the test has failed.
	s.own = s.settings()
	run := command(t, "run", service{pid: shell.Process.Pid}.file(t, "thread: fast"), "--duration", "1m")
	require.NoError(t, run.Start())
	t.Cleanup(func() { _ = run.Wait() }) // the context kills it
	require.Eventually(t, func() bool { return kin.Taken(s.threads()["fast"]) }, eventually, time.Millisecond)
	require.NoError(t, shell.Process.Kill())
	require.Error(t, shell.Wait())
	require.Eventually(t, s.untouched, eventually, time.Millisecond)
}
