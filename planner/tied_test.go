package planner_test

import (
	"math/big"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
)

func tiedTo(task planner.Task, cpus ...int) planner.Task {
	task.CPUs = affinity.Of(cpus...)
	return task
}

// tieSome ties about half of the tasks: most to one CPU, and the others to a few
// that may overlap freely. No CPU gets more than so much of their density.
func tieSome(random *rand.Rand, tasks []planner.Task, cpus int, most float64) {
	loads := make([]float64, cpus)
	for i, task := range tasks {
		cpu, density := random.IntN(cpus), densityOf(tasks[i:i+1])
		if random.IntN(2) == 0 || loads[cpu]+density > most {
			continue
		}
		loads[cpu] += density
		tasks[i] = tiedTo(task, cpu)
		if random.IntN(3) == 0 {
			tasks[i] = tiedTo(task, cpu, random.IntN(cpus), random.IntN(cpus))
		}
	}
}

func TestTiedTasksStayAndAllMeetTheirDeadlines(t *testing.T) {
	t.Parallel()
	families := []family{
		{tick: 100 * us, periods: []int64{50, 100, 200, 400}},
		{tick: ms, periods: []int64{4, 6, 10, 20, 60, 300}, offsets: true, constrained: true},
		{tick: us, periods: []int64{7_003, 10_019, 14_285, 33_333}, offsets: true},
	}
	const sets = 180
	var migrating, refused int
	for seed := range uint64(sets) {
		random := rand.New(rand.NewPCG(seed, 20))
		config := planner.Config{
			CPUs: 2 + random.IntN(4), Policy: graphPolicies[int(seed)%len(graphPolicies)],
			Layout: []planner.Layout{planner.Stable, planner.Wrap}[random.IntN(2)], Margin: time.Duration(random.IntN(2)) * 2 * ms,
		}
		perMille, kind := 800+random.Int64N(170), random.IntN(len(families))
		if config.Policy == planner.Offline {
			kind %= 2 // the last family's hyperperiods are beyond its limit
		}
		if random.IntN(2) == 0 {
			config.Limit, perMille = kernelLimit(), perMille*925/1000
		}
		tasks := families[kind].draw(random, big.NewRat(int64(config.CPUs)*perMille, 1000))
		tieSome(random, tasks, config.CPUs, 0.7)
		if _, err := planner.Admit(tasks, config); err != nil {
			require.ErrorContains(t, err, "unproved")
			refused++
		} else if mustPlan(t, tasks, config, 400*ms).counts().Migrations > 0 {
			migrating++
		}
	}
	assert.Greater(t, migrating, sets/5)
	assert.Less(t, refused, sets/20)
}

func TestLightTiedTasksBesideThreeThatMustMigrate(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		light    planner.Task
		overhead time.Duration
		margin   time.Duration // at least
		cuts     int64         // preemptions in 10ms, at most
	}{
		{timed(us, 200, 10_000, 10_000, 0), 30 * us, 1450 * us, 1},
		{timed(us, 500, 10_000, 10_000, 0), 100 * us, 980 * us, 1},
		{timed(us, 200, 5000, 5000, 0), 60 * us, 1100 * us, 2},
		{timed(us, 50, 1000, 1000, 0), 30 * us, 890 * us, 17},
		{timed(us, 200, 5000, 5000, 1_234), 60 * us, 1350 * us, 2},
		{timed(us, 300, 33_333, 33_333, 1_234), 60 * us, 1600 * us, 1},
	} {
		for _, policy := range flowPolicies() {
			tasks := append(inMicroseconds(5500, 10_000, 5500, 10_000, 5500, 10_000), tiedTo(c.light, 0), tiedTo(c.light, 1))
			config := asRun(2, policy)
			config.Overhead = c.overhead
			s := mustPlan(t, tasks, config, 1200*ms)
			assert.GreaterOrEqual(t, slices.Min(s.margins()), c.margin, "%s: %v", policy, c.light)
			assert.LessOrEqual(t, s.counts().Preemptions, 120*c.cuts, "%s: %v", policy, c.light)
			assert.EqualValues(t, 120, s.counts().Migrations, "%s: %v", policy, c.light)
		}
	}
}

