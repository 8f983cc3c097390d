package taskfile

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
)

func assertLeavesOut(t *testing.T, samples map[string][]string) {
	t.Helper()
	for text, want := range samples {
		file, err := parseText(text)
		if assert.NoError(t, err, text) {
			assert.Equal(t, want, file.LeftOut, text)
		}
	}
}

func TestTimesThatAreNoTasks(t *testing.T) {
	const tasks, one = "tasks:\n- {wcet: 2, period: 10}\n", "2ms/10ms"
	assertMeans(t, []reading{
		{tasks + "chain0:\n  nodes: [a, b]\n  deadline: 50", one, `ignored keys: "chain0"`},
		{tasks + "start_time: 5", one, `"start_time" stands outside the tasks, and is left out`},
		{tasks + "clock: {offset: 5}", one, `"offset" stands outside the tasks, and is left out`},
		{`{"startTime": 0, "endTime": 40, "taskset": [{"period": 8, "wcet": 2, "offset": 1}]}`, "2ms/8ms o1ms", `ignored keys: "startTime", "endTime"`},
	})
	assertLeavesOut(t, map[string][]string{
		tasks + "chain0:\n  nodes: [a, b]\n  deadline: 50":           {outerDeadline, precedence},
		tasks + "name: graph\ndeadline: 50":                          {outerDeadline},
		"deadline: 50\n" + tasks:                                     {outerDeadline},
		"tasks:\n- {C: 2, T: 10, D: 8}\ndeadline: 50":                {outerDeadline},
		`{"tasks": [{"wcet": 2, "period": 10}], "deadline_ms": 500}`: {outerDeadline},
		tasks + "start_time: 5":                                      nil,
	})
	assertRefuses(t, map[string]string{
		tasks + "offset: 5":                       `line 3: "offset" stands outside the tasks: indent it`,
		"format: 2\ndeadline: 50\n" + tasks:       `line 2: unknown key "deadline"`,
		"format: 2\n" + tasks + "a: {offset: 50}": `line 4: unknown key "a"`,
	})
}

func TestASecondTimeThatAsksMoreIsInTheVerdict(t *testing.T) {
	longer := []string{"a longer WCET"}
	assertLeavesOut(t, map[string][]string{
		"name,period,criticality,wcet,wcet_hi\na,10,HI,2,9\nb,20,LO,5,5": longer,
		"C;T;C (HI)\n2,5;10;2,6":                           longer,
		"C,T,C_HI\n2,10,-\n2,10,3":                         longer,
		"wcet,period,wcet2\n2,10,3":                        longer,
		"wcet,period,WCET on the old board\n2,10,3":        longer,
		"wcet,period,exec time\n2,10,3":                    longer,
		"wcet_us,period_us,wcet_hi_ms\n900,9000,1":         longer,
		"- {wcet: 2, period: 10, wcetHigh: 3, prio: 1}":    longer,
		simSoTask(`wcet_hi="2"`):                           longer,
		"wcet,period,period_hi\n2,10,5":                    {"a shorter period"},
		"wcet,period,deadline,D_lo\n2,10,8,5":              {"a shorter deadline"},
		"wcet,period,wcet_lo,period_lo\n2,10,1,20":         nil,
		"wcet,period,wcet_hi,period_hi\n2,10,2,0":          nil,
		"wcet_ms,period_ms,wcet_lo_us\n2,10,900":           nil,
		"wcet,period,WCET (cycles),wcet_ratio\n2,10,99,20": nil,
		"wcet,period,P,cost\n2,10,1,99":                    nil,
	})
}

func TestSimSoListsReleases(t *testing.T) {
	sporadic := func(attributes string) string { return simSoTask(`task_type="Sporadic" ` + attributes) }
	for attributes, want := range map[string]struct {
		times    string
		releases []time.Duration
	}{
		`list_activation_dates="20" deadline="40"`:                     {"1ms/40ms", []time.Duration{20 * milli}},
		`list_activation_dates="30, 0.5,9" deadline="3"`:               {"1ms/4ms d3ms", []time.Duration{500 * micro, 9 * milli, 30 * milli}},
		`list_activation_dates="0, 9" deadline="40"`:                   {"1ms/9ms", []time.Duration{0, 9 * milli}},
		`list_activation_dates="1, 3" deadline="4" activationDate="7"`: {"1ms/2ms", []time.Duration{milli, 3 * milli}},
	} {
		file, err := parseText(sporadic(attributes))
		require.NoError(t, err, attributes)
		assert.Equal(t, want.times, brief(file), attributes)
		assert.Equal(t, &planner.Sporadic{Releases: want.releases}, file.Tasks[0].Sporadic, attributes)
		assert.Equal(t, planner.FnEDFContinuous, file.Policy)
		assert.Equal(t, !strings.Contains(want.times, "/4ms"), strings.Contains(strings.Join(file.Notes, ""), "period is replaced"), attributes)
	}
	file, err := parseText(simSoTask(`task_type="Periodic" list_activation_dates="20"`))
	require.NoError(t, err)
	assert.Nil(t, file.Tasks[0].Sporadic)
	assertRefuses(t, map[string]string{
		sporadic(`list_activation_dates="1, soon"`): `line 3: task "a b": in list_activation_dates, "soon" is not a time`,
		sporadic(`list_activation_dates="5, 5.0"`):  "has 5ms twice",
	})
}

func TestCountsWithAPoint(t *testing.T) {
	const tasks = `"tasks": [{"wcet": "1ms", "period": "5ms"}]`
	for _, text := range []string{`{"cpus": 2.0, ` + tasks + "}", `{"num_cores": 2e0, "format": 1.0, ` + tasks + "}", "cores: 2.00\n" + tasks} {
		file, err := parseText(text)
		require.NoError(t, err, text)
		assert.Equal(t, 2, file.CPUs, text)
	}
	assertMeans(t, []reading{{rtAppTask(`"instance": 2.0, "run": 1000, ` + timer), "1ms/4ms, 1ms/4ms", ""}})
	assertRefuses(t, map[string]string{
		`{"cpus": 2.5, ` + tasks + "}":                   "give a number from 1",
		rtAppTask(`"instance": 1.5, "run": 1, ` + timer): "give a number from 0",
	})
}
