// Package turn holds the records that pass between the real-time threads and
// the rest. They hold no pointers, so detached code may copy them. Times count
// from the common release.
package turn

import "time"

// Piece is an unbroken stretch that the plan gives one job on one CPU.
type Piece struct {
	Job        int64
	Start, End time.Duration
	Task       int32
	Index      int32 // how many of the job's pieces come before
	Moves      int32 // how many times the job has changed CPU, up to and with this piece
	Last       bool  // it completes the job's budget
}

// Kind says why a task had a turn, or why not.
type Kind uint8

// The kinds.
const (
	Planned  Kind = iota // in a piece of the plan
	Resumed              // in the rest of one, after lost time or a late job took part of it
	Spare                // in idle time, after its plan ran out
	Released             // under one of the kernel's policies
	Loose                // a function that did not yield finished at ordinary priority
	Skipped              // the piece was over before it could be dispatched
	Failed               // the piece's task has failed
)

// Never is a time that never comes, with room to add to it.
const Never time.Duration = 1 << 61

// Unmeasured stands for a cost that a turn did not have.
const Unmeasured time.Duration = -1

// Work is what a task did in its turn, by clocks and getrusage.
type Work struct {
	Job         int64
	First, Last time.Duration // its first and last instruction; equal if it did not run
	CPUTime     time.Duration
	Gaps        time.Duration // jumps of the clock that a synthetic job noticed
	// Without eBPF, the thread's count of switches and its CPU at First and Last.
	FirstSwitches, LastSwitches int64
	FirstCPU, LastCPU           int16
	Finished                    bool
	Unyielding                  bool // a function was still running when the turn ended
}

// Turn is one grant of a CPU to a task. Each task's turns are logged in order.
type Turn struct {
	Piece Piece // only Task is set unless the turn belongs to the plan
	Work
	Granted time.Duration // when the dispatcher handed the CPU over, or the turn was to begin if that is later
	Behind  time.Duration // since when its CPU had been behind the plan without a break
	// Stall is the longest time, since the dispatcher's previous record, in which
	// it should have been running and was not.
	Stall Span
	// What dispatching it cost, or Unmeasured.
	Timer, Move, Spin, HandOver time.Duration
	Lowering                    time.Duration // what it took to hold a program back afterwards
	CPU                         int16         // the CPU that was granted
	Kind                        Kind
	Exhausted                   bool // the job has had all that the plan gives it
}

// ClearCosts makes the record that of a turn that has cost nothing yet.
//
//go:nosplit
//go:norace
func (t *Turn) ClearCosts() {
	t.Timer, t.Move, t.Spin, t.HandOver = Unmeasured, Unmeasured, Unmeasured, Unmeasured
	t.Lowering = 0
}

// Span is a stretch of time.
type Span struct{ From, To time.Duration }

// Mark is a thread's count of switches at a known time on CLOCK_MONOTONIC.
type Mark struct {
	At       time.Duration
	Switches int64
}
