package planner_test

import (
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
)

// TestMain collects garbage less often, which would take a quarter of the tests' time.
func TestMain(m *testing.M) {
	debug.SetGCPercent(800)
	m.Run()
}

// ownSeeds gives the policy whose turn it is so many seeds that no other gets.
// The policies share most of their code, so the same sets would find less.
func ownSeeds(turn, count int) (seeds []uint64) {
	for i := range count {
		seeds = append(seeds, uint64(turn*count+i))
	}
	return seeds
}

func optimalPolicies() []planner.Policy {
	return slices.DeleteFunc(planner.Policies(), func(policy planner.Policy) bool { return policy == planner.GEDF })
}

// rounding is what a policy may gain or lose at each piece of a job.
func rounding(policy planner.Policy) time.Duration {
	if policy == planner.FnEDFContinuous || policy == planner.RUN || policy == planner.UEDF {
		return 2
	}
	return 0
}

// schedule is a plan up to a horizon, with what the validator needs to know.
type schedule struct {
	tasks   []planner.Admitted
	config  planner.Config
	slices  []planner.Slice
	horizon time.Duration
}

// planUntil collects whole windows, and checks what each promises by itself.
func planUntil(tasks []planner.Task, config planner.Config, horizon time.Duration) (schedule, error) {
	plan, err := planner.New(tasks, config)
	if err != nil {
		return schedule{}, err
	}
	s := schedule{tasks: plan.Tasks(), config: plan.Config()}
	for s.horizon < horizon {
		window, err := plan.Next()
		if err != nil {
			return s, err
		}
		if window.Start != s.horizon || window.End <= window.Start {
			return s, fmt.Errorf("window %v to %v follows %v", window.Start, window.End, s.horizon)
		}
		earliest := window.Start
		for _, slice := range window.Slices {
			if slice.Start < earliest || slice.End <= slice.Start || slice.End > window.End {
				return s, fmt.Errorf("%+v is out of place in the window %v to %v", slice, window.Start, window.End)
			}
			earliest = slice.Start
		}
		s.slices, s.horizon = append(s.slices, window.Slices...), window.End
	}
	return s, nil
}

var errMiss = errors.New("deadline missed")

func releaseOf(task planner.Task, job int64) time.Duration {
	switch {
	case task.Sporadic == nil:
		return task.Offset + time.Duration(job)*task.Period
	case job < int64(len(task.Sporadic.Releases)):
		return task.Sporadic.Releases[job]
	}
	return task.Release(job)
}

// validate shares no code with the planner. It reports a miss only if nothing
// else is wrong.
func (s schedule) validate() error {
	type jobID struct {
		task   int
		number int64
	}
	type progress struct{ got, pieces time.Duration }
	jobs := map[jobID]progress{}
	cpuFree, previous := make([]time.Duration, s.config.CPUs), make([]planner.Slice, len(s.tasks))
	for _, slice := range s.slices {
		if slice.CPU < 0 || slice.CPU >= len(cpuFree) || slice.Task < 0 || slice.Task >= len(s.tasks) || slice.Job < 0 {
			return fmt.Errorf("%+v names what is not there", slice)
		}
		task, last := &s.tasks[slice.Task], previous[slice.Task]
		if task.CPUs.Len() > 0 && !task.CPUs.Has(slice.CPU) {
			return fmt.Errorf("%+v is off its task's CPUs %s", slice, task.CPUs)
		}
		if slice.Start < cpuFree[slice.CPU] || slice.Start < last.End {
			return fmt.Errorf("%+v overlaps another slice", slice)
		}
		if release := releaseOf(task.Task, slice.Job); slice.Start < release || slice.End > release+task.Deadline {
			return fmt.Errorf("%+v lies outside its job's release and deadline", slice)
		}
		job := jobs[jobID{slice.Task, slice.Job}]
		if job.pieces == 0 || last.End != slice.Start || last.CPU != slice.CPU {
			job.pieces++
		}
		job.got += slice.End - slice.Start
		if job.got > task.Budget+rounding(s.config.Policy)*(job.pieces+1) {
			return fmt.Errorf("%+v exceeds its job's budget", slice)
		}
		jobs[jobID{slice.Task, slice.Job}], cpuFree[slice.CPU], previous[slice.Task] = job, slice.End, slice
	}
	for i, task := range s.tasks {
		for number := int64(0); releaseOf(task.Task, number)+task.Deadline <= s.horizon; number++ {
			if job := jobs[jobID{i, number}]; job.got < task.Budget-rounding(s.config.Policy)*(job.pieces+1) {
				return fmt.Errorf("%w: job %d of task %d got %v of %v", errMiss, number, i, job.got, task.Budget)
			}
		}
	}
	return nil
}

