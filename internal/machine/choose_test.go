package machine

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/planner"
)

// model describes a machine, in lists of CPUs.
type model struct {
	cores             string // separated by spaces
	little, efficient string // arm's slow cores, and Intel's
	isolated, taskset string
	busy, planning    string // another run's
	noCpufreq         bool
}

func list(text string) affinity.Set {
	cpus, _ := affinity.Parse(text)
	return cpus
}

func files(contents map[string]string) fstest.MapFS {
	root := fstest.MapFS{}
	for path, content := range contents {
		root[path] = &fstest.MapFile{Data: []byte(content + "\n")}
	}
	return root
}

func (m model) build() *topology {
	contents := map[string]string{"system/cpu/isolated": m.isolated, "cpu_atom/cpus": m.efficient}
	var all affinity.Set
	for core := range strings.FieldsSeq(m.cores) {
		all = numbering.Union(all, list(core))
		for _, cpu := range list(core).CPUs() {
			dir := fmt.Sprintf("system/cpu/cpu%d/", cpu)
			contents[dir+"topology/thread_siblings_list"] = core
			contents[dir+"cpu_capacity"] = fmt.Sprint(1024 - 512*count(list(m.little).Has(cpu)))
			if !m.noCpufreq {
				contents[dir+"cpufreq/cpuinfo_max_freq"] = fmt.Sprint(5000000 + 1000*cpu - 1200000*count(list(m.efficient).Has(cpu)))
			}
		}
	}
	inherited := all.Without(list(m.isolated))
	if m.taskset != "" {
		inherited = list(m.taskset)
	}
	t := readTopology(files(contents), all, inherited)
	for as, cpus := range []string{asWorker: m.busy, asPlanner: m.planning} {
		for _, cpu := range list(cpus).CPUs() {
			t.claims = append(t.claims, claim{cpu, use(as), "process 7"})
		}
	}
	return t
}

// wholeDomain plays the kernel.
func (t *topology) wholeDomain(cpus affinity.Set) bool {
	return cpus == t.usable.Without(t.isolated) || cpus == t.isolated
}

func tied(count int, ties ...string) Request {
	request := Request{Count: count}
	for _, tie := range ties {
		request.Ties = append(request.Ties, list(tie))
	}
	return request
}

func TestChoose(t *testing.T) {
	const four, smt, six = "0 1 2 3", "0-1 2-3", "0 1 2 3 4 5"
	one, two, three := Request{Count: 1}, Request{Count: 2}, Request{Count: 3}
	for name, test := range map[string]struct {
		model
		request                Request
		workers, planner, note string
	}{
		"from the top":              {model{cores: four}, two, "2-3", "0", ""},
		"too few":                   {model{cores: "0 1"}, three, "0-1", "", ""},
		"taskset":                   {model{cores: four, taskset: "0-1"}, one, "1", "0", ""},
		"a thread of each core":     {model{cores: smt}, two, "1,3", "0", ""},
		"siblings numbered apart":   {model{cores: "0,3 1,4 2,5"}, two, "4-5", "0", ""},
		"the planner's core apart":  {model{cores: "0-1 2-3 4-5"}, Request{Workers: list("0,2")}, "0,2", "4", ""},
		"apart from a named one":    {model{cores: smt}, Request{Count: 1, Planner: list("2")}, "1", "2", ""},
		"siblings if it must":       {model{cores: smt}, three, "1-3", "0", "slow each other down: 2-3"},
		"big cores":                 {model{cores: six, little: "2-5"}, two, "0-1", "2", ""},
		"equal cores":               {model{cores: six, little: "0-3"}, three, "1-3", "0", "CPU 5 at 100%, CPUs 1-3 at 50"},
		"a named mixture":           {model{cores: six, little: "0-3"}, Request{Workers: list("3-4")}, "3-4", "0", "profile --cpu 3"},
		"performance cores":         {model{cores: "0-1 2-3 4 5", efficient: "4-5"}, two, "1,3", "4", ""},
		"the same without cpufreq":  {model{cores: six, efficient: "2-5", noCpufreq: true}, two, "0-1", "2", ""},
		"a mixture without cpufreq": {model{cores: six, efficient: "2-5", noCpufreq: true}, Request{Workers: list("1-2")}, "1-2", "0", "CPU 1, CPU 2 of the efficient kind"},
		"isolated":                  {model{cores: four, isolated: "1-2"}, two, "1-2", "0", ""},
		"isolated and little":       {model{cores: six, little: "0-3", isolated: "2-3"}, two, "2-3", "0", ""},
		"taskset among isolated":    {model{cores: four, isolated: "2-3", taskset: "2"}, one, "2", "", ""},
		"beside another run":        {model{cores: four, busy: "3", planning: "0"}, one, "2", "1", ""},
		"off another run's core":    {model{cores: "0-1 2-3 4-5", busy: "5", planning: "0"}, one, "3", "1", ""},
		"on another run's planner":  {model{cores: "0 1", busy: "1", planning: "0"}, one, "0", "", "run's planner"},
		"no others to take":         {model{cores: "0 1", busy: "1"}, two, "0-1", "", "process 7 has CPU 1. There were not enough"},
		"another run's, by name":    {model{cores: four, busy: "2-3"}, Request{Workers: list("2-3")}, "2-3", "0", "process 7 has CPUs 2-3. No run has CPUs 0-1"},
		"a tie":                     {model{cores: four}, tied(2, "0", ""), "0,3", "1", ""},
		"more ties than the count":  {model{cores: four}, tied(1, "0", "1", "1"), "0-1", "2", ""},
		"one CPU for two ties":      {model{cores: six}, tied(1, "0-3", "1"), "1", "0", ""},
		"a CPU each within a tie":   {model{cores: six}, tied(4, "0-2", "0-2", "3-4"), "1-2,4-5", "0", ""},
		"a tie within the count":    {model{cores: six}, tied(2, "0-2", "0-2", "3-4"), "2,4", "0", ""},
		"off a tied CPU's core":     {model{cores: smt}, tied(2, "2"), "1-2", "0", ""},
		"a tie beyond taskset":      {model{cores: four, taskset: "0-1"}, tied(1, "3"), "3", "0", ""},
		"a tie that is not there":   {model{cores: four}, tied(1, "7"), "3", "0", ""},
		"a whole domain":            {model{cores: four}, Request{Count: 2, Placer: ByDeadline}, "0-3", "", "where 2 would do"},
		"no whole domain":           {model{cores: four, taskset: "1-3"}, Request{Count: 2, Placer: ByDeadline}, "2-3", "1", ""},
		"where the kernel balances": {model{cores: four, isolated: "2-3"}, Request{Count: 2, Placer: ByBalancer}, "0-1", "", ""},
		"where it does not":         {model{cores: four, isolated: "1-3"}, Request{Count: 2, Placer: ByBalancer}, "2-3", "0", "no fair trial"},
		"priorities, isolated":      {model{cores: four, isolated: "1-3"}, Request{Count: 2, Placer: ByPriority}, "2-3", "0", ""},
		"priorities, two domains":   {model{cores: four, isolated: "2-3"}, Request{Count: 3, Placer: ByPriority}, "1-3", "0", "between isolated CPUs 2-3 and CPU 1"},
	} {
		machine := test.build()
		got, err := machine.choose(test.request, machine.wholeDomain)
		require.NoError(t, err, name)
		assert.Equal(t, test.workers, got.Workers.String(), name)
		assert.Equal(t, test.planner, got.Planner.String(), name)
		if test.note == "" {
			assert.Empty(t, got.Notes, name)
		} else if assert.Len(t, got.Notes, 1, name) {
			assert.Contains(t, got.Notes[0], test.note, name)
		}
	}
}

