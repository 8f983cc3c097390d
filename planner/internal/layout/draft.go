package layout

import (
	"slices"
	"time"
)

// run turns a plan into a draft, by list scheduling from one event to the next.
// Any plan gives a valid draft, through two rules: a job that can wait no longer
// runs at once, and lanes idle only while the window has time to spare.
func (s *Stable) run(finish time.Duration) {
	s.draft = s.draft[:0]
	now, spare := s.start, (finish-s.start)*time.Duration(len(s.open))
	for _, job := range s.waiting {
		spare -= job.Amount
	}
	s.waiting = slices.DeleteFunc(s.waiting, func(job *item) bool {
		if job.first {
			job.lane.job, job.lane.since = job, now
		}
		return job.first
	})
	// No waiting job becomes urgent before this time.
	for urgent := now; now < finish; {
		if now == urgent {
			s.startUrgent(now, finish-now)
			urgent = finish
			for _, job := range s.waiting {
				urgent = min(urgent, finish-job.left)
			}
		}
		idle, step := s.fillLanes(now, spare), urgent-now
		if idle > 0 && len(s.waiting) > 0 {
			step = min(step, spare/(idle*s.tick)*s.tick)
		}
		for _, lane := range s.open {
			if lane.job != nil {
				step = min(step, lane.job.left)
			}
		}
		now, spare = now+step, spare-idle*step
		for _, lane := range s.open {
			if job := lane.job; job != nil {
				job.left -= step
				if job.left == 0 {
					s.stop(lane, now)
				}
			}
		}
	}
}

// startUrgent starts the jobs that need all the time that is left.
func (s *Stable) startUrgent(now, left time.Duration) {
	for _, planned := range [...]bool{true, false} {
		for i := 0; i < len(s.waiting); {
			job := s.waiting[i]
			if job.left < left || planned && (job.lane == nil || job.lane.job != nil) {
				i++
				continue
			}
			lane := job.lane
			if !planned {
				lane = s.laneToSeize(job, left)
			}
			if victim := lane.job; victim != nil {
				s.stop(lane, now)
				victim.lane = nil
				s.waiting = append(s.waiting, victim)
			}
			s.begin(lane, i, now)
		}
	}
}

// laneToSeize prefers an idle lane, then one whose job would have been split
// anyway, and among equals the job's home.
func (s *Stable) laneToSeize(job *item, left time.Duration) *lane {
	var best *lane
	bestScore := -1
	for _, lane := range s.open {
		score := 0
		switch {
		case lane.job == nil:
			score = 4
		case lane.job.left == left:
			continue
		case lane.job.last:
			score = 2
		}
		if lane.cpu == job.home {
			score++
		}
		if score > bestScore || score == bestScore && lane.job != nil && lane.job.left > best.job.left {
			best, bestScore = lane, score
		}
	}
	return best
}

// fillLanes starts jobs on idle lanes, and returns how many stay idle.
func (s *Stable) fillLanes(now, spare time.Duration) (idle time.Duration) {
	for _, lane := range s.open {
		if lane.job != nil {
			continue
		}
		if i := slices.IndexFunc(s.waiting, func(job *item) bool { return !job.last && (job.lane == lane || job.lane == nil) }); i >= 0 {
			s.begin(lane, i, now)
		} else {
			idle++
		}
	}
	for _, lane := range s.open {
		if idle*s.tick <= spare || len(s.waiting) == 0 {
			break
		}
		if lane.job == nil {
			// Failing a job that need not go last, the one with no lane to go last on.
			i := slices.IndexFunc(s.waiting, func(job *item) bool { return !job.last })
			if i < 0 {
				i = slices.IndexFunc(s.waiting, func(job *item) bool { return job.lane == nil })
			}
			s.begin(lane, max(i, 0), now)
			idle--
		}
	}
	return idle
}

func (s *Stable) begin(lane *lane, waiting int, now time.Duration) {
	lane.job, lane.since = s.waiting[waiting], now
	s.waiting = slices.Delete(s.waiting, waiting, waiting+1)
}

func (s *Stable) stop(lane *lane, now time.Duration) {
	if lane.since < now {
		s.draft = append(s.draft, piece{lane.job, lane.cpu, lane.since, now})
	}
	lane.job = nil
}
