package rhythm

import (
	"slices"
	"time"
)

const (
	// keptWakes bounds a history, which holds half as many at the least.
	keptWakes = 1024
	// A poll does less than this share of the usual job's work, and less than longestPoll.
	pollShare, longestPoll = 4, 500 * time.Microsecond
	// reweighShare of a history must be new before its usual work is worked out again.
	reweighShare = 16
)

// history is recent wake-ups, in time order. The Work of the latest may still grow.
type history struct {
	wakes     []*Wake
	fitted    *Rhythm       // of those
	expected  time.Duration // when that was fitted
	least     time.Duration // as leastWork last found it
	unweighed int           // wake-ups since then
}

func (h *history) add(wake *Wake) {
	if len(h.wakes) == keptWakes {
		h.wakes = slices.Delete(h.wakes, 0, keptWakes/2)
	}
	h.wakes = append(h.wakes, wake)
	h.fitted = nil
	h.unweighed++
}

// noteStart gives the latest wake-up its Delay, unless it has one.
func (h *history) noteStart(at time.Duration) {
	if last := len(h.wakes) - 1; last >= 0 && h.wakes[last].Delay == 0 {
		h.wakes[last].Delay = at - h.wakes[last].Due
	}
}

func (h *history) values() []Wake {
	values := make([]Wake, len(h.wakes))
	for i, wake := range h.wakes {
		values[i] = *wake
	}
	return values
}

func (h *history) rhythm(by func([]Wake, time.Duration) Rhythm, expected time.Duration) Rhythm {
	if h.fitted == nil || h.expected != expected {
		h.fitted, h.expected = new(by(h.values(), expected)), expected
	}
	return *h.fitted
}

func (h *history) leastWork() time.Duration {
	if h.unweighed > len(h.wakes)/reweighShare {
		h.least = leastWork(h.values())
		h.unweighed = 0
	}
	return h.least
}

// leastWork returns the CPU time below which a timer's wake-up is a poll: it found nothing to do.
// Polls may be many and jobs few, so the usual job is the one that halves the work, not the count.
func leastWork(wakes []Wake) time.Duration {
	return leastOf(column(wakes, func(w Wake) time.Duration { return w.Work }))
}

func leastOf(works []time.Duration) time.Duration {
	if len(works) < fewestJobs {
		return 0
	}
	slices.Sort(works)
	recurring := works[len(works)-fewestJobs] // anything longer may be start-up or a stall
	var total, sum time.Duration
	for _, work := range works {
		total += min(work, recurring)
	}
	usual := slices.IndexFunc(works, func(work time.Duration) bool {
		sum += min(work, recurring)
		return 2*sum >= total
	})
	return min(min(works[usual], recurring)/pollShare, longestPoll)
}
