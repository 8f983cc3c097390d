package fnedf_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

func ExampleRun() {
	var state float64
	tasks := []fnedf.Task{{
		Name: "control", WCET: time.Millisecond, Period: 10 * time.Millisecond,
		Work: workloads.Func(func(job workloads.Job) {
			for step := 0; step < 100 && job.Checkpoint(); step++ {
				state = math.Cos(state) // a few microseconds of work at most
			}
		}),
	}}
	result, err := fnedf.Run(context.Background(), tasks, fnedf.RunOptions{Duration: time.Second})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Measured.Misses, "misses in", result.Measured.Jobs, "jobs")
}

func equalTasks(count int, wcet, period time.Duration) []fnedf.Task {
	tasks := make([]fnedf.Task, count)
	for i := range tasks {
		tasks[i] = fnedf.Task{Name: "task" + strconv.Itoa(i), WCET: wcet, Period: period}
	}
	return tasks
}

func TestEveryPolicyRunsWithNothingUnexplained(t *testing.T) {
	cpus := rttest.Privileged(t, 2)
	for _, policy := range planner.Policies() {
		t.Run(string(policy), func(t *testing.T) {
			result, err := fnedf.Run(t.Context(), equalTasks(3, 11*time.Millisecond, 20*time.Millisecond),
				fnedf.RunOptions{Policy: policy, CPUs: cpus, Duration: 200 * time.Millisecond})
			require.NoError(t, err)
			require.Equal(t, policy, result.Policy)
			require.Empty(t, rttest.Faults(result.Notes))
			require.Equal(t, "synthetic", result.Tasks[0].Kind)
			m := result.Measured
			require.EqualValues(t, 30, m.Jobs)
			require.Less(t, m.Misses, m.Jobs)
			require.Zero(t, m.Ledger.Preemptions.Unexplained+m.Ledger.Migrations.Unexplained)
		})
	}
}

func TestThePlannerKeepsToItsOwnCore(t *testing.T) {
	cpus := rttest.Privileged(t, 2).CPUs()
	before, err := affinity.Get(os.Getpid())
	require.NoError(t, err)
	seen := map[string]affinity.Set{}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	look := func(report.Progress) {
		defer stop()
		paths, _ := filepath.Glob("/proc/self/task/*")
		for _, path := range paths {
			id, _ := strconv.Atoi(filepath.Base(path))
			name, _ := os.ReadFile(filepath.Join(path, "comm"))
			if allowed, err := affinity.Get(id); err == nil {
				seen[strings.TrimSpace(string(name))] = allowed
			}
		}
	}
	result, err := fnedf.Run(ctx, equalTasks(1, time.Millisecond, 10*time.Millisecond), fnedf.RunOptions{
		CPUs: affinity.Of(cpus[1]), PlannerCPU: affinity.Of(cpus[0]), Exclusive: true, Duration: time.Minute, Observer: report.Observer{Progress: look},
	})
	require.NoError(t, err)
	require.Equal(t, &cpus[0], result.Planner.CPU)
	require.Contains(t, seen, "fnedf-planner")
	for name, allowed := range seen {
		if name == "task0" || strings.HasPrefix(name, "fnedf-cpu") {
			require.Equal(t, affinity.Of(cpus[1]), allowed, name)
		} else {
			require.Equal(t, affinity.Of(cpus[0]), allowed, name)
		}
	}
	after, err := affinity.Get(os.Getpid())
	require.NoError(t, err)
	require.Equal(t, before, after)
}

func TestASetAboveTheKernelsLimitIsRefusedWithAScale(t *testing.T) {
	cpu := rttest.Privileged(t, 1)
	limit, err := affinity.RealTimeLimit()
	require.NoError(t, err)
	if limit.Period == 0 {
		rttest.Need(t, "a real-time limit", os.ErrNotExist)
	}
	_, err = fnedf.Run(t.Context(), equalTasks(2, 49*time.Millisecond, 100*time.Millisecond), fnedf.RunOptions{CPUs: cpu, Duration: time.Second})
	require.ErrorIs(t, err, planner.ErrInadmissible)
	require.ErrorContains(t, err, "option Scale")
}

func TestManyRunsLeakNothing(t *testing.T) {
	cpu := rttest.Privileged(t, 1)
	// A finalizer would hide a descriptor that nobody closed.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	tasks := equalTasks(3, 100*time.Microsecond, 2*time.Millisecond)
	tasks[1].Work = workloads.Func(func(workloads.Job) {})
	tasks[2].Work = workloads.Program{Command: []string{"sh", "-c", "while echo >&3 && read job <&3; do :; done"}}
	// eBPF objects live as long as a descriptor or a mapping holds them.
	held := func() (descriptors, mappings, threads int) {
		open, err := os.ReadDir("/proc/self/fd")
		require.NoError(t, err)
		maps, err := os.ReadFile("/proc/self/maps")
		require.NoError(t, err)
		running, err := os.ReadDir("/proc/self/task")
		require.NoError(t, err)
		return len(open), strings.Count(string(maps), "bpf-map"), len(running)
	}
	var firstDescriptors, firstThreads int
	// The runtime keeps a few idle threads of its own. One lost in each run would soon be more.
	const idleThreads = 10
	for cycle := range 20 {
		result, err := fnedf.Run(t.Context(), tasks, fnedf.RunOptions{CPUs: cpu, Duration: 4 * time.Millisecond})
		require.NoError(t, err)
		require.Equal(t, report.EBPF, result.Measured.Source)
		descriptors, mappings, threads := held()
		if cycle == 0 {
			firstDescriptors, firstThreads = descriptors, threads
		}
		require.Equal(t, firstDescriptors, descriptors)
		require.Zero(t, mappings)
		require.Less(t, threads, firstThreads+2*runtime.GOMAXPROCS(0)+idleThreads)
		runtime.GC()
	}
}

func TestARunMeasuresReactionsFromItsOwnJobs(t *testing.T) {
	cpus := rttest.Privileged(t, 1)
	for _, policy := range []planner.Policy{planner.FnEDF, fnedf.SchedFIFO} {
		var want, starts []time.Duration // starts are those that no job has answered
		observe := func(job report.Job) {
			if job.Finish != nil {
				for _, start := range starts {
					want = append(want, *job.Finish-start)
				}
				starts = nil
			}
			if job.Start != nil {
				starts = append(starts, *job.Start)
			}
		}
		result, err := fnedf.Run(t.Context(), equalTasks(1, time.Millisecond, 10*time.Millisecond), fnedf.RunOptions{
			Policy: policy, CPUs: cpus, Duration: 200 * time.Millisecond, Observer: report.Observer{Job: observe},
			Chains: []fnedf.Chain{{Name: "alone", Tasks: []string{"task0"}, Deadline: 1}},
		})
		require.NoError(t, err)
		chain := result.Measured.Chains[0]
		require.Equal(t, []time.Duration{slices.Min(want), slices.Max(want)}, []time.Duration{chain.Time.Min, chain.Time.Max})
		require.EqualValues(t, len(want)+len(starts), *chain.Misses)
		require.Equal(t, "alone", result.Chains[0].Name)
	}
}
