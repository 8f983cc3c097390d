package spread

import (
	"slices"
	"sort"
	"time"

	"github.com/fnedf/fnedf/planner/internal/layout"
)

// idleSupply is the idle time that is left in a frame.
type idleSupply struct {
	byLane  []time.Duration
	byCount []time.Duration // for how long exactly so many lanes are idle
	needs   []time.Duration // scratch
}

func newIdleSupply(lanes int) idleSupply {
	return idleSupply{
		byLane:  make([]time.Duration, lanes),
		byCount: make([]time.Duration, lanes+1),
		needs:   make([]time.Duration, lanes),
	}
}

// add counts the segment at now, or with a negative length takes it off again.
// It returns the number of lanes that are idle there.
func (s *idleSupply) add(on []layout.Slice, now, length time.Duration) int {
	count := 0
	for lane := range on {
		if on[lane].End <= now {
			s.byLane[lane] += length
			count++
		}
	}
	s.byCount[count] += length
	return count
}

// fairShare is idle time that every CPU can be given, wherever it lies.
func (s *idleSupply) fairShare() time.Duration {
	var total time.Duration
	for _, idle := range s.byLane {
		total += idle
	}
	return total / time.Duration(len(s.byLane))
}

// covers reports whether the supply can meet what the CPUs need beyond what
// they are owed. A CPU follows one lane at a time, so it can just if, for every
// n, the n greatest needs fit into the idle time of at most n lanes at once.
func (s *idleSupply) covers(seats []seat) bool {
	var atLeast, spare time.Duration // atLeast: the time with n or more idle lanes
	for cpu, seat := range seats {
		s.needs[cpu] = seat.need - seat.owed
		atLeast += s.byCount[cpu+1]
	}
	slices.Sort(s.needs)
	for n := 1; n <= len(seats); n++ {
		spare += atLeast - s.needs[len(seats)-n]
		if spare < 0 {
			return false
		}
		atLeast -= s.byCount[n]
	}
	return true
}

// share decides what more CPUs are owed of a segment's idle lanes, so that the
// supply after it covers the rest. It draws in as few CPUs as it can, since
// each may cost a preemption.
func (s *idleSupply) share(seats []seat, lanes int, length time.Duration) {
	left := time.Duration(lanes) * length
	for _, seat := range seats {
		left -= seat.owed
	}
	for !s.covers(seats) {
		var neediest *seat
		for cpu := range seats {
			if seat := &seats[cpu]; seat.owed == 0 && seat.need > 0 && (neediest == nil || seat.need > neediest.need) {
				neediest = seat
			}
		}
		if neediest == nil || left == 0 {
			level(seats, lanes, length)
			return
		}
		neediest.owed = min(neediest.need, length, left)
		left -= neediest.owed
	}
}

// level shares a segment so as to cut the greatest needs down to one level.
// If any share leaves needs that the supply covers, this one does.
func level(seats []seat, lanes int, length time.Duration) {
	cutTo := func(level time.Duration) (left time.Duration) {
		left = time.Duration(lanes) * length
		for cpu := range seats {
			seats[cpu].owed = min(max(seats[cpu].need-level, 0), length)
			left -= seats[cpu].owed
		}
		return left
	}
	var greatest time.Duration
	for _, seat := range seats {
		greatest = max(greatest, seat.need)
	}
	lowest := time.Duration(sort.Search(int(greatest), func(level int) bool { return cutTo(time.Duration(level)) >= 0 }))
	left := cutTo(lowest)
	for cpu := range seats {
		if seat := &seats[cpu]; left > 0 && lowest > 0 && seat.need-seat.owed == lowest && seat.owed < length {
			seat.owed++
			left--
		}
	}
}
