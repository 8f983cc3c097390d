package planner

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner/internal/layout"
	"github.com/fnedf/fnedf/planner/internal/spread"
)

// Sporadic says when a sporadic task releases its jobs: by Releases, or by
// MaxPeriod. It must not change while a plan or a run uses it.
//
// FnEDFContinuous, UEDF and GEDF take such tasks. They learn of a release only
// when it happens, and keep the task's share free until then.
type Sporadic struct {
	// Releases are the instants of all jobs, from 0 and at least Period apart.
	Releases []time.Duration `json:"listed_ns,omitempty"`
	// MaxPeriod has releases drawn without end, the first at Offset. Each gap is
	// uniform from Period up to this.
	MaxPeriod time.Duration `json:"max_period_ns,omitempty"`
	Seed      uint64        `json:"seed,omitempty,string"` // picks the gaps
}

// fault says what is wrong with a task's releases, if anything.
func (s *Sporadic) fault(t Task) error {
	switch {
	case s == nil:
	case len(s.Releases) > 0 && s.MaxPeriod != 0:
		return errors.New("its releases are either listed or drawn up to a longest period; leave one of the two out")
	case len(s.Releases) == 0 && s.MaxPeriod == 0:
		return errors.New("a sporadic task needs a list of releases, or a longest period")
	case len(s.Releases) == 0 && (s.MaxPeriod < t.Period || s.MaxPeriod > maxTime):
		return fmt.Errorf("the longest period must be from the period %v to %v, not %v", t.Period, maxTime, s.MaxPeriod)
	case len(s.Releases) > 0 && t.Offset != 0:
		return errors.New("listed releases count from the start; add the offset to each, and leave it out")
	default:
		for i, release := range s.Releases {
			if release < 0 || release > maxTime {
				return fmt.Errorf("a release must be from 0s to %v, not %v", maxTime, release)
			}
			if i > 0 && release-s.Releases[i-1] < t.Period {
				return fmt.Errorf("the release at %v follows the one at %v; list them in order, at least the period %v apart", release, s.Releases[i-1], t.Period)
			}
		}
	}
	return nil
}

// firstSporadic returns the index of a sporadic task, or -1.
func firstSporadic(tasks []Admitted) int {
	return slices.IndexFunc(tasks, func(task Admitted) bool { return task.Sporadic != nil })
}

// admitSporadic refuses sporadic tasks unless the policy takes them. If it does,
// their densities must fit: any other proof counts on known releases.
func (s *taskSet) admitSporadic() error {
	i := firstSporadic(s.tasks)
	if i < 0 {
		return nil
	}
	if name := s.policy.name; name == FnEDFContinuous || name == UEDF || name == GEDF {
		s.policy.pastDensity = false
		return nil
	}
	return taskerr.About(i, invalidf("%s is sporadic, which policy %s does not take; set %s to %s, %s or %s",
		s.tasks[i].label(i), s.policy.name, option.Policy, FnEDFContinuous, UEDF, GEDF))
}

// imbalanceShare is the part of the debt by which a balancer lets two CPUs differ. A CPU
// can owe twice that beyond the half that frames run up, so it must be under a quarter.
const imbalanceShare = 5

// balanceIdle starts the policy behind a balancer, since a spreader would read
// releases that have not happened.
func (s *taskSet) balanceIdle() (scheduler, error) {
	// Frames of half the length run up half the debt, and leave the rest to the balancer.
	whole := s.config.Limit.frame()
	half := frame{whole.length / 2, whole.quota / 2}
	var work time.Duration
	for _, task := range s.tasks {
		work += task.mostWork(half.length)
	}
	tasks := s.tasks
	if work > time.Duration(s.config.CPUs)*(half.length-half.quota) {
		tasks, _ = s.withFillers(half)
	}
	policy, err := s.policy.build(tasks, s.config)
	if err != nil {
		return nil, err
	}
	lanes := spread.NewBalancer(s.config.CPUs, half.length, half.quota, s.config.Limit.debt()/imbalanceShare)
	return &balanced{policy: policy, tasks: len(s.tasks), lanes: lanes, watch: newStopwatch()}, nil
}

// balanced passes on a policy's plan with its idle time evened out over the CPUs.
type balanced struct {
	policy scheduler
	tasks  int // any further ones are fillers, whose time is idle
	lanes  *spread.Balancer
	watch  stopwatch
}

func (b *balanced) next(window *Window) error {
	if err := b.policy.next(window); err != nil {
		return err
	}
	b.watch.lap()
	for _, slice := range window.Slices {
		if slice.Task < b.tasks {
			b.lanes.Add(layout.Slice(slice))
		}
	}
	window.Slices = window.Slices[:0]
	window.add(b.lanes.Place(window.Start, window.End))
	window.LayoutTime += b.watch.lap()
	return nil
}
