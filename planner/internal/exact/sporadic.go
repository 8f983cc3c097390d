package exact

import (
	"math/big"
	"slices"
	"time"
)

// NewSporadicFnEDF starts fn-EDF on tasks that may release a job at any instant,
// with McNaughton's layout or a stable one. The policy must be new.
//
// An inactive task holds its share back in every window, the first included. A
// release cuts the window short, and the new job takes that share. It is still
// there if at most a proportional part of the window's work is left, so a window's
// idle time comes last: the number of CPUs that work on its amounts only falls.
// Both layouts are exact, since the cut may come anywhere.
func NewSporadicFnEDF(policy *FnEDF, wrap bool) *Scheduler {
	window := sporadicWindow{FnEDF: policy, amounts: make([]big.Int, len(policy.set.tasks))}
	if wrap {
		return newScheduler(policy.set, policy.cpus, &wrapped{sporadicWindow: window, running: make([]int, policy.cpus)})
	}
	return newScheduler(policy.set, policy.cpus, &stable{sporadicWindow: window, seating: newSeating(len(policy.set.tasks), policy.cpus)})
}

// sporadicWindow is what the network gives the jobs up to the next boundary that
// is known, whether or not a release comes first.
type sporadicWindow struct {
	*FnEDF
	amounts      []big.Int // by task
	length, rest big.Int
}

func (w *sporadicWindow) begin(now time.Duration) error {
	w.now = now
	w.build()
	if len(w.network.windows) == 0 { // every task is inactive
		for task := range w.amounts {
			w.amounts[task].SetInt64(0)
		}
		return nil
	}
	if err := w.solve(); err != nil {
		return err
	}
	for rank, task := range w.set.order {
		w.amounts[task].Set(w.network.flow(rank, 0))
	}
	w.rest.Set(w.length.Set(&w.network.windows[0].length))
	return nil
}

// wrapped lays the amounts end to end, and cuts that line into a length for each CPU.
type wrapped struct {
	sporadicWindow
	running []int
	ahead   big.Int
}

func (w *wrapped) choose(step *big.Int) []int {
	// ahead is how far the amounts so far reach beyond the CPU's place on the line.
	w.ahead.Sub(&w.rest, &w.length)
	cpu := 0
	for _, task := range w.set.order {
		if amount := &w.amounts[task]; amount.Sign() > 0 && w.ahead.Add(&w.ahead, amount).Sign() > 0 {
			lower(step, &w.ahead)
			w.ahead.Sub(&w.ahead, &w.length)
			w.running[cpu] = task
			cpu++
		}
	}
	for ; cpu < len(w.running); cpu++ {
		w.running[cpu] = nobody
	}
	return w.running
}

func (w *wrapped) elapse(step *big.Int) { w.rest.Sub(&w.rest, step) }

// stable lets a job keep its CPU until its amount is done, or another can wait no
// longer. CPUs that no amount needs work ahead, which only leaves less for later.
type stable struct {
	sporadicWindow
	seating seating
	chosen  []int
	claims  []claim // by task
	laxity  big.Int
}

// claim says how strongly a job wants a CPU. The lowest wins.
type claim int

const (
	cannotWait claim = iota
	runsAmount
	hasAmount
	runsAhead
	hasWork
	finished
)

func (s *stable) claim(task int) claim {
	amount, running := &s.amounts[task], s.seating.holds(task)
	switch due := amount.Sign() > 0; {
	case s.set.jobs[task].left.Sign() == 0:
		return finished
	case due && amount.Cmp(&s.rest) == 0:
		return cannotWait
	case due && running:
		return runsAmount
	case due:
		return hasAmount
	case running:
		return runsAhead
	}
	return hasWork
}

func (s *stable) choose(step *big.Int) []int {
	s.claims, s.chosen = s.claims[:0], s.chosen[:0]
	for task := range s.amounts {
		s.claims = append(s.claims, s.claim(task))
	}
	for _, task := range s.set.order {
		if s.claims[task] != finished {
			s.chosen = append(s.chosen, task)
		}
	}
	slices.SortStableFunc(s.chosen, func(a, b int) int { return int(s.claims[a] - s.claims[b]) })
	for place, task := range s.chosen {
		switch amount := &s.amounts[task]; {
		case amount.Sign() == 0:
		case place < s.cpus:
			lower(step, amount)
		default:
			lower(step, s.laxity.Sub(&s.rest, amount))
		}
	}
	s.chosen = s.chosen[:min(len(s.chosen), s.cpus)]
	return s.seating.assign(s.chosen)
}

func (s *stable) elapse(step *big.Int) {
	s.rest.Sub(&s.rest, step)
	for _, task := range s.chosen {
		if amount := &s.amounts[task]; amount.Sign() > 0 {
			amount.Sub(amount, step)
		}
	}
}
