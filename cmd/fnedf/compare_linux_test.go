package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

func TestCompareRealMeasuresEveryPolicyOnTheSameCPUs(t *testing.T) {
	rttest.Privileged(t, 2)
	// SCHED_DEADLINE takes no period this long, which must cost only its own row.
	tasks := writeFile(t, "tasks.csv", "name,wcet,period\na,5.5,10\nb,5.5,10\nc,5.5,10\nrare,1,60000\n")
	got := succeed(t, "compare", tasks, "--real", "--json", "--duration", "200ms", "--policies", "fn-edf,sched-deadline,sched-fifo,sched-other,auto")
	results := decode[struct{ Results []summary.Result }](t, got).Results
	require.Len(t, results, 5)
	for i, result := range results {
		if result.Policy == "sched-deadline" {
			assert.Nil(t, result.Report)
			assert.NotEmpty(t, result.Error)
			continue
		}
		require.NotNil(t, result.Report, result.Error)
		assert.Equal(t, results[0].Report.CPUs, result.Report.CPUs)
		assert.Equal(t, report.EBPF, result.Report.Measured.Source)
		assert.EqualValues(t, 61, result.Report.Measured.Jobs)
		assert.Equal(t, i == 0 || result.Policy == "auto", result.Report.Simulated != nil)
	}
}
