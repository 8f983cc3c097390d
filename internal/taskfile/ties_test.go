package taskfile

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
)

const taskOnLine5 = "format: 2\ntasks:\n- wcet: 1ms\n  period: 4ms\n  "

func TestATaskIsTiedHoweverItsCPUsAreWritten(t *testing.T) {
	for text, want := range map[string]string{
		taskOnLine5 + "cpus: 0":          "0",
		taskOnLine5 + `CPUs: " 3 "`:      "3",
		taskOnLine5 + "cpus: 1,000":      "0-1",
		taskOnLine5 + "cpus: 2-5, 7":     "2-5,7",
		taskOnLine5 + "cpus: 2–3":        "2-3",
		taskOnLine5 + "cpus: 0-6:2":      "0,2,4,6",
		taskOnLine5 + "cpus: [3, 0-1]":   "0-1,3",
		taskOnLine5 + "name: not at all": "",

		`{"format": 2, "tasks": [{"wcet": 1, "period": 4, "cpus": [0, 2.0]}]}`: "0,2",
	} {
		file, err := parseText(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, file.Tasks[0].CPUs.String(), text)
		assert.Empty(t, file.LeftOut, text)
		for _, format := range Formats() {
			back, notes := roundTrip(t, file, format, "")
			if format == YAML {
				assert.Equal(t, file.Tasks, back.Tasks, text)
			} else if want != "" {
				assert.Contains(t, notes, "cpus is left out", text)
			}
		}
	}
}

func TestATieThatIsUnclearIsRefused(t *testing.T) {
	assertRefuses(t, map[string]string{
		taskOnLine5 + "cpus:":        "line 5: cpus names no CPU",
		taskOnLine5 + "cpus: []":     "line 5: cpus names no CPU",
		taskOnLine5 + "cpus: [[1]]":  "line 5: cpus names no CPU",
		taskOnLine5 + "cpus: 0x3":    `line 5: task "task1": cpus "0x3" is no list of CPUs: write a number like 3`,
		taskOnLine5 + "cpus: 0.5":    "is no list of CPUs",
		taskOnLine5 + "cpus: 3-1":    "is no list of CPUs",
		taskOnLine5 + "cpus: [1024]": "numbers up to 1023",
		taskOnLine5 + "affinity: 1":  "did you mean cpus?",

		"format: 2\ntasks: [{wcet: 1, cpus: 0,2, period: 4}]": `line 2: between braces, a comma ends the value of cpus: put the list in quotes, like cpus: "0,2"`,
	})
}

func TestFormat1LeavesATieOutAndTakesThePolicyAuto(t *testing.T) {
	file, err := parseText("policy: ' Auto '\ntasks: [{wcet: 1ms, period: 4ms, cpus: 1}]")
	require.NoError(t, err)
	assert.Zero(t, file.Tasks[0].CPUs)
	assert.Equal(t, []string{placing}, file.LeftOut)
	assert.Equal(t, fnedf.Auto, file.Policy)
}
