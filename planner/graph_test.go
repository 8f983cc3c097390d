package planner_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
)

const us, ms = time.Microsecond, time.Millisecond

var graphPolicies = []planner.Policy{planner.FnEDF, planner.FnSticky, planner.FnClustered, planner.FnIdle, planner.MaxFlow, planner.Offline}

func likeARun(policy planner.Policy) planner.Config {
	config := asRun(2, policy)
	config.Overhead = 60 * us
	return config
}

func root(name string, wcet, period time.Duration) planner.Task {
	return planner.Task{Name: name, WCET: wcet, Period: period}
}

func stage(name string, wcet time.Duration, after ...string) planner.Task {
	return planner.Task{Name: name, WCET: wcet, After: &after}
}

// spans returns each task's jobs, from the first start to the last end, and with the last CPU.
func (s schedule) spans() [][]planner.Slice {
	jobs := make([][]planner.Slice, len(s.tasks))
	for _, slice := range s.slices {
		if own := jobs[slice.Task]; int(slice.Job) < len(own) {
			slice.Start = own[slice.Job].Start
			own[slice.Job] = slice
		} else {
			jobs[slice.Task] = append(own, slice)
		}
	}
	return jobs
}

func requireGraphPlan(t *testing.T, tasks []planner.Task, config planner.Config, horizon time.Duration) schedule {
	t.Helper()
	s, err := planUntil(tasks, config, horizon)
	require.NoError(t, err)
	require.NoError(t, s.validate())
	if config.Limit != (planner.Limit{}) {
		require.NoError(t, s.keepsLimit())
	}
	spans := s.spans()
	for task, predecessors := range precedence.Of(s.tasks) {
		for _, before := range predecessors {
			for job, span := range spans[task] {
				if job >= len(spans[before]) || spans[before][job].End > span.Start {
					require.Failf(t, "broken edge", "%+v starts before task %d has ended", span, before)
				}
			}
		}
	}
	return s
}

// worstResponse returns the longest time from a release of the task to that job's end.
func (s schedule) worstResponse(task int) (worst time.Duration) {
	for job, span := range s.spans()[task] {
		worst = max(worst, span.End-s.tasks[task].Release(int64(job)))
	}
	return worst
}

// randomGraphs draws graphs of up to so many tasks, until they come to the load.
func randomGraphs(r *rand.Rand, load float64, size int, periods []time.Duration) (tasks []planner.Task) {
	for load > 0.05 {
		period, first, count := periods[r.IntN(len(periods))], len(tasks), 1+r.IntN(size)
		share := min(load, 0.1+0.8*r.Float64())
		load -= share
		for i := range count {
			task := root(fmt.Sprint("t", first+i), time.Duration((0.5+r.Float64())*share*float64(period)/float64(count)).Truncate(10*us)+10*us, period)
			var after []string
			for range min(i, r.IntN(4)) {
				after = append(after, tasks[first+r.IntN(i)].Name)
			}
			if after != nil {
				task.After, task.Period = &after, 0
			} else if r.IntN(2) == 0 {
				task.Offset = time.Duration(r.Int64N(int64(period) * int64(1+r.IntN(3)) / 2))
			}
			if r.IntN(5) == 0 {
				task.Deadline = period * time.Duration(6+r.IntN(4)) / 10
			}
			tasks = append(tasks, task)
		}
	}
	r.Shuffle(len(tasks), func(a, b int) { tasks[a], tasks[b] = tasks[b], tasks[a] })
	return tasks
}

