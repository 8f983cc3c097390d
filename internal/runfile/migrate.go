package runfile

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/fnedf/fnedf/report"
)

// releasedKinds gives the kind by the first word of a task's workload, as it was
// written before tasks had a kind. It must not follow later changes to those words.
var releasedKinds = map[string]string{
	"spin": "synthetic", "cache": "synthetic", "matmul": "synthetic", "fft": "synthetic", "pid": "synthetic",
	"function": "function", "program": "job", "reserve": "reserve", "timer": "timer", "event": "event",
}

// Migrate fills in what a report of an earlier release lacks. A simulated task
// without a workload stays without a kind, since nothing tells which it was.
func Migrate(rep *report.Report) {
	for i := range rep.Tasks {
		task := &rep.Tasks[i]
		word, _, _ := strings.Cut(task.Workload, ": ")
		task.Kind = cmp.Or(task.Kind, releasedKinds[word])
	}
	if measured := rep.Measured; measured != nil && measured.Unseen == nil {
		measured.Unseen = releasedUnseen(rep)
		for i := range measured.Tasks {
			measured.Tasks[i].Failures = releasedFailures(measured.Tasks[i])
		}
	}
}

// releasedUnseen lists what the releases knew that they had not measured.
func releasedUnseen(rep *report.Report) []report.Unseen {
	unseen := []report.Unseen{}
	if lost := rep.Measured.LostEvents; lost != nil && *lost > 0 {
		unseen = append(unseen, report.Unseen{Thread: "fnedf-reader", Reason: fmt.Sprintf(
			"lost events, %d in all, so the measured figures are incomplete: repeat the run with a CPU free for it and the planner", *lost)})
	}
	for _, task := range rep.Tasks {
		if task.Wakes != "" && rep.Measured.Source == report.Rusage {
			unseen = append(unseen, report.Unseen{Task: task.Name, Reason: "wakes itself, so without eBPF its jobs were not measured: repeat the run with the privilege to trace"})
		}
	}
	return unseen
}

// releasedFailures returns how often a task has failed at the least.
func releasedFailures(task report.MeasuredTask) int64 {
	if task.Failure == "" {
		return 0
	}
	return max(1, task.Restarts)
}
