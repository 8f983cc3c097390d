package main

import (
	"fmt"
	"time"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

const (
	// A simulation is judged after settleTime, and is long if more than longSimulation is left.
	settleTime     = 2 * time.Second
	longSimulation = 20 * time.Second
)

// pace follows how fast a horizon is covered. It counts from the first report
// of progress, since what comes before it is done only once.
type pace struct {
	since   time.Time
	from    time.Duration
	watched time.Duration
	speed   float64 // time covered for each unit of the clock's; 0 until known
}

func (p *pace) observe(now time.Time, progress report.Progress) {
	if p.since.IsZero() {
		p.since, p.from = now, progress.Elapsed
	}
	p.watched = now.Sub(p.since)
	if p.watched > 0 {
		p.speed = float64(progress.Elapsed-p.from) / float64(p.watched)
	}
}

// left returns how long the rest of the horizon will take, or 0 if that is not known.
func (p *pace) left(progress report.Progress) time.Duration {
	if p.speed <= 0 {
		return 0
	}
	const most = float64(1 << 62)
	return time.Duration(min(float64(max(progress.Horizon-progress.Elapsed, 0))/p.speed, most))
}

// roughly writes an estimate with no more digits than it deserves.
func roughly(span time.Duration) string {
	switch {
	case span < 100*time.Second:
		return fmt.Sprintf("%.0f s", max(span.Seconds(), 1))
	case span < 100*time.Minute:
		return fmt.Sprintf("%.0f min", span.Minutes())
	}
	return fmt.Sprintf("%.0f h", span.Hours())
}

// warnIfLong returns an Observer.Progress that passes progress on, and says
// once what would shorten a long simulation.
func warnIfLong(passOn func(report.Progress), warn func(...string), clock func() time.Time) func(report.Progress) {
	var own pace
	judged := false
	return func(progress report.Progress) {
		passOn(progress)
		own.observe(clock(), progress)
		if judged || own.watched < settleTime {
			return
		}
		judged = true
		if left := own.left(progress); left >= longSimulation {
			warn(fmt.Sprintf("About %s left. --horizon sets less than the %s to simulate.", roughly(left), textfmt.Duration(progress.Horizon)))
		}
	}
}
