package report

import "time"

// Source says where measured counts come from.
type Source string

// The sources.
const (
	EBPF   Source = "ebpf"   // the kernel's scheduler tracepoints
	Rusage Source = "rusage" // getrusage and getcpu, which name no causes
)

// Measured is what really happened, by the kernel's events and by clocks.
type Measured struct {
	Jobs           int64  `json:"jobs"`
	Misses         int64  `json:"misses"`
	Preemptions    *int64 `json:"preemptions"`
	Migrations     *int64 `json:"migrations"`
	TaskMigrations *int64 `json:"task_migrations"`

	Source      Source `json:"source"`
	RealTime    bool   `json:"realtime"`    // whether real-time priority was granted
	Interrupted bool   `json:"interrupted"` // whether the run was ended early
	// LostEvents above 0 make the counts and the ledger incomplete.
	LostEvents *int64 `json:"lost_events"`
	// Throttled counts the times the kernel's real-time limit took a CPU away.
	Throttled *int64 `json:"throttled"`
	// Steal is the time that a hypervisor took from the worker CPUs, all added up.
	// The kernel gives it in steps of 10 ms, if it knows it at all.
	Steal *time.Duration `json:"steal_ns"`

	// Lateness runs from a piece's planned start to the job's first
	// instruction in it. Under the kernel's policies it runs from the release.
	Lateness *Distribution `json:"lateness_ns"`
	// EarlyPieces began before their planned start. They have no lateness, and
	// stay out of Lateness.
	EarlyPieces int64   `json:"early_pieces"`
	Ledger      *Ledger `json:"ledger"`
	// Unplanned splits the ledger's Overrun entries by cause, and adds up to them.
	// It is nil without a ledger, and in a run that was saved without it.
	Unplanned []UnplannedCount `json:"unplanned"`
	// Intruders are the threads that held up the run, the worst first.
	Intruders []Intruder `json:"intruders"`
	// MissCauses add up to Misses, the commonest first.
	MissCauses []MissCount    `json:"miss_causes"`
	Overhead   Overhead       `json:"overhead"`
	CrossCheck *CrossCheck    `json:"cross_check"`
	Tasks      []MeasuredTask `json:"tasks"`
	// Chains are in the order of Report.Chains. Their misses are no part of Misses.
	Chains []Reactions `json:"chains,omitempty"`
	// Unseen is what the figures cannot vouch for. A run without misses is a success only if it is empty.
	Unseen []Unseen `json:"unseen"`
}

// Unseen is work that a run could not judge: a task's, or that of a thread that no task covers.
// One without a Task is about a thread of fnedf's own, and puts all figures in doubt.
type Unseen struct {
	Task   string `json:"task,omitempty"`   // its name
	Thread string `json:"thread,omitempty"` // its name; Task is then one of the same program
	Reason string `json:"reason"`           // with the remedy; it can follow the name
}

// Ledger explains the difference between simulated and measured counts.
type Ledger struct {
	Preemptions Causes `json:"preemptions"`
	Migrations  Causes `json:"migrations"`
}

// Causes splits a count so that
//
//	simulated = Planned + Skipped
//	measured  = Planned + Dispatcher + Foreign + Blocked + Overrun + Unexplained
type Causes struct {
	Planned     int64 `json:"planned"`     // happened as planned
	Skipped     int64 `json:"skipped"`     // the job finished early or was dropped
	Dispatcher  int64 `json:"dispatcher"`  // one of fnedf's own threads cut in
	Foreign     int64 `json:"foreign"`     // another thread, or the kernel's throttle, did
	Blocked     int64 `json:"blocked"`     // the job slept by itself
	Overrun     int64 `json:"overrun"`     // the job ran outside the plan; Measured.Unplanned says why
	Unexplained int64 `json:"unexplained"` // what is left
}

// UnplannedCause says why a job ran in time that the plan did not give it.
type UnplannedCause string

// The causes of a piece outside the plan.
const (
	UnplannedOverrun  UnplannedCause = "overrun"   // the job needed more than its budget
	UnplannedResumed  UnplannedCause = "resumed"   // it was the rest of a piece that lost time had cut short
	UnplannedOrdinary UnplannedCause = "ordinary"  // the job ran at ordinary priority, before or between its turns
	UnplannedIdleTime UnplannedCause = "idle-time" // it was given idle time, though it kept to its budget
	UnplannedBorrowed UnplannedCause = "borrowed"  // it ran in a piece that was planned for another job of its task
	UnplannedAhead    UnplannedCause = "ahead"     // it ran ahead, in a piece that was due after the horizon
	UnplannedPriority UnplannedCause = "priority"  // a task with a higher standing priority cut in more often than in the simulation
)

// UnplannedCount counts the breaks that pieces outside the plan made, for one cause.
type UnplannedCount struct {
	Cause       UnplannedCause `json:"cause"`
	Preemptions int64          `json:"preemptions"`
	Migrations  int64          `json:"migrations"`
}

// Intruder is a thread, or the kernel's throttle, that took a worker CPU.
type Intruder struct {
	Name        string        `json:"name"`
	Preemptions int64         `json:"preemptions"` // its share of Causes.Foreign
	Time        time.Duration `json:"time_ns"`     // how long it kept runnable threads waiting
}

// MissCause says why a job missed its deadline.
type MissCause string

