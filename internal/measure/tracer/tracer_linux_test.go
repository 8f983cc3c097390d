package tracer_test

import (
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

// nap has a thread with the given role sleep a number of times.
func nap(t *testing.T, trace *tracer.Tracer, role tracer.Role, times int) {
	t.Helper()
	require.NoError(t, thread.Try(func() error {
		err := trace.Enrol(role)
		for range times {
			_ = unix.Nanosleep(&unix.Timespec{Nsec: 200_000}, nil)
		}
		return err
	}))
}

func TestSleepsAreSeenAsVoluntarySwitchesAndWakeups(t *testing.T) {
	trace := rttest.Tracer(t, 1<<20)
	nap(t, trace, 7, 50)

	var sleeps, wakeups int
	require.NoError(t, trace.Drain(func(e *tracer.Event) {
		require.True(t, e.Next.Role == 7 || e.Kind == tracer.Switch && e.Prev.Role == 7, "event of another thread: %+v", e)
		if e.Kind == tracer.Wakeup {
			wakeups++
		} else if e.Kind == tracer.Switch && e.Prev.Role == 7 && !e.Runnable {
			sleeps++
		}
	}))
	// A stalled thread can find its timer expired before it has slept.
	require.Greater(t, sleeps, 25)
	require.Greater(t, wakeups, 25)
	lost, err := trace.Lost()
	require.NoError(t, err)
	require.Zero(t, lost)
}

func TestAFullRingCountsItsLosses(t *testing.T) {
	trace := rttest.Tracer(t, os.Getpagesize())
	nap(t, trace, 0, os.Getpagesize()/20)
	lost, err := trace.Lost()
	require.NoError(t, err)
	require.Positive(t, lost)
}

func TestDescendantsInheritARole(t *testing.T) {
	trace := rttest.Tracer(t, 1<<20)
	require.NoError(t, thread.Try(func() error {
		if err := trace.EnrolChildren(3, 3); err != nil {
			return err
		}
		return exec.CommandContext(t.Context(), "sh", "-c", "sleep 0; sleep 0; true").Run()
	}))
	threads := map[int32]bool{}
	require.NoError(t, trace.Drain(func(e *tracer.Event) {
		if e.Next.Role == 3 {
			threads[e.Next.ID] = true
		}
	}))
	require.GreaterOrEqual(t, len(threads), 3)
}
