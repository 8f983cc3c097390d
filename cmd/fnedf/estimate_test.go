package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/report"
)

// warnings follows a simulation of one second that covers the given step in each second of a made-up clock.
func warnings(t *testing.T, step time.Duration) (notes []string) {
	t.Helper()
	now, passedOn := time.Now(), 0
	follow := warnIfLong(func(report.Progress) { passedOn++ }, func(more ...string) { notes = append(notes, more...) }, func() time.Time { return now })
	for i := range time.Duration(5) {
		follow(report.Progress{Elapsed: i * step, Horizon: time.Second})
		now = now.Add(time.Second)
	}
	require.Equal(t, 5, passedOn)
	return notes
}

func TestALongSimulationSaysWhatIsLeft(t *testing.T) {
	notes := warnings(t, 2*time.Millisecond)
	require.Len(t, notes, 1)
	assert.Contains(t, notes[0], "About 8 min left")
	assert.Empty(t, warnings(t, 100*time.Millisecond))
}

func TestProgressShowsTheTimeLeft(t *testing.T) {
	var shown strings.Builder
	status := newStatus(&shown, nil)
	follow := status.progress("simulating")
	follow(report.Progress{Elapsed: time.Second, Horizon: time.Hour})
	time.Sleep(time.Millisecond)
	status.last = time.Time{}
	follow(report.Progress{Elapsed: 2 * time.Second, Horizon: time.Hour})
	assert.Regexp(t, `; about \d+ (s|min|h) left\n$`, shown.String())
}
