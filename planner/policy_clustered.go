package planner

import "time"

// clustered runs a scheduler in each cluster, on the cluster's own boundaries, and
// cuts their windows at everyone's.
type clustered struct {
	parts []clusterPlan
	now   time.Duration
	watch stopwatch
}

type clusterPlan struct {
	scheduler scheduler
	members   []int
	firstCPU  int
	window    Window
}

func newFnClustered(tasks []Admitted, config Config) (scheduler, error) {
	return inClusters(pack(tasks, config.CPUs), func(group cluster) (scheduler, error) {
		config.CPUs = group.cpus
		return followingBF(newFnSticky)(group.own(tasks), config)
	})
}

// inClusters starts a scheduler for each cluster, and joins them.
func inClusters(clusters []cluster, build func(cluster) (scheduler, error)) (scheduler, error) {
	whole := &clustered{watch: newStopwatch()}
	firstCPU := 0
	for _, group := range clusters {
		part, err := build(group)
		if err != nil {
			return nil, err
		}
		whole.parts = append(whole.parts, clusterPlan{scheduler: part, members: group.members, firstCPU: firstCPU})
		firstCPU += group.cpus
	}
	return whole, nil
}

func (c cluster) own(tasks []Admitted) []Admitted { return pick(tasks, c.members) }

// pick returns the items at the given places.
func pick[T any](items []T, places []int) []T {
	picked := make([]T, len(places))
	for i, place := range places {
		picked[i] = items[place]
	}
	return picked
}

func (c *clustered) next(window *Window) error {
	window.Start, window.End = c.now, endOfTime+maxTime
	for i := range c.parts {
		part := &c.parts[i]
		if part.window.End == c.now {
			part.window = Window{Slices: part.window.Slices[:0]}
			if err := part.scheduler.next(&part.window); err != nil {
				return err
			}
			window.SolveTime += part.window.SolveTime
			window.LayoutTime += part.window.LayoutTime
			window.Networks = append(window.Networks, part.window.Networks...)
		}
		window.End = min(window.End, part.window.End)
	}
	c.watch.lap()
	for i := range c.parts {
		part := &c.parts[i]
		for _, slice := range part.window.Slices {
			slice.Start, slice.End = max(slice.Start, window.Start), min(slice.End, window.End)
			if slice.Start < slice.End {
				slice.Task, slice.CPU = part.members[slice.Task], part.firstCPU+slice.CPU
				window.Slices = append(window.Slices, slice)
			}
		}
	}
	sortSlices(window.Slices)
	c.now = window.End
	window.LayoutTime += c.watch.lap()
	return nil
}
