package benchplan

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/fnedf/fnedf/planner"
)

// admissionLoad leaves a set with short deadlines a chance on about its size's CPUs.
const admissionLoad = 0.7

// AdmissionPoint is what admitting one set costs.
type AdmissionPoint struct {
	Tasks                int
	Utilisation, Density float64
	CPUs                 int // the fewest that admit it
	// Search finds those CPUs, and Admit proves the set on them. Start also finds its
	// margins. Refuse is for one CPU fewer, with the remedies; it is 0 for none.
	Search, Admit, Start, Refuse time.Duration
}

// Admission times admission as a run does it, for one set of each size whose
// deadlines are uniform between the WCET and the period. It ignores Plans and Load.
func (p Planner) Admission(ctx context.Context) (points []AdmissionPoint, err error) {
	p = p.withDefaults()
	p.Load = admissionLoad
	if err := p.checkSizes(); err != nil {
		return nil, err
	}
	for _, size := range p.Sizes {
		sets, err := p.generate(size)
		if err != nil {
			return nil, err
		}
		tasks, random := sets[0], rand.New(rand.NewPCG(p.Seed, 0))
		for i, task := range tasks {
			tasks[i].Deadline = task.WCET + time.Duration(random.Int64N(int64(task.Period-task.WCET)+1)).Truncate(time.Microsecond)
		}
		point, err := timeAdmission(tasks)
		if err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		points = append(points, point)
		if p.Progress != nil {
			p.Progress(len(points), len(p.Sizes))
		}
	}
	return points, nil
}

func timeAdmission(tasks []planner.Task) (point AdmissionPoint, err error) {
	point.Tasks = len(tasks)
	for _, task := range tasks {
		point.Utilisation += float64(task.WCET) / float64(task.Period)
		point.Density += float64(task.WCET) / float64(task.Deadline)
	}
	timed := func(step func()) time.Duration {
		start := time.Now()
		if err == nil {
			step()
		}
		return time.Since(start)
	}
	config := planner.Config{Limit: planner.Limit{Runtime: 945 * time.Millisecond, Period: time.Second}, Margin: 2 * time.Millisecond}
	point.Search = timed(func() { config.CPUs, err = planner.FewestCPUs(tasks, config) })
	point.Admit = timed(func() { _, err = planner.Admit(tasks, config) })
	point.Start = timed(func() { _, err = planner.New(tasks, config) })
	point.CPUs = config.CPUs
	if config.CPUs > 1 {
		config.CPUs--
		point.Refuse = timed(func() { _, _ = planner.Admit(tasks, config) })
	}
	return point, err
}
