package fnedf

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// mixedSet has offsets, short deadlines, ties and events, and either graphs or sporadic tasks.
func mixedSet(random *rand.Rand, cpus int) []Task {
	const grain = 50 * time.Microsecond
	upTo := func(most time.Duration) time.Duration {
		return time.Duration(random.Int64N(int64(most/grain)+1)) * grain
	}
	tasks, sporadic := make([]Task, cpus+1+random.IntN(2*cpus+2)), random.IntN(3) == 0
	load := (0.45 + 0.45*random.Float64()) * float64(cpus) / float64(len(tasks))
	for i := range tasks {
		task := Task{Name: fmt.Sprint("t", i), Period: []time.Duration{2, 5, 7, 10, 20}[random.IntN(5)] * time.Millisecond}
		switch draw := random.IntN(10); {
		case draw < 5 && sporadic:
			task.Sporadic = &planner.Sporadic{MaxPeriod: task.Period + upTo(task.Period)}
		case draw < 2 && i > 0 && tasks[i-1].Work == nil:
			task.After, task.Period = &[]string{tasks[i-1].Name}, tasks[i-1].Period
		case draw == 5:
			task.Work = workloads.Program{Command: []string{"true"}, Wakes: workloads.OnEvent}
		case draw == 6:
			task.CPUs = affinity.Of(random.IntN(cpus), random.IntN(cpus))
		default:
			task.Offset = upTo(task.Period)
		}
		task.WCET = grain + upTo(time.Duration(min(0.8, 2*load)*float64(task.Period)))
		if random.IntN(8) == 0 {
			task.Blocking = upTo(task.Period / 10)
		}
		if random.IntN(4) == 0 {
			task.Deadline = task.Period - upTo((task.Period-task.WCET)/2)
		}
		tasks[i] = task
	}
	return tasks
}

func TestAutoAdmitsWhatFnClusteredDoesAndMissesNothing(t *testing.T) {
	standing := map[string]int{}
	for seed := range uint64(250) {
		random := rand.New(rand.NewPCG(seed, 24))
		cpus := 1 + random.IntN(4)
		tasks := mixedSet(random, cpus)
		var pieces []planner.Slice
		options := SimulateOptions{Policy: Auto, CPUs: cpus, AsRun: seed%2 == 0, Horizon: 300 * time.Millisecond, Seed: seed}
		options.Observer.Simulated = func(piece planner.Slice) { pieces = append(pieces, piece) }
		result, err := Simulate(t.Context(), tasks, options)
		if err != nil {
			options.Policy = planner.FnClustered
			_, planErr := Simulate(t.Context(), tasks, options)
			require.Error(t, planErr, "seed %d: %v", seed, err)
			continue
		}
		require.Zero(t, result.Simulated.Misses, "seed %d", seed)
		checkPieces(t, tasks, result, pieces)
		count := 0
		for i, task := range result.Tasks {
			require.NotEmpty(t, task.Why)
			if task.Standing != nil {
				count++
				require.Nil(t, task.Reserve)
				require.LessOrEqual(t, result.Simulated.Tasks[i].Response.Max, task.Standing.Bound, "seed %d", seed)
			}
		}
		standing[map[int]string{0: "none", len(tasks): "all"}[count]]++
	}
	for _, share := range []string{"none", "", "all"} {
		assert.GreaterOrEqual(t, standing[share], 5, standing)
	}
}

// checkPieces holds them to the ties and the edges, and to one at a time on a CPU.
func checkPieces(t *testing.T, tasks []Task, result *report.Report, pieces []planner.Slice) {
	slices.SortFunc(pieces, func(a, b planner.Slice) int { return int(a.Start - b.Start) })
	busyUntil, had := map[int]time.Duration{}, map[[2]int64]time.Duration{}
	for _, piece := range pieces {
		task, standing := tasks[piece.Task], result.Tasks[piece.Task].Standing
		offCPUs := task.CPUs.Len() > 0 && !task.CPUs.Has(piece.CPU) || standing != nil && standing.CPU != piece.CPU
		early := task.After != nil && had[[2]int64{int64(piece.Task - 1), piece.Job}] < result.Tasks[piece.Task-1].Budget
		if offCPUs || early || piece.Start < busyUntil[piece.CPU] {
			require.Failf(t, "a wrong piece", "%+v of %+v", piece, task)
		}
		busyUntil[piece.CPU] = piece.End
		had[[2]int64{int64(piece.Task), piece.Job}] += piece.End - piece.Start
	}
}

func TestAutoPutsTenEventTasksOnOneCPUWhereReservesCannot(t *testing.T) {
	var tasks []Task
	for i := range 10 {
		tasks = append(tasks, waking(workloads.OnEvent, 100*time.Microsecond, 2500*time.Microsecond, 40*time.Millisecond))
		tasks[i].Name = fmt.Sprint("e", i)
	}
	result, err := Simulate(t.Context(), tasks, SimulateOptions{Policy: Auto, AsRun: true})
	require.NoError(t, err)
	assert.Equal(t, []int{0}, result.CPUs)
	assert.Equal(t, Auto, result.Policy)
	assert.Equal(t, &report.Planner{}, result.Planner)
	assert.Positive(t, result.Tasks[0].Standing.Grace)

	_, err = Simulate(t.Context(), tasks, SimulateOptions{AsRun: true, CPUs: 1})
	require.ErrorIs(t, err, planner.ErrInadmissible)
	assert.ErrorContains(t, err, "its work does, but not the reserve that a plan holds for each event task; use 2 CPUs, or try option Policy auto")
	assert.NotContains(t, err.Error(), "impossible")
}

