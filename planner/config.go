package planner

import (
	"errors"
	"time"
)

// Errors that callers can tell apart with errors.Is.
var (
	// ErrInvalid marks a task or a setting that makes no sense, or that the
	// chosen policy cannot take.
	ErrInvalid = errors.New("invalid input")
	// ErrInadmissible marks a task set that does not fit the CPUs.
	ErrInadmissible = errors.New("task set does not fit")
)

// Policy names a scheduling policy.
type Policy string

// Layout names a way to place a window's amounts on CPUs.
type Layout string

// The layouts.
const (
	Stable Layout = "stable" // keeps jobs running, and on their CPUs
	Wrap   Layout = "wrap"   // McNaughton's rule, as in the paper
)

// Config says how to plan. Only CPUs must be set.
type Config struct {
	CPUs     int
	Policy   Policy        // default "fn-edf"
	Layout   Layout        // default Stable
	Tick     time.Duration // default: the greatest common divisor of all times, Overhead included
	Scale    float64       // multiplies every WCET; default 1
	Overhead time.Duration // added to each job's budget
	Limit    Limit         // default: none
	DIMACS   bool          // fill Window.Networks
	// Margin is how long before its deadline each job is planned to end, or as
	// near to that as the set allows. It never causes a refusal, and GEDF ignores it.
	Margin time.Duration
}

// forARun reports whether the plan has both a margin and a limit, as that of a run has.
func (c Config) forARun() bool { return c.Margin > 0 && c.Limit.binds() }

// Limit keeps every CPU's planned time within Runtime in any stretch of length
// Period, as the kernel demands of real-time threads.
//
// Idle time is also evenly spread: a CPU never falls more than 20ms behind with
// it. That margin costs capacity, so 945ms in 1s admits a load of 0.925 a CPU.
// To spread it, the plan may cut a job between two ticks. Long jobs are left whole
// instead, if their plan is seen to leave that share idle in every Period.
type Limit struct {
	Runtime, Period time.Duration
}
