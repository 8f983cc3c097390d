package program

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const patience = 30 * time.Second

// subject is a shell script that is supervised, but never dispatched.
type subject struct {
	*Process
	threads *Threads
	log     string
}

// prepare leaves it to the test to add to the process, and to start it.
func prepare(t *testing.T, script string, work workloads.Program) *subject {
	t.Helper()
	t.Setenv("SUDO_UID", "")
	usable, err := affinity.Usable()
	require.NoError(t, err)
	work.Command = []string{"sh", "-c", script}
	work.Log = filepath.Join(t.TempDir(), "log")
	work.StartTimeout = patience
	require.NoError(t, Check(work))
	process, err := New(Config{Program: work, CPUs: affinity.Of(usable.CPUs()[0])})
	require.NoError(t, err)
	return &subject{Process: process, threads: process.Threads(Choice{}, 0), log: work.Log}
}

// start starts a script that speaks the job protocol.
func start(t *testing.T, script string, work workloads.Program) *subject {
	t.Helper()
	s := prepare(t, script, work)
	_, err := s.Speak()
	require.NoError(t, err)
	s.Start()
	require.Eventually(t, s.Settled, patience, time.Millisecond)
	return s
}

func (s *subject) output(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile(s.log)
	require.NoError(t, err)
	return string(text)
}

func TestAProgramHasItsVariablesAndFolder(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "ours")
	t.Setenv("KEPT", "kept")
	t.Setenv("GIVEN", "old")
	work := workloads.Program{Dir: "/proc", Env: map[string]string{"GIVEN": "a b"}, StopTimeout: patience}
	s := start(t, `echo "$KEPT,$GIVEN,$NOTIFY_SOCKET,$(pwd)" >&2; echo >&3; read job <&3`, work)
	s.Close()
	require.Empty(t, s.threads.Remarks())
	require.Equal(t, "kept,a b,,/proc\n", s.output(t))
}

func TestItsOwnSchedulingCallsSucceedAndChangeNothing(t *testing.T) {
	const show = `'grep Cpus_allowed_list /proc/self/status; cut -d" " -f41 /proc/self/stat'`
	s := start(t, `sh -c `+show+`; chrt -f 80 taskset -c 1000 sh -c `+show+`; echo >&3; read job <&3`, workloads.Program{StopTimeout: patience})
	s.Close()
	lines := strings.SplitAfter(s.output(t), "\n")
	require.Len(t, lines, 5, lines)
	require.Equal(t, lines[:2], lines[2:4])
}

func TestAUserGetsTheNamedCapabilitiesAndNoOthers(t *testing.T) {
	if os.Getuid() != 0 {
		require.ErrorContains(t, Check(workloads.Program{User: "root"}), "only root")
		rttest.Need(t, "root", unix.EPERM)
	}
	for _, user := range []string{"0", "65534"} {
		work := workloads.Program{User: user, Capabilities: []string{"net_raw"}, Dir: "/"}
		s := start(t, `grep -E '^(Uid|CapPrm|CapEff)' /proc/self/status; echo >&3`, work)
		s.Close()
		require.Equal(t, "Uid:"+strings.Repeat("\t"+user, 4)+"\nCapPrm:\t0000000000002000\nCapEff:\t0000000000002000\n", s.output(t))
	}
	require.ErrorContains(t, Check(workloads.Program{Capabilities: []string{"raw"}}), `unknown capability "raw"`)
	require.ErrorContains(t, Check(workloads.Program{User: "no such"}), `no user "no such"`)
	require.ErrorContains(t, Check(workloads.Program{User: "4294967295"}), "no valid id")
	require.Equal(t, "checkpoint_restore", capabilityNames[unix.CAP_CHECKPOINT_RESTORE])
}

func TestAProgramThatOutstaysItsStopTimeoutIsKilledAndNamed(t *testing.T) {
	s := start(t, `trap '' TERM; echo >&3; setsid sleep 83 & sleep 83`, workloads.Program{StopTimeout: 20 * time.Millisecond})
	s.Close()
	require.Equal(t, []string{"was killed, since it had not ended within its stop timeout of 20ms"}, s.threads.Remarks())
	require.Empty(t, s.Failures())
	require.Empty(t, rttest.Processes(t, "sleep", "83"))
}

