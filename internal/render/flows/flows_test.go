package flows

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

func TestAFlowJoinsTheLatestWriterToItsFirstReader(t *testing.T) {
	run := runfile.Run{Detail: reporttest.Spool(t), Report: &report.Report{
		Tasks:  []report.Task{{Name: "a"}, {Name: "b", After: &[]string{"a"}}, {Name: "c"}},
		Chains: []report.Chain{{Tasks: []string{"a", "b", "c"}}},
	}}
	const never = 0
	for task, jobs := range [][][2]time.Duration{
		{{0, 2}, {10, never}, {20, 22}, {30, 32}},
		{{2, 4}, {12, 14}, {22, 24}, {33, 34}},
		{{3, 4}, {24, 26}, {28, 29}},
	} {
		for number, times := range jobs {
			job := report.Job{Task: task, Job: int64(number), Release: times[0], Deadline: times[0] + 9, Start: &times[0]}
			if times[1] != never {
				job.Finish = &times[1]
			}
			run.Detail.Observer().Job(job)
		}
	}
	told := func() (all []string) {
		require.NoError(t, Replay(run, timeline.All(), func(f Flow) {
			all = append(all, fmt.Sprintf("%c%d %c%d %t", 'a'+f.From.Task, f.From.Job, 'a'+f.To.Task, f.To.Job, f.Edge))
		}))
		return all
	}
	assert.ElementsMatch(t, []string{"a0 b0 true", "a2 b2 true", "a3 b3 true", "b2 c1 false"}, told())
	run.Kept = []runfile.Stretch{{To: 10}, {From: 23, To: 32}, {From: 33, To: 40}}
	assert.ElementsMatch(t, []string{"a0 b0 true", "b2 c1 false"}, told())
}
