package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

func TestARunChoosesATiedCPUAndKeepsToItsPriority(t *testing.T) {
	first := rttest.Privileged(t, 2).CPUs()[0] // which a run would choose last
	tasks := writeFile(t, "tasks.yaml", strings.Replace(tiedTasks, "cpus: 1", fmt.Sprint("cpus: ", first), 1))
	result := decode[report.Report](t, succeed(t, "run", tasks, "--priority", "70", "--duration", "300ms", "--json"))
	assert.Equal(t, []int{first}, result.CPUs)
	assert.Equal(t, 70, result.Machine.Priority)
	for i, task := range result.Tasks {
		require.NotNil(t, task.Standing, task.Why)
		assert.Equal(t, first, task.Standing.CPU)
		assert.InDelta(t, 65, task.Standing.Priority, 5)
		assert.NotNil(t, result.Measured.Tasks[i].Execution, "no job finished")
	}
}
