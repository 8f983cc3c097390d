// Package live holds the status of a run that is under way, as plain data: what
// its control socket sends, and what a screen or a scrape shows.
package live

import (
	"time"

	"github.com/fnedf/fnedf/report"
)

// Window is how far back a task's recent figures reach.
const Window = 10 * time.Second

// Status is a run at one moment.
type Status struct {
	Report  *report.Report `json:"report"`
	Stalled string         `json:"stalled,omitempty"`
	Tasks   []Task         `json:"tasks"`
	// The latest of each, oldest first.
	Misses   []Misses         `json:"misses"`
	Failures []report.Failure `json:"failures"`
}

// Task is how a task is doing now, which the totals of a long run no longer show.
type Task struct {
	State  report.TaskState `json:"state"`
	Recent Recent           `json:"recent"`
}

// Recent sums up a task's jobs of the last Window.
type Recent struct {
	Jobs     int64         `json:"jobs"`
	Misses   int64         `json:"misses"`
	Finished int64         `json:"finished"`
	Margin   time.Duration `json:"margin_ns"` // the least from a job's end to its deadline, if any finished
	CPUTime  time.Duration `json:"cpu_ns"`    // the most that a job used
}

// Add takes in the jobs of another stretch of time.
func (r *Recent) Add(other Recent) {
	if other.Finished > 0 && (r.Finished == 0 || other.Margin < r.Margin) {
		r.Margin = other.Margin
	}
	r.Jobs += other.Jobs
	r.Misses += other.Misses
	r.Finished += other.Finished
	r.CPUTime = max(r.CPUTime, other.CPUTime)
}

// Misses is a burst of one task's misses with one cause.
type Misses struct {
	report.MissCount
	Task int           `json:"task"`
	At   time.Duration `json:"at_ns"` // the deadline of the last
}
