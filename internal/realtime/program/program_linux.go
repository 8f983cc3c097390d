// Package program runs a user's command as a task. The command leads a session
// of its own. Its threads and descendants have real-time priority in the task's
// turns, and ordinary priority between them, so no call of theirs is interrupted
// and none can hold up another task.
//
// Two sides share a Program, through Words. Whoever holds the task calls
// the nosplit methods, which obey the rules of package detached. A goroutine, the
// supervisor, does all that may take long: it starts, surveys, ends and restarts
// the processes.
package program

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	defaultStartTimeout = 5 * time.Second
	defaultStopTimeout  = time.Second
)

// Config describes a program and its place in a run.
type Config struct {
	workloads.Program
	Output   *os.File     // unless it has a Log
	CPUs     affinity.Set // where it starts
	Priority int32        // in its turns; 0 without real-time priority
	Tracer   *tracer.Tracer
	Role     tracer.Role
	// Budget, if set, is the CPU time in each Period beyond which it is stopped.
	Budget, Period time.Duration
	// Sporadic gives it a Budget only for each job that it is resumed for.
	Sporadic bool
	// Patience, if set, is how long one job may take before the program has failed.
	Patience time.Duration

	// The supervisor calls these two.
	Failing   func(Failure)
	Restarted func() error // a new process is ready, and about to get jobs
}

// Failure is one failure of a program.
type Failure struct {
	At         time.Duration // on detached.Now's clock
	Cause      string
	Restarting bool
	Delay      time.Duration // until it is started again
}

// Condition is how a program has fared so far.
type Condition struct {
	State    report.TaskState
	PID      int // of its latest process
	Restarts int64
	Failure  string // the latest cause
}

// Program is a supervised command.
type Program struct {
	config Config
	// status is the stage, below the count of restarts. That keeps a turn of one
	// process from failing the next.
	status    detached.Word
	kin       kin
	members   members
	channel   channel
	allowance allowance
	family    *tracer.Family   // nil without eBPF
	unclocked detached.Instant // without eBPF: CPU time beyond the main process's clock
	events    int              // the supervisor's epoll
	bell      int              // an eventfd in it

	output                        *os.File
	excused, closing, terminated  detached.Word
	ready, done                   chan struct{}
	mutex                         sync.Mutex // for what follows
	condition                     Condition
	reason                        string // given to Fail
	setPolicy, setAffinity, slain bool   // for the notes
}

// Check says what is wrong with a program's settings, before anything is started.
func Check(work workloads.Program) error {
	if !slices.Contains([]workloads.OnFailure{"", workloads.CarryOn, workloads.Restart, workloads.StopRun}, work.OnFailure) {
		return fmt.Errorf("unknown on_failure %q: use continue, restart or stop", work.OnFailure)
	}
	if work.StartTimeout < 0 || work.StopTimeout < 0 {
		return errors.New("a timeout cannot be negative")
	}
	for name, text := range work.Env {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.ContainsRune(text, 0) {
			return fmt.Errorf("%q cannot be a variable: it needs a name without =, and no zero byte", name)
		}
	}
	if folder, err := os.Stat(cmp.Or(work.Dir, ".")); err != nil {
		return fmt.Errorf("its working folder cannot be used: %w", err)
	} else if !folder.IsDir() {
		return fmt.Errorf("its working folder %s is a file: name a folder", work.Dir)
	}
	_, err := setCredentials(&exec.Cmd{SysProcAttr: &syscall.SysProcAttr{}}, work)
	return err
}

// Start starts the program at ordinary priority; a reserved one is held before its
// first instruction until its first turn. A command that cannot be started makes
// a failed program, not an error.
func Start(config Config) (*Program, error) {
	config.StartTimeout, config.StopTimeout = cmp.Or(config.StartTimeout, defaultStartTimeout), cmp.Or(config.StopTimeout, defaultStopTimeout)
	p := &Program{config: config, output: config.Output, events: -1, bell: -1, ready: make(chan struct{}), done: make(chan struct{})}
	p.channel.socket, p.kin.brand = -1, rand.Uint64()>>2|1<<61
	p.members.count, p.members.lowering = 1, firstLowering
	p.condition.State = report.Running
	p.allowance.origin.Store(turn.Never)
	if err := p.open(); err != nil {
		p.release()
		return nil, err
	}
	go p.supervise(p.launch())
	return p, nil
}

