package engine

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// A Worker does the jobs of one kind of task. The methods but for the first are
// detached, and for whoever holds the task. Embedding cannot supply those, since
// the method that the compiler would write checks the stack.
type Worker interface {
	// TakeTurns readies it for a dispatcher's turns, once its start-up is over.
	TakeTurns() error
	// CatchUp takes in what has happened since its last turn, and reports whether it can take a job.
	CatchUp() (ready bool)
	// Serve has the ordered job worked on until it is done or the turn is over.
	Serve(grant *Grant)
}

// Grant is a turn as its holder and the worker share it.
type Grant struct {
	turn.Turn
	// The holder sets these.
	Whole    bool          // the turn begins a job's budget
	Punctual bool          // the next turn is due at this one's end
	TimerLag time.Duration // how late the timers of its CPU are
	// The worker sets these, and the Turn's Work.
	Used   time.Duration // the CPU time to count for the turn
	MoveOn bool          // it sleeps until its next job, and so can be moved at no cost to any
}

// A Body is the threads that do a task's jobs: one of the engine's, or some of a program's.
type Body interface {
	// These are detached.
	Pin(mask *unix.CPUSet)
	// Keep has the threads keep a SCHED_FIFO priority on the given CPUs, or ordinary priority with 0. It is
	// for a task that takes no turns. Unless anew is set, it sees only to those that have come since the last call.
	Keep(mask *unix.CPUSet, priority int, anew bool) unix.Errno
	Failed() bool
	Lead() int
	CPUTime() time.Duration

	IDs() []int
}

// A Life says how a task has fared. Any thread may ask.
type Life interface {
	Condition() program.Condition
	Failures() []program.Failure
}

// Spec is what Add needs to know.
type Spec struct {
	planner.Admitted
	Way      Way
	Standing *report.Standing   // its proved priority, if it has one
	Allowed  affinity.Set       // the worker CPUs that it may use, by the kernel's numbers
	Own      planner.Admitted   // the times of its real jobs, where it is planned with others
	Workload workloads.Workload // a Synthetic has its Load set
	CarryOn  bool               // a late job goes on, instead of being dropped
	// SharesLocks says that another task may wait for a lock that it holds.
	SharesLocks bool
	Seed        uint64
	Process     *program.Process // for a program; it is yet to be started
	Board       *tracer.Board    // for one that wakes itself, with eBPF
}

// hires has, for each kind, what gives a task its Worker, Body and Life. The worker's file enters it.
var hires = map[kind.Name]func(*Task) error{}

// Add makes a task, and starts its thread if it has one of the engine's. It returns the task even if that fails.
func (e *Engine) Add(spec Spec) (*Task, error) {
	t := e.newTask(spec)
	return t, hires[t.Traits.Name](t)
}
