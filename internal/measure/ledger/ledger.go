// Package ledger works out what really happened in a run, and why it differs
// from the plan.
//
// It has two witnesses. The kernel's events say when each task's threads were
// on which CPU, and what displaced them. The engine's turns say, by the clock,
// which job a thread was working on. A measured piece is where the two overlap.
// The plan is consulted only to label the breaks between pieces.
//
// Every job has the same account. It is opened with its release, charged with
// work and pieces, closed, and settled once all evidence on it has arrived.
// Tasks differ in their finder, which says where each job begins and ends.
//
// Give the ledger a batch of turns only after the events up to their end. It
// keeps just the recent past, so its memory does not grow with the run.
package ledger

import (
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/reaction"
	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// Task is what the ledger must know about a task.
type Task struct {
	planner.Admitted
	Kind    kind.Kind
	CarryOn bool // a late job goes on
	// Standing marks a task with a proved priority. It takes no turns, though the run has a simulated side.
	Standing bool
	Guarded  bool // only its guard takes that priority from it
	Own      Jobs // for a kind that wakes itself
	// Mark begins the cross-check, for a kind that never blocks: its thread's own counters can check the tracer.
	Mark turn.Mark
}

// Config describes a run.
type Config struct {
	Tasks   []Task
	Chains  []report.Chain
	Epoch   time.Duration // the common release, on the clock of the events
	Horizon time.Duration
	Traced  bool // the kernel's events will come
	Planned bool // there is a plan, rather than a policy of the kernel's
	// PlanMisses tells whether the plan itself has missed a deadline so far.
	PlanMisses func() bool
	// Simulated returns how often the simulation has preempted a task so far.
	Simulated func(task int) int64
	// Finished tells whether a task's program has run to its end without failing.
	Finished func(task int) bool
	// Ending tells whether it has ended, and it is not yet known how.
	Ending   func(task int) bool
	Observer report.Observer
}

// Ledger gathers a run's events and turns.
type Ledger struct {
	config  Config
	tasks   []*task
	ordered []*task // the same, each after its predecessors
	unread  legacy  // of tasks without successors
	cpus    map[int]*cpuState
	wakeups map[int32]wakeup // of threads that have yet to run
	chains  *reaction.Meter
	history history
	scratch []stretch

	counter                 planner.Counter
	preemptions, migrations columns
	intruders               map[string]*report.Intruder
	misses                  map[report.MissCount]int64
	check                   report.CrossCheck

	settled           time.Duration // the time of the last Settle
	events, throttled int64
	early             int64 // pieces that began before their planned start
	misplaced         int64 // pieces on another CPU than the one granted

	lateness, timer, affinity, handOver, release, spin stats.Histogram
}

// task is the account of one task.
type task struct {
	Task
	index  int
	ledger *Ledger
	config *Config // the ledger's
	finder finder

	after    []*task
	leads    bool
	legacies []legacy // of its recent jobs, by release

	open       job
	closed     []closedJobs     // in order, and waiting to be settled
	lastMiss   report.MissCount // the cause of the job settled last, if that missed
	stretches  []stretch        // on a CPU, and not yet charged
	matchedTo  time.Duration    // its stretches are dealt with up to here
	skips      []skip
	grantedCPU int // of its last turn
	failed     bool
	outranked  int64         // its preemptions by other tasks, if it has a standing priority
	anyStarted bool          // among its settled jobs
	outside    time.Duration // CPU time of its program that no job accounts for

	checkedTo  time.Duration // on the clock of the events
	checkedCPU int           // of its last checked switch

	result                      report.MeasuredTask
	timing                      stats.Timing
	execution, stayed, migrated stats.Histogram
}

// A finder opens, charges and closes the jobs of one task.
type finder interface {
	addTurn(r *turn.Turn)
	// follow deals with what can be known by now without another turn.
	follow(now time.Duration)
	// finish closes every job up to the horizon.
	finish()
	// after returns the job that follows j, and that never started.
	after(j *job) job
	// overdue returns how many unsettled jobs have surely missed by now.
	overdue(now time.Duration) int64
	// atWork reports whether the open job, once begun, may still be going on.
	atWork() bool
}

const noCPU = -1

// New returns an empty ledger.
func New(config Config) *Ledger {
	l := &Ledger{
		config: config, cpus: map[int]*cpuState{}, wakeups: map[int32]wakeup{},
		intruders: map[string]*report.Intruder{}, misses: map[report.MissCount]int64{},
	}
	admitted := make([]planner.Admitted, len(config.Tasks))
	for i, given := range config.Tasks {
		admitted[i] = given.Admitted
		t := &task{Task: given, index: i, ledger: l, config: &l.config, checkedTo: turn.Never, checkedCPU: noCPU}
		t.open = t.successor(&job{}, 0, t.Release(0))
		switch {
		case t.Kind.WakesItself():
			t.finder = &wakeUps{task: t}
		case t.Kind.Program:
			t.finder = programTurns{turns{t}}
		default:
			t.finder = &workerTurns{turns: turns{t}, lastCPU: noCPU}
		}
		l.tasks = append(l.tasks, t)
	}
	l.connect(admitted)
	l.chains = reaction.New(config.Chains, admitted)
	return l
}

// Turn takes a task's next turn.
func (l *Ledger) Turn(r *turn.Turn) {
	l.addCosts(r)
	l.tasks[r.Piece.Task].finder.addTurn(r)
}

// addCosts counts what dispatching a turn cost, and what held its dispatcher up.
func (l *Ledger) addCosts(r *turn.Turn) {
	add := func(to *stats.Histogram, cost time.Duration) {
		if cost != turn.Unmeasured {
			to.Add(cost)
		}
	}
	add(&l.timer, r.Timer)
	add(&l.affinity, r.Move)
	add(&l.handOver, r.HandOver)
	add(&l.spin, r.Spin)
	l.lose(int(r.CPU), r.Stall.From, r.Stall.To, stall)
	l.lose(int(r.CPU), r.Granted-r.Move, r.Granted, overhead)
	l.lose(int(r.CPU), r.Last, r.Last+r.Lowering, overhead)
}

// Fail notes that a task's program or function has failed. A program's next turn
// shows that it was restarted.
func (l *Ledger) Fail(task int) {
	t := l.tasks[task]
	t.failed = true
	if t.abandoned() {
		t.stretches = nil
	}
}

// inTurns reports whether the task runs when a dispatcher says so, rather than the kernel.
func (t *task) inTurns() bool { return t.config.Planned && !t.Standing }

// abandoned reports whether the task has failed for good, so that what its thread runs counts for nothing.
func (t *task) abandoned() bool { return t.failed && !t.Kind.Program }

// retired reports whether the job came after its program had run to its end.
func (t *task) retired(j *job) bool { return j.failed && t.ranToItsEnd() }

func (t *task) ranToItsEnd() bool {
	return t.Kind.Program && t.config.Finished != nil && t.config.Finished(t.index)
}

// ending reports whether the task's program may yet turn out to have run to its
// end. Its supervisor is an ordinary thread, and can be slow to say.
func (t *task) ending() bool {
	return t.Kind.Program && t.config.Ending != nil && t.config.Ending(t.index)
}
