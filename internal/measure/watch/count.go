package watch

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
)

const (
	// strayByStall is how many jobs in a row a stall can make look out of phase.
	strayByStall = 2
	// A silence is a gap between jobs of more than silentPeriods. Shorter ones show in the count of jobs.
	silentPeriods = 3
	// namedSilences bounds those that are named one by one.
	namedSilences = 8
)

// count sets a task's jobs against its period. A copy can be added to without changing the original.
type count struct {
	period      time.Duration
	first, next time.Duration // the planned first release, and the next that has no job yet

	jobs        int64 // with the periods that they ran into
	skipped     int64 // those periods
	stray       int64 // the jobs that kept another phase than the planned one
	strayInARow int64
	flooded     time.Duration // spent at work in jobs that each took several periods of CPU time

	silences []silence // the first of them
	silent   silence   // all: when the latest began, and the sum of their lengths
	unnamed  int
}

type silence struct{ from, length time.Duration }

func (c *count) add(job rhythm.Job, of rhythm.Rhythm) {
	c.listen(job.Release, of)
	c.next = max(c.next, job.Release+time.Duration(job.Skipped+1)*c.period)
	if job.Period == 0 { // without a grid, nothing is due while it is at work
		c.next = max(c.next, job.Finish)
	}
	if job.CPUTime > silentPeriods*c.period {
		c.flooded += max(0, job.Finish-max(job.Release, c.first))
	}
	// The periods that a job of start-up ran into count, though the job does not.
	early := max(0, int64((c.first-job.Release+c.period/2)/c.period))
	c.jobs += max(0, 1+job.Skipped-early)
	c.skipped += min(job.Skipped, max(0, 1+job.Skipped-early))
	switch {
	case job.Lost:
	case of.InPhase(job.Release, c.first, c.period):
		c.strayInARow = 0
	default:
		c.addStray()
	}
}

func (c *count) addStray() {
	c.strayInARow++
	if c.strayInARow == strayByStall+1 {
		c.stray += strayByStall
	}
	if c.strayInARow > strayByStall {
		c.stray++
	}
}

// listen notes a silence if no job was released up to the given time.
func (c *count) listen(until time.Duration, of rhythm.Rhythm) {
	gap := silence{from: c.next, length: until - c.next}
	if gap.length <= silentPeriods*max(c.period, of.Period) {
		return
	}
	if len(c.silences) < namedSilences {
		c.silences = append(slices.Clip(c.silences), gap)
	} else {
		c.unnamed++
	}
	c.silent = silence{from: gap.from, length: c.silent.length + gap.length}
}
