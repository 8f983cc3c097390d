package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/report"
)

func TestTheVerdictNamesWhatWasLeftOut(t *testing.T) {
	tasks, dir := writeFile(t, "tasks.csv", "name,wcet,period,jitter,core\npump,4ms,10ms,7ms,1\n"), filepath.Join(t.TempDir(), "out")
	const verdict = "No deadline missed in 1 job, in simulation; release jitter and CPU affinity left out"
	oneLine := func(got outcome) string { return strings.Join(strings.Fields(got.stdout), " ") }
	assert.Contains(t, oneLine(succeed(t, "simulate", tasks, "--out", dir)), verdict)
	assert.Contains(t, oneLine(succeed(t, "report", dir)), verdict)
	assert.Contains(t, readFile(t, dir, "report.html"), verdict)
	assert.Contains(t, oneLine(succeed(t, "compare", tasks)), "asks for release jitter and CPU affinity")
	assert.Equal(t, []string{"release jitter", "CPU affinity"}, decode[report.Report](t, succeed(t, "simulate", tasks, "--json")).LeftOut)
	assert.NotContains(t, succeed(t, "simulate", writeFile(t, "plain.csv", plantTable)).stdout, "left out")
}

func TestColumnsNameATableWithoutAHeader(t *testing.T) {
	tasks := writeFile(t, "tasks.txt", "pump 0 1500 20\nvalve 0 3000 50\n")
	assert.Equal(t, plantTable, succeed(t, "convert", tasks, "--to", "csv", "--columns", "name,-,wcet_us,period_ms").stdout)
	for _, args := range [][]string{{"simulate", "--columns", "wcet,period"}, {"simulate", tasks, "--columns", ""}, {"simulate", tasks}} {
		got := invoke(t, args...)
		assert.Equal(t, exitUsage, got.status)
		assert.Contains(t, got.stderr, "--columns")
	}
}

func TestConvertRefusesAbsurdlyManyCPUs(t *testing.T) {
	got := invoke(t, "convert", writeFile(t, "plant.csv", plantTable), "--to", "simso", "-m", "2000")
	assert.Equal(t, exitUsage, got.status)
	assert.Contains(t, got.stderr, "limit of 1024")
}

func TestASimSoFileWithListedReleasesSimulates(t *testing.T) {
	tasks := writeFile(t, "set.xml", `<simulation duration="100000000"><processor id="1"/>
<task name="once" task_type="Sporadic" WCET="8" period="8" deadline="40" list_activation_dates="20"/>
<task name="loop" WCET="1" period="4"/></simulation>`)
	assert.Contains(t, succeed(t, "simulate", tasks).stdout, "No deadline missed in 26 jobs")
}
