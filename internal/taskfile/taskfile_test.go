package taskfile

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

const (
	micro = time.Microsecond
	milli = time.Millisecond
)

// pumpAndValve is the set that most samples spell.
func pumpAndValve() []fnedf.Task {
	return []fnedf.Task{{Name: "pump", WCET: 1500 * micro, Period: 4 * milli}, {Name: "valve", WCET: 3 * milli, Period: 25 * milli}}
}

// parseText reads text as a pipe delivers it: without a name to go by.
func parseText(text string) (File, error) { return parse("set", "/sets", []byte(text), 0) }

// assertReads checks that each text gives pumpAndValve.
func assertReads(t *testing.T, samples map[string]string) {
	t.Helper()
	for name, text := range samples {
		file, err := parseText(text)
		if assert.NoError(t, err, name) {
			assert.Equal(t, pumpAndValve(), file.Tasks, name)
		}
	}
}

// assertRefuses checks that each text gets an error that holds the given words.
func assertRefuses(t *testing.T, samples map[string]string) {
	t.Helper()
	for text, want := range samples {
		_, err := parseText(text)
		assert.ErrorIs(t, err, planner.ErrInvalid, quote(text))
		assert.ErrorContains(t, err, want, quote(text))
	}
}

// assertNotes checks that each text is read, with a note that holds the given words.
func assertNotes(t *testing.T, samples map[string]string) {
	t.Helper()
	for text, want := range samples {
		file, err := parseText(text)
		assert.NoError(t, err, text)
		assert.Contains(t, strings.Join(file.Notes, "\n"), want, text)
	}
}

func TestReadNamesTheFile(t *testing.T) {
	dir := t.TempDir()
	_, err := Read(filepath.Join(dir, "gone\x1b[2J.csv"), 0)
	require.ErrorIs(t, err, planner.ErrInvalid)
	require.ErrorIs(t, err, os.ErrNotExist)
	assert.ErrorContains(t, err, `gone\x1b[2J.csv: `)
	_, err = Read(dir, 0)
	assert.ErrorIs(t, err, planner.ErrInvalid)
}

func TestReadStandardInput(t *testing.T) {
	source, err := os.Open("testdata/format1/table.csv")
	require.NoError(t, err)
	defer source.Close()
	saved := os.Stdin
	defer func() { os.Stdin = saved }()
	os.Stdin = source
	file, err := Read("-", 0)
	require.NoError(t, err)
	assert.Equal(t, []int{3, 4, 5}, file.Lines)
}

func TestImpossibleTasks(t *testing.T) {
	const head = "name,wcet,period,deadline\n"
	assertRefuses(t, map[string]string{
		head + "a,5,4,":                  `set, line 2: task "a": WCET 5ms is above the period 4ms`,
		head + "a,3,4,2":                 "WCET 3ms is above the deadline 2ms",
		head + "a,3,4,0":                 "the deadline is zero",
		head + "a,0,4,":                  "the wcet is zero",
		head + "a,-1,4,":                 `wcet "-1" is negative`,
		head + "a,,4,":                   "no wcet",
		head + "a,1,,":                   "no period",
		head + "a,fast,4,":               `wcet "fast" is not a time`,
		head + "a,1,4m,":                 "write ms or min",
		head + "a,1,4,\n\na,1,4,":        `line 4: the name "a" is taken by the task on line 2`,
		head + "a\x1b[31m,1,4,":          `"a\x1b[31m" holds a control character`,
		head:                             "no tasks",
		"":                               "no tasks",
		"wcet,period,rate\n1,4,100":      "the rate means a period of 10ms, not 4ms",
		"wcet,period,workload\n1,4,sort": `unknown workload "sort"`,
		"wcet,period,overrun\n1,4,later": "use drop or continue",
		"wcet,period,load\n1,4,0":        "the load is zero",
		"wcet,period,spread\n1,4,wide":   "not a share of the WCET",
		"wcet,period,workload,working_set\n1,4,cache,x": "not a size",
	})
}

