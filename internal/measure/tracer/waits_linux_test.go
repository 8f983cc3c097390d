package tracer_test

import (
	"io"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

// watch starts a shell script as family 1, whose waits are watched.
func watch(t *testing.T, heir tracer.Role, script string) (*tracer.Tracer, *tracer.Board, *exec.Cmd, io.WriteCloser) {
	t.Helper()
	trace := rttest.Tracer(t, 1<<20)
	waits, err := trace.OpenWaits(2)
	require.NoError(t, err)
	board, err := waits.Watch(1)
	require.NoError(t, err)
	command := exec.CommandContext(t.Context(), "sh", "-c", script)
	input, err := command.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, thread.Try(func() error {
		if err := trace.EnrolChildren(1, heir); err != nil {
			return err
		}
		return command.Start()
	}))
	return trace, board, command, input
}

func TestAWakeUpNamesItsTimerAndItsThread(t *testing.T) {
	trace, board, command, _ := watch(t, 1, "exec sleep 0.05")
	require.NoError(t, command.Wait())
	var slept, woke tracer.Event
	require.NoError(t, trace.Drain(func(e *tracer.Event) {
		if e.Kind == tracer.Waiting && e.Wait.Step == tracer.Slept {
			slept = *e
		} else if e.Kind == tracer.Waiting && e.Wait.Timer {
			woke = *e
		}
	}))
	require.Equal(t, tracer.Woke, woke.Wait.Step)
	require.Equal(t, "sleep", woke.OtherName())
	require.Equal(t, command.Process.Pid, woke.Wait.LocalID)
	require.Equal(t, slept.Wait.Site, woke.Wait.Site)
	require.Positive(t, woke.Wait.Delay)
	require.LessOrEqual(t, woke.Time-woke.Wait.Delay-slept.Time, 50*time.Millisecond, "the timer was set before the sleep")
	require.True(t, slept.Wait.Timer)
	require.Equal(t, woke.Time-woke.Wait.Delay, slept.Time-slept.Wait.Delay, "the sleep names the same expiry")
	released, usedBefore := board.Woken()
	require.Equal(t, woke.Time-woke.Wait.Delay, released)
	require.Positive(t, usedBefore)
	require.Less(t, usedBefore, trace.Usage(1).CPUTime())
}

func TestABirthAndAWakeUpNameTheThreadThatMadeThem(t *testing.T) {
	trace, _, command, _ := watch(t, 1, "sleep 0.05; :")
	require.NoError(t, command.Wait())
	var child, childsParent, shell, shellsWaker int32
	require.NoError(t, trace.Drain(func(e *tracer.Event) {
		switch {
		case e.Kind != tracer.Waiting:
		case e.Wait.Step == tracer.Born:
			child, childsParent = e.Next.ID, e.Wait.Waker
		case e.Wait.Step == tracer.Woke && e.Wait.LocalID == command.Process.Pid && shellsWaker != child:
			shell, shellsWaker = e.Next.ID, e.Wait.Waker
		}
	}))
	require.NotZero(t, child)
	require.Equal(t, shell, childsParent)
	require.Equal(t, child, shellsWaker)
}

func TestTheBoardShowsWorkAndRingsAtItsEnd(t *testing.T) {
	_, board, command, input := watch(t, 1, "read line; while :; do :; done")
	require.Eventually(t, board.Resting, time.Minute, time.Millisecond)
	bell := []unix.PollFd{{Fd: int32(board.Listen()), Events: unix.POLLIN}}
	rung := func() bool {
		ready, _ := unix.Poll(bell, 0)
		return ready > 0
	}
	require.NoError(t, input.Close())
	require.Eventually(t, func() bool { return !board.Resting() }, time.Minute, time.Millisecond)
	require.False(t, rung())

	require.NoError(t, command.Process.Kill())
	require.Error(t, command.Wait())
	require.Eventually(t, rung, time.Minute, time.Millisecond)
	require.True(t, board.Resting())
	board.Listen()
	require.False(t, rung())
}

func TestOnlyAClaimedThreadIsTheTasks(t *testing.T) {
	trace, board, command, input := watch(t, tracer.Foreign, "read line; sleep 0.01; while :; do :; done")
	defer func() { _, _ = command.Process.Kill(), command.Wait() }()
	var shell int32
	require.Eventually(t, func() bool {
		require.NoError(t, trace.Drain(func(e *tracer.Event) {
			require.NotEqual(t, tracer.Role(1), e.Next.Role)
			if e.Kind == tracer.Waiting && e.Next.Family == 1 {
				shell = e.Next.ID
			}
		}))
		return shell != 0
	}, time.Minute, time.Millisecond)
	require.Zero(t, trace.Usage(1).CPUTime())

	require.NoError(t, trace.Claim(shell, 1))
	require.NoError(t, input.Close())
	roles := map[string]tracer.Role{}
	require.Eventually(t, func() bool {
		require.NoError(t, trace.Drain(func(e *tracer.Event) {
			if e.Kind == tracer.Waiting {
				roles[e.OtherName()] = e.Next.Role
			}
		}))
		return len(roles) == 2 && !board.Resting()
	}, time.Minute, time.Millisecond)
	require.Equal(t, map[string]tracer.Role{"sh": 1, "sleep": tracer.Foreign}, roles)
	require.Positive(t, trace.Usage(1).CPUTime())
}
