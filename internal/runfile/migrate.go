package runfile

import (
	"cmp"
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
}
