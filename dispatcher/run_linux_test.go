package dispatcher

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/render/screen"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

func TestMeasurementAgreesWithTheKernelsCounters(t *testing.T) {
	r := threeOnTwo(t, nil)
	var pulses pulseLog
	r.Observer.Pulse = pulses.add
	m := r.run(t)
	t.Run("the report so far balances and only grows", func(t *testing.T) { pulses.check(t, r.Report) })
	require.Empty(t, r.Notes)
	require.EqualValues(t, 30, r.Simulated.Migrations)
	require.Positive(t, m.Ledger.Migrations.Planned)

	check := m.CrossCheck
	require.Equal(t, check.KernelSwitches, check.TracedSwitches)
	// Every piece ends with a switch. Few others happen: at the start, or by bad luck between turns.
	require.GreaterOrEqual(t, check.KernelSwitches, int64(len(r.pieces)))
	require.Less(t, check.KernelSwitches, int64(len(r.pieces))*3/2)
	require.GreaterOrEqual(t, check.TracedMoves, *m.Migrations+*m.TaskMigrations)
	require.GreaterOrEqual(t, check.KernelMoves, check.TracedMoves)
}

// intruder takes its CPU for a moment, again and again.
type intruder struct{ stop detached.Word }

//go:nosplit
//go:norace
func (i *intruder) Detached() {
	for i.stop.Load() == 0 {
		i.stop.Wait(0, detached.Now()+3*ms)
		for until := detached.Now() + ms/20; detached.Now() < until; {
			continue
		}
	}
	detached.SetPriority(0, 0)
}

func TestAnIntruderIsCountedAndNamed(t *testing.T) {
	r := threeOnTwo(t, nil)
	var (
		body intruder
		err  error
	)
	intruding := thread.Start(func() {
		thread.Name("intruder")
		err = errors.Join(affinity.Pin(0, affinity.Of(r.Config.CPUs.CPUs()[0])), affinity.SetFIFO(0, 60))
		detached.Run(&body)
	})
	t.Cleanup(func() {
		body.stop.Swap(1)
		intruding.Wait()
		require.NoError(t, err)
	})
	m := r.run(t)

	require.EqualValues(t, 30, r.Simulated.Preemptions, "the simulated count is that of the undisturbed plan")
	require.Greater(t, *m.Preemptions, r.Simulated.Preemptions)
	named := slices.IndexFunc(m.Intruders, func(i report.Intruder) bool { return i.Name == "intruder" })
	require.NotEqual(t, -1, named)
	require.Positive(t, m.Intruders[named].Preemptions)
	require.GreaterOrEqual(t, m.Ledger.Preemptions.Foreign, m.Intruders[named].Preemptions)
	require.Equal(t, m.CrossCheck.KernelSwitches, m.CrossCheck.TracedSwitches)
	for _, job := range r.jobs {
		if job.Outcome == report.Met {
			require.GreaterOrEqual(t, job.CPUTime, 11*ms*9/10, "a job burns CPU time, not wall time")
		}
	}
}

func TestTheCollectorNeverStopsAWorker(t *testing.T) {
	r := threeOnTwo(t, nil)
	var cycles int
	r.Observer.Progress = func(report.Progress) {
		for range 5 {
			runtime.GC()
			cycles++
		}
	}
	m := r.run(t)
	require.Positive(t, cycles)
	require.Zero(t, m.Ledger.Preemptions.Blocked)
}

func TestAnOverrunningJobKeepsOutOfOthersTime(t *testing.T) {
	for _, choice := range []workloads.Overrun{workloads.Drop, workloads.Continue} {
		t.Run(string(choice), func(t *testing.T) {
			r := prepare(t, 1, 6*ms, 20*ms, workloads.Synthetic{Load: 4}, workloads.Synthetic{Load: 0.5})
			r.Config.Tasks[0].Overrun = choice
			m := r.run(t)
			greedy := m.Tasks[0]
			require.Equal(t, greedy.Jobs, greedy.Misses)
			require.Positive(t, greedy.Overruns)
			require.Positive(t, r.missedBy(report.MissOverrun))
			require.Positive(t, m.Ledger.Preemptions.Overrun, "it gets idle time")
			// A stall that the kernel charges to a job can finish it late, whatever its task chose.
			require.Equal(t, choice == workloads.Continue, greedy.Continued > greedy.Jobs/5)
			require.Equal(t, greedy.Misses, greedy.Continued+greedy.Dropped)
			require.Greater(t, r.met(1), m.Tasks[1].Jobs/2)
			require.Zero(t, m.Tasks[1].Overruns)
		})
	}
}

