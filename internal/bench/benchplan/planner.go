package benchplan

import (
	"cmp"
	"context"
	"time"

	"github.com/fnedf/fnedf/bench"
	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// The task sets of the Planner experiment.
const (
	plannerMinPeriod = 5 * time.Millisecond
	plannerMaxPeriod = 200 * time.Millisecond
	// plannerTasks is how many tasks a size's sets have together, at least.
	plannerTasks = 512
)

// Planner measures what planning costs as task sets grow. Periods are whole
// milliseconds, log-uniform from 5 to 200, and WCETs are whole microseconds.
type Planner struct {
	// Plans are what to compare, all on the same sets. CPUs and Tick are ignored.
	Plans   []planner.Config
	Sizes   []Size        // default: from 8 tasks on 2 CPUs to 1,024 on 128
	Load    float64       // the utilisation of each CPU; default 0.95
	Horizon time.Duration // default 1s
	Seed    uint64
	// Progress, unless nil, is called after each point.
	Progress func(done, total int)
}

// Size is the size of a task set.
type Size struct {
	CPUs, Tasks int
}

// PlannerPoint is what one plan costs at one size, pooled over its sets.
type PlannerPoint struct {
	Size
	Plan int // index into Planner.Plans
	Jobs int64
	planner.Counts
	// Solve and Layout are times for one boundary.
	Solve, Layout *report.Distribution
	// CoreShare is the time spent planning over the time planned.
	CoreShare float64
}

// Run carries the experiment out on one core, so that the times mean something.
// The points come ordered by size and plan.
func (p Planner) Run(ctx context.Context) ([]PlannerPoint, error) {
	p = p.withDefaults()
	if err := p.check(); err != nil {
		return nil, err
	}
	var points []PlannerPoint
	for _, size := range p.Sizes {
		sets, err := p.generate(size)
		if err != nil {
			return nil, err
		}
		for plan := range p.Plans {
			point := PlannerPoint{Size: size, Plan: plan}
			if err := p.measure(ctx, sets, &point); err != nil {
				return nil, err
			}
			points = append(points, point)
			if p.Progress != nil {
				p.Progress(len(points), len(p.Sizes)*len(p.Plans))
			}
		}
	}
	return points, nil
}

func (p Planner) withDefaults() Planner {
	p.Load, p.Horizon = cmp.Or(p.Load, 0.95), cmp.Or(p.Horizon, time.Second)
	if len(p.Sizes) == 0 {
		p.Sizes = []Size{{2, 8}, {4, 16}, {8, 32}, {8, 128}, {8, 1024}, {32, 128}, {32, 1024}, {128, 512}, {128, 1024}}
	}
	return p
}

func (p Planner) check() error {
	switch {
	case len(p.Plans) == 0:
		return invalid("there is no policy to measure")
	case !(p.Load > 0 && p.Load <= 1):
		return invalid("the load is %v, but must be above 0 and at most 1", p.Load)
	case p.Horizon < 0 || p.Horizon > time.Hour:
		return invalid("the horizon is %v, but must be above 0 and at most an hour", p.Horizon)
	}
	return p.checkSizes()
}

func (p Planner) checkSizes() error {
	for _, size := range p.Sizes {
		if size.CPUs < 1 || size.Tasks < size.CPUs {
			return invalid("cannot load %d CPUs with %d tasks: give at least one CPU, and a task for each", size.CPUs, size.Tasks)
		}
	}
	return nil
}

func (p Planner) generate(size Size) ([][]planner.Task, error) {
	// The recipe has one tick for periods and WCETs alike. So it draws only the
	// shares finely, and each task is then shrunk to a whole period.
	recipe := bench.Recipe{
		Tasks: size.Tasks, Utilization: p.Load * float64(size.CPUs), Periods: bench.LogUniform,
		MinPeriod: plannerMinPeriod, MaxPeriod: plannerMaxPeriod + time.Millisecond - 1, Tick: 1,
	}
	sets := make([][]planner.Task, (plannerTasks+size.Tasks-1)/size.Tasks)
	for number := range sets {
		tasks, err := recipe.Generate(p.Seed, number)
		if err != nil {
			return nil, err
		}
		for i, task := range tasks {
			period := task.Period.Truncate(time.Millisecond)
			tasks[i].WCET, tasks[i].Period = max(time.Microsecond, (task.WCET*period/task.Period).Truncate(time.Microsecond)), period
		}
		sets[number] = tasks
	}
	return sets, nil
}

func (p Planner) measure(ctx context.Context, sets [][]planner.Task, point *PlannerPoint) error {
	config := p.Plans[point.Plan]
	config.CPUs, config.Tick = point.CPUs, time.Microsecond
	var solve, layout stats.Histogram
	var spent time.Duration
	for _, tasks := range sets {
		counter := planner.Counter{Counts: point.Counts}
		jobs, err := countPlan(tasks, config, p.Horizon, &counter, func(window planner.Window) error {
			solve.Add(window.SolveTime)
			layout.Add(window.LayoutTime)
			spent += window.SolveTime + window.LayoutTime
			return ctx.Err()
		})
		if err != nil {
			return err
		}
		point.Jobs, point.Counts = point.Jobs+jobs, counter.Counts
	}
	point.Solve, point.Layout = solve.Summary(), layout.Summary()
	point.CoreShare = spent.Seconds() / p.Horizon.Seconds() / float64(len(sets))
	return nil
}
