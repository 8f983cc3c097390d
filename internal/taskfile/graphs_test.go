package taskfile

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
)

// pipeline is laid out as Encode writes it.
const pipeline = `format: 2
tasks:
  - {name: act, wcet: 1ms, after: [filter, "7"], deadline: 5ms}
  - {name: "7", wcet: 1ms, period: 10ms, offset: 1ms}
  - {name: filter, wcet: 2ms, after: ["7"]}
  - {name: servo, wcet: 100us, period: 1ms}
chains:
  - {name: reflex, tasks: ["7", act, servo], deadline: 15ms}
  - {name: loop, tasks: [servo, act, servo]}
`

func TestGraphsAndChainsAreReadAndWritten(t *testing.T) {
	const ms = time.Millisecond
	file, err := parseText(pipeline)
	require.NoError(t, err)
	assert.Equal(t, fnedf.Task{Name: "act", WCET: ms, Period: 10 * ms, Deadline: 5 * ms, After: &[]string{"filter", "7"}}, file.Tasks[0])
	assert.Equal(t, []fnedf.Chain{
		{Name: "reflex", Tasks: []string{"7", "act", "servo"}, Deadline: 15 * ms}, {Name: "loop", Tasks: []string{"servo", "act", "servo"}},
	}, file.Chains)
	assert.Empty(t, append(file.Notes, file.LeftOut...))

	written, notes, err := Encode(file, YAML, file.Dir)
	require.NoError(t, err)
	assert.Equal(t, pipeline, string(written))
	assert.Empty(t, notes)

	for _, format := range []Format{CSV, RTApp, SimSo} {
		_, notes, err = Encode(file, format, file.Dir)
		require.NoError(t, err)
		assert.Contains(t, join(notes), "after is left out")
		assert.Contains(t, join(notes), "the chains are left out")
	}
}

func TestAfterTakesOneNameOrNone(t *testing.T) {
	file, err := parseText("format: 2\nunit: us\ntasks:\n- {name: a, wcet: 1, period: 90, after: []}\n- {name: b, wcet: 1, period: 90, deadline: 99, after: a}\n" +
		"chains: [{name: c, tasks: b, deadline: 200}]")
	require.NoError(t, err)
	assert.Nil(t, file.Tasks[0].After)
	assert.Equal(t, fnedf.Task{Name: "b", WCET: time.Microsecond, Period: 90 * time.Microsecond, After: &[]string{"a"}}, file.Tasks[1])
	assert.Equal(t, []fnedf.Chain{{Name: "c", Tasks: []string{"b"}, Deadline: 200 * time.Microsecond}}, file.Chains)
}

func TestBadGraphsAndChains(t *testing.T) {
	const first = "format: 2\ntasks:\n- {name: a, wcet: 1, period: 9}\n"
	const second, chains = first + "- {name: b, wcet: 1, ", first + "chains:\n- {name: ok, tasks: [a]}\n- "
	assertRefuses(t, map[string]string{
		second + "after: [c]}\n- {name: c, wcet: 1, after: [a, b]}":            `line 4: task "b" comes after itself, in the cycle "b" -> "c" -> "b"; take one`,
		"format: 2\ntasks:\n- {name: a, wcet: 1, after: a}":                    `line 3: task "a" comes after itself`,
		strings.TrimPrefix(second, "format: 2\n") + "after: [a], priority: 1}": `no period: give the time between releases, like 10ms ("after" is honoured only in`,

		second + "after: [x]}":              `line 4: task "b" comes after "x", but no task has that name; correct it`,
		second + "after: [a], period: 8}":   `line 4: task "b": its period is 8ms, but it comes after "a", of period 9ms; leave its period out`,
		second + "after: [a], offset: 1}":   `line 4: task "b": it starts when the tasks in after have ended, so it takes no offset`,
		second + "after: [a], blocking: 9}": `line 4: task "b": WCET 1ms and blocking 9ms do not fit into the 9ms`,
		second + "after: {a: 1}}":           "line 4: after is a list of tasks' names",
		second + "after: [[a]]}":            "line 4: the words of after must be plain text",
		second + "after: []}":               `line 4: task "b": no period`,

		first + "chains: {c: [a]}":                       "line 4: chains is a list",
		chains + "[a]":                                   "line 6: chain 2: expected keys with values",
		chains + "{tasks: [a]}":                          "line 6: chain 2: it has no name",
		chains + "{name: ok, tasks: [a]}":                `line 6: chain "ok": an earlier chain has that name`,
		chains + "{name: c}":                             `line 6: chain "c": it has no tasks`,
		chains + "{name: c, tasks: [a, x]}":              `line 6: chain "c": no task has the name "x": correct it`,
		chains + "{name: c, tasks: [a], dedline: 1}":     "did you mean deadline?",
		chains + "{name: c, tasks: [a], deadline: 0}":    `line 6: chain "c": the deadline is zero`,
		chains + "{name: c, tasks: [a], deadline: soon}": `line 6: chain "c": deadline "soon"`,
		chains + `{name: "\e[2J", tasks: [a]}`:           "holds a control character",
	})
}