func TestEveryKernelRuns(t *testing.T) {
	var works []workloads.Workload
	for _, kernel := range []workloads.Kernel{workloads.Cache, workloads.Matrix, workloads.FFT, workloads.PID} {
		works = append(works, workloads.Synthetic{Kernel: kernel, Load: 0.3, Spread: 0.05, Distribution: workloads.Normal})
	}
	r := prepare(t, 1, 4*ms, 20*ms, works...)
	r.Duration = brief
	for i, task := range r.run(t).Tasks {
		require.Positive(t, r.met(i))
		require.Greater(t, task.Execution.Max, task.Execution.P50)
	}
}

// alteredPlan changes or holds up a plan's windows.
type alteredPlan struct {
	Plan
	alter func(*planner.Window) error
}

func (p alteredPlan) Next() (planner.Window, error) {
	window, err := p.Plan.Next()
	return window, errors.Join(err, p.alter(&window))
}

func TestALatePlanIsCountedAndSurvived(t *testing.T) {
	r := prepare(t, 1, 5*ms, 20*ms, nil)
	r.Duration = 1600 * ms
	r.Plan = alteredPlan{r.Plan, func(w *planner.Window) error {
		if w.Start == 900*ms {
			time.Sleep(lead + 200*ms)
		}
		return nil
	}}
	r.run(t)
	require.Positive(t, r.Planner.Late)
	require.Positive(t, r.missedBy(report.MissLatePlan))
	require.True(t, slices.ContainsFunc(r.jobs, func(j report.Job) bool { return j.Release > time.Second && j.Outcome == report.Met }), "the run catches up")
}

func TestABadPlanEndsTheRunWithItsReport(t *testing.T) {
	r := prepare(t, 1, 5*ms, 20*ms, nil)
	r.Duration = time.Minute
	r.Plan = alteredPlan{r.Plan, func(w *planner.Window) error {
		if w.Start >= 1000*ms {
			w.Slices[0].CPU = 7
		}
		return nil
	}}
	require.ErrorIs(t, r.start(t), planner.ErrInvalid)
	require.True(t, r.Measured.Interrupted)
	require.Positive(t, r.Measured.Jobs)
}

func TestEndingTheContextStillReports(t *testing.T) {
	r := threeOnTwo(t, nil)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r.Duration, r.Observer.Progress = time.Minute, func(report.Progress) { cancel() }
	result, err := Run(ctx, r.Config)
	require.NoError(t, err)
	require.True(t, result.Measured.Interrupted)
	require.Equal(t, 3*r.Config.Tasks[0].Jobs(result.Horizon), result.Measured.Jobs)
	require.Equal(t, result.Simulated.Jobs, result.Measured.Jobs)
	require.GreaterOrEqual(t, result.Measured.Ledger.Preemptions.Skipped, int64(0))
}

func TestLostEventsAreShownAndNothingExactIsClaimed(t *testing.T) {
	r := prepare(t, 1, ms/10, ms, nil, nil)
	r.ringBytes, r.Duration = uint32(os.Getpagesize()), 200*ms
	require.NoError(t, r.start(t))
	require.Positive(t, *r.Measured.LostEvents)

	var text strings.Builder
	terminal := screen.New(&text)
	terminal.Report(r.Report, &timeline.Excerpt{})
	require.NoError(t, terminal.Flush())
	require.Contains(t, text.String(), "lost")
	require.NotContains(t, text.String(), "explains every")
}

func TestOrdinaryPriorityCountsWithRusage(t *testing.T) {
	rttest.Lock(t)
	usable, err := affinity.Usable()
	require.NoError(t, err)
	r := prepareOn(t, affinity.Of(usable.CPUs()[0]), 2*ms, 20*ms, nil, nil)
	r.Priority, r.NoTrace = 0, true
	require.NoError(t, r.start(t))
	m := r.Measured
	require.Equal(t, report.Rusage, m.Source)
	require.False(t, m.RealTime)
	require.Nil(t, m.Ledger)
	require.Nil(t, m.LostEvents)
	require.Zero(t, *m.Migrations)
	require.Positive(t, r.met(0))
}

