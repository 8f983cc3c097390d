package program

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/realtime/thread"
)

// life is one main process and its descendants. It is the supervisor's alone.
type life struct {
	*Process
	first     int64 // the Process's status at its start
	startedAt time.Duration
	readyAt   time.Duration // 0 until then
	err       error         // why it could not be started

	command  *exec.Cmd
	pid      int
	parent   *thread.Thread
	exitedAt detached.Instant // set by the parent

	surveyed  int64                 // the tracer's count of births at the last survey
	processes map[int]time.Duration // and their clocks, where clockChildren reads them
	threads   []int
	lastNews  time.Duration // when there last were new ones
	named     []kin.Thread  // as readNames last found them
	lacking   Choice        // what it never had
	steady    map[kin.Identity]bool
	greeted   map[int]kin.Settings // and what each would pass on
}

func openLog(path string) (*os.File, error) {
	// O_NONBLOCK refuses a named pipe that nobody reads, where the open would hang.
	descriptor, err := caller.Get(func() (int, error) {
		descriptor, err := unix.Open(path, unix.O_WRONLY|unix.O_CREAT|unix.O_APPEND|unix.O_CLOEXEC|unix.O_NOCTTY|unix.O_NONBLOCK, 0o666)
		if err != nil {
			err = &os.PathError{Op: "open its log", Path: path, Err: err}
		}
		return descriptor, err
	})
	if err != nil {
		return nil, err
	}
	_ = unix.SetNonblock(descriptor, false) // cannot fail on an open file
	return os.NewFile(uintptr(descriptor), path), nil
}

// launch starts a life, and makes it the one that turns go to.
func (p *Process) launch() *life {
	l := &life{Process: p, first: p.Condition().Restarts * stages, startedAt: detached.Now(), surveyed: -1, greeted: map[int]kin.Settings{}}
	if p.adoption != nil {
		l.pid = int(p.adoption.main.ID)
		l.locked(func() { l.condition.PID = l.pid })
		l.err = l.listen(p.adoption.exit, unix.EPOLLIN|unix.EPOLLONESHOT)
		if l.err == nil && p.config.Tracer != nil {
			l.err = l.trace()
		}
	} else {
		l.err = l.start()
	}
	if l.err != nil {
		p.status.Swap(l.first + int64(exited))
	}
	return l
}

func (l *life) start() error {
	command := exec.Command(l.config.Command[0], l.config.Command[1:]...)
	command.Dir = l.config.Dir
	command.Stdout, command.Stderr = l.output, l.output
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: unix.SIGKILL}
	// With these it could speak to systemd in our name.
	command.Env = slices.DeleteFunc(command.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return name == "NOTIFY_SOCKET" || name == "WATCHDOG_PID" || name == "WATCHDOG_USEC"
	})
	work := l.config.Program
	if held, _ := heldCapabilities(); l.config.Unfiltered && held&(1<<unix.CAP_SYS_NICE) != 0 && caller.Is(caller.Root) && work.User == "" {
		work.Capabilities = append(slices.Clone(work.Capabilities), "sys_nice") // as root's own commands have
	}
	keep, err := setCredentials(command, work)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(l.config.Env)) {
		command.Env = append(command.Env, name+"="+l.config.Env[name])
	}
	if l.channel != nil {
		theirs, err := l.channel.connect()
		if err != nil {
			return fmt.Errorf("make its socket: %w", err)
		}
		defer theirs.Close()
		command.ExtraFiles = []*os.File{theirs}
		command.Env = append(command.Env, "FNEDF_FD=3")
	}
	l.command = command
	return l.spawn(keep)
}

// spawn forks from a thread that lives as long as the child, since the child's
// parent-death signal fires when that thread ends. The child inherits that
// thread's capabilities, filter and tag.
func (l *life) spawn(keep capabilitySet) error {
	forked, marked, running := make(chan error), make(chan struct{}), make(chan struct{})
	l.parent = thread.Start(func() {
		err := l.fork(keep)
		forked <- err
		if err != nil {
			return
		}
		<-marked
		if l.command.SysProcAttr.Ptrace {
			l.awaitChild(unix.WSTOPPED)
			_ = unix.PtraceDetach(l.pid) // fails only if it is dead
		}
		close(running)
		l.awaitChild(0)
		l.exitedAt.Store(detached.Now())
		l.fail(l.first, exited)
	})
	if err := <-forked; err != nil {
		l.parent.Wait()
		return err
	}
	err := l.receive() // from here, since the parent has given up what this needs
	close(marked)
	<-running
	if err != nil {
		l.bury()
	}
	return err
}

func (l *life) fork(keep capabilitySet) error {
	// A thread that is lowered gets back the slack that it was born with.
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0) // cannot fail
	if l.config.Tracer != nil {
		if err := l.config.Tracer.EnrolChildren(l.config.Family, l.heir); err != nil {
			return err
		}
	}
	if err := dropPrivileges(keep); err != nil {
		return err
	}
	if !l.config.Unfiltered {
		filterCalls()
	}

	// Ptrace holds the program before its first instruction, so that it starts no
	// child before it is branded. Where ptrace is forbidden it does without.
	c := l.command
	retry := &exec.Cmd{Path: c.Path, Args: c.Args, Env: c.Env, Dir: c.Dir, Stdout: c.Stdout, Stderr: c.Stderr, ExtraFiles: c.ExtraFiles, SysProcAttr: c.SysProcAttr}
	c.SysProcAttr.Ptrace = true
	err := c.Start()
	if errors.Is(err, unix.EPERM) {
		retry.SysProcAttr.Ptrace = false
		l.command = retry
		err = retry.Start()
	}
	if err == nil {
		l.pid = l.command.Process.Pid
	}
	return err
}

// receive marks and places the new process. It was forked wherever the supervisor
// runs, since a fork that waited on a busy worker CPU would hold up Go's collector.
func (l *life) receive() error {
	l.session.Swap(int64(l.pid))
	l.stamp()
	err := l.config.Guardian.Guard(l.mark())
	l.publish(false)
	l.locked(func() { l.condition.PID = l.pid })
	if l.cap != nil {
		l.groups.stopped.Swap(1)
	}
	l.groups.add(l.pid)
	if pinErr := affinity.Pin(l.pid, l.config.CPUs); !errors.Is(pinErr, unix.ESRCH) {
		err = errors.Join(err, pinErr)
	}
	l.status.Swap(l.first + int64(starting))
	return err
}

// awaitChild waits for its exit, or for the given events too. Leaving the zombie
// keeps its id, the session's, from being reused.
func (l *life) awaitChild(events int) {
	var info unix.Siginfo
	for errors.Is(unix.Waitid(unix.P_PID, l.pid, &info, events|unix.WEXITED|unix.WNOWAIT, nil), unix.EINTR) {
		continue
	}
}

// bury kills what is left, and frees all that the life held.
func (l *life) bury() {
	l.fail(l.first, exited)
	l.kill()
	l.parent.Wait()
	used := detached.ProcessClock(l.pid).Read()
	l.disband()
	l.session.Swap(0)
	l.unclocked.Store(l.unclocked.Load() + used)
	l.groups.clear()
	_ = l.config.Guardian.Guard(l.mark()) // the id is about to be free; the run finds out by itself if the guardian is gone
	_ = l.command.Wait()                  // its state says more
}
