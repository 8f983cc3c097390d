package rtlimit

import (
	"math/big"
	"time"
)

// mostDebtsInFrame keeps a frame within 140 ms, since a run must plan a whole one
// ahead. Under the default limit, the debt itself allows little more.
const mostDebtsInFrame = 7

// Frame returns the longest frame that keeps a plan's limit, in round figures.
// Counting from 0, a CPU must idle for the quota in each stretch of that length.
//
// At worst it idles at the start of one frame and at the end of the next. It then
// falls behind the rate r = quota/length by 2·r·(1-r)·length, which is not to
// exceed the debt.
func (l Limit) Frame() (length, quota time.Duration) {
	// Each division rounds up, so each gives a nanosecond back.
	longestBusy := scaleUp(l.Debt(), l.Period, 2*l.idle()) - 1
	longest := scaleUp(longestBusy, l.Period, l.Period-l.idle()) - 1
	length = min(longest, mostDebtsInFrame*l.Debt())

	// Two digits keep it in step with more periods.
	digit := time.Duration(1)
	for length/digit >= 100 {
		digit *= 10
	}
	length -= length % digit
	return length, scaleUp(length, l.idle(), l.Period)
}

// scaleUp returns span·times/per, rounded up. The product may exceed 64 bits.
func scaleUp(span, times, per time.Duration) time.Duration {
	n := big.NewInt(int64(span))
	n.Mul(n, big.NewInt(int64(times)))
	n.Add(n, big.NewInt(int64(per-1)))
	n.Div(n, big.NewInt(int64(per)))
	return time.Duration(n.Int64())
}