func TestNoPlanBreaksAnEdgeOrADeadline(t *testing.T) {
	for _, policy := range graphPolicies {
		t.Run(string(policy), func(t *testing.T) {
			t.Parallel()
			const sets = 28
			admitted := 0
			for seed := range uint64(sets) {
				r := rand.New(rand.NewPCG(seed, uint64(len(policy))))
				config, periods := planner.Config{Policy: policy}, []time.Duration{10 * ms, 20 * ms, 25 * ms, 50 * ms}
				if seed%2 == 0 {
					config = likeARun(policy)
				}
				if seed%5 == 0 && policy != planner.Offline {
					periods = []time.Duration{10_007 * us, 21_333 * us, 33_331 * us}
				}
				config.CPUs, config.Layout = 1+r.IntN(3), []planner.Layout{planner.Stable, planner.Wrap}[r.IntN(2)]
				tasks := randomGraphs(r, float64(config.CPUs)*(0.4+0.45*r.Float64()), 7, periods)
				if _, err := planner.Admit(tasks, config); err != nil {
					continue
				}
				admitted++
				t.Run(fmt.Sprint(seed), func(t *testing.T) { requireGraphPlan(t, tasks, config, 400*ms) })
			}
			require.Greater(t, admitted, sets*3/4)
		})
	}
}

// longestPathFirst is a plain list schedule of one job of each task, which must
// come after their predecessors. It returns when the last ends.
func longestPathFirst(tasks []planner.Admitted, cpus int) (last time.Duration) {
	after, path := precedence.Of(tasks), make([]time.Duration, len(tasks))
	for i := range slices.Backward(tasks) {
		path[i] += tasks[i].WCET
		for _, before := range after[i] {
			path[before] = max(path[before], path[i])
		}
	}
	ends := map[int]time.Duration{}
	for now := time.Duration(0); len(ends) < len(tasks); now += us {
		busy, ready := 0, []int{}
		for i := range tasks {
			pending := func(before int) bool { return ends[before] == 0 || ends[before] > now }
			if ends[i] > now {
				busy++
			} else if ends[i] == 0 && !slices.ContainsFunc(after[i], pending) {
				ready = append(ready, i)
			}
		}
		slices.SortStableFunc(ready, func(a, b int) int { return cmp.Compare(path[b], path[a]) })
		for _, i := range ready[:min(len(ready), cpus-busy)] {
			ends[i] = now + tasks[i].WCET
			last = max(last, ends[i])
		}
	}
	return last
}

func TestAdmissionTakesWhatAListScheduleFits(t *testing.T) {
	for seed := range uint64(150) {
		r := rand.New(rand.NewPCG(seed, 2))
		cpus, tasks := 2+r.IntN(3), []planner.Task{root("0", 5*us, time.Second)}
		for i := range 5 + r.IntN(20) {
			tasks = append(tasks, stage(fmt.Sprint(i+1), time.Duration(1+r.IntN(30))*us, fmt.Sprint(r.IntN(i+1)), fmt.Sprint(r.IntN(i+1))))
		}
		admitted, err := planner.Admit(tasks, planner.Config{})
		require.NoError(t, err)
		tasks[0].Period = longestPathFirst(admitted, cpus)
		requireGraphPlan(t, tasks, planner.Config{CPUs: cpus}, 2*tasks[0].Period)
	}
}

func pipelineBesideLoops(deadline time.Duration) []planner.Task {
	tasks := []planner.Task{root("sense", 375*us, 10*ms), stage("filter", ms, "sense"), stage("act", 375*us, "filter")}
	tasks[2].Deadline = deadline
	return append(tasks, slices.Repeat([]planner.Task{{WCET: 5300 * us, Period: 10 * ms}}, 3)...)
}

func TestAPipelineRunsBackToBackOnOneCPU(t *testing.T) {
	for _, policy := range graphPolicies {
		for _, deadline := range []time.Duration{0, 2500 * us} {
			for _, phase := range []time.Duration{0, 6_123_457} {
				tasks := pipelineBesideLoops(deadline)
				tasks[0].Offset = phase
				s := requireGraphPlan(t, tasks, likeARun(policy), 2*time.Second)
				assert.Equal(t, 1930*us, s.worstResponse(2), policy)
				spans, moves := s.spans(), 0
				for job, act := range spans[2] {
					if spans[0][job].CPU != act.CPU || spans[1][job].CPU != act.CPU {
						moves++
					}
				}
				assert.Zero(t, moves, "%s %v %v", policy, deadline, phase)
				for loop := 3; loop < len(tasks); loop++ {
					assert.LessOrEqual(t, s.worstResponse(loop), 9500*us, "the loops keep a margin under %s", policy)
				}
			}
		}
	}
}

