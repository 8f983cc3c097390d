package taskfile

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
)

func TestSporadicTasks(t *testing.T) {
	listed, drawn := &planner.Sporadic{Releases: []time.Duration{0, 4500 * micro, time.Second}}, &planner.Sporadic{MaxPeriod: 9 * milli}
	for text, want := range map[string]*planner.Sporadic{
		"- {wcet: 1, period: 4, releases: [0, 4.5, 1s]}":              listed,
		"- {wcet_us: 1000, period_us: 4000, releases: [0, 4500, 1s]}": listed,
		"- {wcet: 1, period: 4, max_period: 9}":                       drawn,
		"wcet,period,max_period_us\n1ms,4ms,9000":                     drawn,
		"wcet,period,max_period\n1,4,":                                nil,
		"wcet,period,Max period,releases\n1,4,9,100":                  nil,
	} {
		file, err := parseText(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, file.Tasks[0].Sporadic, text)
		for _, format := range Formats() {
			back, notes := roundTrip(t, file, format, "")
			if format == YAML || format == CSV && want != listed || format == SimSo && want == listed {
				assert.Equal(t, file.Tasks, back.Tasks, text)
			} else if want != nil {
				assert.Contains(t, notes, "is left out", text)
			}
		}
	}
	const task = "- wcet: 1\n  period: 4\n  "
	assertRefuses(t, map[string]string{
		task + "releases: []":      "line 3: releases is a list of times",
		task + "releases: 5":       "releases is a list of times",
		task + "releases: [0, x]":  `the release "x" is not a time`,
		task + "max_period: 3":     "max_period 3ms is below the period 4ms",
		task + "max_perod: 9":      "did you mean max_period?",
		task + "relases: [0, 4.5]": "did you mean releases?",
	})
}
