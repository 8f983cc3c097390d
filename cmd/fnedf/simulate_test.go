package main

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func TestSimulatePrintsSlicesThatAddUp(t *testing.T) {
	got := succeed(t, "simulate", writeFile(t, "tasks.csv", tableOne), "--json", "--slices", "--layout", "wrap", "--unit", "us")
	result := decode[report.Report](t, got)
	assert.Equal(t, []int{0, 1}, result.CPUs)
	assert.Equal(t, 18*time.Microsecond, result.Horizon)
	assert.EqualValues(t, 6, result.Planner.Solves)
	assert.EqualValues(t, 16, result.Simulated.Jobs)
	assert.NotContains(t, got.stdout, "measured")

	var recount planner.Counter
	var busy time.Duration
	for _, slice := range decode[struct {
		Simulated struct{ Slices []planner.Slice }
	}](t, got).Simulated.Slices {
		recount.Add(slice)
		busy += slice.End - slice.Start
	}
	assert.Equal(t, 2*result.Horizon, busy)
	assert.Equal(t, result.Simulated.Counts, recount.Counts)
}

func TestTheBuiltInSetMigratesWhereItCan(t *testing.T) {
	for _, cpus := range []int{1, 2, 7} {
		got := succeed(t, "simulate", "-m", strconv.Itoa(cpus), "--json")
		simulated := decode[report.Report](t, got).Simulated
		assert.Contains(t, got.stderr, "No FILE given")
		assert.Zero(t, simulated.Misses)
		assert.Positive(t, simulated.Preemptions)
		assert.Equal(t, cpus > 1, simulated.Migrations > 0)
	}
}

func TestNetworksOfTwoSimulationsNeverMix(t *testing.T) {
	tasks, dir := writeFile(t, "tasks.csv", tableOne), filepath.Join(t.TempDir(), "networks")
	count := func() int {
		files, err := filepath.Glob(filepath.Join(dir, "*.min"))
		require.NoError(t, err)
		return len(files)
	}
	succeed(t, "simulate", tasks, "--dimacs", dir)
	assert.Equal(t, 6, count())
	assert.Contains(t, readFile(t, dir, "network-000001.min"), "c cost ")

	assert.Equal(t, exitUsage, invoke(t, "simulate", tasks, "--dimacs", dir).status)
	assert.Equal(t, exitUsage, invoke(t, "simulate", tasks, "--dimacs", dir, "--force", "-m", "1").status)
	assert.Equal(t, 6, count())
	succeed(t, "simulate", tasks, "--dimacs", dir, "--force", "--horizon", "6ms")
	assert.Equal(t, 2, count())
	assert.Contains(t, succeed(t, "simulate", "--dimacs", t.TempDir(), "--policy", "g-edf").stderr, "saved nothing")
}

func TestCompareGivesEachPolicyARow(t *testing.T) {
	type comparison struct{ Results []summary.Result }
	results := decode[comparison](t, succeed(t, "compare", "--json", "--horizon", "100ms")).Results
	require.Len(t, results, len(planner.Policies())+1)
	assert.Equal(t, fnedf.Auto, results[len(results)-1].Policy)
	for _, result := range results {
		assert.Equal(t, result.Policy, result.Report.Policy)
		assert.Equal(t, slices.Contains([]planner.Policy{"run", "u-edf", "g-edf"}, result.Policy), result.Report.Layout == "")
		assert.Equal(t, result.Policy == "g-edf", result.Report.Simulated.Misses > 0, result.Policy)
	}

	table := succeed(t, "compare", "--policies", "g-edf,bf", "-m", "2", "--scale", "1.5").stdout
	assert.Contains(t, strings.Join(strings.Fields(table), " "), "bf task set does not fit")
	assert.Less(t, strings.Index(table, "g-edf"), strings.Index(table, "bf"))
}

func TestAFileNamesItsPolicyUnlessAFlagDoes(t *testing.T) {
	tasks := writeFile(t, "tasks.yaml", "policy: fn-clustered\ntasks:\n- {wcet: 1ms, period: 4ms}\n")
	assert.Equal(t, planner.FnClustered, decode[report.Report](t, succeed(t, "simulate", tasks, "--json")).Policy)
	assert.Equal(t, planner.FnEDF, decode[report.Report](t, succeed(t, "simulate", tasks, "--json", "--policy", "fn-edf")).Policy)
}

func TestAsRunHasAMarginUnlessToldOtherwise(t *testing.T) {
	tasks := writeFile(t, "tasks.csv", "name,wcet,period\nloop,1ms,4ms\nslow,9ms,20ms\n")
	for margin, args := range map[time.Duration][]string{
		2 * time.Millisecond: {"--as-run"}, 0: {"--as-run", "--margin", "0"}, time.Millisecond: {"--margin", "1ms"},
	} {
		got := decode[report.Report](t, succeed(t, append([]string{"simulate", tasks, "--json"}, args...)...))
		assert.Equal(t, margin, got.Margin, args)
		assert.GreaterOrEqual(t, *got.Simulated.Tasks[0].LeastMargin, margin, args)
		assert.Equal(t, 4*time.Millisecond, got.Tasks[0].Deadline, args)
	}
}