func (p *Program) open() (err error) {
	if p.events, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err == nil {
		p.bell, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	}
	if err == nil {
		err = p.listen(p.bell, unix.EPOLLIN)
	}
	if err == nil && p.speaks() {
		// It only keeps the number, which each process's socket takes in turn.
		p.channel.socket, err = unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	}
	if err != nil {
		return fmt.Errorf("make its descriptors: %w", err)
	}
	if p.config.Log != "" {
		if p.output, err = openLog(p.config.Log); err != nil {
			return fmt.Errorf("%w: %w", planner.ErrInvalid, err)
		}
	}
	if p.config.Tracer != nil {
		p.family, err = p.config.Tracer.Family(p.config.Role)
	}
	return err
}

func (p *Program) release() {
	for _, descriptor := range []int{p.events, p.bell, p.channel.socket} {
		if descriptor >= 0 {
			_ = unix.Close(descriptor) // nothing is left to tell
		}
	}
	if p.output != nil && p.output != p.config.Output {
		_ = p.output.Close() // only the program wrote to it
	}
}

// speaks reports whether the program uses the job protocol.
func (p *Program) speaks() bool { return !p.config.Reserve && p.config.Wakes == "" }

// Ready is closed once the program has got ready, or has failed to.
func (p *Program) Ready() <-chan struct{} { return p.ready }

// Condition may be called at any time.
func (p *Program) Condition() Condition {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.condition
}

func (p *Program) update(change func()) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	change()
}

// PID returns the id of the latest main process.
func (p *Program) PID() int { return p.Condition().PID }

// Threads returns the ids of the threads that are the task: all of the program's,
// or the one that it names.
func (p *Program) Threads() []int {
	if p.config.Thread != "" {
		return slices.DeleteFunc([]int{p.ThreadID()}, func(id int) bool { return id == 0 })
	}
	return threadsOf(p.kin.processes())
}

// SetPriority puts the task's threads under a real-time policy for good, as chrt
// does. What they start inherits it, unless one thread alone is the task.
func (p *Program) SetPriority(policy uint32, priority int) error {
	attr := unix.SchedAttr{Policy: policy, Priority: uint32(priority)}
	if p.config.Thread != "" {
		attr.Flags = unix.SCHED_FLAG_RESET_ON_FORK
	}
	for range 2 { // the second look finds those that were born during the first
		for _, id := range p.Threads() {
			if err := unix.SchedSetAttr(id, &attr, 0); err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("set the priority of thread %d: %w", id, err)
			}
		}
	}
	return nil
}

// TryPriority makes sure that Raise can work, since that reports nothing.
func (p *Program) TryPriority() error {
	id := int32(p.ThreadID())
	if id == 0 || p.config.Priority == 0 {
		return nil
	}
	errno := setPolicy(id, raisedPolicy, p.config.Priority)
	_ = setPolicy(id, loweredPolicy, 0) // fails only if the first did
	if errno != 0 && errno != unix.ESRCH {
		return fmt.Errorf("give its program real-time priority: %w", errno)
	}
	return nil
}

// Fail ends the program for the given reason, unless it has failed already.
func (p *Program) Fail(reason string) {
	p.update(func() { p.reason = reason })
	p.fail(p.status.Load(), dismissed)
}

// Excuse says that the run is being ended, perhaps by a signal that the program
// got too. If it ends now, it has not failed.
func (p *Program) Excuse() {
	p.excused.Swap(1)
	p.ring()
}

// Terminate sends the SIGTERM of Close ahead of it, from a real-time thread.
//
//go:nosplit
//go:norace
func (p *Program) Terminate() {
	if !p.Failed() {
		p.terminated.Swap(1)
		p.excused.Swap(1)
		p.signal(unix.SIGTERM)
	}
}

// Close ends the program and all its descendants, and returns remarks that can
// follow the task's name. No dispatcher may be using it.
func (p *Program) Close() (remarks []string) {
	p.closing.Swap(1)
	p.ring()
	<-p.done
	p.release()
	if calls := map[[2]bool]string{
		{true, false}: "scheduling policy", {false, true}: "affinity", {true, true}: "scheduling policy and affinity",
	}[[2]bool{p.setPolicy, p.setAffinity}]; calls != "" {
		remarks = append(remarks, "tried to set its own "+calls+": it was told that it had, and nothing changed")
	}
	if p.members.crowded > 0 {
		remarks = append(remarks, "has more threads than its budget has time to raise, so some kept ordinary priority: give it a larger WCET")
	}
	if p.slain {
		remarks = append(remarks, fmt.Sprintf("was killed, since it had not ended within its stop timeout of %v", p.config.StopTimeout))
	}
	return remarks
}
