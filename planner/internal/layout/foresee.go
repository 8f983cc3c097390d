package layout

import (
	"math"
	"time"
)

// claim is when a CPU is next wanted by a task that last ran on it and has no
// share in this window.
type claim struct {
	resume time.Duration // by a stopped job
	start  time.Duration // by a new job
}

const never = time.Duration(math.MaxInt64)

// foresee reads the coming windows for the CPUs' claims, and for how long each
// job would run on.
func (s *Stable) foresee(ahead []*Window) {
	for cpu := range s.claims {
		s.claims[cpu] = claim{never, never}
	}
	for i := len(ahead) - 1; i >= 0; i-- {
		window := ahead[i]
		for _, share := range window.Shares {
			if job := s.itemOf[share.Task]; job != nil {
				if share.Job == job.Job {
					job.precede(window, share.Amount)
				}
			} else if past := s.history[share.Task]; past.job == share.Job {
				s.claims[past.cpu].resume = window.Start
			} else if past.cpu != nowhere {
				s.claims[past.cpu].start = window.Start
			}
		}
	}
	for i := range s.items {
		job := &s.items[i]
		job.runsOn = job.runsOn && job.nextShare == s.end
		if !job.runsOn {
			job.worth, job.until = 0, s.end
		}
	}
}

// precede takes in one of the job's coming shares. They come last first.
func (job *item) precede(window *Window, amount time.Duration) {
	joined, whole := job.runsOn && job.nextShare == window.End, amount == window.End-window.Start
	if !joined || !whole {
		job.until = window.Start + amount
	}
	// A share that does not fill its window joins only one of its neighbours.
	if joined && !whole && job.worth == pricePreemption {
		job.worth = priceLostChoice
	} else {
		job.worth = pricePreemption
	}
	job.runsOn, job.nextShare = true, window.Start
}
