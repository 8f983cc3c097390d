// Package benchdispatch measures dispatch beside its peers: lateness beside a
// plain timer and cyclictest, programs beside plain priorities, and misses beside
// the kernel's real-time policies, in quiet and under bursts.
package benchdispatch

import (
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/report"
)

// Experiment says where and for how long to measure.
type Experiment struct {
	CPUs     affinity.Set
	Duration time.Duration // of each run
	Priority int           // the highest of each run; 0 is the default
	// Rounds interleave the contenders for lateness, standing and programs, so that a noisy second hits none alone.
	Rounds   int
	Progress func(step string)
	// ProbeCommand starts a program that decodes a Probe from one more argument, in JSON, and does its Work.
	ProbeCommand []string
}

// Part is a part of the experiment that can run alone.
type Part string

// The parts.
const (
	PartLateness Part = "lateness"
	PartStanding Part = "standing"
	PartPrograms Part = "programs"
	PartGraphs   Part = "graphs"
	PartSweep    Part = "sweep"
	PartBursts   Part = "bursts"
)

// Parts returns all parts, in the order in which they run.
func Parts() []Part {
	return []Part{PartLateness, PartStanding, PartPrograms, PartGraphs, PartSweep, PartBursts}
}

// Results are the figures of an experiment.
type Results struct {
	Format   int             `json:"format"`
	CPUs     []int           `json:"cpus"`
	Machine  *report.Machine `json:"machine"`
	Parts    []Part          `json:"parts"` // those that were completed
	Lateness []Lateness      `json:"lateness"`
	// Overhead is that of the lateness part's last run with default settings.
	Overhead report.Overhead `json:"overhead"`
	Planner  *report.Planner `json:"planner"`
	Tracing  *Tracing        `json:"tracing"`
	Standing *Standing       `json:"standing"`
	Sweep    []Point         `json:"sweep"`
	Programs []Programs      `json:"programs"`
	Bursts   []BurstPoint    `json:"bursts"`
	Graphs   []GraphPoint    `json:"graphs"`
	// Notes are the first few different ones of the runs, such as that another run had their CPUs.
	Notes []string `json:"notes,omitempty"`
}

// Lateness is how late one way of waking up was: the median over the rounds of
// each figure. They are nil if it could not be measured, and Error says why.
type Lateness struct {
	Name  string         `json:"name"`
	P50   *time.Duration `json:"p50_ns"`
	P99   *time.Duration `json:"p99_ns"`
	Max   *time.Duration `json:"max_ns"`
	Error string         `json:"error,omitempty"`
}

// Tracing is what a switch between two threads costs, by the clock.
type Tracing struct {
	Untraced time.Duration `json:"untraced_switch_ns"`
	Traced   time.Duration `json:"traced_switch_ns"`
}

// Standing sets the policy auto beside plain priorities. The costs are nil if they could not be measured, and Error says why.
type Standing struct {
	Auto *Cost `json:"auto"`
	// Peer is chrt -f and taskset for the loop, with the priority and the CPU that auto gave it, and sched-fifo for the overhead.
	Peer  *Cost  `json:"peer"`
	Error string `json:"error,omitempty"`
}

// Cost is what a scheduler adds to a job: the median over the rounds of each figure.
type Cost struct {
	// The starts are how long after its timer an unmodified 1 kHz loop began to work, by its own clock.
	StartP50 time.Duration `json:"start_p50_ns"`
	StartP90 time.Duration `json:"start_p90_ns"`
	// Overhead is report.Overhead's total for each job of eight tasks with a period of 1 ms.
	Overhead time.Duration `json:"overhead_per_job_ns"`
}

// Point is one task set of the sweep, under each scheduler.
type Point struct {
	Tasks       int           `json:"tasks"`
	Period      time.Duration `json:"period_ns"`
	Utilization float64       `json:"utilization"` // of each CPU, by WCET
	FnEDF       Misses        `json:"fn_edf"`
	Auto        Misses        `json:"auto"`
	Deadline    Misses        `json:"sched_deadline"`
}

// Misses is the outcome of one run. Misses is nil if the set was refused.
type Misses struct {
	Jobs    int64  `json:"jobs"`
	Misses  *int64 `json:"misses"`
	Refusal string `json:"refusal,omitempty"`
}

// BurstPriority is above that of threaded interrupts, and of every task at the default priority.
const BurstPriority = 60

// BurstPoint is one task set under bursts of one length, for each contender.
type BurstPoint struct {
	Set     string        `json:"set"`
	Length  time.Duration `json:"length_ns"` // 0: no bursts
	MeanGap time.Duration `json:"mean_gap_ns"`
	// Share is the part of each CPU's time that the bursts took, by their threads' clocks.
	Share    float64   `json:"share"`
	Outcomes []Outcome `json:"outcomes"`
}

// GraphPoint is the driving stack under one policy.
type GraphPoint struct {
	Outcome
	Work    time.Duration        `json:"work_ns"`  // of each node
	Bound   time.Duration        `json:"bound_ns"` // the work on the hot path
	HotPath *report.Distribution `json:"hot_path_ns"`
}

// Outcome is a contender's run.
type Outcome struct {
	Name string `json:"name"`
	Misses
}

// Programs is how programs fared under one scheduler, by their own clocks. Tasks
// is nil if that could not be measured, and Error says why.
type Programs struct {
	Name  string        `json:"name"`
	Tasks []ProgramTask `json:"tasks"` // the fastest first
	Error string        `json:"error,omitempty"`
}

// ProgramTask is one program's jobs in all rounds.
type ProgramTask struct {
	Name   string        `json:"name"`
	Period time.Duration `json:"period_ns"`
	Jobs   int64         `json:"jobs"`
	Misses int64         `json:"misses"` // ended late, or never ran
	// StartSpread runs from p1 to p99 of the starts after their releases: the median over the rounds.
	StartSpread *time.Duration `json:"start_spread_ns"`
}

// maxProbeJobs is an hour and more at 1 kHz.
const maxProbeJobs = 1 << 22

// Probe describes a program that times itself.
type Probe struct {
	Task           int
	Demand, Period time.Duration
	Jobs           int  // at most
	OwnTimer       bool // instead of the job protocol
}
