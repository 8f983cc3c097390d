// Package rhythm finds the periods, phases and jobs of programs that keep their
// own time, from their threads' wake-ups and sleeps.
package rhythm

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/periods"
)

// Wake is one wake-up of a thread.
type Wake struct {
	Due   time.Duration // what its timer was set for, or else when it was woken
	Wait  time.Duration // from falling asleep to Due
	Site  uint64        // as in tracer.Wait
	Timer bool
	Waker int32 // as in tracer.Wait
	// Work is the CPU time that came of it, in its thread and in those that this set going.
	// A wake-up by another of the program's threads has none of its own.
	Work time.Duration
	// Delay is how long after Due the thread first had a CPU.
	Delay time.Duration
}

// Kind is how regular a thread's wake-ups are, in rising order.
type Kind uint8

// The kinds.
const (
	None      Kind = iota // it has not woken twice from one wait
	Irregular             // at no fixed period
	Drifting              // it sleeps for a fixed time, so its work adds to its period
	Coarse                // within a timeout's rounding or a nap after the points of a grid, as with timeouts in milliseconds
	Steady                // close to a grid, as when it works out how long to sleep
	Exact                 // on a grid to the nanosecond, as on an absolute timer
)

// Rhythm is the pattern in a thread's wake-ups.
type Rhythm struct {
	Kind   Kind
	Wakes  int           // how many show it
	Period time.Duration // the usual gap
	Phase  time.Duration // a recent point of the grid
	Site   uint64        // where the thread waits for them
	Timer  bool          // whether a timer causes them
	// Polls says that only the wake-ups which found work show it, wherever they were waited for.
	Polls             bool
	last              time.Duration // when the latest of them was due
	nap, work, waited time.Duration // the usual poll's sleep, the usual Work, and the sum of the sleeps
}

// OnGrid reports whether the wake-ups have a fixed phase.
func (r Rhythm) OnGrid() bool { return r.Kind >= Coarse }

// Jitter returns how far from the grid a wake-up may be, and still be on it.
func (r Rhythm) Jitter() time.Duration {
	if r.Kind != Coarse {
		return r.Period / jitterShare
	}
	return min(max(coarseGrain, r.nap)+steadyJitter, r.Period/coarsestShare)
}

// release returns the point of a coarse grid that a timer's expiry stands for, or else the expiry itself.
func (r Rhythm) release(due time.Duration) time.Duration {
	if lag := since(r.Phase, due, r.Period); r.Kind == Coarse && lag <= r.Jitter() {
		return due - lag
	}
	return due
}

const (
	// A thread is on a grid while this share of its period covers its jitter.
	jitterShare = 16
	// coarseGrain is what a timeout in milliseconds can add, since runtimes round both it and their clock.
	coarseGrain = 2 * time.Millisecond
	// coarsestShare of a period is the most jitter that still leaves a phase.
	coarsestShare = 4
	// steadyJitter is ample for a thread to work out a sleep and begin it.
	steadyJitter = 150 * time.Microsecond
	// strayShare of the wake-ups may lie outside a band. That is few, so that a slow drift does not pass for one.
	strayShare = 10
	// triedPhases is how many of the latest wake-ups are tried as the start of a band.
	triedPhases = 64
	// fewestSteady wake-ups tell jitter from drift.
	fewestSteady = 12
	// mostSkipped keeps a nanosecond from passing for the period of a loop that never sleeps.
	mostSkipped = 16
)

// fit finds the pattern in a thread's wake-ups, which are in time order. Of its several
// waits it takes the most regular, and of those the longest. The expected period may be 0.
func fit(wakes []Wake, expected time.Duration) Rhythm {
	bySite := map[uint64][]Wake{}
	most := 0
	for _, wake := range wakes {
		bySite[wake.Site] = append(bySite[wake.Site], wake)
		most = max(most, len(bySite[wake.Site]))
	}
	var best Rhythm
	for _, site := range slices.Sorted(maps.Keys(bySite)) {
		// A few sleeps during start-up are no rhythm beside a loop.
		if at := bySite[site]; len(at) >= min(most, fewestSteady) {
			if r := fitSite(at, expected); cmp.Or(cmp.Compare(r.rank(), best.rank()), cmp.Compare(r.waited, best.waited)) > 0 {
				best = r
			}
		}
	}
	if best.OnGrid() {
		return best
	}
	if polled := fitWork(wakes, expected); polled.OnGrid() {
		return polled
	}
	return best
}

