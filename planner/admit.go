package planner

import (
	"cmp"
	"math/big"
	"sort"
	"strconv"
	"time"

	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner/internal/witness"
)

// Admit validates the tasks, works out their budgets and proves that they fit
// config.CPUs. With CPUs 0 it leaves out that proof. Its errors wrap ErrInvalid
// or ErrInadmissible.
//
// Any policy takes tasks whose densities (budget over deadline) fit. The discrete
// flow policies also take those for which a bounded search finds a schedule, and
// only they and Offline take tasks with After, or tasks tied to CPUs.
//
// It takes up to 8,192 tasks and 1,024 CPUs, and times of up to 24 hours.
func Admit(tasks []Task, config Config) ([]Admitted, error) {
	set, err := admit(tasks, config)
	if err != nil {
		return nil, err
	}
	return set.tasks, nil
}

// FewestCPUs returns the fewest CPUs that the tasks fit, whatever config.CPUs
// says. For a policy that takes any load, it is what an optimal one would need.
// It is more than the highest CPU that any task names.
func FewestCPUs(tasks []Task, config Config) (int, error) {
	config.CPUs = 0
	set, err := admit(tasks, config)
	if err != nil {
		return 0, err
	}
	cpus, found := set.fewestCPUs(1, set.effort())
	if !found {
		set.config.CPUs = maxCPUs
		if err := set.admitMasks(); err != nil {
			return 0, err
		}
		_, err := set.proveWithinLimit(maxCPUs, set.effort())
		return 0, set.overload(err)
	}
	return cpus, nil
}

// taskSet is a valid set of tasks, with their budgets.
type taskSet struct {
	given     []Task
	givenTick time.Duration
	tasks     []Admitted
	config    Config
	policy    policyEntry
	proof     proof // that they fit config.CPUs
	edges     edges
	// held is the margin that each task's deadline already includes, if any does.
	held []time.Duration
}

// with returns the set with other tasks, on so many CPUs.
func (s taskSet) with(tasks []Admitted, cpus int) *taskSet {
	s.tasks, s.config.CPUs, s.proof = tasks, cpus, proof{}
	return &s
}

func admit(tasks []Task, config Config) (*taskSet, error) {
	config, policy, err := config.validated()
	if err != nil {
		return nil, err
	}
	if config.forARun() {
		policy = policy.inARun(config.Layout)
	}
	tasks, edges, err := resolve(tasks)
	if err != nil {
		return nil, err
	}
	if err := validateTasks(tasks, edges.order, config.Tick); err != nil {
		return nil, err
	}
	set := taskSet{given: tasks, givenTick: config.Tick, edges: edges, config: config, policy: policy}.scaled(config.Scale)
	if err := set.admitGraphs(); err != nil {
		return nil, err
	}
	if err := set.admitMasks(); err != nil {
		return nil, err
	}
	if err := set.admitSporadic(); err != nil {
		return nil, err
	}
	if err := set.checkFrameJobs(); err != nil {
		return nil, err
	}
	if i := set.firstTooLong(); i >= 0 {
		return nil, taskerr.About(i, set.tooLong(i))
	}
	if err := set.checkPaths(); err != nil {
		return nil, err
	}
	if err := set.checkRounding(); err != nil {
		return nil, err
	}
	if config.CPUs > 0 && (!policy.bestEffort || config.Limit.binds()) {
		set.proof, err = set.proveWithinLimit(config.CPUs, set.effort())
		if err != nil {
			return nil, set.overload(err)
		}
	}
	return set, nil
}

// scaled returns the set with the budgets and the tick that a scale gives.
func (s taskSet) scaled(scale float64) *taskSet {
	// The scale counts as the decimal it was written as: 0.1 of 30ms is 3ms,
	// and not a nanosecond more.
	factor, _ := new(big.Rat).SetString(strconv.FormatFloat(scale, 'g', -1, 64))
	s.tasks = make([]Admitted, len(s.given))
	common := s.config.Overhead
	for i, task := range s.given {
		task.WCET, task.Deadline = scaleUp(task.WCET, factor), cmp.Or(task.Deadline, task.Period)
		s.tasks[i].Task = task
		common = periods.GCD(common, task.WCET, task.Period, task.Deadline, task.Offset, task.Blocking)
	}
	tick := cmp.Or(s.givenTick, common)
	s.config.Scale, s.config.Tick = scale, tick
	for i := range s.tasks {
		s.tasks[i].Budget = periods.RoundUp(s.tasks[i].WCET+s.tasks[i].Blocking+s.config.Overhead, tick)
	}
	return &s
}

// scaleUp rounds up to a nanosecond, and stops just past maxTime.
func scaleUp(wcet time.Duration, factor *big.Rat) time.Duration {
	product := big.NewInt(int64(wcet))
	product.Div(product.Mul(product.Neg(product), factor.Num()), factor.Denom())
	if !product.Neg(product).IsInt64() {
		return maxTime + 1
	}
	return min(time.Duration(product.Int64()), maxTime+1)
}

// firstTooLong finds a task that even a CPU of its own cannot serve, or is -1.
func (s *taskSet) firstTooLong() int {
	for i, task := range s.tasks {
		if task.Budget > task.Deadline {
			return i
		}
	}
	return -1
}

// fits is the admission test.
func (s *taskSet) fits(cpus int, effort witness.Effort) bool {
	if s.firstTooLong() >= 0 {
		return false
	}
	_, err := s.proveWithinLimit(cpus, effort)
	return err == nil
}

// fewestCPUs searches between what the utilisation and the density call for.
func (s *taskSet) fewestCPUs(least int, effort witness.Effort) (cpus int, found bool) {
	first := func(from, to int, enough func(cpus int) bool) int {
		return from + sort.Search(to-from, func(i int) bool { return enough(from + i) })
	}
	named, _ := s.reach()
	least = first(max(least, named), maxCPUs+1, func(cpus int) bool { return s.ratesFit(Admitted.utilisation, cpus) })
	most := first(least, maxCPUs+1, func(cpus int) bool { return s.ratesFit(Admitted.density, cpus) })
	if s.edges.any() || named > 0 {
		// Densities say nothing of a graph or a mask, so the search doubles its reach.
		most = least
		for step := 1; most <= maxCPUs && !s.fits(most, effort); step *= 2 {
			least, most = most+1, min(most+step, maxCPUs+1)
		}
	}
	cpus = first(least, most, func(cpus int) bool { return s.fits(cpus, effort) })
	return cpus, cpus <= maxCPUs
}
