package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/planner"
)

const tiedTasks = `format: 2
policy: auto
tasks:
  - {name: free, wcet: 1ms, period: 20ms}
  - {name: tied, wcet: 1ms, period: 20ms, cpus: 1}
`

func TestCompareShowsAPolicyThatTakesNoTieAsARefusal(t *testing.T) {
	results := map[planner.Policy]summary.Result{}
	for _, result := range decode[struct{ Results []summary.Result }](t, succeed(t, "compare", writeFile(t, "tasks.yaml", tiedTasks), "--json")).Results {
		results[result.Policy] = result
	}
	require.NotNil(t, results[fnedf.Auto].Report, results[fnedf.Auto].Error)
	tied := results[fnedf.Auto].Report.Tasks[1]
	assert.Equal(t, "1", tied.CPUs)
	assert.Equal(t, 1, tied.Standing.CPU)
	assert.NotNil(t, results[planner.FnEDF].Report)
	assert.Nil(t, results[planner.GEDF].Report)
	assert.Contains(t, results[planner.GEDF].Error, `"tied"`)
}

func TestATieToAMissingCPUIsRefusedWithItsLine(t *testing.T) {
	got := invoke(t, "simulate", writeFile(t, "tasks.yaml", tiedTasks), "-m", "1")
	assert.Equal(t, exitUsage, got.status)
	assert.Contains(t, got.stderr, `tasks.yaml, line 5: `)
}
