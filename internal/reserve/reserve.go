// Package reserve turns a task that wakes when it likes into a periodic one that
// a plan can hold.
//
// A reserve is a budget in each of a row of short periods. Any stretch of k such
// periods holds k-1 whole ones, and each of those serves a thread that was awake
// when it began. So k-1 budgets must add up to the WCET. It does not matter where
// in its period a budget lies, or that one is skipped while the thread sleeps.
package reserve

import "time"

const (
	// mostPerDeadline bounds k. Beyond it, there is under 2% to gain.
	mostPerDeadline = 64
	// leastOverhead keeps a simulation without overhead from cutting ever finer.
	leastOverhead = 20 * time.Microsecond
)

// Reserve is a budget in each Period, of which Whole follow any wake-up in time.
type Reserve struct {
	Period time.Duration
	Whole  int
}

// Part returns what each period must hold of a WCET.
func (r Reserve) Part(wcet time.Duration) time.Duration {
	return (wcet-1)/time.Duration(r.Whole) + 1
}

// Cheapest returns the reserve that takes the least of a CPU, given that each
// budget also holds the overhead. With a tick, periods and budgets are multiples
// of it. It finds none if the deadline is shorter than two ticks.
func Cheapest(wcet, deadline, overhead, tick time.Duration) (best Reserve, found bool) {
	var least float64
	tick = max(tick, 1)
	for k := time.Duration(2); k <= mostPerDeadline; k++ {
		period := deadline / k
		if deadline%(k*time.Microsecond) != 0 {
			period = twoDigits(period) // an odd period would make for many boundaries
		}
		period = period / tick * tick
		if period == 0 {
			break
		}
		r := Reserve{Period: period, Whole: int(deadline/period) - 1}
		budget := (r.Part(wcet) + max(overhead, leastOverhead) + tick - 1) / tick * tick
		if cost := float64(budget) / float64(period); !found || cost < least {
			best, least, found = r, cost, true
		}
	}
	return best, found
}

func twoDigits(d time.Duration) time.Duration {
	step := time.Duration(1)
	for d/step >= 100 {
		step *= 10
	}
	return d / step * step
}