func TestTiedStagesKeepTheirEdges(t *testing.T) {
	t.Parallel()
	const sets = 40
	admitted := 0
	for seed := range uint64(sets) {
		r := rand.New(rand.NewPCG(seed, 21))
		config := planner.Config{Policy: graphPolicies[r.IntN(len(graphPolicies))]}
		if seed%2 == 0 {
			config = likeARun(config.Policy)
		}
		config.CPUs = 2 + r.IntN(2)
		tasks := randomGraphs(r, float64(config.CPUs)*(0.3+0.4*r.Float64()), 5, []time.Duration{10 * ms, 20 * ms, 25 * ms})
		for range 3 {
			tasks[r.IntN(len(tasks))].CPUs = affinity.Of(r.IntN(config.CPUs))
		}
		if _, err := planner.Admit(tasks, config); err == nil {
			admitted++
			requireGraphPlan(t, tasks, config, 200*ms)
		}
	}
	assert.Greater(t, admitted, sets*3/4)
}

func TestATiedPipelineRunsBackToBack(t *testing.T) {
	tasks := pipelineBesideLoops(2500 * us)
	tasks[0], tasks[2] = tiedTo(tasks[0], 1), tiedTo(tasks[2], 0)
	s := requireGraphPlan(t, tasks, likeARun(planner.FnEDF), 200*ms)
	assert.Equal(t, 1930*us, s.worstResponse(2))
}

func TestGraphsTakeTurnsOnTheCPUThatTheyShare(t *testing.T) {
	// One graph must wait for the other's tied stage, which leaves it no slack.
	var tasks []planner.Task
	for _, name := range []string{"left", "right"} {
		tasks = append(tasks, tiedTo(root(name, 3*ms, 10*ms), 1), stage("", 4*ms, name))
	}
	requireGraphPlan(t, tasks, planner.Config{CPUs: 2}, 50*ms)
}

func TestAMaskOfAllCPUsChangesNothing(t *testing.T) {
	free := inMilliseconds(2, 3, 2, 3, 4, 6)
	masked := slices.Clone(free)
	masked[1] = tiedTo(masked[1], 0, 1)
	for _, policy := range optimalPolicies() {
		config := planner.Config{CPUs: 2, Policy: policy}
		assert.Equal(t, mustPlan(t, free, config, 30*ms).slices, mustPlan(t, masked, config, 30*ms).slices, policy)
	}
}