func (s schedule) counts() planner.Counts {
	var counter planner.Counter
	for _, slice := range s.slices {
		counter.Add(slice)
	}
	return counter.Counts
}

// family describes random task sets, in ticks.
type family struct {
	tick        time.Duration
	periods     []int64
	offsets     bool
	constrained bool
}

// draw adds tasks until their densities come to the load. Whatever is left at
// the end goes to a task of the longest period, so the load is met exactly
// when all deadlines divide that.
func (f family) draw(random *rand.Rand, load *big.Rat) []planner.Task {
	var tasks []planner.Task
	left, heaviest := new(big.Rat).Set(load), []float64{0.3, 1, 2}[random.IntN(3)]
	for last := false; !last; {
		period := f.periods[random.IntN(len(f.periods))]
		deadline := period
		if f.constrained {
			deadline = min(period, f.periods[random.IntN(len(f.periods))])
		}
		wcet := min(1+int64(random.Float64()*heaviest*float64(deadline)), deadline)
		last = big.NewRat(wcet, deadline).Cmp(left) >= 0
		if last {
			period, deadline = slices.Max(f.periods), slices.Max(f.periods)
			share := new(big.Int).Mul(left.Num(), big.NewInt(deadline))
			wcet = share.Quo(share, left.Denom()).Int64()
		}
		task := planner.Task{WCET: time.Duration(wcet) * f.tick, Period: time.Duration(period) * f.tick, Deadline: time.Duration(deadline) * f.tick}
		if f.offsets && random.IntN(2) == 0 {
			task.Offset = time.Duration(random.Int64N(2*period)) * f.tick
		}
		if wcet > 0 {
			tasks = append(tasks, task)
			left.Sub(left, big.NewRat(wcet, deadline))
		}
	}
	return tasks
}

func TestOptimalPoliciesMeetEveryDeadline(t *testing.T) {
	divisors := []int64{1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60}
	families := map[string]family{
		"synchronous": {tick: time.Millisecond, periods: divisors},
		"offsets":     {tick: time.Millisecond, periods: divisors, offsets: true},
		"constrained": {tick: time.Millisecond, periods: divisors, offsets: true, constrained: true},
		"primes":      {tick: time.Millisecond, periods: []int64{2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53}},
		"nanoseconds": {tick: 1, periods: []int64{2_500_000, 3_333_333, 7_000_003, 10_000_019, 14_285_714, 40_000_001}, offsets: true},
	}
	for turn, policy := range optimalPolicies() {
		for name, family := range families {
			if policy == planner.Offline && (name == "primes" || name == "nanoseconds") {
				continue // their hyperperiods are beyond its limit
			}
			t.Run(string(policy)+"/"+name, func(t *testing.T) {
				t.Parallel()
				for _, seed := range ownSeeds(turn, 12) {
					random := rand.New(rand.NewPCG(seed, 0))
					cpus := 1 + random.IntN(6)
					load := big.NewRat(int64(cpus), 1)
					if seed%4 == 0 {
						load = big.NewRat(int64(cpus)*(50+random.Int64N(50)), 100)
					}
					tasks := family.draw(random, load)
					for _, layout := range []planner.Layout{planner.Stable, planner.Wrap} {
						s, err := planUntil(tasks, planner.Config{CPUs: cpus, Policy: policy, Layout: layout}, 150*time.Millisecond)
						require.NoError(t, err, "seed %d, %s: %v", seed, layout, tasks)
						require.NoError(t, s.validate(), "seed %d, %s: %v", seed, layout, tasks)
					}
				}
			})
		}
	}
}

func TestTheValidatorFindsFaults(t *testing.T) {
	tasks := []planner.Task{{WCET: 20, Period: 30}, {WCET: 20, Period: 30}, {WCET: 20, Period: 30}}
	for want, spoil := range map[string]func(*schedule){
		"missed":   func(s *schedule) { s.slices[0].End-- },
		"overlaps": func(s *schedule) { s.slices[1].CPU = s.slices[0].CPU },
		"outside":  func(s *schedule) { s.slices[0].Job++ },
		"budget":   func(s *schedule) { s.tasks[0].Budget-- },
	} {
		s, err := planUntil(tasks, planner.Config{CPUs: 2}, 30)
		require.NoError(t, err)
		require.NoError(t, s.validate())
		spoil(&s)
		assert.ErrorContains(t, s.validate(), want)
	}
}
