package benchdispatch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const maxNotes = 5

// trials are an experiment under way.
type trials struct {
	Experiment
	results Results
}

// Run measures the given parts. If one fails, it returns the error along with
// what was found before, if anything was.
func (e Experiment) Run(ctx context.Context, parts []Part) (*Results, error) {
	// The peers get what a run takes for itself, or else nobody does.
	letSleep, _ := machine.HoldShallowIdle()
	defer letSleep()
	t := &trials{Experiment: e, results: Results{Format: report.Format, CPUs: e.CPUs.CPUs()}}
	measure := map[Part]func(context.Context) error{
		PartLateness: t.lateness, PartStanding: t.standing, PartPrograms: t.programs, PartGraphs: t.graphs, PartSweep: t.sweep, PartBursts: t.bursts,
	}
	for _, part := range Parts() {
		if !slices.Contains(parts, part) {
			continue
		}
		if err := measure[part](ctx); err != nil {
			if t.results.Parts == nil && t.results.Graphs == nil && t.results.Sweep == nil && t.results.Bursts == nil {
				return nil, err
			}
			return &t.results, err
		}
		t.results.Parts = append(t.results.Parts, part)
	}
	return &t.results, nil
}

func (e *trials) run(ctx context.Context, tasks []fnedf.Task, options fnedf.RunOptions) (*report.Report, error) {
	options.CPUs, options.Duration, options.Exclusive = e.CPUs, max(options.Duration, e.Duration), true
	options.Priority = e.Priority
	result, err := fnedf.Run(ctx, tasks, options)
	switch {
	case err != nil:
		return nil, err
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case !result.Measured.RealTime:
		return nil, errors.New(result.Notes[0])
	}
	if e.results.Machine == nil {
		e.results.Machine = result.Machine
	}
	for _, note := range result.Notes {
		if notes := &e.results.Notes; len(*notes) < maxNotes && !slices.Contains(*notes, note) {
			*notes = append(*notes, note)
		}
	}
	return result, nil
}

// sweep runs sets of equal tasks under fn-EDF, auto and SCHED_DEADLINE. One task more
// than there are CPUs is the worst case of global EDF; four to a CPU is its best.
func (e *trials) sweep(ctx context.Context) error {
	cpus := e.CPUs.Len()
	for _, count := range []int{cpus + 1, 4 * cpus} {
		for _, period := range []time.Duration{time.Millisecond, 10 * time.Millisecond, 100 * time.Millisecond} {
			for _, percent := range []int{60, 70, 80, 87} {
				point, err := e.sweepPoint(ctx, count, period, percent)
				if err != nil {
					return err
				}
				e.results.Sweep = append(e.results.Sweep, point)
			}
		}
	}
	return nil
}

func (e *trials) sweepPoint(ctx context.Context, count int, period time.Duration, percent int) (point Point, err error) {
	point = Point{Tasks: count, Period: period, Utilization: float64(percent) / 100}
	e.Progress(fmt.Sprintf("sweep: %d tasks every %v at %d%%", count, period, percent))
	wcet := period * time.Duration(percent*e.CPUs.Len()) / time.Duration(100*count)
	tasks := equalTasks(count, wcet.Truncate(time.Microsecond), period)
	outcomes := []*Misses{&point.FnEDF, &point.Auto, &point.Deadline}
	for i, policy := range []planner.Policy{planner.FnEDF, fnedf.Auto, fnedf.SchedDeadline} {
		*outcomes[i], err = e.misses(ctx, tasks, fnedf.RunOptions{Policy: policy})
		if err != nil {
			break
		}
	}
	return point, err
}

func (e *trials) misses(ctx context.Context, tasks []fnedf.Task, options fnedf.RunOptions) (Misses, error) {
	result, err := e.run(ctx, tasks, options)
	// SCHED_DEADLINE charges wake-ups to the budget, so it gets as much allowance as is admitted.
	for _, options.Overhead = range []time.Duration{20 * time.Microsecond, 10 * time.Microsecond, fnedf.Off} {
		if options.Policy == fnedf.SchedDeadline && errors.Is(err, planner.ErrInadmissible) {
			result, err = e.run(ctx, tasks, options)
		}
	}
	if err == nil {
		return Misses{Jobs: result.Measured.Jobs, Misses: &result.Measured.Misses}, nil
	}
	if ctx.Err() == nil && (options.Policy == fnedf.SchedDeadline || errors.Is(err, planner.ErrInadmissible)) {
		return Misses{Refusal: option.CommandText(err)}, nil
	}
	return Misses{}, err
}