// fitWork finds the pattern in those wake-ups by a timer that found work.
func fitWork(wakes []Wake, expected time.Duration) Rhythm {
	least := leastWork(wakes)
	var nap time.Duration
	if polls := filter(wakes, func(w Wake) bool { return w.Timer && w.Work < least }); len(polls) > 0 {
		nap = quantile(column(polls, func(w Wake) time.Duration { return w.Wait }), 0.5)
	}
	r := fitGrid(filter(wakes, func(w Wake) bool { return w.Timer && w.Work >= least }), expected, nap)
	r.Polls, r.Site = true, 0
	return r
}

// rank leaves a drifting wait level with an irregular one: a job may nap on its way.
// A timer that had always expired already is only how a loop catches up.
func (r Rhythm) rank() Kind {
	if r.waited == 0 {
		return min(r.Kind, Irregular)
	}
	if r.Kind == Drifting || r.Kind == Steady && !r.Timer {
		return Irregular
	}
	return r.Kind
}

func fitSite(wakes []Wake, expected time.Duration) Rhythm {
	// A signal may cut a timer's sleep short.
	if timed := filter(wakes, func(w Wake) bool { return w.Timer }); 2*len(timed) > len(wakes) {
		wakes = timed
	}
	all := fitGrid(wakes, expected, 0)
	if all.Kind == Exact || all.Kind == None {
		return all
	}
	// In an interpreter, a job's short naps have the site of the wait between jobs.
	long := quantile(column(wakes, func(w Wake) time.Duration { return w.Wait }), 0.9) / 2
	some := fitGrid(filter(wakes, func(w Wake) bool { return w.Wait >= long }), expected, 0)
	if some.Timer && some.OnGrid() && some.Kind > all.Kind && some.Wakes > 2 {
		return some
	}
	return all
}

func fitGrid(wakes []Wake, expected, nap time.Duration) Rhythm {
	if len(wakes) < 2 {
		return Rhythm{}
	}
	last := wakes[len(wakes)-1]
	r := Rhythm{Kind: Irregular, Wakes: len(wakes), Phase: last.Due, Site: last.Site, Timer: last.Timer, last: last.Due}
	r.work = quantile(column(wakes, func(w Wake) time.Duration { return w.Work }), 0.5)
	gaps := make([]time.Duration, len(wakes)-1)
	for i := range gaps {
		gaps[i] = wakes[i+1].Due - wakes[i].Due
		r.waited += wakes[i+1].Wait
	}
	// A loop that falls behind skips periods, so the shorter gaps are the true ones.
	step := quantile(gaps, 0.25)
	r.Period = quantile(gaps, 0.5)
	if step <= 0 {
		return r
	}
	// On a busy machine it may skip so often that no gap is a single period. It
	// never sleeps through one, though.
	waits := column(wakes[1:], func(w Wake) time.Duration { return w.Wait })
	if common := periods.GCD(gaps...).Abs(); common >= max(step/mostSkipped, slices.Max(waits)) {
		step = common
	}
	numbers, errs := make([]int64, len(wakes)), make([]time.Duration, len(gaps))
	for i, gap := range gaps {
		steps := max(1, nearest(gap, step))
		numbers[i+1], errs[i] = numbers[i]+steps, gap-time.Duration(steps)*step
	}
	switch {
	case r.Timer && quantile(waits, 0.75) > step+step/4: // the short gaps are no period
	case r.Timer && quantile(column(errs, time.Duration.Abs), 0.75) == 0:
		r.Kind, r.Period = Exact, step
		return r
	case r.Timer && spread(waits) < spread(errs):
		r.Kind = Drifting
	default:
		r.fitLine(wakes, numbers)
	}
	// Between two corrections a coarse timeout drifts like a fixed sleep. Only a period
	// that is known beforehand tells them apart.
	mean := (last.Due - wakes[0].Due) / time.Duration(numbers[len(gaps)])
	for _, period := range likelyPeriods(expected, mean) {
		// A slope that is a thousandth off is such a drift.
		steady := r.Kind == Steady && (r.Period-period).Abs() <= period/1000
		if r.Timer && !steady {
			r.fitBand(wakes, gaps, period, nap)
		}
	}
	return r
}

