package dispatcher

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/measure/reaction"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

const (
	defaultLoad  = 0.9
	maxEarlyWake = time.Millisecond
	// maxTasks keeps clear of Go's limit of 10,000 threads.
	maxTasks = 4096
	// minPeriod leaves time to dispatch a job.
	minPeriod = 20 * time.Microsecond
)

// validate refuses what cannot run, before anything starts, and fills in defaults.
func (c *Config) validate() error {
	c.Dispatch = cmp.Or(c.Dispatch, Elastic)
	var err error
	switch {
	case (c.Plan == nil) == (c.Kernel == "") || c.Plan == nil && policies[c.Kernel] == nil:
		err = errors.New("give either a plan or one of the kernel's policies")
	case len(c.Tasks) == 0 || len(c.Tasks) > maxTasks:
		err = fmt.Errorf("a run takes 1 to %d tasks, not %d", maxTasks, len(c.Tasks))
	case c.CPUs.Len() == 0:
		err = errors.New("give at least one worker CPU")
	case c.PlannerCPU.Len() > 1:
		err = fmt.Errorf("the planner takes one CPU, not %s", c.PlannerCPU)
	case c.PlannerCPU.Without(c.CPUs) != c.PlannerCPU:
		err = option.Errorf("CPU %s cannot be both a worker's and the planner's own: choose another, or %s", c.PlannerCPU, option.SharedPlanner)
	case c.Priority != 0 && (c.Priority < machine.LeastPriority || c.Priority > 99):
		err = fmt.Errorf("priority %d is out of range: use %d to 99", c.Priority, machine.LeastPriority)
	case c.Dispatch != Elastic && c.Dispatch != Timed:
		err = fmt.Errorf("unknown dispatch %q: use %s or %s", c.Dispatch, Elastic, Timed)
	case c.Duration < 0:
		err = fmt.Errorf("the duration must be positive, not %v", c.Duration)
	case c.EarlyWake < 0 || c.EarlyWake > maxEarlyWake:
		err = fmt.Errorf("an early wake of %v is out of range: use 0 to %v", c.EarlyWake, maxEarlyWake)
	default:
		err = workloads.Synthetic{Load: c.Load}.Validate()
	}
	c.Tasks = slices.Clone(c.Tasks)
	for i := 0; i < len(c.Tasks) && err == nil; i++ {
		err = c.about(i, cmp.Or(c.validateTask(&c.Tasks[i]), c.validateSharing(i)))
	}
	if err == nil {
		err = c.validatePlaces()
	}
	if err != nil {
		return fmt.Errorf("%w: %w", planner.ErrInvalid, err)
	}
	if i, err := reaction.Check(c.Chains, c.admitted()); err != nil {
		return fmt.Errorf("%w: chain %q: %w", planner.ErrInvalid, c.Chains[i].Name, err)
	}
	return nil
}

func (c *Config) validateTask(t *Task) error {
	if t.WCET <= 0 || t.Budget <= 0 || t.Deadline <= 0 || t.Deadline > t.Period || t.Offset < 0 || max(t.Period, t.Offset) > math.MaxInt64/1024 {
		return errors.New("its times are out of range: pass it through planner.Admit")
	}
	if t.Sporadic != nil && c.Kernel != "" {
		return fmt.Errorf("it is sporadic, which %s does not take: give a plan", c.Kernel)
	}
	if t.Period < minPeriod {
		return option.Errorf("a period of %v is too short to dispatch: use at least %v, or check %s", t.Period, minPeriod, option.Unit)
	}
	if t.Overrun != "" && t.Overrun != workloads.Drop && t.Overrun != workloads.Continue {
		return fmt.Errorf("unknown overrun %q: use drop or continue", t.Overrun)
	}
	if t.Work == nil {
		t.Work = workloads.Synthetic{}
	}
	switch work := t.Work.(type) {
	case workloads.Synthetic:
		work.Load = cmp.Or(work.Load, c.Load, defaultLoad)
		t.Work = work
		return work.Validate()
	case workloads.Func:
		if work == nil {
			return errors.New("its function is nil")
		}
		return nil
	case workloads.Program:
		return c.validateProgram(t, work)
	}
	return fmt.Errorf("pass its workload by value, not as a %T", t.Work)
}

func (c *Config) validateProgram(t *Task, work workloads.Program) error {
	t.Own = cmp.Or(t.Own, t.Admitted)
	switch traits := kind.Of(work); {
	case len(work.Command) == 0 && work.PID == 0:
		return errors.New("its command is empty")
	case t.Overrun == workloads.Drop && !work.Reserve:
		return errors.New("nothing can make a program drop a job: leave overrun out")
	case work.Wakes == "" && work.Thread != "":
		return errors.New("only a program that wakes itself can name a thread: set Wakes")
	case work.Wakes == "":
	case !traits.WakesItself():
		return fmt.Errorf("unknown way to wake %q: use timer or event", work.Wakes)
	case work.Reserve || t.Sporadic != nil || t.Own.Sporadic != nil:
		return errors.New("a program that wakes itself can be neither reserved nor given releases")
	case t.Own.Period <= 0 || t.Own.Deadline <= 0 || t.Own.Budget <= 0:
		return errors.New("its own times are out of range: pass them through planner.Admit")
	case traits.Phased && c.Plan != nil && c.Replan == nil:
		return errors.New("a timer task's phase is known only once it has started: set Replan")
	}
	t.Overrun = workloads.Continue
	if work.Reserve {
		t.Overrun = workloads.Drop
	}
	if err := program.Check(work); err != nil || work.PID != 0 {
		return err
	}
	path := work.Command[0]
	if strings.Contains(path, "/") && !filepath.IsAbs(path) {
		path, _ = filepath.Abs(filepath.Join(work.Dir, path)) // "" is not found either
	}
	if _, err := exec.LookPath(path); err != nil {
		return fmt.Errorf("%w: name an executable, and each argument as an item of its own, since no shell reads the command", err)
	}
	return nil
}
