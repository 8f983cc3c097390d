// Package report holds what a simulation or a run found, as plain data.
//
// Times count from the common release at 0, and are integer nanoseconds in
// JSON. A nil pointer, null in JSON, is a figure that was not measured.
package report

import (
	"time"

	"github.com/fnedf/fnedf/planner"
)

// Format is the version of the JSON form of a Report.
const Format = 1

// Report is the result of a simulation or a run.
type Report struct {
	Format   int            `json:"format"`
	Policy   planner.Policy `json:"policy"`
	Layout   planner.Layout `json:"layout,omitempty"`
	CPUs     []int          `json:"cpus"`
	Horizon  time.Duration  `json:"horizon_ns"`
	Tick     time.Duration  `json:"tick_ns"`
	Overhead time.Duration  `json:"overhead_ns"` // the allowance in each budget
	// Margin is how long before its deadline each job was to end, as far as the set allows.
	Margin time.Duration `json:"margin_ns"`
	// AsRun marks a simulation that was planned as a real-time run would be.
	AsRun bool `json:"as_run,omitempty"`
	// Dispatch is "elastic" or "timed" in a run of a plan, and otherwise empty.
	Dispatch string  `json:"dispatch,omitempty"`
	Tasks    []Task  `json:"tasks"`
	Chains   []Chain `json:"chains,omitempty"`
	// Planner and Simulated are nil under the kernel's own policies, which
	// have no plan.
	Planner   *Planner   `json:"planner"`
	Simulated *Simulated `json:"simulated"`
	// Measured and Machine are nil for a simulation.
	Measured *Measured `json:"measured,omitempty"`
	Machine  *Machine  `json:"machine,omitempty"`
	// LeftOut names what the task file asked for and the schedule does not
	// honour, such as "release jitter". The figures hold only without it.
	LeftOut []string `json:"left_out,omitempty"`
	// Notes are what a reader must know before trusting the figures, each
	// with its remedy.
	Notes []string `json:"notes,omitempty"`
}

// Task is a task as it was scheduled.
type Task struct {
	Name     string        `json:"name"`
	WCET     time.Duration `json:"wcet_ns"` // after scaling
	Budget   time.Duration `json:"budget_ns"`
	Period   time.Duration `json:"period_ns"`
	Deadline time.Duration `json:"deadline_ns"`
	Offset   time.Duration `json:"offset_ns"`
	Blocking time.Duration `json:"blocking_ns,omitempty"` // the allowance for locks, which a plan adds to its budget
	// After names the tasks whose job of the same number must end first. The task has their period, and
	// its release is the latest among the tasks that it descends from. Its deadline and response count from there.
	After *[]string `json:"after,omitempty"`
	// CPUs lists the CPUs that it was tied to, as taskset writes them. It is empty if it may use any.
	CPUs string `json:"cpus,omitempty"`
	// Standing is the priority that the policy auto gave it. It is nil for a task that follows a plan.
	Standing *Standing `json:"standing,omitempty"`
	// Why says, under the policy auto, why it has a standing priority or why it has none.
	Why string `json:"why,omitempty"`
	// Sporadic is nil for a periodic task. With the period and the offset, it gives
	// every release, as planner.Task.Release does.
	Sporadic *planner.Sporadic `json:"sporadic,omitempty"`
	Workload string            `json:"workload,omitempty"` // what its jobs do; in a simulation, only for a program
	// Kind is "synthetic", "function", or a program's mode: "job", "reserve", "timer" or "event".
	Kind string `json:"kind,omitempty"`
	// Wakes is "timer" or "event" for a program that wakes itself. A timer's Offset
	// is the phase that a run found.
	Wakes string `json:"wakes,omitempty"`
	// Reserve is what a plan holds for an event task. The task's simulated jobs
	// are the periods of that, and its measured jobs are its real ones.
	Reserve *Reserve `json:"reserve,omitempty"`
}

// Predecessors returns the names in After, if there are any.
func (t Task) Predecessors() []string {
	if t.After == nil {
		return nil
	}
	return *t.After
}

// Standing is a SCHED_FIFO priority that a task keeps, on one CPU, so that the kernel dispatches it.
type Standing struct {
	CPU      int `json:"cpu"`
	Priority int `json:"priority"`
	// Bound is the longest response that analysis allows for, whatever the arrivals, and though
	// another task of its CPU runs away.
	Bound time.Duration `json:"response_bound_ns"`
	// Grace is how far it can get beyond its budget before the guard has lowered it.
	// It is 0 for a task that cannot overrun, and has no guard.
	Grace time.Duration `json:"grace_ns"`
	// Pardon is how long it then stays lowered at most, if it goes on to further jobs. With 0, it stays so until later budgets have paid for the excess.
	Pardon time.Duration `json:"pardon_ns"`
}

// Reserve is a budget in each of a row of short periods, enough of which follow
// any wake-up within its deadline.
type Reserve struct {
	Budget time.Duration `json:"budget_ns"`
	Period time.Duration `json:"period_ns"`
	Share  float64       `json:"share"` // of one CPU
}

// Distribution sums up a number of durations. Percentiles are exact to 1%.
type Distribution struct {
	Count int64         `json:"count"`
	Min   time.Duration `json:"min"` // 0 in a run that was saved without it
	Mean  time.Duration `json:"mean"`
	P50   time.Duration `json:"p50"`
	P99   time.Duration `json:"p99"`
	Max   time.Duration `json:"max"`
	// Histogram is kept for run-wide distributions only.
	Histogram []Bucket `json:"histogram,omitempty"`
}

// Bucket counts the durations above the previous bucket's bound, up to its own.
type Bucket struct {
	UpTo  time.Duration `json:"up_to_ns"`
	Count int64         `json:"count"`
}

// Planner is what planning cost.
type Planner struct {
	CPU    *int          `json:"cpu"` // nil when it had no core of its own
	Solves int64         `json:"solves"`
	Solve  *Distribution `json:"solve_ns"`
	Layout *Distribution `json:"layout_ns"`
	Late   int64         `json:"late"` // plans that came after their window began
}

// Simulated is what the plan would cost if every job used its whole budget.
type Simulated struct {
	Jobs   int64 `json:"jobs"`
	Misses int64 `json:"misses"`
	planner.Counts
	// ShortestPiece leaves out pieces that the horizon cut.
	ShortestPiece *time.Duration `json:"shortest_piece_ns"`
	Idle          []Idle         `json:"idle"` // in the order of Report.CPUs
	// Tasks is nil in a run that was saved without it.
	Tasks  []SimulatedTask `json:"tasks"`
	Chains []Reactions     `json:"chains,omitempty"` // in the order of Report.Chains
}

// SimulatedTask is when the plan starts and ends one task's jobs.
type SimulatedTask struct {
	Jobs   int64 `json:"jobs"`
	Misses int64 `json:"misses"`
	// LeastMargin is the least time from a job's planned end to its deadline,
	// and 0 if a job misses.
	LeastMargin *time.Duration `json:"least_margin_ns"`
	// Start runs from the release to the planned start. Its Max less its Min is the start jitter.
	Start    *Distribution `json:"start_ns"`
	Response *Distribution `json:"response_ns"` // from the release to the planned end
}

// Idle sums up the stretches in which the plan leaves one CPU idle.
type Idle struct {
	CPU       int           `json:"cpu"`
	Stretches int64         `json:"stretches"`
	Total     time.Duration `json:"total_ns"`
	Longest   time.Duration `json:"longest_ns"`
}