// likelyPeriods returns the expected period, or else the nearest that a person would
// choose: in whole milliseconds, or for a rate in fives of hertz.
func likelyPeriods(expected, seen time.Duration) []time.Duration {
	if expected > 0 {
		return []time.Duration{expected}
	}
	hertz := 5 * max(1, nearest(time.Second, 5*seen))
	return []time.Duration{time.Second / time.Duration(hertz), max(time.Millisecond, seen.Round(time.Millisecond))}
}

// fitBand looks for a grid of the given period that most wake-ups follow closely, one to a point.
func (r *Rhythm) fitBand(wakes []Wake, gaps []time.Duration, period, nap time.Duration) {
	band := *r
	band.Kind, band.Period = Coarse, period
	if nap <= period/coarsestShare {
		band.nap = nap
	}
	misfits := column(gaps, func(gap time.Duration) time.Duration { return (gap - period).Abs() })
	if len(wakes) < fewestSteady || quantile(misfits, 0.75) > period/2 {
		return
	}
	// A poll that has to wait for its CPU finds the work of a later instant.
	late := func(w Wake) time.Duration { return min(w.Delay, period/2) }
	if nap == 0 {
		late = func(Wake) time.Duration { return 0 }
	}
	most, width := 0, band.Jitter()
	for _, first := range wakes[max(0, len(wakes)-triedPhases):] {
		phase, within := first.Due+late(first), 0
		for _, w := range wakes {
			if since(phase, w.Due+late(w), period) <= width+late(w) {
				within++
			}
		}
		if within > most {
			most, band.Phase = within, phase
		}
	}
	if len(wakes)-most <= len(wakes)/strayShare {
		*r = band
	}
}

// fitLine looks for a grid that most wake-ups are close to. Medians keep a few
// late ones from moving it.
func (r *Rhythm) fitLine(wakes []Wake, numbers []int64) {
	half := len(wakes) / 2
	slopes := make([]time.Duration, len(wakes)-half)
	for i := range slopes {
		slopes[i] = (wakes[i+half].Due - wakes[i].Due) / time.Duration(numbers[i+half]-numbers[i])
	}
	period := quantile(slopes, 0.5)
	phases := make([]time.Duration, len(wakes))
	for i, wake := range wakes {
		phases[i] = wake.Due + time.Duration(numbers[len(wakes)-1]-numbers[i])*period
	}
	jitter := period / jitterShare
	if r.Timer { // the instant that it was set for is free of the machine's latency
		jitter = min(jitter, steadyJitter)
	}
	if period > 0 && spread(phases) <= jitter {
		r.Kind, r.Period, r.Phase = Steady, period, quantile(phases, 0.25) // jitter only ever delays
		if round := period.Round(time.Microsecond); (round - period).Abs() <= 2*spread(slopes)+1 {
			r.Period = max(round, 1)
		}
	}
}

// Keeps reports whether enough wake-ups show a grid of the given period, within 1%.
func (r Rhythm) Keeps(period time.Duration) bool {
	switch r.Kind {
	case Exact:
		return r.Period == period || r.Wakes > 3 && (r.Period-period).Abs() <= period/100
	case Steady, Coarse:
		return r.Wakes >= fewestSteady && (r.Period-period).Abs() <= period/100
	}
	return false
}

// nearest divides, and rounds to the nearest whole number.
func nearest(span, step time.Duration) int64 {
	if span < 0 {
		return -nearest(-span, step)
	}
	return int64((span + step/2) / step)
}

// since returns how long after the last point of a grid an instant is.
func since(phase, at, period time.Duration) time.Duration {
	return ((at-phase)%period + period) % period
}

// offGrid is how far a span is from a whole number of steps.
func offGrid(span, step time.Duration) time.Duration {
	return (span - time.Duration(nearest(span, step))*step).Abs()
}

func quantile(values []time.Duration, share float64) time.Duration {
	return slices.Sorted(slices.Values(values))[int(share*float64(len(values)-1)+0.5)]
}

// spread is how close to their median three in four of the values are.
func spread(values []time.Duration) time.Duration {
	middle := quantile(values, 0.5)
	return quantile(column(values, func(v time.Duration) time.Duration { return (v - middle).Abs() }), 0.75)
}

func column[T any](rows []T, of func(T) time.Duration) []time.Duration {
	values := make([]time.Duration, len(rows))
	for i, row := range rows {
		values[i] = of(row)
	}
	return values
}

func filter(wakes []Wake, keep func(Wake) bool) []Wake {
	return slices.DeleteFunc(slices.Clone(wakes), func(w Wake) bool { return !keep(w) })
}
