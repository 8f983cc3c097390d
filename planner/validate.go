package planner

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/taskerr"
)

// Within these limits, no sum of times overflows.
const (
	maxTasks = 8192
	maxCPUs  = 1024
	maxTime  = 24 * time.Hour
)

func invalidf(format string, args ...any) error {
	return option.Errorf("%w: %s", ErrInvalid, option.Textf(format, args...))
}

// label names a task in a message, by position if it has no name.
func (t Task) label(index int) string {
	if t.Name == "" {
		return fmt.Sprintf("task %d", index+1)
	}
	return fmt.Sprintf("task %q", t.Name)
}

// validated checks the settings, and fills in every default but the tick.
func (c Config) validated() (Config, policyEntry, error) {
	c.Policy, c.Layout, c.Scale = cmp.Or(c.Policy, defaultPolicy), cmp.Or(c.Layout, Stable), cmp.Or(c.Scale, 1)
	policy, known := c.Policy.entry()
	var err error
	switch {
	case !known:
		var names []string
		for _, name := range Policies() {
			names = append(names, string(name))
		}
		err = invalidf("unknown policy %q; choose from %s", c.Policy, strings.Join(names, ", "))
	case c.Layout != Stable && c.Layout != Wrap:
		err = invalidf("unknown layout %q; choose %s or %s", c.Layout, Stable, Wrap)
	case c.CPUs < 0 || c.CPUs > maxCPUs:
		err = invalidf("the number of CPUs must be from 1 to %d, not %d", maxCPUs, c.CPUs)
	case !(c.Scale > 0) || math.IsInf(c.Scale, 0):
		err = invalidf("the scale must be a positive number, not %v", c.Scale)
	case c.Tick < 0 || c.Tick > maxTime:
		err = invalidf("the tick must be from 1ns to %v, not %v", maxTime, c.Tick)
	case c.Overhead < 0 || c.Overhead > maxTime:
		err = invalidf("the overhead must be from 0 to %v, not %v", maxTime, c.Overhead)
	case c.Margin < 0 || c.Margin > maxTime:
		err = invalidf("the margin must be from 0 to %v, not %v", maxTime, c.Margin)
	case !c.Limit.valid():
		err = invalidf("the limit of %v in every %v must run from 1ms up to its period, of at most %v", c.Limit.Runtime, c.Limit.Period, maxTime)
	}
	return c, policy, err
}

// validateTasks checks all that does not depend on the scale or the CPUs. It goes
// in an order in which a task is blamed for its fault before those that inherit it.
func validateTasks(tasks []Task, order []int, tick time.Duration) error {
	if len(tasks) == 0 {
		return invalidf("there are no tasks")
	}
	if len(tasks) > maxTasks {
		return invalidf("%d tasks are more than the limit of %d", len(tasks), maxTasks)
	}
	for _, i := range order {
		if fault := tasks[i].fault(tick); fault != nil {
			return taskerr.About(i, invalidf("%s: %s", tasks[i].label(i), fault))
		}
	}
	return nil
}

// fault says what is wrong with the task, if anything.
func (t Task) fault(tick time.Duration) error {
	for _, field := range []struct {
		name         string
		value, least time.Duration
		onTick       bool
	}{
		{"WCET", t.WCET, 1, false},
		{"blocking", t.Blocking, 0, false},
		{"period", t.Period, 1, true},
		{"deadline", t.Deadline, 0, true},
		{"offset", t.Offset, 0, true},
	} {
		if field.value < field.least || field.value > maxTime {
			return fmt.Errorf("the %s must be from %v to %v, not %v", field.name, field.least, maxTime, field.value)
		}
		if field.onTick && tick > 0 && field.value%tick != 0 {
			return option.Errorf("the %s %v is not a multiple of the tick %v; set %s to one that divides it, or leave it out",
				field.name, field.value, tick, option.Tick)
		}
	}
	if t.Deadline > t.Period {
		return fmt.Errorf("the deadline %v is after the period %v, which no policy takes; shorten it to the period", t.Deadline, t.Period)
	}
	return t.Sporadic.fault(t)
}
