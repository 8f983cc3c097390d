package taskfile

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
)

func documents() map[string]string {
	return map[string]string{
		"YAML":       "---\ntasks:\n  - name: pump\n    WCET: 1.5\n    rate: 250\n  - {name: valve, wcet: 3 ms, period: 25ms, deadline: }\n---\n",
		"YAML list":  "- {name: pump, wcet: 1.5, period: 4}\n- {name: valve, wcet: 3, period: 25}",
		"YAML merge": "tasks:\n- &a {name: pump, wcet: 1.5, period: 4, offset: 0}\n- {name: valve, wcet: 3, <<: [*a], period: 25}",
		"JSON list":  "{\n\t\"tasks\": [{\"name\": \"pump\", \"wcet\": 1.5, \"period\": 4}, /* c */ {\"name\": \"valve\", \"wcet\": \"3ms\", \"period\": 25},]}",
		"rt-app": `// a set
			{"tasks": {
				"pump": {"runtime": 1000, "run_more": 500, "timer1": {"ref": "unique", "period": 4000},},
				"spare": {"instance": 0, "lock": "m"},
				"valve": {"dl-runtime": 3000, "dl-period": 25000, "dl-deadline": 25000, "phases": {"a": {"run": 9}, "b": {"loop": 2, "run": 9}}},
			}, "global": {"duration": -1}} // the end`,
		"SimSo": `<?xml version="1.0" encoding="ISO-8859-1"?><simulation><tasks>
			<task name="pump" WCET="1.5" period="4" deadline="4.0"/><task name="valve" WCET="3" period="25" periodic="yes"></task>
			</tasks></simulation>`,
	}
}

func TestDocuments(t *testing.T) { assertReads(t, documents()) }

func TestYAMLRefusals(t *testing.T) {
	const task = "tasks:\n- name: a\n  wcet: 1\n  period: 4\n  "
	assertRefuses(t, map[string]string{
		task + "dealine: 2":                     `line 5: unknown key "dealine": did you mean deadline?`,
		task + "flavour: 2":                     "the keys here are name, wcet, period",
		task + "wcet: 2":                        "line 5: wcet is given twice",
		task + "offset: soon":                   `line 5: task "a": offset "soon" is not a time`,
		task + "offset: [1]":                    "offset takes a single value",
		task + "command: ls -l":                 "must be a list of words",
		task + "command: []":                    "must be a list of words",
		task + "command: [[ls]]":                "plain text",
		task + "command: [ls]\n  overrun: drop": "line 6: task \"a\": nothing can make a program drop a job",
		task + "command: [ls]\n  load: 1":       "load is for synthetic work",
		task + "command: [ls]\n  mode: free":    "use job or reserve",
		task + "mode: reserve":                  "only a program has the key mode",
		task + "\n---\n" + task:                 "a second YAML document",
		task + "offset: 'x":                     "not valid YAML",
		"format: 3\n" + task:                    "upgrade fnedf",
		"taks:\n- {wcet: 1, period: 4}":         "did you mean tasks?",
		"tasks:\n  wcet: 1\n  period: 4":        "tasks must be a list",
	})
}

func rtAppTask(keys string) string { return "{\"tasks\": {\n\"a\": {\n" + keys + "}}}" }

const timer = `"timer": {"ref": "unique", "period": 4000}`

func TestRTAppRefusals(t *testing.T) {
	assertRefuses(t, map[string]string{
		rtAppTask(`"run": 1, "run": 2, ` + timer):                              `line 3: task "a": the key "run" is repeated, which is ambiguous`,
		rtAppTask(`"run": 1000, "sleep": 3000`):                                `task "a": "sleep" makes a task drift`,
		rtAppTask(`"run": 1000`):                                               `line 2: task "a": no "timer"`,
		rtAppTask(timer):                                                       "no budget",
		rtAppTask(`"run": 1, "lock0": "m", ` + timer):                          `task "a": "lock0" ties it to other tasks`,
		rtAppTask(`"run": 1, "barrier": "b", ` + timer):                        `"barrier" ties`,
		rtAppTask(`"run": 1, "mem": 100, ` + timer):                            `"mem" takes a time`,
		rtAppTask(`"run": 1, "dl-dedline": 2, ` + timer):                       "did you mean dl-deadline?",
		rtAppTask(`"run": 1, "timer0": {"period": 1}, ` + timer):               "a second timer",
		rtAppTask(`"run": 1, "timer": {}`):                                     `has no "period"`,
		rtAppTask(`"run": -1, ` + timer):                                       `"run" is no usable time`,
		rtAppTask(`"run": 1, "phases": {"x": {"run": 1}}`):                     `events beside "phases"`,
		rtAppTask(`"period": 9, "phases": {"x": {"run": 1}, "y": {"run": 2}}`): `"phases" "x" and "y" differ`,
		rtAppTask(`"run" 1`):                                                   "line 3: not valid JSON",
		`{"global": {}}`:                                                       "no tasks",
		`{"format": 1, "tasks": [], "simulated": {}}`:                          "fnedf report",
	})
}

func TestRTAppNotes(t *testing.T) {
	assertNotes(t, map[string]string{
		rtAppTask(`"run": 1, "priority": 5, "cpus": [0], ` + timer):               `task "a": "cpus" is ignored`,
		rtAppTask(`"run": 1, "loop": 5, ` + timer):                                `"loop" is ignored`,
		rtAppTask(`"run": 1, "dl-runtime": 2, ` + timer):                          `the budget is "dl-runtime"`,
		rtAppTask(`"run": 1, "dl-period": 2, ` + timer):                           `"dl-period" differs`,
		rtAppTask(`"instance": 2, "run": 1, "timer": {"ref": "t", "period": 40}`): "shared with another task",
	})
}

func TestRTAppInstances(t *testing.T) {
	file, err := parseText(rtAppTask(`"instance": 2, "delay": 70, "run": 10, ` + timer))
	require.NoError(t, err)
	assert.Equal(t, []fnedf.Task{
		{Name: "a-0", WCET: 10 * micro, Period: 4 * milli, Offset: 70 * micro},
		{Name: "a-1", WCET: 10 * micro, Period: 4 * milli, Offset: 70 * micro},
	}, file.Tasks)
}

func simSoTask(attributes string) string {
	return "<simulation>\n<tasks>\n<task name=\"a b\" WCET=\"1\" period=\"4\" " + attributes + "/></tasks></simulation>"
}

func TestSimSoRefusalsAndNotes(t *testing.T) {
	assertRefuses(t, map[string]string{
		simSoTask(`task_type="APeriodic"`):                   `line 3: task "a b": task_type "APeriodic" has no period`,
		simSoTask(`periodic="no"`):                           "APeriodic",
		simSoTask(`followed_by="2"`):                         "followed_by ties it",
		simSoTask(`period="5"`):                              `"period" is repeated`,
		simSoTask(`deadline=3`):                              "line 3: not valid XML",
		`<simulation><processor speed="2"/></simulation>`:    "all CPUs are taken as alike",
		`<simulation duration="1" cycles_per_ms="0"/>`:       "no usable time",
		`<?xml version="1.0"?><html/>`:                       "begins with <simulation>",
		`<!DOCTYPE s [<!ENTITY e "x">]><simulation a="&e;">`: "not valid XML",
	})
	assertNotes(t, map[string]string{
		simSoTask(`task_type="Sporadic"`): `task "a b": task_type Sporadic is read as periodic`,
		simSoTask(`preemption_cost="5"`):  `"preemption_cost" is ignored`,
		simSoTask(`priority="5"`):         `"priority" is ignored`,
	})
}
