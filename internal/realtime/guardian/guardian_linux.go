// Package guardian keeps a run's programs safe from fnedf's own fate. The guardian is a
// small process in a session of its own, above all programs in priority, which sleeps as
// long as fnedf is well. If fnedf is stopped, or gets no CPU for seconds, it takes the
// programs' real-time priority away. If fnedf dies, it ends them.
// Either way it gives adopted threads their settings back. It acts on what it was told
// beforehand, and needs nothing of fnedf then.
package guardian

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/guardian/vigil"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/realtime/thread"
)

const (
	// beatInterval is how often the heartbeat is put off by silence. That leaves the
	// guardian over half a second to act on a stop within one.
	beatInterval, silence = 100 * time.Millisecond, 400 * time.Millisecond
	// startPatience is far more than the guardian takes to start, even under emulation.
	startPatience = 30 * time.Second
)

// Guardian is fnedf's side of the process. A nil one guards nothing.
type Guardian struct {
	orders, heartbeat int
	parent            *thread.Thread
	closing           chan struct{}
	beater            sync.WaitGroup
	lowered           atomic.Bool
}

// Start starts a guardian at the given real-time priority, or with 0 at none.
func Start(priority int) (*Guardian, error) {
	if err := checkExecutable(); err != nil {
		return nil, err
	}
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	g := &Guardian{orders: ends[0], closing: make(chan struct{})}
	var timerErr error
	g.heartbeat, timerErr = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	started := make(chan error)
	g.parent = thread.Start(func() {
		command, err := g.spawn(ends[1], priority)
		started <- cmp.Or(timerErr, err)
		if err == nil {
			_ = command.Wait() // Fault tells if that was too soon
		}
	})
	err = <-started
	if err == nil {
		err = g.awaitReady()
	}
	if err != nil {
		g.Close()
		return nil, err
	}
	g.beater.Go(g.beat)
	return g, nil
}

// TopPriority is the highest that this process may have, or 0. It is for guarding programs that choose their own.
func TopPriority() int {
	priority, _ := affinity.RealTimePriority(1, 99) // without any, nor have they
	return priority
}

// checkExecutable refuses where the executable is not the Go program, as for a shared library.
func checkExecutable() error {
	build, _ := debug.ReadBuildInfo()
	for _, setting := range cmp.Or(build, new(debug.BuildInfo)).Settings {
		if setting.Key == "-buildmode" && setting.Value != "exe" && setting.Value != "pie" {
			return fmt.Errorf("fnedf was built as a %s, and not as an executable", setting.Value)
		}
	}
	return nil
}

// spawn forks from the calling thread, which must then stay until the guardian has ended.
// The guardian inherits its priority. Having that, it is the first of a killed fnedf's threads
// to end, even while a program spins, and the kernel tells the guardian when it does.
func (g *Guardian) spawn(theirs, priority int) (*exec.Cmd, error) {
	thread.Name("fnedf-guardian")
	orders := os.NewFile(uintptr(theirs), "orders")
	defer orders.Close()
	heartbeat, err := unix.FcntlInt(uintptr(g.heartbeat), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	timer := os.NewFile(uintptr(heartbeat), "heartbeat")
	defer timer.Close()
	status, err := os.Open("/proc/thread-self/status")
	if err != nil {
		return nil, err
	}
	defer status.Close()
	var orphaned unix.Sigset_t
	orphaned.Val[0] = 1 << (vigil.Orphaned - 1)
	err = errors.Join(unix.PthreadSigmask(unix.SIG_BLOCK, &orphaned, nil), unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	if err == nil && priority > 0 {
		err = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: uint32(priority)}, 0)
	}
	if err != nil {
		return nil, err
	}
	command := &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{vigil.Name}, Dir: "/", ExtraFiles: []*os.File{orders, timer, status},
		// Its runtime is then to wake for nothing: these leave it no periodic work.
		Env:         []string{vigil.Variable + "=1", "GOMAXPROCS=1", "GOGC=off", "GOMEMLIMIT=32MiB"},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	// Its executable may need these to start at all.
	if path, set := os.LookupEnv("LD_LIBRARY_PATH"); set {
		command.Env = append(command.Env, "LD_LIBRARY_PATH="+path)
	}
	return command, command.Start()
}

func (g *Guardian) awaitReady() error {
	polled := []unix.PollFd{{Fd: int32(g.orders), Events: unix.POLLIN}}
	for giveUpAt := time.Now().Add(startPatience); polled[0].Revents == 0 && time.Now().Before(giveUpAt); {
		_, _ = unix.Poll(polled, int(beatInterval.Milliseconds())) // a signal only repeats it
	}
	if g.hear() != vigil.Ready {
		return errors.New("it ended before it was ready")
	}
	return nil
}

// hear returns the guardian's next message, or 0.
func (g *Guardian) hear() byte {
	var message [1]byte
	_, _, _ = unix.Recvfrom(g.orders, message[:], unix.MSG_DONTWAIT) // then there is none
	return message[0]
}

func (g *Guardian) beat() {
	ticker := time.NewTicker(beatInterval)
	defer ticker.Stop()
	for {
		_ = unix.TimerfdSettime(g.heartbeat, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(silence))}, nil) // cannot fail
		for g.hear() == vigil.Lowered {
			g.lowered.Store(true)
		}
		select {
		case <-g.closing:
			return
		case <-ticker.C:
		}
	}
}

// Guard puts a program in the guardian's care, in the place of any with the same brand.
func (g *Guardian) Guard(mark kin.Mark) error { return g.send(vigil.Order{Mark: mark}) }

// Borrow must come before an adopted thread is changed.
func (g *Guardian) Borrow(loan kin.Loan) error { return g.send(vigil.Order{Loan: loan}) }

// Forget is for a thread that has been given back, or has ended.
func (g *Guardian) Forget(id int64) {
	_ = g.send(vigil.Order{Loan: kin.Loan{Identity: kin.Identity{ID: id}}}) // Fault tells if it is gone
}

func (g *Guardian) send(order vigil.Order) error {
	if g == nil {
		return nil
	}
	return unix.Sendto(g.orders, order.Bytes(), unix.MSG_NOSIGNAL, nil)
}

// Lowered reports whether the guardian has taken some thread's priority since the last call.
func (g *Guardian) Lowered() bool { return g != nil && g.lowered.Swap(false) }

// Fault reports a guardian that has ended too soon.
func (g *Guardian) Fault() error {
	if g == nil {
		return nil
	}
	select {
	case <-g.parent.Done():
		return errors.New("the guardian process was killed, so the run was ended: nothing would have cleaned up after it")
	default:
		return nil
	}
}

// Close ends the guardian, and with it whatever is left of the programs.
func (g *Guardian) Close() {
	if g == nil {
		return
	}
	close(g.closing)
	g.beater.Wait()
	if g.Fault() == nil {
		kin.Lower(g.parent.ID) // it is about to run Go code
	}
	_ = unix.Shutdown(g.orders, unix.SHUT_RDWR) // a process that is being forked may keep the socket open
	g.parent.Wait()
	_ = unix.Close(g.orders) // nothing is left to tell
	_ = unix.Close(g.heartbeat)
}