func TestAutoIsFnClusteredWhereNoPriorityCanStand(t *testing.T) {
	heavy := Task{WCET: 5500 * time.Microsecond, Period: 10 * time.Millisecond}
	auto, err := Simulate(t.Context(), []Task{heavy, heavy, heavy}, SimulateOptions{Policy: Auto, AsRun: true})
	require.NoError(t, err)
	clustered, err := Simulate(t.Context(), []Task{heavy, heavy, heavy}, SimulateOptions{Policy: planner.FnClustered, AsRun: true})
	require.NoError(t, err)
	assert.Equal(t, clustered.Simulated, auto.Simulated)
	assert.Equal(t, clustered.Overhead, auto.Overhead)
	assert.Nil(t, auto.Tasks[0].Standing)
}

func TestAutoLeavesToThePlanWhatOnlyADispatcherCanRun(t *testing.T) {
	const ms = time.Millisecond
	capped := Task{Name: "capped", WCET: ms, Period: 10 * ms, Work: workloads.Program{Command: []string{"true"}, Reserve: true}}
	follower := Task{Name: "follower", WCET: ms, After: &[]string{"timer"}}
	free := Task{Name: "free", WCET: ms, Period: 10 * ms}
	result, err := Simulate(t.Context(), []Task{capped, waking(workloads.OnTimer, ms, 0, 10*ms), follower, free}, SimulateOptions{Policy: Auto, CPUs: 2})
	require.NoError(t, err)
	for i, task := range result.Tasks {
		assert.Equal(t, i == 3, task.Standing != nil, task.Name)
	}
}

func TestAutoKeepsAProgramsThreadsTogetherOnlyIfTheyBlock(t *testing.T) {
	thread := Task{WCET: time.Millisecond, Period: 10 * time.Millisecond, Work: workloads.Program{Name: "arm", Command: []string{"true"}, Wakes: workloads.OnTimer}}
	for _, blocking := range []time.Duration{0, time.Millisecond} {
		waiter := thread
		waiter.Blocking = blocking
		result, err := Simulate(t.Context(), []Task{thread, waiter}, SimulateOptions{Policy: Auto, CPUs: 2})
		require.NoError(t, err)
		assert.Equal(t, time.Millisecond, result.Tasks[1].Budget)
		assert.Equal(t, blocking > 0, result.Tasks[0].Standing.CPU == result.Tasks[1].Standing.CPU)
	}
}

func TestOnlyASpinThatKeepsToItsWCETGoesUnguarded(t *testing.T) {
	assert.False(t, mayOverrun(nil, 0))
	assert.False(t, mayOverrun(workloads.Synthetic{Load: 1}, 2))
	assert.True(t, mayOverrun(nil, 1.1))
	for _, work := range []workloads.Workload{workloads.Synthetic{Spread: 0.2}, workloads.Synthetic{Kernel: workloads.FFT}, workloads.Program{}, workloads.Func(nil)} {
		assert.True(t, mayOverrun(work, 0), work)
	}
}

func TestATieIsHonouredOrRefused(t *testing.T) {
	tasks := []Task{{Name: "tied", WCET: time.Millisecond, Period: 10 * time.Millisecond, CPUs: affinity.Of(2, 3)}}
	for _, policy := range []planner.Policy{Auto, planner.FnEDF} {
		result, err := Simulate(t.Context(), tasks, SimulateOptions{Policy: policy, CPUs: 3})
		require.NoError(t, err)
		assert.Equal(t, "2-3", result.Tasks[0].CPUs)
		assert.Less(t, result.Simulated.Idle[2].Total, result.Horizon)

		_, err = Simulate(t.Context(), tasks, SimulateOptions{Policy: policy, CPUs: 2})
		require.ErrorIs(t, err, planner.ErrInvalid)
		assert.ErrorContains(t, err, `task "tied" is tied to CPU 2-3, but the worker CPUs are 0-1`)
	}
	_, err := Simulate(t.Context(), tasks, SimulateOptions{Policy: planner.GEDF, CPUs: 4})
	require.ErrorIs(t, err, planner.ErrInvalid)
}

func TestAnUnknownPolicyIsToldOfAuto(t *testing.T) {
	_, err := Simulate(t.Context(), []Task{{WCET: time.Millisecond, Period: time.Second}}, SimulateOptions{Policy: "aut"})
	require.ErrorIs(t, err, planner.ErrInvalid)
	assert.Regexp(t, `unknown policy "aut"; choose from fn-edf, .*, auto$`, err.Error())
}