// drivingStack has the end of its hot path first.
func drivingStack(w time.Duration) []planner.Task {
	const sensor = 100 * us
	tasks := []planner.Task{
		stage("collision", w, "cluster"), stage("cluster", w, "ground"), stage("ground", w, "fusion"), stage("voxel", w, "fusion"),
		stage("fusion", w, "tfront", "trear"), stage("tfront", w, "front"), stage("trear", w, "rear"),
		root("front", sensor, 100*ms), root("rear", sensor, 100*ms),
		root("behavior", w, 100*ms), stage("mpc", w, "behavior"), stage("vehicle", w, "mpc"),
		root("map", sensor, 120*ms), stage("loader", w, "map"), stage("ndt", w, "loader"), stage("global", w, "ndt"),
		stage("lanelet", w, "global"), stage("parking", w, "lanelet"), stage("lane", w, "lanelet"),
		root("settings", sensor, 25*ms), stage("intersect", w, "settings"),
	}
	tasks[0].Deadline = 5 * w * 105 / 100
	return tasks
}

func TestADrivingStackFitsTwoCPUsAtAnyPhases(t *testing.T) {
	for _, w := range []time.Duration{8 * ms, 9 * ms} {
		for seed := range uint64(18) {
			tasks, r := drivingStack(w), rand.New(rand.NewPCG(seed, 3))
			for i := range tasks {
				if tasks[i].After == nil && seed >= uint64(len(graphPolicies)) {
					tasks[i].Offset = time.Duration(r.Int64N(int64(tasks[i].Period)))
				}
			}
			t.Run(fmt.Sprint(w, "/", seed), func(t *testing.T) {
				s := requireGraphPlan(t, tasks, likeARun(graphPolicies[int(seed)%len(graphPolicies)]), 2*time.Second)
				assert.Equal(t, 160*us+5*(w+60*us), s.worstResponse(0), "the hot path runs back to back")
			})
		}
	}
}

func TestAStageInheritsItsPeriodAndItsLatestRelease(t *testing.T) {
	tasks := []planner.Task{stage("last", ms, "join"), stage("join", ms, "a", "b", "a"), root("a", ms, 10*ms), root("b", ms, 10*ms)}
	tasks[2].Offset, tasks[3].Offset = 7*ms, 3*ms
	admitted, err := planner.Admit(tasks, planner.Config{CPUs: 1})
	require.NoError(t, err)
	assert.Equal(t, 27*ms, admitted[0].Release(2))
	assert.Equal(t, 10*ms, admitted[0].Deadline)
	assert.Equal(t, [][]int{{1}, {2, 3}, nil, nil}, precedence.Of(admitted))
	assert.Zero(t, tasks[0].Period, "the caller's tasks are left as they were")
}