func TestTheKernelsPoliciesRunTheSameWorkers(t *testing.T) {
	for _, policy := range []KernelPolicy{SchedDeadline, SchedFIFO, SchedOther} {
		t.Run(string(policy), func(t *testing.T) {
			r := prepare(t, 1, 4*ms, 20*ms, workloads.Synthetic{Load: 0.3}, workloads.Func(func(workloads.Job) {}), shell(`while echo >&3 && read job <&3; do :; done`))
			usable, err := affinity.Usable()
			require.NoError(t, err)
			r.Plan, r.Kernel, r.Config.CPUs = nil, policy, usable
			r.Duration = brief
			m := r.run(t)
			require.Nil(t, r.Simulated)
			require.Equal(t, m.CrossCheck.KernelSwitches, m.CrossCheck.TracedSwitches)
			for i, task := range m.Tasks {
				require.Empty(t, task.Failure)
				require.Positive(t, r.met(i))
			}
		})
	}
}

// leftovers lists this process's descriptors, its children, and its threads that
// are not the runtime's own.
func leftovers(t *testing.T) (descriptors int, threads []string) {
	t.Helper()
	entries, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	own, err := os.ReadFile("/proc/self/comm")
	require.NoError(t, err)
	paths, err := filepath.Glob("/proc/self/task/*/comm")
	require.NoError(t, err)
	for _, path := range paths {
		if name, err := os.ReadFile(path); err == nil && string(name) != string(own) {
			threads = append(threads, string(name))
		}
	}
	return len(entries), threads
}

func TestARefusalHalfWayLeavesNothingBehind(t *testing.T) {
	r := prepare(t, 1, 4*ms, 20*ms, nil, workloads.Program{Command: []string{"sleep", "86"}, Reserve: true})
	before, _ := leftovers(t)
	// The last task asks SCHED_DEADLINE for more than the machine has.
	usable, err := affinity.Usable()
	require.NoError(t, err)
	r.Plan, r.Kernel, r.Config.CPUs = nil, SchedDeadline, usable
	for i := range usable.Len() {
		whole := planner.Task{Name: fmt.Sprint("whole", i), WCET: 20 * ms, Period: 20 * ms, Deadline: 20 * ms}
		r.Config.Tasks = append(r.Config.Tasks, Task{Admitted: planner.Admitted{Task: whole, Budget: 20 * ms}})
	}
	err = r.start(t)
	require.ErrorIs(t, err, planner.ErrInadmissible)
	require.ErrorContains(t, err, "SCHED_DEADLINE admits only")
	after, threads := leftovers(t)
	require.Equal(t, before, after)
	require.Empty(t, threads)
	require.Empty(t, rttest.Processes(t, "sleep", "86"))
}

func TestBadConfigsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"either a plan":         func(c *Config) { c.Kernel = SchedFIFO },
		"both a worker's":       func(c *Config) { c.PlannerCPU = c.CPUs },
		"priority 2":            func(c *Config) { c.Priority = 2 },
		"load -1":               func(c *Config) { c.Load = -1 },
		"planner.Admit":         func(c *Config) { c.Tasks[0].Deadline = 0 },
		"function is nil":       func(c *Config) { c.Tasks[0].Work = workloads.Func(nil) },
		"by value":              func(c *Config) { c.Tasks[0].Work = &workloads.Synthetic{} },
		"no shell":              func(c *Config) { c.Tasks[0].Work = workloads.Program{Command: []string{"echo hello"}} },
		"make a program drop a": func(c *Config) { c.Tasks[0].Work, c.Tasks[0].Overrun = shell("true"), workloads.Drop },
	} {
		r := prepareOn(t, affinity.Of(0), ms, 10*ms, nil)
		spoil(&r.Config)
		err := r.start(t)
		require.ErrorIs(t, err, planner.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
}

func TestShorterPeriodsGetHigherPriorities(t *testing.T) {
	r := prepare(t, 1, ms, 20*ms, nil, shell(`while echo >&3 && read job <&3; do :; done`), nil, nil)
	r.Plan, r.Kernel, r.Duration = nil, SchedFIFO, 300*ms
	for i, period := range []time.Duration{40 * ms, 20 * ms, 80 * ms, 40 * ms} {
		r.Config.Tasks[i].Period = period
	}
	var priorities []uint32
	r.Observer.Pulse = func(pulse report.Pulse) {
		for _, task := range pulse.SoFar().Measured.Tasks[len(priorities):] {
			attr, err := unix.SchedGetAttr(task.TID, 0)
			if assert.NoError(t, err) && assert.EqualValues(t, unix.SCHED_FIFO, attr.Policy) {
				priorities = append(priorities, attr.Priority)
			}
		}
	}
	r.run(t)
	require.Equal(t, []uint32{40, 41, 39, 40}, priorities)
}