func TestMasksThatCannotBePlannedAreRefused(t *testing.T) {
	light, half := root("light", ms, 10*ms), root("half", 6*ms, 10*ms)
	urgent := planner.Task{Name: "urgent", WCET: 2 * ms, Deadline: 2 * ms, Period: 10 * ms}
	event := planner.Task{Name: "event", WCET: ms, Period: 10 * ms, Sporadic: &planner.Sporadic{MaxPeriod: 20 * ms}}
	fast := timed(us, 55, 100, 100, 0)
	for _, c := range []struct {
		tasks  []planner.Task
		config planner.Config
		kind   error
		about  int
		want   string
	}{
		{[]planner.Task{half, tiedTo(light, 1, 2)}, planner.Config{CPUs: 2}, planner.ErrInvalid, 1, "CPUs 1-2, but the plan has only 2 CPUs.*use 3 CPUs"},
		{[]planner.Task{half, tiedTo(light, 0)}, planner.Config{CPUs: 2, Policy: planner.BF}, planner.ErrInvalid, 1, "policy bf does not take.*fn-edf"},
		{[]planner.Task{half, tiedTo(light, 0)}, planner.Config{CPUs: 2, Policy: planner.GEDF}, planner.ErrInvalid, 1, "policy g-edf does not take"},
		{[]planner.Task{event, tiedTo(light, 0)}, planner.Config{CPUs: 2, Policy: planner.UEDF}, planner.ErrInvalid, 1, "no policy takes both"},
		{
			[]planner.Task{light, tiedTo(root("", 5*ms, 10*ms), 1), tiedTo(half, 1)}, planner.Config{CPUs: 3}, planner.ErrInadmissible, 2,
			`tied to CPU 1, it is impossible: its utilisation is 1.100, more than 1 CPU; give task "half" other cpus than 1, or use option Scale 0.909$`,
		},
		{
			[]planner.Task{tiedTo(half, 0), tiedTo(root("", 7*ms, 10*ms), 0, 2), tiedTo(half, 2)}, asRun(4, ""), planner.ErrInadmissible, 1,
			"tied to CPUs 0,2, it is impossible: its utilisation is 1.9000, but the kernel's real-time limit",
		},
		{[]planner.Task{light, tiedTo(urgent, 0), tiedTo(urgent, 0)}, planner.Config{CPUs: 2}, planner.ErrInadmissible, 1, "CPU 0, it is impossible: 4ms of work"},
		// The long job would have to change CPUs thousands of times.
		{[]planner.Task{root("", 800*ms, time.Second), tiedTo(fast, 0), tiedTo(fast, 1)}, planner.Config{CPUs: 2}, planner.ErrInadmissible, 1, "unproved.*use 3 CPUs"},
	} {
		_, err := planner.New(c.tasks, c.config)
		require.ErrorIs(t, err, c.kind, c.want)
		assert.Regexp(t, c.want, err.Error())
		about, _ := taskerr.Index(err)
		assert.Equal(t, c.about, about, c.want)

		c.config.CPUs = 0
		_, err = planner.Admit(c.tasks, c.config)
		assert.NoError(t, err)
	}
}

func TestTheFewestCPUsReachEveryMask(t *testing.T) {
	light := root("light", ms, 10*ms)
	cpus, err := planner.FewestCPUs([]planner.Task{light, tiedTo(light, 2, 5)}, planner.Config{})
	require.NoError(t, err)
	assert.Equal(t, 6, cpus)

	_, err = planner.FewestCPUs([]planner.Task{tiedTo(light, 1)}, planner.Config{Policy: planner.BF})
	assert.ErrorIs(t, err, planner.ErrInvalid)
	_, err = planner.FewestCPUs(slices.Repeat([]planner.Task{tiedTo(light, 1)}, 11), planner.Config{})
	assert.ErrorIs(t, err, planner.ErrInadmissible)
}

func TestRemediesHoldWithMasks(t *testing.T) {
	t.Parallel()
	more, smaller := regexp.MustCompile(`use (\d+) CPUs`), regexp.MustCompile(`option Scale (\S+)$`)
	withCPUs := 0
	for seed := range uint64(12) {
		random, config := rand.New(rand.NewPCG(seed, 22)), asRun(2, planner.FnEDF)
		tasks := family{tick: ms, periods: []int64{5, 10, 20}}.draw(random, big.NewRat(21, 10))
		tieSome(random, tasks, 2, 1.5)
		_, refusal := planner.Admit(tasks, config)
		require.ErrorIs(t, refusal, planner.ErrInadmissible)
		if found := more.FindStringSubmatch(refusal.Error()); found != nil {
			withCPUs++
			cpus, _ := strconv.Atoi(found[1])
			mustPlan(t, tasks, asRun(cpus, planner.FnEDF), 50*ms)
		}
		config.Scale, _ = strconv.ParseFloat(smaller.FindStringSubmatch(refusal.Error())[1], 64)
		mustPlan(t, tasks, config, 50*ms)
	}
	assert.Greater(t, withCPUs, 3)
}
