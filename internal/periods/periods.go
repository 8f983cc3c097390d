// Package periods finds the common divisors and multiples of times: ticks and
// hyperperiods.
package periods

import "time"

// GCD returns the greatest common divisor. Times of 0 do not count.
func GCD(times ...time.Duration) (common time.Duration) {
	for _, rest := range times {
		for rest != 0 {
			common, rest = rest, common%rest
		}
	}
	return common
}

// LCM returns the least common multiple of two positive times, and whether that
// is at most bound. If not, it returns the bound, so it cannot overflow.
func LCM(a, b, bound time.Duration) (multiple time.Duration, within bool) {
	factor := b / GCD(a, b)
	if factor > bound/a {
		return bound, false
	}
	return a * factor, true
}

// Hyperperiod is LCM for the periods of all tasks.
func Hyperperiod[Task any](tasks []Task, period func(Task) time.Duration, bound time.Duration) (length time.Duration, within bool) {
	length, within = 1, true
	for i := 0; i < len(tasks) && within; i++ {
		length, within = LCM(length, period(tasks[i]), bound)
	}
	return length, within
}

// RoundUp returns the least multiple of the tick that holds a time, which must not be negative.
func RoundUp(span, tick time.Duration) time.Duration {
	return (span + tick - 1) / tick * tick
}
