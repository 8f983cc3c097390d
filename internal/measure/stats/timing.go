package stats

import "time"

// Timing sums up when one task's jobs start and end, by the same rule for
// simulated and measured ones. Its zero value is ready to use.
type Timing struct {
	Start, Response Histogram // both from the release

	least *time.Duration // margin; replaced and never changed, as reports share it
}

// Finished counts a job that ended, in time or not.
func (t *Timing) Finished(release, deadline, end time.Duration) {
	t.Response.Add(end - release)
	t.lower(deadline - end)
}

// Missed counts a job that was unfinished at its deadline, and so had no margin.
func (t *Timing) Missed() { t.lower(0) }

func (t *Timing) lower(margin time.Duration) {
	if t.least == nil || margin < *t.least {
		t.least = new(margin)
	}
}

// LeastMargin returns nil if no job has finished or missed.
func (t *Timing) LeastMargin() *time.Duration { return t.least }
