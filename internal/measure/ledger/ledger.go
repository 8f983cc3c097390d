// Package ledger works out what really happened in a run, and why it differs
// from the plan.
//
// It has two witnesses. The kernel's events say when each task's threads were
// on which CPU, and what displaced them. The engine's turns say, by the clock,
// which job a thread was working on. A measured piece is where the two overlap.
// The plan is consulted only to label the gaps between pieces.
//
// Give it a batch of turns only after the events up to their end. It keeps just
// the recent past, so its memory does not grow with the run.
package ledger

import (
	"time"

	"github.com/fnedf/fnedf/internal/kind"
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
	Own     Jobs // for a program that wakes itself
	// Mark is set for a synthetic task, whose thread's own counters can check the tracer.
	Mark turn.Mark
}

// Config describes a run.
type Config struct {
	Tasks   []Task
	Epoch   time.Duration // the common release, on the clock of the events
	Horizon time.Duration
	Traced  bool // the kernel's events will come
	Planned bool // there is a plan, rather than a policy of the kernel's
	// PlanMisses tells whether the plan itself has missed a deadline so far.
	PlanMisses func() bool
	// Finished tells whether a task's program has run to its end without failing.
	Finished func(task int) bool
	// Ending tells whether it has ended, and it is not yet known how.
	Ending   func(task int) bool
	Observer report.Observer
}

// Ledger gathers a run's events and turns.
type Ledger struct {
	config  Config
	tasks   []taskState
	cpus    map[int]*cpuState
	wakeups map[int32]wakeup // of threads that have yet to run
	history history
	scratch []stretch
	pending []job // closed, and waiting for all evidence on them to arrive

	earlyBreaks []earlyBreak

	counter   planner.Counter
	causes    report.Ledger
	intruders map[string]*report.Intruder
	misses    map[report.MissCount]int64
	check     report.CrossCheck

	jobs, missed, events, throttled int64
	early                           int64 // pieces that began before their planned start
	misplaced                       int64 // pieces on another CPU than the one granted

	lateness, timer, affinity, handOver, release, spin stats.Histogram
}

type taskState struct {
	Task
	index      int
	job        job           // the oldest that is not closed
	stretches  []stretch     // on a CPU, and not yet matched with a turn
	matchedTo  time.Duration // its stretches are dealt with up to here
	skips      []skip        // pieces of jobs that are yet to be settled, which got no turn
	grantedCPU int16         // of its last turn
	stray      bool          // its last turn ended with its function still running
	failed     bool
	lastCPU    int              // of its last switch, or of its last turn without eBPF; -1 at first
	checkedTo  time.Duration    // on the clock of the events
	cause      report.MissCount // of its previous job, if that missed

	// For a program that wakes itself.
	grants    []grant
	busyUntil time.Duration // with its previous job
	hanging   int64         // how many jobs are overdue, from the open one on

	result                      report.MeasuredTask
	timing                      stats.Timing
	execution, stayed, migrated stats.Histogram
}

// New returns an empty ledger.
func New(config Config) *Ledger {
	l := &Ledger{
		config: config, tasks: make([]taskState, len(config.Tasks)), cpus: map[int]*cpuState{},
		wakeups: map[int32]wakeup{}, intruders: map[string]*report.Intruder{}, misses: map[report.MissCount]int64{},
	}
	for i, task := range config.Tasks {
		l.tasks[i] = taskState{Task: task, index: i, lastCPU: -1, checkedTo: 1<<63 - 1, job: job{task: i}}
	}
	return l
}

func (t *Task) synthetic() bool { return t.Mark.At != 0 }
