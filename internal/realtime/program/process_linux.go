// Package program runs a user's command, or adopts a process that runs already. A Process owns
// its life: a goroutine, its supervisor, starts, surveys, ends and restarts it. A task is some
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
	"github.com/fnedf/fnedf/internal/caller"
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
	// Unfiltered lets it set its own policy and affinity, as far as the caller could.
	Unfiltered bool
	// MayAdopt tells whose processes the caller may adopt.
	MayAdopt func(uid uint32) bool
	// Restore, if set, is called by the supervisor when the tasks have threads that need their
	// settings: those of a new life, those that came late, or those that have set their own.
	Restore func() error
}

// Shared reports whether the program stands by itself, with tasks that are its threads, rather than being one task's command.
func (c *Config) Shared() bool { return c.Name != "" || c.PID != 0 }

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
	adoption  *adoption     // nil for a command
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
	managed                      atomic.Bool
	unbranded                    atomic.Bool
	slain                        atomic.Bool // it outstayed its stop timeout
	settled                      atomic.Bool
	requests                     chan func(*life) // for the supervisor to carry out
	done                         chan struct{}    // closed once that has ended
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
	if nth := work.Nth; nth != (workloads.Ordinals{}) && (work.Thread == "" || nth.First < 1 || nth.Last != 0 && nth.Last < nth.First) {
		return errors.New("Nth needs a Thread, a First of 1 or more, and no Last before that") //nolint:staticcheck // It begins with a field's name.
	}
	if work.StartTimeout < 0 || work.StopTimeout < 0 {
		return errors.New("a timeout cannot be negative")
	}
	if work.PID != 0 {
		return checkAdopted(work)
	}
	for name, text := range work.Env {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.ContainsRune(text, 0) {
			return fmt.Errorf("%q cannot be a variable: it needs a name without =, and no zero byte", name)
		}
	}
	if folder, err := statDir(work); err != nil {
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
		requests: make(chan func(*life), 1), done: make(chan struct{}), condition: Condition{State: report.Running},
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
	if p.config.PID != 0 {
		p.adoption, err = adopt(p.config)
		if err != nil {
			return fmt.Errorf("%w: %w", planner.ErrInvalid, err)
		}
	}
	if p.config.Log != "" {
		p.output, err = openLog(p.config.Log)
		if err != nil {
			return fmt.Errorf("%w: %w", planner.ErrInvalid, err)
		}
	}
	// The thread that forks it gives up its capabilities, and the program could then open that
	// thread's memory, which is all of ours.
	if held, _ := heldCapabilities(); held != 0 && p.adoption == nil {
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
	if p.births != nil && !slices.ContainsFunc(p.tasks, (*Threads).byBirth) {
		_ = p.listen(p.births.Descriptor(), unix.EPOLLIN) // surveys find them too, only later
	}
	first := p.launch()
	p.supervisor.Go(func() {
		defer close(p.done)
		p.supervise(first)
	})
}

// ask has the supervisor answer a question about the life in hand. Without one there is no error.
func (p *Process) ask(question func(*life) error) error {
	answer := make(chan error, 1)
	select {
	case p.requests <- func(l *life) { answer <- question(l) }:
		p.ring()
	case <-p.done:
	}
	select {
	case err := <-answer:
		return err
	case <-p.done:
		return nil
	}
}

// Verify says what is wrong with the task's choice of threads, once the program's start-up is
// over. It is content with any for a task's own command, which fails by itself if it lacks the thread.
func (t *Threads) Verify() error {
	p := t.process
	if !p.config.Shared() {
		return nil
	}
	return cmp.Or(t.doubt, p.ask(func(l *life) error { return l.verify(t) }))
}

// TakeOver must come before any thread of the program is changed.
func (p *Process) TakeOver() error {
	if p.adoption == nil {
		return nil
	}
	return p.ask((*life).takeOver)
}

// Regained says that the tasks' threads have been given the run's settings. From then on an adopted
// one is watched for setting its own. What was found before that was the guardian's doing.
func (p *Process) Regained() {
	for _, t := range p.tasks {
		t.meddled.Swap(0)
	}
	p.managed.Store(true)
}

// Settled reports whether the program has got ready, or has failed to.
func (p *Process) Settled() bool { return p.settled.Load() }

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

// Close ends the program and all its descendants, or gives an adopted one back. No dispatcher may be using it.
func (p *Process) Close() {
	p.closing.Swap(1)
	p.ring()
	p.supervisor.Wait()
	if p.adoption != nil {
		p.adoption.close()
	}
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

func (p *Process) remarks() (remarks []string) {
	var settings []string
	var tried tracer.Attempts
	if p.config.Tracer != nil && p.adoption == nil && !p.config.Unfiltered { // else its calls take effect
		tried = p.config.Tracer.Attempts(p.config.Family)
	}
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
	if p.slain.Load() {
		remarks = append(remarks, fmt.Sprintf("was killed, since it had not ended within its stop timeout of %v", p.config.StopTimeout))
	}
	return remarks
}

// statDir looks with the rights of whoever the program will run as. Root's own look would tell the caller what a closed folder holds.
func statDir(work workloads.Program) (os.FileInfo, error) {
	stat := func() (os.FileInfo, error) { return os.Stat(cmp.Or(work.Dir, ".")) }
	if work.User != "" {
		return stat()
	}
	return caller.Get(stat)
}
