// Package program runs a user's command. A Process owns the command's life: a
// goroutine, its supervisor, starts, surveys, ends and restarts it. A task is some
// of its Threads, perhaps with a Channel for the job protocol or a Cap on CPU time.
//
// The supervisor does all that may take long. Whoever holds a task calls the
// nosplit methods, which obey the rules of package detached. The two share Words.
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
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/guardian"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	defaultStartTimeout = 5 * time.Second
	defaultStopTimeout  = time.Second
	// maxFailures bounds those that nobody has asked for.
	maxFailures = 64
)

// Config describes a program and its place in a run.
type Config struct {
	workloads.Program
	Output   *os.File       // unless it has a Log
	CPUs     affinity.Set   // where it starts
	Tracer   *tracer.Tracer // nil without eBPF
	Family   tracer.Role
	Guardian *guardian.Guardian
	// Restarted, if set, is called by the supervisor when a new process is about to get jobs.
	Restarted func() error
}

// Failure is one failure of a program.
type Failure struct {
	At    time.Duration // on detached.Now's clock
	Cause string
	Delay time.Duration // until it is started again; 0 if it will not be
}

// Condition is how a program has fared so far.
type Condition struct {
	State    report.TaskState
	PID      int // of its latest process
	Restarts int64
	Failure  string // the latest cause
}

// Process is a supervised command.
type Process struct {
	config Config
	// status is the stage, below the count of restarts. That keeps a turn of one
	// life from failing the next.
	status    detached.Word
	brand     uint64
	session   detached.Word // the main process; 0 if there is none
	groups    groups
	births    *tracer.Births   // nil without eBPF
	unclocked detached.Instant // without eBPF: CPU time beyond the main process's clock

	// What its tasks have added, before Start.
	tasks   []*Threads
	heir    tracer.Role // the task that all its threads are, or Foreign
	channel *Channel
	cap     *Cap

	events int // the supervisor's epoll
	bell   int // an eventfd in it
	output *os.File

	excused, closing, terminated detached.Word
	unbranded                    atomic.Bool
	slain                        atomic.Bool   // it outstayed its stop timeout
	ready                        chan struct{} // closed once the first life is ready, or has failed
	supervisor                   sync.WaitGroup

	mutex     sync.Mutex // for what follows
	condition Condition
	failures  []Failure
	reason    string // given to Fail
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

// New does what is slow about starting a program, so that Start is quick. Close must follow.
func New(config Config) (*Process, error) {
	config.StartTimeout = cmp.Or(config.StartTimeout, defaultStartTimeout)
	config.StopTimeout = cmp.Or(config.StopTimeout, defaultStopTimeout)
	p := &Process{
		config: config, brand: rand.Uint64()>>2 | 1<<61, heir: tracer.Foreign, events: -1, bell: -1, output: config.Output,
		ready: make(chan struct{}), condition: Condition{State: report.Running},
	}
	if err := p.open(); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Process) open() (err error) {
	var eventsErr, bellErr error
	p.events, eventsErr = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	p.bell, bellErr = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err := cmp.Or(eventsErr, bellErr, p.listen(p.bell, unix.EPOLLIN)); err != nil {
		return fmt.Errorf("make its descriptors: %w", err)
	}
	if p.config.Log != "" {
		p.output, err = openLog(p.config.Log)
		if err != nil {
			return fmt.Errorf("%w: %w", planner.ErrInvalid, err)
		}
	}
	// The thread that forks it gives up its capabilities, and the program could then open that
	// thread's memory, which is all of ours.
	if held, _ := heldCapabilities(); held != 0 {
		_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // cannot fail
	}
	if p.config.Tracer != nil {
		p.births, err = p.config.Tracer.Births(p.config.Family)
	}
	return err
}

// Start starts the program at ordinary priority. A command that cannot be started
// makes a failed program.
func (p *Process) Start() {
	first := p.launch()
	p.supervisor.Go(func() { p.supervise(first) })
}

// Ready is closed once the program has got ready, or has failed to.
func (p *Process) Ready() <-chan struct{} { return p.ready }

// Condition may be called at any time.
func (p *Process) Condition() (now Condition) {
	p.locked(func() { now = p.condition })
	return now
}

// Failures returns those since the last call.
func (p *Process) Failures() (queued []Failure) {
	p.locked(func() { queued, p.failures = p.failures, nil })
	return queued
}

func (p *Process) locked(access func()) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	access()
}

// Fail ends the program for the given reason, unless it has failed already.
func (p *Process) Fail(reason string) {
	p.locked(func() { p.reason = reason })
	p.fail(p.status.Load(), dismissed)
}

// Excuse says that the run is being ended, perhaps by a signal that the program
// got too. If it ends now, it has not failed.
func (p *Process) Excuse() {
	p.excused.Swap(1)
	p.ring()
}

// Close ends the program and all its descendants. No dispatcher may be using it.
func (p *Process) Close() {
	p.closing.Swap(1)
	p.ring()
	p.supervisor.Wait()
	// Only the program wrote anything that could be lost.
	_ = unix.Close(p.events)
	_ = unix.Close(p.bell)
	if p.channel != nil {
		_ = unix.Close(p.channel.socket)
	}
	if p.output != p.config.Output {
		_ = p.output.Close()
	}
}

// Attempts returns what the program has tried to set for itself. Only eBPF shows that.
func (p *Process) Attempts() tracer.Attempts {
	if p.config.Tracer == nil {
		return tracer.Attempts{}
	}
	return p.config.Tracer.Attempts(p.config.Family)
}

// Remarks can follow the name of the program's task.
func (p *Process) Remarks() (remarks []string) {
	var settings []string
	tried := p.Attempts()
	if tried.Policy {
		settings = append(settings, "scheduling policy")
	}
	if tried.Affinity {
		settings = append(settings, "affinity")
	}
	if settings != nil {
		remarks = append(remarks, "tried to set its own "+strings.Join(settings, " and ")+": it was told that it had, and nothing changed")
	}
	if tried.Deadline {
		remarks = append(remarks, "asked for SCHED_DEADLINE, which it did not get. If it leaves its pace to that policy, by sched_yield, "+
			"it runs too fast: have it sleep on a timer, or speak the job protocol")
	}
	if p.unbranded.Load() {
		remarks = append(remarks, "could not be marked, so a child that leaves its session is lost: lift the limit on file locks (ulimit -x)")
	}
	if slices.ContainsFunc(p.tasks, func(t *Threads) bool { return t.crowded.Load() > 0 }) {
		remarks = append(remarks, "has more threads than its budget has time to raise, so some kept ordinary priority: give it a larger WCET")
	}
	if p.slain.Load() {
		remarks = append(remarks, fmt.Sprintf("was killed, since it had not ended within its stop timeout of %v", p.config.StopTimeout))
	}
	return remarks
}
