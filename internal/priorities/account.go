package priorities

import (
	"time"

	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// tolerance is the part of its grace by which a task may be in debt, and keep its priority.
// The rest is how long the guard can then sleep.
const tolerance = 4

// leastSleep is the shortest time between two looks of a guard at tasks that have their priorities.
func leastSleep(grace time.Duration) time.Duration { return grace - grace/tolerance }

// Reading is what a guard sees of a task.
type Reading struct {
	Now, Used time.Duration // the time, and the task's CPU time
	// Released is when its latest job was, as far as that is known, and UsedBefore its CPU time then.
	Released, UsedBefore time.Duration
}

// Account is how a guard holds a task to its budget without waking for its jobs. The task earns
// a budget in each period, can save up no more than one, and spends what it runs at its
// priority. It loses that priority once it is in debt, until it has earned its way out or is pardoned.
// Methods marked nosplit obey the rules of package detached.
type Account struct {
	Lowered bool

	budget, period, grace, pardon time.Duration
	loweredAt                     time.Duration
	depth                         time.Duration // the most that it can save up
	left                          time.Duration // negative for a debt
	earnedTo                      time.Duration
	ranOn                         bool // its job has overrun, and gone on into another period
	last                          Reading
}

// NewAccount returns the account of a task whose jobs begin after the given reading.
func NewAccount(task planner.Admitted, standing *report.Standing, from Reading) Account {
	a := Account{budget: task.Budget, period: task.Period, grace: standing.Grace, pardon: standing.Pardon, depth: depth(task), earnedTo: from.Now, last: from}
	a.left = a.depth
	return a
}

// depth is one budget, but for a task that its predecessors wake: they may end late in one period and early in the next.
func depth(task planner.Admitted) time.Duration {
	if precedence.Follows(task.Task) {
		return task.Budget + earned(task.Budget, task.Period, task.Deadline-task.Budget)
	}
	return task.Budget
}

// earned returns what a budget in each period comes to in the given time.
//
//go:nosplit
//go:norace
func earned(budget, period, in time.Duration) time.Duration {
	return time.Duration(float64(in) / float64(period) * float64(budget))
}

// Look settles the account up to a reading, and returns when the guard must look again.
//
//go:nosplit
//go:norace
func (a *Account) Look(r *Reading) (again time.Duration) {
	if r.Released > a.last.Released {
		a.spend(min(r.UsedBefore, r.Used))
		a.release(r.Released)
	}
	a.spend(r.Used)
	if periods := a.wholePeriods(r.Now - a.earnedTo); periods > 0 {
		a.ranOn = a.ranOn || a.left < 0
		a.earn(periods)
	}

	if a.Lowered && r.Released > a.loweredAt && r.Now >= a.pardonAt() {
		a.left = max(a.left, a.budget)
	}
	if a.Lowered && a.left > 0 {
		a.Lowered = false
		a.earnedTo = r.Now // a late look must not bring two budgets closer than a period
	}
	if !a.Lowered && a.left < -a.grace/tolerance {
		a.Lowered = true
		a.loweredAt = r.Now
	}
	if a.Lowered {
		return min(a.earnedTo+a.period-a.wholeDebt(), max(a.pardonAt(), r.Now+a.period))
	}
	return r.Now + a.left + a.grace
}

//go:nosplit
//go:norace
func (a *Account) pardonAt() time.Duration {
	if a.pardon == 0 {
		return turn.Never
	}
	return a.loweredAt + a.pardon
}

// release begins a period. A job that has run on into the present one has had its budget, so a
// loop that then starts afresh must not get a part of another.
//
//go:nosplit
//go:norace
func (a *Account) release(at time.Duration) {
	since := max(0, at-a.earnedTo)
	if a.ranOn && since < a.period && a.depth == a.budget {
		a.earnedTo += since
	} else {
		a.earn(since)
	}
	a.ranOn = false
	a.last.Released = at
}

//go:nosplit
//go:norace
func (a *Account) spend(upTo time.Duration) {
	if !a.Lowered {
		a.left -= max(0, upTo-a.last.Used)
	}
	a.last.Used = max(a.last.Used, upTo)
}

//go:nosplit
//go:norace
func (a *Account) earn(in time.Duration) {
	a.left = min(a.depth, a.left+earned(a.budget, a.period, in))
	a.earnedTo += in
}

// wholePeriods rounds a time down. It divides floats, since a check for zero takes too much of a detached stack.
//
//go:nosplit
//go:norace
func (a *Account) wholePeriods(in time.Duration) time.Duration {
	return a.period * time.Duration(float64(max(0, in))/float64(a.period))
}

// wholeDebt is the periods whose budgets all go to the debt, as a negative time.
//
//go:nosplit
//go:norace
func (a *Account) wholeDebt() time.Duration {
	return a.period * time.Duration(float64(a.left)/float64(a.budget))
}
