// Package margin shares spare capacity out as margins: the least margin is made
// as large as it can be, then the next least, and so on.
package margin

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner/internal/witness"
)

// Search is what is wanted, and the test of what is possible.
type Search struct {
	// The first level is a multiple of Grain, and the others of Step, itself one.
	Grain, Step time.Duration
	// Wants has the most that each task can use, a multiple of Grain.
	Wants []time.Duration
	// Enough, unless 0, is a level from which no task rises without the others.
	Enough time.Duration
	// Order lists the tasks to raise. Of those that compete for more than the
	// same margin, the earlier one wins.
	Order []int
	// Tolerance is the share of a margin that the search may forgo, to save tests.
	Tolerance float64
	// Fits may report false in doubt. It draws on Effort, which ends the search.
	Fits   func(margins []time.Duration) bool
	Effort *witness.Effort
}

// Raise takes margins that fit, and raises them in place. If it changes them, they
// are the last for which Fits reported true.
//
// All tasks rise together like a water level. Where that can go no higher, as few
// as possible stay behind, and the rest rise on.
func (s Search) Raise(margins []time.Duration) {
	rising, level := slices.Clone(s.Order), time.Duration(0)
	for grain := s.Grain; len(rising) > 0; grain = s.Step {
		var tooHigh time.Duration
		for _, task := range rising {
			tooHigh = max(tooHigh, s.Wants[task])
		}
		if s.lift(margins, rising, tooHigh) {
			return
		}
		for tooHigh-level >= 2*grain && tooHigh-level > time.Duration(s.Tolerance*float64(tooHigh)) {
			if middle := level + (tooHigh-level)/grain/2*grain; s.lift(margins, rising, middle) {
				level = middle
			} else {
				tooHigh = middle
			}
		}
		if s.Enough > 0 && level >= s.Enough {
			return
		}
		// This leaves at least one task behind, so the search ends.
		level = (tooHigh + s.Step - 1) / s.Step * s.Step
		rising = s.liftSome(margins, rising, level)
		rising = slices.DeleteFunc(rising, func(task int) bool { return margins[task] >= s.Wants[task] })
	}
}

// Better reports whether the least margin in which two lists differ is larger in
// the first.
func Better(first, second []time.Duration) bool {
	return slices.Compare(slices.Sorted(slices.Values(first)), slices.Sorted(slices.Values(second))) > 0
}

// lift raises tasks to a level, if that fits.
func (s Search) lift(margins []time.Duration, tasks []int, level time.Duration) bool {
	if !s.Effort.Spend(len(margins)) {
		return false
	}
	trial := slices.Clone(margins)
	for _, task := range tasks {
		trial[task] = max(trial[task], min(level, s.Wants[task]))
	}
	if !slices.Equal(trial, margins) && !s.Fits(trial) {
		return false
	}
	copy(margins, trial)
	return true
}

// liftSome raises each task in turn that still fits, of some that do not all fit.
// It goes by halves, since most do, and returns those that rose.
func (s Search) liftSome(margins []time.Duration, tasks []int, level time.Duration) (risen []int) {
	if len(tasks) == 1 {
		return nil
	}
	first, second := tasks[:len(tasks)/2], tasks[len(tasks)/2:]
	if s.lift(margins, first, level) {
		return append(slices.Clone(first), s.liftSome(margins, second, level)...)
	}
	risen = s.liftSome(margins, first, level)
	if s.lift(margins, second, level) {
		return append(risen, second...)
	}
	return append(risen, s.liftSome(margins, second, level)...)
}
