package dispatcher

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const ms = time.Millisecond

// brief is the length of a run in which one good job of each task is enough. It outlasts a noisy host's stalls.
const brief = 300 * ms

// trial is a run under test, and all that it showed.
type trial struct {
	Config
	*report.Report
	planned, pieces []planner.Slice
	jobs            []report.Job
}

// prepare plans one task of the given times for each workload, on real-time CPUs.
// Periods are long, so that a noisy machine changes counts but not outcomes.
func prepare(t *testing.T, cpus int, wcet, period time.Duration, works ...workloads.Workload) *trial {
	t.Helper()
	return prepareOn(t, rttest.Privileged(t, cpus), wcet, period, works...)
}

func prepareOn(t *testing.T, cpus affinity.Set, wcet, period time.Duration, works ...workloads.Workload) *trial {
	t.Helper()
	t.Setenv("SUDO_UID", "") // the invoking user may not enter the test's folders
	tasks := make([]planner.Task, len(works))
	for i := range tasks {
		tasks[i] = planner.Task{Name: "task" + strconv.Itoa(i), WCET: wcet, Period: period}
	}
	plan, err := planner.New(tasks, planner.Config{
		CPUs: cpus.Len(), Overhead: 200 * time.Microsecond, Limit: planner.Limit{Runtime: 945 * ms, Period: time.Second},
	})
	require.NoError(t, err)
	r := &trial{Config: Config{Plan: plan, CPUs: cpus, Priority: 42, EarlyWake: 100 * time.Microsecond, Duration: 30 * period}}
	for i, admitted := range plan.Tasks() {
		r.Config.Tasks = append(r.Config.Tasks, Task{Admitted: admitted, Work: works[i]})
	}
	r.Observer = report.Observer{
		Simulated: func(s planner.Slice) { r.planned = append(r.planned, s) },
		Measured:  func(s planner.Slice) { r.pieces = append(r.pieces, s) },
		Job:       func(j report.Job) { r.jobs = append(r.jobs, j) },
	}
	return r
}

// threeOnTwo cannot be partitioned: one job in three migrates.
func threeOnTwo(t *testing.T, work workloads.Workload) *trial {
	t.Helper()
	return prepare(t, 2, 11*ms, 20*ms, work, work, work)
}

func (r *trial) start(t *testing.T) (err error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	r.Report, err = Run(ctx, r.Config)
	return err
}

func (r *trial) run(t *testing.T) *report.Measured {
	t.Helper()
	require.NoError(t, r.start(t))
	return r.check(t)
}

// check requires what must hold of every traced run, however noisy the machine.
func (r *trial) check(t *testing.T) *report.Measured {
	t.Helper()
	m := r.Measured
	require.Equal(t, report.EBPF, m.Source)
	require.Zero(t, *m.LostEvents)

	var recount planner.Counter
	for _, piece := range r.pieces {
		recount.Add(piece)
		require.GreaterOrEqual(t, piece.Start, r.Config.Tasks[piece.Task].Release(piece.Job), "a job ran before its release")
	}
	require.Equal(t, planner.Counts{Preemptions: *m.Preemptions, Migrations: *m.Migrations, TaskMigrations: *m.TaskMigrations}, recount.Counts)
	var simulated report.Simulated
	if r.Plan != nil {
		simulated = *r.Simulated
		require.Equal(t, simulated.Jobs, m.Jobs)
		requireDisjoint(t, r.pieces, func(s planner.Slice) int { return s.Task })
	}
	requireDisjoint(t, r.pieces, func(s planner.Slice) int { return s.CPU })
	requireBalanced(t, m.Ledger.Preemptions, simulated.Preemptions, *m.Preemptions)
	requireBalanced(t, m.Ledger.Migrations, simulated.Migrations, *m.Migrations)

	require.Len(t, r.jobs, int(m.Jobs))
	var explained int64
	for _, cause := range m.MissCauses {
		explained += cause.Count
	}
	require.Equal(t, m.Misses, explained)
	return m
}

func requireDisjoint(t *testing.T, pieces []planner.Slice, key func(planner.Slice) int) {
	t.Helper()
	busyUntil := map[int]time.Duration{}
	for _, s := range slices.SortedFunc(slices.Values(pieces), func(a, b planner.Slice) int { return cmp.Compare(a.Start, b.Start) }) {
		require.GreaterOrEqual(t, s.Start, busyUntil[key(s)], "%+v overlaps another piece", s)
		busyUntil[key(s)] = s.End
	}
}

func requireBalanced(t *testing.T, c report.Causes, simulated, measured int64) {
	t.Helper()
	require.Zero(t, c.Unexplained)
	require.GreaterOrEqual(t, c.Skipped, int64(0))
	require.Equal(t, simulated, c.Planned+c.Skipped)
	require.Equal(t, measured, c.Planned+c.Dispatcher+c.Foreign+c.Blocked+c.Overrun)
}

// met counts a task's jobs that met their deadlines.
func (r *trial) met(task int) int64 {
	return r.Measured.Tasks[task].Jobs - r.Measured.Tasks[task].Misses
}

func (r *trial) missedBy(cause report.MissCause) (count int64) {
	for _, c := range r.Measured.MissCauses {
		if c.Cause == cause {
			count += c.Count
		}
	}
	return count
}