func TestASignalThatEndsTheRunTooIsNoFailure(t *testing.T) {
	for _, test := range []struct {
		signal  unix.Signal
		excused bool
		cause   string
	}{{unix.SIGTERM, true, ""}, {unix.SIGTERM, false, "terminated"}, {unix.SIGKILL, true, "SIGKILL"}} {
		s := start(t, `echo >&3; exec sleep 83`, workloads.Program{})
		if test.excused {
			s.Excuse()
		}
		require.NoError(t, unix.Kill(s.Condition().PID, test.signal))
		s.supervisor.Wait()
		s.Close()
		require.Equal(t, test.cause == "", len(s.Failures()) == 0, test)
		require.Contains(t, s.Condition().Failure, test.cause)
	}
}

func TestRestartsBackOffAndLeakNothing(t *testing.T) {
	descriptors := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		require.NoError(t, err)
		return len(entries)
	}
	start(t, `exit 1`, workloads.Program{}).Close() // Go opens some of its own at first
	before := descriptors()
	s := start(t, `setsid sleep 83 & exit 3`, workloads.Program{OnFailure: workloads.Restart})
	var delays []time.Duration
	require.Eventually(t, func() bool {
		for _, failure := range s.Failures() {
			delays = append(delays, failure.Delay)
		}
		return len(delays) >= 3
	}, patience, time.Millisecond)
	require.Equal(t, []time.Duration{firstDelay, 2 * firstDelay, 4 * firstDelay}, delays[:3])
	s.Close()
	require.GreaterOrEqual(t, s.Condition().Restarts, int64(2))
	require.Equal(t, report.Restarting, s.Condition().State)
	require.Equal(t, before, descriptors())
	require.Empty(t, rttest.Processes(t, "sleep", "83"))
}

func TestAJobsEndIsTimedWhileNobodyAwaitsIt(t *testing.T) {
	s := start(t, `while echo >&3 && read job <&3; do :; done`, workloads.Program{})
	defer s.Close()
	s.channel.Offer(0, 0)
	s.channel.Watch()
	require.Eventually(t, func() bool { return s.channel.spokeAfter.Load() != 0 }, patience, time.Millisecond)
	noticed := detached.Now()
	at, ended := s.channel.Collect()
	require.True(t, ended)
	require.Less(t, at, noticed)
}

func TestACappedProgramIsStoppedOnceItHasUsedItsAllowance(t *testing.T) {
	s := prepare(t, `while :; do :; done`, workloads.Program{})
	limit := s.threads.Cap(planner.Task{WCET: 10 * time.Millisecond, Period: time.Hour})
	s.Start()
	defer s.Close()
	limit.Enforce(detached.Now())
	limit.Resume(0)
	require.Eventually(t, func() bool {
		stat, _ := os.ReadFile("/proc/" + strconv.Itoa(s.Condition().PID) + "/stat")
		return strings.Contains(string(stat), ") T ") && s.threads.CPUTime() >= 10*time.Millisecond
	}, patience, time.Millisecond)
}

func TestAnAllowanceSavesOneWCETAndOwesHalfOfOne(t *testing.T) {
	const wcet = time.Millisecond
	s := prepare(t, "", workloads.Program{})
	defer s.Close()
	limit := s.threads.Cap(planner.Task{WCET: wcet, Period: time.Hour})
	limit.Enforce(detached.Now() - 10*time.Hour)
	require.Equal(t, 2*wcet, limit.Allowed())
	s.unclocked.Store(wcet / 2)
	require.Equal(t, 3*wcet/2, limit.Allowed(), "what it could not save is gone")
	s.unclocked.Store(100 * wcet)
	require.Equal(t, -wcet/2, limit.Allowed())
}

// Without eBPF nothing tells of a new process, so it must not be born raised.
func TestWhatARaisedThreadStartsIsOrdinary(t *testing.T) {
	cpus := rttest.Privileged(t, 1)
	const policies = `read -r stat </proc/self/stat; set -- $stat; echo ${41}`
	s := start(t, `echo >&3; read job <&3; `+policies+`; (`+policies+`); echo >&3; read job <&3`, workloads.Program{})
	defer s.Close()
	var mask unix.CPUSet
	mask.Set(cpus.CPUs()[0])
	require.NoError(t, s.threads.TakeTurns(1))
	s.threads.Pin(&mask)
	s.threads.Raise(detached.Now() + patience)
	s.channel.Offer(0, 0)
	require.Eventually(t, s.channel.Ended, patience, time.Millisecond)
	s.threads.Lower()
	require.Equal(t, "2\n0\n", s.output(t))
	attr, err := unix.SchedGetAttr(s.threads.Lead(), 0)
	require.NoError(t, err)
	require.EqualValues(t, unix.SCHED_NORMAL, attr.Policy)
}
