package planned

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTheEarlyWakeFollowsTheTimersWithinItsBounds(t *testing.T) {
	const us = time.Microsecond
	after := func(w *earlyWake, timers int, late time.Duration) time.Duration {
		for range timers {
			w.learn(w.last+time.Millisecond, late)
		}
		return w.ahead()
	}
	w := newEarlyWake(300 * us)
	assert.Less(t, after(&w, 1, time.Second), 110*us, "one stall")
	assert.InDelta(t, 150*us, after(&w, 100, 150*us), float64(12*us))
	assert.Equal(t, 300*us, after(&w, 100, time.Millisecond))
	assert.InDelta(t, 20*us, after(&w, 1000, 20*us), float64(2*us))
	for range 1000 {
		after(&w, 9, 20*us)
		after(&w, 1, 200*us)
	}
	assert.Less(t, w.lead, 25*us, "bursts")

	w.learn(w.last+time.Second, 20*us)
	assert.Equal(t, 3*w.lead, w.ahead(), "rare wakes")

	off := newEarlyWake(0)
	assert.Zero(t, after(&off, 100, time.Millisecond))
}