func TestBadGraphsAreRefusedWithTheRemedy(t *testing.T) {
	sporadic := &planner.Sporadic{MaxPeriod: 20 * ms}
	for want, bad := range map[string]struct {
		task  int
		spoil func(tasks []planner.Task)
	}{
		`cycle "a" -> "b" -> "c" -> "a"; take one`: {0, func(t []planner.Task) { t[0].After = &[]string{"c"} }},
		`cycle "b" -> "b"`:                         {1, func(t []planner.Task) { t[1].After = &[]string{"b"} }},
		`"x", but no task has that name; correct`:  {2, func(t []planner.Task) { t[2].After = &[]string{"x"} }},
		`"a", but 2 tasks have that name; give`:    {1, func(t []planner.Task) { t[3].Name = "a" }},
		`its period is 5ms, but it comes after`:    {1, func(t []planner.Task) { t[1].Period = 5 * ms }},
		`and "d", of period 20ms; give both`:       {2, func(t []planner.Task) { t[2].After = &[]string{"b", "d"} }},
		`takes no offset; give`:                    {2, func(t []planner.Task) { t[2].Offset = ms }},
		`it cannot be sporadic; leave`:             {2, func(t []planner.Task) { t[2].Sporadic = sporadic }},
		`"a", which is sporadic; make`:             {1, func(t []planner.Task) { t[0].Sporadic = sporadic }},
		`no policy takes both`:                     {3, func(t []planner.Task) { t[3].Sporadic = sporadic }},
		`the period must be`:                       {0, func(t []planner.Task) { t[0].Period = 0 }},
		`the path "a" -> "b" -> "c" ends 3ms after its release at best, but task "c" has a deadline of 2ms; shorten`: {
			2, func(t []planner.Task) { t[2].Deadline = 2 * ms },
		},
	} {
		tasks := []planner.Task{root("a", ms, 10*ms), stage("b", ms, "a"), stage("c", ms, "b"), root("d", ms, 20*ms)}
		bad.spoil(tasks)
		_, err := planner.New(tasks, planner.Config{CPUs: 2})
		require.ErrorContains(t, err, want)
		index, found := taskerr.Index(err)
		assert.True(t, found && index == bad.task, "%v is about task %d", err, index)
	}
}

func TestOtherPoliciesSayWhichTakeGraphs(t *testing.T) {
	for _, policy := range planner.Policies() {
		if !slices.Contains(graphPolicies, policy) {
			_, err := planner.New(pipelineBesideLoops(0), planner.Config{CPUs: 2, Policy: policy})
			require.ErrorIs(t, err, planner.ErrInvalid)
			assert.ErrorContains(t, err, "fn-edf, fn-sticky, fn-clustered, fn-idle, max-flow, offline")
		}
	}
}

func TestAGraphThatNeedsMoreCPUsSaysHowMany(t *testing.T) {
	tasks := []planner.Task{root("a", 4*ms, 10*ms), stage("b", 5*ms, "a"), stage("c", 5*ms, "a"), stage("d", 5*ms, "a")}
	_, err := planner.New(tasks, planner.Config{CPUs: 2})
	require.ErrorIs(t, err, planner.ErrInadmissible)
	assert.ErrorContains(t, err, "utilisation of 1.900; use 3 CPUs, or ")
	cpus, err := planner.FewestCPUs(tasks, planner.Config{})
	require.NoError(t, err)
	assert.Equal(t, 3, cpus)
}

func BenchmarkAThousandTasksInGraphs(b *testing.B) {
	round := []time.Duration{20 * ms, 50 * ms, 100 * ms}
	for name, set := range map[string]struct {
		size    int
		periods []time.Duration
	}{
		"one graph": {1000, []time.Duration{200 * ms}}, "round periods": {10, round}, "large graphs": {100, round},
		"unrelated periods": {10, []time.Duration{20_011 * us, 33_331 * us, 100_003 * us}},
	} {
		r, tasks := rand.New(rand.NewPCG(1, 4)), []planner.Task{}
		var period time.Duration
		for i := range 1000 {
			place := i % set.size
			if place == 0 {
				period = set.periods[r.IntN(len(set.periods))]
			}
			// The WCETs come to about 5 of the 8 CPUs.
			task := root(fmt.Sprint(i), time.Duration(r.Int64N(int64(period/100))).Truncate(us)+us, period)
			if place > 0 {
				task = stage(task.Name, task.WCET, fmt.Sprint(i-1-r.IntN(place)), fmt.Sprint(i-1-r.IntN(place)))
			}
			tasks = append(tasks, task)
		}
		config := likeARun(planner.FnEDF)
		config.CPUs = 8
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, err := planner.New(tasks, config)
				require.NoError(b, err)
			}
		})
	}
}