func TestChooseRefuses(t *testing.T) {
	for words, request := range map[string]Request{
		"CPU 1 is not there": {Workers: list("0-1")},
		"cannot both":        {Planner: list("0"), SharedPlanner: true},
		"leaves no CPU":      {Planner: list("0"), Count: 1},
	} {
		_, err := model{cores: "0"}.build().choose(request, nil)
		require.ErrorIs(t, err, planner.ErrInvalid)
		assert.ErrorContains(t, err, words)
	}
	_, err := model{cores: "0 1"}.build().choose(Request{Planner: list("0"), Ties: []affinity.Set{list("0")}}, nil)
	assert.ErrorContains(t, err, "tied to CPU 0, which is the planner's own core")
}

func TestSuggest(t *testing.T) {
	const eight = "0,4 1,5 2,6 3,7"
	for _, test := range []struct {
		model
		workers, planner string
	}{
		{model{cores: "3"}, "3", ""},
		{model{cores: "0 1"}, "0-1", ""},
		{model{cores: "0 1 2 3"}, "1-3", "0"},
		{model{cores: "0-1 2-3"}, "1,3", "0"},
		{model{cores: eight}, "5-7", "0"},
		{model{cores: eight, isolated: "2,6-7"}, "6-7", "0"},
		{model{cores: "0 1 2 3", isolated: "1-3"}, "1-3", "0"},
		{model{cores: "0 1 2 3 4 5 6", little: "0-3"}, "4-6", "0"},
		{model{cores: "0 1 2 3", busy: "2-3"}, "0-1", ""},
		{model{cores: "0 1", busy: "0-1"}, "1", ""},
	} {
		got := test.build().suggest()
		assert.Equal(t, [2]string{test.workers, test.planner}, [2]string{got.Workers.String(), got.Planner.String()}, test.model)
	}
}

// A choice takes no more of another run's CPUs than it must, and shares no core
// that it need not.
func TestChoicesOnAnyMachine(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		cores, threads := rapid.IntRange(1, 6).Draw(t, "cores"), rapid.IntRange(1, 2).Draw(t, "threads")
		some := func(label string) string {
			return affinity.Of(rapid.SliceOfN(rapid.IntRange(1, cores*threads), 0, 4).Draw(t, label)...).Without(affinity.Of(cores * threads)).String()
		}
		m := model{little: some("little"), isolated: some("isolated"), busy: some("busy")}
		for core := range cores {
			m.cores += fmt.Sprintf(" %d-%d", core*threads, core*threads+threads-1)
		}
		machine := m.build()
		n := rapid.IntRange(1, cores*threads).Draw(t, "count")
		got, err := machine.choose(Request{Count: n}, nil)
		require.NoError(t, err)
		busy := list(m.busy)
		require.Equal(t, n, got.Workers.Len())
		require.Equal(t, max(0, n-machine.usable.Without(busy).Len()), numbering.Common(got.Workers, busy).Len())
		require.Zero(t, numbering.Common(got.Planner, numbering.Union(got.Workers, busy)).Len())
		if busy.Len() == 0 && n <= cores {
			require.Empty(t, machine.sharedCores(got.Workers))
		}
		suggested := machine.suggest().Workers
		require.Empty(t, machine.sharedCores(suggested))
		require.Len(t, machine.kinds(suggested), 1)
	})
}
