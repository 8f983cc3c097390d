package fnedf_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

func TestNoJobStartsBeforeItsPredecessorsHaveEnded(t *testing.T) {
	cpus := rttest.Privileged(t, 2)
	t.Setenv("SUDO_UID", "")
	const ms = time.Millisecond
	protocol := workloads.Program{Command: []string{"sh", "-c", "while echo >&3 && read job <&3; do :; done"}}
	tasks := []fnedf.Task{
		{Name: "join", WCET: ms, After: &[]string{"program", "function"}},
		{Name: "program", WCET: 2 * ms, After: &[]string{"source"}, Work: protocol},
		{Name: "function", WCET: 2 * ms, After: &[]string{"source"}, Work: workloads.Func(func(workloads.Job) {})},
		{Name: "source", WCET: 2 * ms, Period: 20 * ms},
		{Name: "hog", WCET: ms, Period: 20 * ms, Work: workloads.Synthetic{Load: 100}},
		{Name: "orphan", WCET: ms, After: &[]string{"hog"}},
	}
	for _, policy := range []planner.Policy{planner.FnEDF, fnedf.SchedFIFO} {
		jobs := make([][]report.Job, len(tasks))
		options := fnedf.RunOptions{Policy: policy, CPUs: cpus, Duration: 300 * ms}
		options.Observer.Job = func(job report.Job) { jobs[job.Task] = append(jobs[job.Task], job) }
		result, err := fnedf.Run(t.Context(), tasks, options)
		require.NoError(t, err)
		require.NotNil(t, result.Measured.Tasks[0].Response, "%s: some job came through the whole graph", policy)
		assert.Equal(t, result.Measured.Tasks[5].Jobs, result.Measured.Tasks[5].Dropped, "%s: its predecessor never ends", policy)
		for _, edge := range [][2]int{{3, 1}, {3, 2}, {1, 0}, {2, 0}, {4, 5}} {
			for number, job := range jobs[edge[1]] {
				if before := jobs[edge[0]][number]; job.Start != nil {
					require.NotNil(t, before.Finish, "%s %v", policy, edge)
					assert.GreaterOrEqual(t, *job.Start, *before.Finish, "%s %v", policy, edge)
				}
			}
		}
	}
}
