package benchdispatch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/planner"
)

// The hot path of the driving stack has hotNodes, and ends in hotEnd.
const hotNodes, hotEnd = 5, "collision"

// drivingStack is that of examples/driving.yaml without its deadline, with the given work in each node but the sensors.
func drivingStack(work time.Duration) (tasks []fnedf.Task) {
	const sensing, ms = 100 * time.Microsecond, time.Millisecond
	source := func(name string, wcet, period time.Duration) {
		tasks = append(tasks, fnedf.Task{Name: name, WCET: wcet, Period: period})
	}
	node := func(name string, after ...string) {
		tasks = append(tasks, fnedf.Task{Name: name, WCET: work, After: &after})
	}
	series := func(names ...string) {
		for i, name := range names[1:] {
			node(name, names[i])
		}
	}
	source("front", sensing, 100*ms)
	source("rear", sensing, 100*ms)
	node("tfront", "front")
	node("trear", "rear")
	node("fusion", "tfront", "trear")
	series("fusion", "ground", "cluster", hotEnd)
	node("voxel", "fusion")
	source("behavior", work, 100*ms)
	series("behavior", "mpc", "vehicle")
	source("map", sensing, 120*ms)
	series("map", "loader", "ndt", "global", "lanelet", "parking")
	node("lane", "lanelet")
	source("settings", sensing, 25*ms)
	node("intersect", "settings")
	return tasks
}

// graphs runs the driving stack under a plan, under auto, and under priorities by period. Each job takes its whole WCET.
func (e *trials) graphs(ctx context.Context) error {
	for _, work := range []time.Duration{8 * time.Millisecond, 9 * time.Millisecond} {
		for _, policy := range []planner.Policy{planner.FnEDF, fnedf.Auto, fnedf.SchedFIFO} {
			point, err := e.graphPoint(ctx, work, policy)
			if err != nil {
				return err
			}
			e.results.Graphs = append(e.results.Graphs, point)
		}
	}
	return nil
}

func (e *trials) graphPoint(ctx context.Context, work time.Duration, policy planner.Policy) (GraphPoint, error) {
	e.Progress(fmt.Sprintf("graphs: nodes of %v under %s", work, policy))
	tasks := drivingStack(work)
	hot := slices.IndexFunc(tasks, func(t fnedf.Task) bool { return t.Name == hotEnd })
	if policy != fnedf.SchedFIFO { // priorities take no heed of it, and the job would be dropped unmeasured
		tasks[hot].Deadline = hotNodes * work * 11 / 10 // a tenth to spare for dispatch and stalls
	}
	point := GraphPoint{Work: work, Bound: hotNodes * work, Outcome: Outcome{Name: string(policy)}}
	result, err := e.run(ctx, tasks, fnedf.RunOptions{Policy: policy, Load: 1})
	switch {
	case errors.Is(err, planner.ErrInadmissible):
		point.Refusal = option.CommandText(err)
	case err != nil:
		return point, err
	default:
		point.HotPath = result.Measured.Tasks[hot].Response
		point.Misses = Misses{Jobs: result.Measured.Jobs, Misses: &result.Measured.Misses}
	}
	return point, nil
}
