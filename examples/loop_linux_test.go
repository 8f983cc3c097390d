package examples_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/taskfile"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

func TestUnmodifiedLoops(t *testing.T) {
	t.Setenv("SUDO_UID", "") // the invoking user may not enter the test's folder
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("loop")))
	execute(t, dir, "cc", "-O2", "-Wall", "-Werror", "-o", "loop", "loop.c")
	file, err := taskfile.Read(filepath.Join(dir, "tasks.yaml"), 0)
	require.NoError(t, err)
	cpus := rttest.Privileged(t, 2)
	const period = 10 * time.Millisecond
	run := func(t *testing.T, options fnedf.RunOptions, tasks ...fnedf.Task) (result *report.Report, jobs []report.Job, printed string) {
		var output strings.Builder
		options.CPUs, options.Duration, options.Output = cpus, 30*period, &output
		options.Observer.Job = func(job report.Job) { jobs = append(jobs, job) }
		result, err := fnedf.Run(t.Context(), tasks, options)
		require.NoError(t, err)
		return result, jobs, output.String()
	}

	for _, policy := range []planner.Policy{planner.FnEDF, fnedf.SchedFIFO} {
		t.Run(string(policy), func(t *testing.T) {
			result, jobs, _ := run(t, fnedf.RunOptions{Policy: policy}, file.Tasks...)
			require.Empty(t, rttest.Faults(result.Notes))
			require.Zero(t, result.Measured.Ledger.Preemptions.Unexplained+result.Measured.Ledger.Migrations.Unexplained)
			require.NotEmpty(t, jobs)
			for _, job := range jobs {
				require.Zero(t, result.Tasks[job.Task].Offset, "the loops are in phase")
				require.Zero(t, job.Release%period)
				if job.Finish != nil {
					require.Greater(t, *job.Finish-job.Release, 5*time.Millisecond)
				}
			}
		})
	}
	t.Run("an overrun", func(t *testing.T) {
		greedy := file.Tasks[0]
		greedy.Work = workloads.Program{Command: []string{"./loop", "10.2"}, Dir: dir, Wakes: workloads.OnTimer}
		_, jobs, printed := run(t, fnedf.RunOptions{}, greedy)
		var cycles, late int
		_, err := fmt.Sscanf(printed, "loop: %d cycles, %d late", &cycles, &late)
		require.NoError(t, err)
		require.Equal(t, cycles, late)
		require.NotEmpty(t, jobs)
		for _, job := range jobs {
			require.NotEqual(t, report.Met, job.Outcome)
		}
	})
	t.Run("another period", func(t *testing.T) {
		wrong := file.Tasks[0]
		wrong.Period = 12 * time.Millisecond
		result, _, _ := run(t, fnedf.RunOptions{}, wrong)
		require.Contains(t, result.Notes, `Task "left" wakes every 10ms, not every 12ms: set period: 10ms.`)
	})
	t.Run("without eBPF", func(t *testing.T) {
		blind := file.Tasks[0]
		blind.Work = workloads.Program{Command: []string{"./loop"}, Dir: dir, Wakes: workloads.OnTimer, StartTimeout: time.Second}
		result, jobs, _ := run(t, fnedf.RunOptions{NoTrace: true}, blind)
		require.Empty(t, jobs)
		require.Positive(t, result.Measured.Tasks[0].CPUTime)
		require.Len(t, result.Measured.Unseen, 1)
		require.Contains(t, result.Measured.Unseen[0].Reason, "not measured")
	})
}