func TestLimits(t *testing.T) {
	var bomb strings.Builder
	bomb.WriteString("tasks:\n- &a0 [x, x]\n")
	for level := range 25 {
		fmt.Fprintf(&bomb, "- &a%d [*a%d, *a%[2]d, *a%[2]d, *a%[2]d]\n", level+1, level)
	}
	assertRefuses(t, map[string]string{
		strings.Repeat("#\n", maxBytes):                              "larger than the limit of 4 MiB",
		"wcet,period\n" + strings.Repeat("1,9\n", maxTasks+1):        "line 10002: more tasks than the limit",
		"wcet,period\n" + strings.Repeat("1,", 5000):                 "more cells than the limit",
		"wcet,period\n1,25h":                                         "beyond the limit of 24 hours",
		"wcet,period\n1,1e30":                                        "too long a time",
		"wcet,period\n1e-9,1":                                        "less than a nanosecond",
		"name,wcet,period\n" + strings.Repeat("n", 300) + ",1,2":     "longer than the limit of 256",
		bomb.String():                                                "more values than the limit",
		"tasks: &self [*self]":                                       "nested beyond the limit",
		`{"tasks":` + strings.Repeat(`["]",`, 1000):                  "nested beyond the limit",
		"<simulation>" + strings.Repeat("<a>", 1000):                 "nested beyond the limit",
		"<simulation>" + strings.Repeat("<processor/>", maxCPUs+1):   "more processors than the limit",
		"cpus: 1025\ntasks: []":                                      "from 1 to 1024",
		`{"tasks": {"a": {"instance": 99999999999, "run": 1}}}`:      "from 0 to 10000",
		`{"tasks": {"a": {"run": 9e15, "run1": 9e15, "period": 1}}}`: "up to 24 hours",
	})
	file, err := parseText("wcet,period\n" + strings.Repeat("1,9\n", maxTasks))
	require.NoError(t, err)
	assert.Len(t, file.Tasks, maxTasks)
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"2.5ms": 2500 * micro, " 40 US ": 40 * micro, "7µs": 7 * micro, "7μs": 7 * micro, "3": 3 * micro, "0": 0,
		"1e-3s": milli, ".5 sec": 500 * milli, "1m30s": 90 * time.Second, "5m": 5 * time.Minute,
		"0.30000000000000004ms": 300 * micro, "9007199.254740993s": 9007199254740993,
	} {
		got, err := ParseDuration(text, micro)
		assert.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "ms", "-1ms", "-1m30s", "1,5", "NaN", "Inf", "0x10", "1/2", "5 parsecs", "1e99", "300y"} {
		_, err := ParseDuration(text, 0)
		assert.Error(t, err, text)
	}
}

// The files in testdata/format1 are frozen: what a release opened, every later one opens alike.
func TestFormat1StillOpens(t *testing.T) {
	dir, err := filepath.Abs("testdata/format1")
	require.NoError(t, err)
	timing := []fnedf.Task{
		{Name: "gyro", WCET: 250 * micro, Period: 2500 * micro},
		{Name: "map", WCET: 6 * milli, Period: 40 * milli, Deadline: 30 * milli, Offset: 5 * milli},
		{Name: "radio", WCET: 1500 * micro, Period: time.Second},
	}
	synthetic := slices.Clone(timing)
	synthetic[0].Work = workloads.Synthetic{Kernel: workloads.PID}
	synthetic[1].Work = workloads.Synthetic{Kernel: workloads.Cache, WorkingSet: 4 << 20, Load: 0.7, Spread: 0.1, Distribution: workloads.Normal}
	synthetic[1].Overrun, synthetic[2].Overrun = workloads.Continue, workloads.Drop
	programs := append(slices.Clone(synthetic),
		fnedf.Task{Name: "steer", WCET: 3 * milli, Period: 20 * milli, Work: workloads.Program{Command: []string{"./steer", "--gain", "2"}, Dir: dir}},
		fnedf.Task{Name: "pack", WCET: 5 * milli, Period: 20 * milli, Work: workloads.Program{Command: []string{"gzip", "-k", "log"}, Dir: dir, Reserve: true}})
	for name, want := range map[string]File{
		"table.csv":   {Tasks: synthetic},
		"tasks.yaml":  {Tasks: programs, CPUs: 2, Duration: 3 * time.Second},
		"rt-app.json": {Tasks: timing, Duration: 3 * time.Second},
		"simso.xml":   {Tasks: timing, CPUs: 2, Duration: 3 * time.Second},
	} {
		got, err := Read(filepath.Join(dir, name), 0)
		require.NoError(t, err)
		got.Name, got.Lines, got.Notes, got.Dir, got.distrust = "", nil, nil, "", nil
		assert.Equal(t, want, got, name)
	}
}

func TestExamples(t *testing.T) {
	for name, want := range map[string]float64{
		"paper-table1.csv": 2, "paper-table2.csv": 11.0 / 9, "three-on-two.csv": 1.65, "workloads.yaml": 1.2, "driving.yaml": 80.2/100 + 48.1/120 + 8.1/25,
	} {
		file, err := Read(filepath.Join("../../examples", name), 0)
		require.NoError(t, err)
		assert.Empty(t, file.Notes, name)
		utilisation := 0.0
		for _, task := range file.Tasks {
			utilisation += float64(task.WCET) / float64(task.Period)
		}
		assert.InDelta(t, want, utilisation, 1e-9, name)
	}
}
