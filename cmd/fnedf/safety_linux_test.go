package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

// eventually is ample for what takes milliseconds. The benchmarks measure how long it really takes.
const eventually = 30 * time.Second

// unruly is a run of a program that does all it can to stay.
type unruly struct {
	*exec.Cmd
	tag            string
	stdout, stderr bytes.Buffer
}

func startUnruly(t testing.TB, settings string, args ...string) *unruly {
	t.Helper()
	t.Setenv("SUDO_UID", "")
	u := &unruly{tag: fmt.Sprint("unruly", rand.Uint64())}
	tasks := writeFile(t, "tasks.yaml", rttest.Unruly(u.tag, "wcet: 80ms, period: 100ms"+settings))
	u.Cmd = command(t, append([]string{"run", tasks, "--duration", "1m", "--json"}, args...)...)
	u.Stdout, u.Stderr, u.WaitDelay = &u.stdout, &u.stderr, eventually
	require.NoError(t, u.Start())
	t.Cleanup(func() {
		_ = u.Process.Kill() // it has ended, unless the test has failed
		for _, pid := range rttest.Tagged(u.tag) {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	})
	return u
}

func (u *unruly) raised() int { return rttest.Raised(rttest.Tagged(u.tag)) }

// awaitFamily waits until the program has several processes at real-time priority.
func (u *unruly) awaitFamily(t testing.TB) {
	t.Helper()
	require.Eventually(t, func() bool { return u.raised() > 2 }, eventually, time.Millisecond)
}

// kill returns how long it takes until fnedf's children and the program's processes are gone.
func (u *unruly) kill(t testing.TB) time.Duration {
	t.Helper()
	ours, began := append(rttest.Children(u.Process.Pid), u.Process.Pid), time.Now()
	require.NoError(t, u.Process.Kill())
	require.Eventually(t, func() bool { return !slices.ContainsFunc(ours, kin.Lives) && len(rttest.Tagged(u.tag)) == 0 }, eventually, time.Millisecond)
	took := time.Since(began)
	require.Error(t, u.Wait())
	return took
}

// killAtRandom kills runs at instants from their first instruction until their programs have large families.
func killAtRandom(t testing.TB, runs int) (longest time.Duration) {
	t.Helper()
	rttest.Privileged(t, 1)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range runs {
		u := startUnruly(t, "", "--policy", []string{"fn-edf", "sched-fifo"}[i%2], fmt.Sprint("--no-trace=", i%3 == 2))
		if i%4 < 3 {
			u.awaitFamily(t)
		}
		time.Sleep(time.Duration(random.Int64N(int64(200 * time.Millisecond))))
		longest = max(longest, u.kill(t))
	}
	return longest
}

func TestAKilledRunLeavesNothing(t *testing.T) { killAtRandom(t, 4) }

func BenchmarkKill(b *testing.B) {
	b.ReportMetric(float64(killAtRandom(b, b.N).Milliseconds()), "ms-at-most")
}

func TestAnotherUsersProcessIsFollowedOutOfItsSession(t *testing.T) {
	rttest.Privileged(t, 1)
	if os.Getuid() != 0 {
		rttest.Need(t, "root", syscall.EPERM)
	}
	u := startUnruly(t, ", user: nobody, dir: /")
	require.Eventually(t, func() bool {
		return slices.ContainsFunc(rttest.Tagged(u.tag), func(pid int) bool {
			status, _ := os.ReadFile(fmt.Sprint("/proc/", pid, "/status"))
			leadsSession := kin.Field(string(status), "NSsid") == fmt.Sprint(pid) && kin.Field(string(status), "PPid") != fmt.Sprint(u.Process.Pid)
			return leadsSession && rttest.Raised([]int{pid}) > 0
		})
	}, eventually, time.Millisecond)
	u.kill(t)
}

// stop returns how long it takes until no thread of the program has real-time priority.
func (u *unruly) stop(t testing.TB) time.Duration {
	t.Helper()
	u.awaitFamily(t)
	began := time.Now()
	require.NoError(t, u.Process.Signal(syscall.SIGSTOP))
	require.Eventually(t, func() bool { return u.raised() == 0 }, eventually, time.Millisecond)
	return time.Since(began)
}

func TestAStoppedRunsProgramsLoseTheirPriorityUntilItIsBack(t *testing.T) {
	rttest.Privileged(t, 1)
	u := startUnruly(t, "", "--policy", "sched-fifo")
	u.stop(t)
	// Later, the spinner may starve a process that holds the lock for which reading its tag would wait.
	family := rttest.Tagged(u.tag)
	require.NoError(t, u.Process.Signal(syscall.SIGCONT))
	require.Eventually(t, func() bool { return rttest.Raised(family) > 1 }, eventually, time.Millisecond)
	require.NoError(t, u.Process.Signal(syscall.SIGTERM))
	require.NoError(t, u.Wait(), u.stderr.String())
	assert.Contains(t, strings.Join(decode[report.Report](t, outcome{stdout: u.stdout.String()}).Notes, " "), "lost their real-time priority")
	assert.Empty(t, rttest.Tagged(u.tag))
}

func BenchmarkStop(b *testing.B) {
	rttest.Privileged(b, 1)
	var longest time.Duration
	for i := range b.N {
		u := startUnruly(b, "", "--policy", []string{"fn-edf", "sched-fifo"}[i%2])
		longest = max(longest, u.stop(b))
		u.kill(b)
	}
	b.ReportMetric(float64(longest.Milliseconds()), "ms-at-most")
}

func TestARunEndsIfItsGuardianIsKilled(t *testing.T) {
	rttest.Privileged(t, 1)
	u := startUnruly(t, "")
	u.awaitFamily(t)
	for _, pid := range rttest.Children(u.Process.Pid) {
		if name, _ := os.ReadFile(fmt.Sprint("/proc/", pid, "/comm")); string(name) == "fn-guardian\n" {
			require.NoError(t, syscall.Kill(pid, syscall.SIGKILL))
		}
	}
	require.Error(t, u.Wait())
	assert.Contains(t, u.stderr.String(), "the guardian process was killed")
	require.Eventually(t, func() bool { return len(rttest.Tagged(u.tag)) == 0 }, eventually, time.Millisecond)
}

func TestAsTheFirstProcessItReapsOrphans(t *testing.T) {
	rttest.Privileged(t, 1)
	unshare, err := exec.LookPath("unshare")
	rttest.Need(t, "unshare", err)
	rttest.Need(t, "a PID namespace", exec.Command(unshare, "--pid", "--fork", "--mount-proc", "true").Run())
	// Each life counts what the one before it has left, and leaves orphans in and out of its session.
	tasks := writeFile(t, "tasks.yaml", `tasks: [{wcet: 5ms, period: 10ms, on_failure: restart, command: [sh, -c,
  'echo zombies $(grep -l "^State:.Z" /proc/[0-9]*/status | wc -l) >&2;
   for i in 1 2 3 4; do (true &); (setsid sleep 60 &); done; echo >&3; read job <&3; exit 1']}]`)
	cmd := command(t, "run", tasks, "--duration", "1s")
	cmd.Path, cmd.Args = unshare, append([]string{"unshare", "--pid", "--fork", "--mount-proc", "--kill-child"}, cmd.Args...)
	var lives []string
	for line := range strings.Lines(finish(t, cmd).stderr) {
		if strings.HasPrefix(line, "zombies") {
			lives = append(lives, strings.Fields(line)[1])
		}
	}
	require.Greater(t, len(lives), 1)
	assert.Equal(t, []string{"0"}, slices.Compact(lives))
}
