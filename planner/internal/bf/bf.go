// Package bf computes a boundary-fair schedule (Zhu, Mossé and Melhem): at
// every release and deadline, each task has had its fluid share, rounded up or
// down to a whole tick.
//
// Spare ticks go by the urgency and recovery time of BF² (Nelissen et al.),
// which are closed forms. The original BF compares look-ahead strings instead,
// whose length grows as the tick shrinks.
//
// There is no idle task: the planner's README shows that none is needed.
package bf

import (
	"errors"
	"math"
	"math/bits"
)

// Task is a periodic task, in ticks. Its fluid rate is Budget/Deadline from
// each release to the deadline, and zero from there to the next release.
type Task struct {
	Budget, Deadline, Period, Offset int64
}

type state struct {
	Task
	active bool
	event  int64 // the deadline if active, otherwise the next release
	lag    int64 // fluid share less actual share, times Deadline
}

// Schedule is the endless BF schedule of a task set, from time 0.
type Schedule struct {
	tasks  []state
	cpus   int64
	now    int64
	claims []claim
}

// New starts the schedule. The tasks' rates must sum to at most cpus.
func New(tasks []Task, cpus int) *Schedule {
	s := &Schedule{tasks: make([]state, len(tasks)), cpus: int64(cpus), claims: make([]claim, 0, len(tasks))}
	for i, task := range tasks {
		s.tasks[i] = state{Task: task, event: task.Offset}
	}
	return s
}

// Next writes each task's ticks in the next window to shares, and returns the
// window's end.
func (s *Schedule) Next(shares []int64) (int64, error) {
	end := s.nextBoundary()
	length := end - s.now
	s.now = end
	spare := s.cpus * length
	claims := s.claims[:0]
	for i := range s.tasks {
		task := &s.tasks[i]
		if !task.active {
			shares[i] = 0
			continue
		}
		share := task.advance(length)
		shares[i] = share
		spare -= share
		if task.lag > 0 && share < length {
			claims = append(claims, claim{task: i})
		}
	}
	if spare < 0 {
		return 0, errors.New("the boundary-fair schedule is overloaded")
	}
	if spare < int64(len(claims)) {
		for i := range claims {
			claims[i].weigh(&s.tasks[claims[i].task])
		}
		claims = strongest(claims, int(spare))
	}
	for i := range claims {
		task := claims[i].task
		shares[task]++
		s.tasks[task].lag -= s.tasks[task].Deadline
	}
	return end, nil
}

// nextBoundary applies the deadlines and releases due now, and finds the next.
func (s *Schedule) nextBoundary() int64 {
	end := int64(math.MaxInt64)
	for i := range s.tasks {
		task := &s.tasks[i]
		if task.event == s.now {
			if task.active {
				task.event += task.Period - task.Deadline
			}
			task.active = task.event == s.now
			if task.active {
				task.event += task.Deadline
			}
		}
		end = min(end, task.event)
	}
	return end
}

// advance returns the ticks that the task must have in a window to end it less
// than one tick behind, and charges them.
func (t *state) advance(length int64) int64 {
	high, low := bits.Mul64(uint64(length), uint64(t.Budget))
	// One tick is borrowed, so that a negative lag stays unsigned.
	low, carry := bits.Add64(low, uint64(t.lag+t.Deadline), 0)
	ticks, rest := bits.Div64(high+carry, low, uint64(t.Deadline))
	if ticks == 0 {
		t.lag = int64(rest) - t.Deadline
		return 0
	}
	t.lag = int64(rest)
	return int64(ticks) - 1
}
