package guardian

import (
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/guardian/vigil"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/realtime/thread"
)

func sleeper(t *testing.T) *exec.Cmd {
	t.Helper()
	command := exec.CommandContext(t.Context(), "sleep", "60")
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	require.NoError(t, command.Start())
	return command
}

func TestItEndsItsWardsAndNobodyElse(t *testing.T) {
	g, err := Start(0)
	require.NoError(t, err)
	inSession, branded, released := sleeper(t), sleeper(t), sleeper(t)
	const brand = 1<<61 + 7
	require.NoError(t, unix.Prlimit(branded.Process.Pid, kin.BrandLimit, &unix.Rlimit{Cur: brand, Max: brand}, nil))
	require.NoError(t, g.Guard(kin.Mark{Brand: brand, Session: int64(released.Process.Pid)}))
	require.NoError(t, g.Guard(kin.Mark{Brand: brand, Session: int64(inSession.Process.Pid)}))
	require.NoError(t, g.Fault())
	g.Close()
	assert.ErrorContains(t, inSession.Wait(), "killed")
	assert.ErrorContains(t, branded.Wait(), "killed")
	require.NoError(t, released.Process.Signal(syscall.SIGTERM))
	assert.ErrorContains(t, released.Wait(), "terminated")
}

// asGuardian starts this binary by hand as the guardian would be, and returns which packages it initialised.
func asGuardian(t *testing.T, noNewPrivs bool) (trace string) {
	t.Helper()
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	require.NoError(t, unix.Close(ends[0]))
	orders := os.NewFile(uintptr(ends[1]), "orders")
	defer orders.Close()
	command := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^$")
	command.Env, command.ExtraFiles = []string{vigil.Variable + "=1", "GODEBUG=inittrace=1", "GOCOVERDIR=" + t.TempDir()}, []*os.File{orders}
	require.NoError(t, thread.Try(func() error {
		if noNewPrivs {
			require.NoError(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
		}
		output, err := command.CombinedOutput()
		trace = string(output)
		return err
	}))
	return trace
}

func TestItTakesOverBeforeAnyPackageThatCouldTouchAFile(t *testing.T) {
	trace := asGuardian(t, true)
	assert.Contains(t, trace, "init syscall ")
	assert.NotContains(t, trace, "init os ")
}

func TestTheVariableMeansNothingToAProcessThatCouldHaveGainedRights(t *testing.T) {
	if status, _ := os.ReadFile("/proc/self/status"); kin.Field(string(status), "NoNewPrivs") == "1" {
		t.Skip("no process here can gain any")
	}
	assert.Contains(t, asGuardian(t, false), "PASS")
}
