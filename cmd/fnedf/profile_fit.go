package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	// One value in rareShare, and one more, may be a stall's doing. Of fewer than fewestToTrim, none is left out.
	rareShare, fewestToTrim = 100, 5
	// A WCET that more than one job in overrunShare exceeds would do harm.
	overrunShare = 10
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

// fitting is a task on its way to one that a run admits.
type fitting struct {
	task     fnedf.Task
	seen     threadProfile
	admitted report.Task // as the latest trial had it

	needed  time.Duration // the least WCET that does no harm
	meanGap time.Duration // beyond which its budget would no longer keep up with the events
}

func newFitting(name string, work workloads.Program, seen threadProfile) *fitting {
	jobs, demands := seen.found.Jobs, slices.Sorted(slices.Values(seen.found.Demands()))
	f := &fitting{
		task: fnedf.Task{Name: name, WCET: seen.Suggested, Period: seen.Period, Work: work}, seen: seen,
		needed:  max(1, demands[len(demands)-1-len(demands)/overrunShare]),
		meanGap: twoDigits((jobs[len(jobs)-1].Release - jobs[0].Release) / time.Duration(len(jobs)-1)),
	}
	if waits := seen.found.LockWaits(); waits != nil {
		f.task.Blocking = suggestWCET(longestUsual(waits))
	}
	return f
}

// follow makes the task come after another.
func (f *fitting) follow(before *fitting) {
	f.seen.After = append(f.seen.After, before.task.Name)
	f.task.After = &f.seen.After
	f.task.Period, f.seen.Period = before.task.Period, before.task.Period
}

func (f *fitting) isStage() bool { return f.task.After != nil }

func (f *fitting) awaitsEvents() bool { return f.seen.onDemand() && !f.isStage() }

func (f *fitting) mayLengthen() bool { return f.awaitsEvents() && f.task.Period < f.meanGap }

func (f *fitting) mayShrink() bool {
	return f.mayLengthen() || f.task.Blocking > 0 || f.task.WCET-secondDigit(f.task.WCET) >= f.needed
}

// spare returns how many times as much the task asks for as it could do with. Cutting the greatest keeps all margins alike.
func (f *fitting) spare() float64 {
	times := float64(f.task.WCET+f.task.Blocking) / float64(f.needed)
	if f.mayLengthen() {
		times *= float64(f.meanGap) / float64(f.task.Period)
	}
	return times
}

// shrink makes the task a little cheaper, in the way that does least harm.
func (f *fitting) shrink() {
	switch task := &f.task; {
	case f.mayLengthen():
		task.Period = min(f.meanGap, twoDigits(task.Period+max(task.Period/4, time.Microsecond)))
	case task.Blocking > 0:
		task.Blocking = (task.Blocking / 2).Truncate(10 * time.Microsecond)
	default:
		task.WCET -= secondDigit(task.WCET)
	}
}

// admit tries the tasks as a run under the policy auto would, on the given CPUs or else on the fewest. It returns how many those are.
func admit(ctx context.Context, fittings []*fitting, cpus int) (int, error) {
	var tasks []fnedf.Task
	for _, f := range fittings {
		tasks = append(tasks, f.task)
	}
	result, err := fnedf.Simulate(ctx, tasks, fnedf.SimulateOptions{Policy: fnedf.Auto, CPUs: cpus, AsRun: true, Horizon: 1})
	if err != nil {
		return 0, err
	}
	for i, admitted := range result.Tasks {
		fittings[i].admitted = admitted
	}
	return len(result.CPUs), nil
}

func unfit(err error) bool {
	return errors.Is(err, planner.ErrInadmissible) || errors.Is(err, planner.ErrInvalid)
}

// fitAlone changes the task until a run would admit it on one CPU. A stage is never alone.
func (f *fitting) fitAlone(ctx context.Context) error {
	for ; !f.isStage(); f.shrink() {
		_, err := admit(ctx, []*fitting{f}, 1)
		switch {
		case !unfit(err):
			return err
		case !f.mayShrink():
			return fmt.Errorf("no task fits thread %q: its jobs need %s every %s, which is more than one CPU can guarantee. "+
				"Give it less to do or a longer period, or use mode: reserve, which gives it a share of a CPU and no deadline",
				f.seen.Name, textfmt.Duration(f.needed), textfmt.Duration(f.task.Period))
		}
	}
	return nil
}

// makeFit changes the tasks until a run would admit them on the machine's CPUs. It says
// what they cost, or else why nothing fits.
func makeFit(ctx context.Context, fittings []*fitting, cpus int) (verdict string, err error) {
	for _, f := range fittings {
		if err := f.fitAlone(ctx); err != nil {
			return "", err
		}
	}
	for {
		needed, err := admit(ctx, fittings, 0)
		if err == nil && needed <= cpus {
			return "A run admits this file, on " + textfmt.Plural(int64(needed), "CPU") + ".", nil
		}
		if err != nil && !unfit(err) {
			return "", err
		}
		elastic := slices.DeleteFunc(slices.Clone(fittings), func(f *fitting) bool { return !f.mayShrink() })
		if len(elastic) == 0 {
			_, err = admit(ctx, fittings, cpus)
			return "", fmt.Errorf("its threads do not fit this machine together, even with no margin: %w", err)
		}
		slices.MaxFunc(elastic, func(a, b *fitting) int { return cmp.Compare(a.spare(), b.spare()) }).shrink()
	}
}

// describe says what was changed, which jobs the task leaves out and what it costs.
func (f *fitting) describe() []string {
	task, demands := f.task, f.seen.found.Demands()
	remarks := []string{fmt.Sprintf("The WCET is a job of %s plus %d%%: an estimate, not a bound.", textfmt.Duration(longestUsual(demands)), profileMargin)}
	if task.WCET < f.seen.Suggested {
		remarks[0] = "The WCET is cut to the most that fits."
	}
	if longer := slices.DeleteFunc(demands, func(d time.Duration) bool { return d <= task.WCET }); len(longer) > 0 {
		remarks = append(remarks, fmt.Sprintf("It leaves out %s of up to %s, as a stall of the machine can cause. If the program itself makes such jobs, they will overrun.",
			textfmt.Plural(int64(len(longer)), "job"), textfmt.Duration(slices.Max(longer))))
	}
	if closer := slices.DeleteFunc(f.seen.found.Gaps(), func(gap time.Duration) bool { return gap >= task.Period }); f.awaitsEvents() && len(closer) > 0 {
		remarks = append(remarks, fmt.Sprintf("The period leaves out %s of down to %s. Events that come so close may be late.",
			textfmt.Plural(int64(len(closer)), "gap"), textfmt.Duration(slices.Min(closer))))
	}
	return append(remarks, cost(f.admitted))
}

func cost(task report.Task) string {
	percent := 100 * float64(task.Budget) / float64(task.Period)
	switch {
	case task.Standing != nil:
		return fmt.Sprintf("It gets a standing priority, and costs what it uses: at most %.0f%% of a CPU.", percent)
	case task.Reserve != nil:
		return fmt.Sprintf("Its reserve costs %.0f%% of a CPU. A longer period and deadline would cost less.", 100*task.Reserve.Share)
	}
	return fmt.Sprintf("A plan holds %.0f%% of a CPU for it.", percent)
}