// The causes of a miss.
const (
	MissOverrun  MissCause = "overrun"   // it, or its task's previous job, needed more than its budget
	MissForeign  MissCause = "foreign"   // a named thread took its time
	MissThrottle MissCause = "throttle"  // the kernel's real-time limit did
	MissLatePlan MissCause = "late-plan" // the plan came too late
	MissStall    MissCause = "stall"     // time passed that the kernel gave to no thread
	MissBlocked  MissCause = "blocked"   // it slept through its time, or waited for Go's scheduler
	MissOverhead MissCause = "overhead"  // dispatch cost more than the allowance
	MissPolicy   MissCause = "policy"    // the policy gave its time to other tasks
	MissFailed   MissCause = "failed"    // its program or function had failed
	MissUnknown  MissCause = "unknown"   // nothing that was seen accounts for it, as is usual without eBPF
)

// MissCount counts the misses of one cause.
type MissCount struct {
	Cause  MissCause `json:"cause"`
	Thread string    `json:"thread,omitempty"` // with MissForeign, and with MissBlocked the holder of a lock
	Count  int64     `json:"count"`
}

// Overhead is what dispatching cost, by kind. Planner has the cost of planning.
type Overhead struct {
	Timer    *Distribution `json:"timer_ns"`    // from a timer's expiry to the sleeper's next instruction
	Affinity *Distribution `json:"affinity_ns"` // moving a task with sched_setaffinity
	HandOver *Distribution `json:"handover_ns"` // from one job's last instruction to the next one's first, where pieces abut
	Release  *Distribution `json:"release_ns"`  // from a release to the first instruction, for jobs planned to start then
	Spin     *Distribution `json:"spin_ns"`     // spinning after an early wake
	// Total is the CPU time that fnedf's threads spent on the worker CPUs
	// outside jobs, and Share is that over the worker CPUs' whole time.
	Total time.Duration `json:"total_ns"`
	Share float64       `json:"share"`
	// TracedEvents is how many events the tracer delivered.
	TracedEvents *int64 `json:"traced_events"`
}

// CrossCheck sets the tracer's figures beside the kernel's own counters.
// Switches and moves are those of synthetic tasks' threads.
type CrossCheck struct {
	TracedSwitches int64 `json:"traced_switches"` // sched_switch events
	KernelSwitches int64 `json:"kernel_switches"` // by getrusage
	TracedMoves    int64 `json:"traced_moves"`    // changes of CPU between successive switches
	KernelMoves    int64 `json:"kernel_moves"`    // sched_migrate_task events; can be more
	// InferredSwitchIns are those, of any task, that the kernel did not show. The
	// start of such a piece comes from the thread's run time at its end.
	InferredSwitchIns int64 `json:"inferred_switch_ins"`
	// UnseenTurns are the times that a job of any task ran by its own clock, but
	// not by the kernel's events. Above 0, the measured counts are too low.
	UnseenTurns int64 `json:"unseen_turns"`
}

// MeasuredTask is what happened to one task.
type MeasuredTask struct {
	TID       int           `json:"tid"` // a program's process id; 0 if it never started
	Jobs      int64         `json:"jobs"`
	Misses    int64         `json:"misses"`
	Overruns  int64         `json:"overruns"`  // jobs that needed more than their budget
	Dropped   int64         `json:"dropped"`   // missed jobs that were given up, or never started
	Continued int64         `json:"continued"` // missed jobs that carried on
	CPUTime   time.Duration `json:"cpu_ns"`
	Response  *Distribution `json:"response_ns"`
	// Start runs from the release to the job's first instruction. Its Max less
	// its Min is the start jitter.
	Start *Distribution `json:"start_ns"`
	// LeastMargin is the least time from a job's end to its deadline: negative
	// if one ended late, and at most 0 if one was dropped.
	LeastMargin *time.Duration `json:"least_margin_ns"`
	// Execution is the CPU time of finished jobs; Stayed and Migrated split
	// it by whether the job changed CPU on the way.
	Execution *Distribution `json:"execution_ns"`
	Stayed    *Distribution `json:"execution_stayed_ns"`
	Migrated  *Distribution `json:"execution_migrated_ns"`
	// Lowered counts the times that the guard took its standing priority, since it was beyond its budget.
	// The first second after a restart is left out.
	Lowered int64 `json:"lowered,omitempty"`
	// Restarts counts the times that its program was started again.
	Restarts int64 `json:"restarts"`
	// Failure says how its program or function last failed, if it did.
	Failure string `json:"failure,omitempty"`
	// Failures counts the times that it did.
	Failures int64 `json:"failures"`
	// State is how it was doing at the horizon. It is empty in a run that was saved without it.
	State TaskState `json:"state,omitempty"`
	// OutOfPhase marks a timer task that does not wake when the plan expects it, as after
	// a restart. Its jobs are still measured, but its deadlines are not guaranteed.
	OutOfPhase bool `json:"out_of_phase,omitempty"`
}

// Machine is where a run took place, and with which settings.
type Machine struct {
	Started    time.Time `json:"started"`
	Version    string    `json:"version"` // of fnedf
	Kernel     string    `json:"kernel"`
	CPUModel   string    `json:"cpu_model"`
	OnlineCPUs string    `json:"online_cpus"`
	Isolated   string    `json:"isolated_cpus"`
	Preemption string    `json:"preemption"` // the kernel's preemption model; empty if unknown
	Governor   string    `json:"governor"`   // empty if the kernel has none
	// RealTimeRuntime in each RealTimePeriod is the kernel's limit; both are 0 without one.
	RealTimeRuntime time.Duration `json:"rt_runtime_ns"`
	RealTimePeriod  time.Duration `json:"rt_period_ns"`
	Priority        int           `json:"priority"` // the highest used; 0 without real-time priority
	EarlyWake       time.Duration `json:"early_wake_ns"`
	MemoryLocked    bool          `json:"memory_locked"`
	// ShallowIdle says that CPUs were kept out of idle states that take time to leave.
	ShallowIdle bool `json:"shallow_idle,omitempty"`
}
