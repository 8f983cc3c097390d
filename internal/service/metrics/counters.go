package metrics

import (
	"sync"
	"time"

	"github.com/fnedf/fnedf/report"
)

var missCauses = []report.MissCause{
	report.MissOverrun, report.MissForeign, report.MissThrottle, report.MissLatePlan, report.MissStall,
	report.MissBlocked, report.MissOverhead, report.MissPolicy, report.MissFailed, report.MissUnknown,
}

// counters keeps one run's counters from falling, which Prometheus would take for a new run.
// A report so far may take things back: the misses behind a hung job get another cause when
// its program is killed, and are none if it turns out to have run to its end.
type counters struct {
	sync.Mutex
	run     time.Time          // when it began
	highest map[string]float64 // by series
	// Misses by cause, as last reported and as last served.
	reported, served map[report.MissCause]int64
}

// follow starts afresh if the given run is another than the last.
func (c *counters) follow(run time.Time) {
	if c.highest != nil && c.run.Equal(run) {
		return
	}
	c.run = run
	c.highest = map[string]float64{}
	c.reported, c.served = map[report.MissCause]int64{}, map[report.MissCause]int64{}
	for _, cause := range missCauses { // a series that begins at 1 hides its first miss from increase()
		c.served[cause] = 0
	}
}

// raise returns the highest value that the series has had.
func (c *counters) raise(series string, value float64) float64 {
	c.highest[series] = max(c.highest[series], value)
	return c.highest[series]
}

// byCause returns the misses of each cause. A miss keeps the cause that it was first
// served with, so that it counts once. Threads' names would make ever more series.
func (c *counters) byCause(list []report.MissCount) map[report.MissCause]int64 {
	now := map[report.MissCause]int64{}
	var unserved int64
	for _, misses := range list {
		now[misses.Cause] += misses.Count
		unserved += misses.Count
	}
	for _, count := range c.served {
		unserved -= count
	}
	for _, misses := range list {
		risen := max(0, min(unserved, now[misses.Cause]-c.reported[misses.Cause]))
		c.served[misses.Cause] += risen
		c.reported[misses.Cause] += risen
		unserved -= risen
	}
	c.reported = now
	return c.served
}
