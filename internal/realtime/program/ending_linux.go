package program

import (
	"fmt"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/report"
)

const (
	// exitPatience is how long a process that has closed its socket may take to
	// show that it did so by ending.
	exitPatience = 250 * time.Millisecond
	// signalSpread is how much sooner than fnedf a program may act on a signal for both.
	signalSpread = 100 * time.Millisecond
)

func (l *life) over() bool { return l.exitedAt.Load() != 0 }

// conclude ends the life, and returns the cause if it has failed.
func (l *life) conclude() (cause string) {
	how := l.stage()
	if l.adoption != nil {
		return l.leave(how)
	}
	maybeEnding := how == hungUp || how == lostThread
	if maybeEnding {
		l.wait(exitPatience, l.over)
	}
	ended, excused := l.over(), l.excused.Load() != 0
	blameless := !ended && (how <= serving || excused && maybeEnding)
	if blameless || l.terminated.Load() != 0 {
		l.dismiss()
		l.bury()
		return ""
	}
	inBackground := ended && !excused && l.wentIntoBackground()
	l.bury()
	if !ended || how >= neverReady {
		return l.describe(how)
	}
	status, _ := l.command.ProcessState.Sys().(syscall.WaitStatus)
	switch {
	case status.ExitStatus() == 0 && inBackground:
		return "it went into the background, where fnedf does not follow it: keep it in the foreground, with its own flag for that or with a shell's wait"
	case status.ExitStatus() == 0 && l.channel == nil:
		l.locked(func() { l.condition.State = report.Finished })
		return ""
	case excused && status.Exited():
		return ""
	case askedToEnd(status) && l.wait(l.exitedAt.Load()+signalSpread-detached.Now(), func() bool { return l.excused.Load() != 0 }):
		return ""
	case status.Signaled() && status.Signal() == unix.SIGKILL:
		return "it was killed by SIGKILL, which fnedf did not send: look for a kill command, or for a lack of memory in the kernel's log"
	}
	return "it ended before the run did (" + l.command.ProcessState.String() + ")"
}

// leave is conclude for an adopted process, which is not ours to end. Its tasks get no more turns.
func (l *life) leave(how stage) (cause string) {
	l.fail(l.first, exited)
	l.disband()
	switch {
	case how <= serving || l.excused.Load() != 0:
		return ""
	case how == exited:
		return "its process has ended"
	}
	return l.describe(how)
}

// wentIntoBackground reports whether the main process has left its work to others: it
// ended at once, or they have a session of their own. A helper that it forgot is neither.
func (l *life) wentIntoBackground() bool {
	atOnce := l.exitedAt.Load()-l.startedAt < time.Second
	return slices.ContainsFunc(kin.Processes(l.mark()), func(pid int) bool {
		session, _ := unix.Getsid(pid) // it may just have ended
		return (atOnce || session != l.pid) && kin.Lives(pid)
	})
}

// askedToEnd reports whether a process ended as one does that gets a signal to
// end: by the signal, with the status that shells and Java give it, or cleanly.
func askedToEnd(status syscall.WaitStatus) bool {
	signal := status.Signal()
	if status.Exited() {
		signal = unix.Signal(status.ExitStatus() - 128)
	}
	return status.ExitStatus() == 0 || signal == unix.SIGTERM || signal == unix.SIGINT || signal == unix.SIGHUP
}

// dismiss gives a healthy program its stop timeout: end of file for half of it, if
// it listens, and SIGTERM for the rest.
func (l *life) dismiss() {
	for _, id := range kin.Threads(kin.Processes(l.mark())) {
		kin.Lower(id) // under the kernel's policies it has not been
	}
	l.groups.resume()
	left := l.config.StopTimeout
	if l.channel != nil {
		_ = unix.Shutdown(l.channel.socket, unix.SHUT_WR) // fails only if it has hung up
		if l.wait(left/2, l.over) {
			return
		}
		left -= left / 2
	}
	if l.terminated.Load() == 0 {
		l.groups.signal(unix.SIGTERM)
	}
	giveUpAt := detached.Now() + left
	l.slain.Store(!l.wait(left, l.over))
	// An application's main process is often a script, which ends before the others have tidied up.
	for l.config.Shared() && detached.Now() < giveUpAt && slices.ContainsFunc(kin.Processes(l.mark()), kin.Lives) {
		l.sleep(namePoll)
	}
}

func (l *life) describe(how stage) (cause string) {
	switch {
	case how == hungUp:
		return "it closed descriptor 3"
	case how == neverReady && l.channel == nil:
		return fmt.Sprintf("it had no %v after %v: correct thread, or raise start_timeout", l.lacking, l.config.StartTimeout)
	case how == neverReady:
		return fmt.Sprintf("it never got ready in %v: write a line to descriptor 3 first, raise start_timeout, or give it a mode", l.config.StartTimeout)
	case how == spokeOutOfTurn:
		return "it broke the protocol: after each line that it writes to descriptor 3, it must read one"
	case how == endlessLine:
		return fmt.Sprintf("it broke the protocol: a line on descriptor 3 was longer than %d bytes", maxLine)
	case how == lostThread:
		return fmt.Sprintf("its thread %q ended", l.tasks[0].choice.Name)
	}
	l.locked(func() { cause = l.reason })
	return cause
}
