package fnedf

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/reaction"
	"github.com/fnedf/fnedf/internal/measure/tally"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/rtlimit"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const (
	// horizonPeriods caps the default horizon, in shortest periods.
	horizonPeriods = 10_000
	// horizonDraws is how many drawn jobs of a task it holds at least.
	horizonDraws       = 100
	simulationProgress = 200 * time.Millisecond
)

// SimulateOptions say how to simulate. The zero value is a good start.
type SimulateOptions struct {
	Policy   planner.Policy // default "fn-edf"
	Layout   planner.Layout // default planner.Stable
	Tick     time.Duration  // default: the greatest common divisor of all times
	Scale    float64        // multiplies every WCET; default 1
	Overhead time.Duration  // added to each job's budget; default 0
	Margin   time.Duration  // as in RunOptions, but by default 0
	// AsRun plans as a real-time run would under the kernel's default limit, and
	// gives Overhead and Margin a run's defaults.
	AsRun  bool
	Seed   uint64  // for releases that are drawn
	Chains []Chain // whose reaction times are reported

	CPUs int // default: the fewest that admit the set
	// Horizon is how long jobs are released. The default is one hyperperiod
	// after the last offset, or longer to hold a sporadic task's listed jobs or 100
	// drawn ones and the reactions of chains, but at most 10,000 times the shortest period.
	Horizon time.Duration

	// DIMACS receives each network that was solved, as a DIMACS min-cost-flow
	// file. An error ends the simulation.
	DIMACS func(network []byte) error
	// Observer receives the pieces, the jobs and the progress.
	Observer report.Observer
}

// Simulate plans the tasks up to the horizon, and reports what the plan would
// cost if every job used its whole budget. It starts no task's work. If the
// context ends first, it returns the context's error.
func Simulate(ctx context.Context, tasks []Task, options SimulateOptions) (*report.Report, error) {
	if options.Horizon < 0 {
		return nil, fmt.Errorf("%w: the horizon must be positive, not %v", planner.ErrInvalid, options.Horizon)
	}
	request, err := options.resolve(seeded(tasks, options.Seed))
	if err != nil {
		return nil, err
	}
	if err := request.checkChains(options.Chains); err != nil {
		return nil, err
	}
	if options.CPUs == 0 {
		options.CPUs, err = request.fewestCPUs()
		if err != nil {
			return nil, err
		}
	}
	if options.CPUs < 0 || options.CPUs > maxCPUs {
		return nil, fmt.Errorf("%w: the number of CPUs must be from 1 to %d, not %d", planner.ErrInvalid, maxCPUs, options.CPUs)
	}
	schedule, err := request.admit(numbering.First(options.CPUs))
	if err != nil {
		return nil, err
	}
	admitted := schedule.tasks
	result := &report.Report{
		Format: report.Format, AsRun: options.AsRun, CPUs: make([]int, options.CPUs), Horizon: options.Horizon, Tasks: tally.Tasks(admitted),
		Chains: options.Chains,
	}
	for i, task := range tasks {
		if kind.Of(task.Work).Program {
			result.Tasks[i].Workload = task.Work.String()
		}
		if schedule.request.stands(i) {
			result.Tasks[i].Standing = schedule.request.share.Standing[i]
		}
	}
	for cpu := range result.CPUs {
		result.CPUs[cpu] = cpu
	}
	if result.Horizon == 0 {
		var wanted string
		result.Horizon, wanted = defaultHorizon(admitted, longestReaction(options.Chains, admitted))
		if wanted != "" {
			note := option.Textf("The horizon is capped at %s, short of %s; %s sets another.", textfmt.Duration(result.Horizon), wanted, option.Horizon)
			result.Notes = append(result.Notes, note.For(ctx))
		}
	}

	count := tally.New(admitted, result.CPUs, options.Observer.Simulated)
	count.FollowChains(options.Chains)
	count.ObserveJobs(options.Observer.Job)
	if err := options.unfold(ctx, schedule.plan, count, result.Horizon); err != nil {
		return nil, err
	}
	result.Simulated, result.Planner = count.Finish(result.Horizon)
	schedule.describe(result)
	reaction.Withhold(result)
	return result, nil
}

func (o SimulateOptions) resolve(tasks []Task) (*request, error) {
	if ofKernel(o.Policy) {
		return nil, option.Errorf("%w: %s is the kernel's own policy, and has no plan to simulate; run it for real, or set %s to another",
			planner.ErrInvalid, o.Policy, option.Policy)
	}
	config := planner.Config{
		Policy: o.Policy, Layout: o.Layout, Tick: o.Tick, Scale: o.Scale, Overhead: o.Overhead, Margin: o.Margin, DIMACS: o.DIMACS != nil,
	}
	if !o.AsRun {
		config.Overhead, config.Margin = orDefault(o.Overhead, 0), orDefault(o.Margin, 0)
		return resolve(tasks, config)
	}
	config.Limit = planner.Limit(rtlimit.Default().ForPlan())
	return resolveRun(tasks, config)
}

// unfold feeds the plan's windows to the tally, up to the horizon.
func (o SimulateOptions) unfold(ctx context.Context, plan dispatcher.Plan, count *tally.Tally, horizon time.Duration) error {
	ticker := time.NewTicker(simulationProgress)
	defer ticker.Stop()
	for now := time.Duration(0); now < horizon; {
		if err := ctx.Err(); err != nil {
			return err
		}
		window, err := plan.Next()
		if err != nil {
			return err
		}
		for _, network := range window.Networks {
			if err := o.DIMACS(network); err != nil {
				return err
			}
		}
		count.Add(window, horizon)
		now = min(window.End, horizon)
		if o.Observer.Progress == nil {
			continue
		}
		select {
		case <-ticker.C:
			jobs, misses := count.Settled()
			o.Observer.Progress(report.Progress{Elapsed: now, Horizon: horizon, Jobs: jobs, Misses: misses})
		default:
		}
	}
	return nil
}

// defaultHorizon also says what the horizon falls short of, if it is capped. The tail is for reactions to end in.
func defaultHorizon(tasks []planner.Admitted, tail time.Duration) (horizon time.Duration, wanted string) {
	shortest, lastOffset := tasks[0].Period, tasks[0].Offset
	for _, task := range tasks {
		shortest, lastOffset = min(shortest, task.Period), max(lastOffset, task.Offset)
	}
	limit, hyperperiod := horizonPeriods*shortest, shortest
	for _, task := range tasks {
		if own := task.Sporadic; own != nil {
			horizon = max(horizon, task.Offset+horizonDraws*own.MaxPeriod)
			if len(own.Releases) > 0 {
				horizon = max(horizon, slices.Max(own.Releases)+task.Period)
			}
			continue
		}
		hyperperiod, _ = periods.LCM(hyperperiod, task.Period, limit+1) // once past the limit, it stays there
	}
	switch {
	case lastOffset+hyperperiod > limit:
		return limit, "one hyperperiod"
	case horizon > limit:
		return limit, "a sporadic task's listed releases, or of 100 drawn ones"
	}
	horizon = max(horizon, lastOffset+hyperperiod)
	if tail > limit-horizon {
		return limit, "one hyperperiod and its chains' reactions"
	}
	return horizon + tail, ""
}
