package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/planner"
)

const (
	// One value in rareShare, and one more, may be a stall's doing. Of fewer than fewestToTrim, none is left out.
	rareShare, fewestToTrim = 100, 5
	// A WCET that more than one job in overrunShare exceeds would do harm.
	overrunShare = 10
	// dearReserve of a CPU is more than an event task is given just to serve its closest events in time.
	dearReserve = 0.5
)

func rare(values int) int {
	if values < fewestToTrim {
		return 0
	}
	return 1 + values/rareShare
}

// longestUsual returns the longest of the values, but for the rare ones.
func longestUsual(values []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(values))[len(values)-1-rare(len(values))]
}

// shortestUsual returns the shortest of the values, but for the rare ones.
func shortestUsual(values []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(values))[rare(len(values))]
}

// twoDigits rounds down to two digits, or to a microsecond.
func twoDigits(d time.Duration) time.Duration {
	return max(time.Microsecond, d.Truncate(secondDigit(d)))
}

// fitting is a task on its way to one that a run admits on one CPU.
type fitting struct {
	task    *fnedf.Task
	share   float64 // of a CPU, that a plan holds for it
	refusal error
}

func (f *fitting) try(ctx context.Context) {
	result, err := fnedf.Simulate(ctx, []fnedf.Task{*f.task}, fnedf.SimulateOptions{CPUs: 1, AsRun: true, Horizon: 1})
	f.refusal = err
	if err != nil {
		return
	}
	planned := result.Tasks[0]
	f.share = float64(planned.Budget) / float64(planned.Period)
	if planned.Reserve != nil {
		f.share = planned.Reserve.Share
	}
}

// makeFit changes the task until a run would admit it on one CPU. It says what it
// changed, what the task costs and which jobs it leaves out, or else why nothing fits.
func makeFit(ctx context.Context, task *fnedf.Task, seen threadProfile) (remarks []string, err error) {
	f, jobs := fitting{task: task}, seen.found.Jobs
	f.try(ctx)
	// Beyond the mean gap, a reserve would no longer keep up with the events.
	meanGap := twoDigits((jobs[len(jobs)-1].Release - jobs[0].Release) / time.Duration(len(jobs)-1))
	for seen.onDemand() && task.Period < meanGap && (f.refusal != nil || f.share > dearReserve) {
		task.Period = min(meanGap, twoDigits(task.Period+max(task.Period/4, time.Microsecond)))
		f.try(ctx)
	}
	demands := slices.Sorted(slices.Values(seen.found.Demands()))
	needed := max(1, demands[len(demands)-1-len(demands)/overrunShare])
	for f.refusal != nil && task.WCET-secondDigit(task.WCET) >= needed {
		task.WCET -= secondDigit(task.WCET)
		f.try(ctx)
	}
	if errors.Is(f.refusal, planner.ErrInadmissible) || errors.Is(f.refusal, planner.ErrInvalid) {
		return nil, fmt.Errorf("no task fits thread %q: its jobs need %s every %s, which is more than one CPU can guarantee. "+
			"Give it less to do or a longer period, or use mode: reserve, which gives it a share of a CPU and no deadline",
			seen.Name, textfmt.Duration(needed), textfmt.Duration(task.Period))
	} else if f.refusal != nil {
		return nil, f.refusal
	}
	return f.describe(seen), nil
}

func (f *fitting) describe(seen threadProfile) []string {
	task, demands := f.task, seen.found.Demands()
	remarks := []string{fmt.Sprintf("The WCET is a job of %s plus %d%%: an estimate, not a bound.", textfmt.Duration(longestUsual(demands)), profileMargin)}
	if task.WCET < seen.Suggested {
		remarks[0] = "The WCET is cut to the most that fits the period."
	}
	if longer := slices.DeleteFunc(demands, func(d time.Duration) bool { return d <= task.WCET }); len(longer) > 0 {
		remarks = append(remarks, fmt.Sprintf("It leaves out %s of up to %s, as a stall of the machine can cause. If the program itself makes such jobs, they will overrun.",
			textfmt.Plural(int64(len(longer)), "job"), textfmt.Duration(slices.Max(longer))))
	}
	if !seen.onDemand() {
		return append(remarks, fmt.Sprintf("A run admits it, and holds %.0f%% of a CPU for it.", 100*f.share))
	}
	if closer := slices.DeleteFunc(seen.found.Gaps(), func(gap time.Duration) bool { return gap >= task.Period }); len(closer) > 0 {
		remarks = append(remarks, fmt.Sprintf("The period leaves out %s of down to %s. Events that come so close may be late.",
			textfmt.Plural(int64(len(closer)), "gap"), textfmt.Duration(slices.Min(closer))))
	}
	return append(remarks, fmt.Sprintf("A run admits it, and its reserve costs %.0f%% of a CPU.", 100*f.share),
		"The deadline is the period, unless you add a shorter one. A longer period allows a longer deadline, which costs less.")
}
