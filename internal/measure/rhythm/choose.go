package rhythm

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"time"
)

// fewestForDrift wake-ups give a period exactly enough to tell another clock's from it.
const fewestForDrift = 256

// Likeliest returns the reading of some of the program's threads that comes closest to
// keeping the period, unless none of them recurs. Its Members are left to the caller.
func (p *Program) Likeliest(threads []*Thread, period time.Duration) (best Task, found bool) {
	for _, t := range threads {
		r := t.Rhythm(period)
		// A runtime's monitor may show the period a little before the loop itself does.
		early := p.housekeeping(r) && r.Wakes < 2*fewestSteady && len(threads) > 1
		if early || r.Wakes < fewestJobs && !r.Keeps(period) {
			continue
		}
		better := cmp.Or(
			prefer(r.Keeps(period), best.Rhythm.Keeps(period)), prefer(!p.housekeeping(r), !p.housekeeping(best.Rhythm)),
			prefer(r.Timer, best.Rhythm.Timer), prefer(r.OnGrid(), best.Rhythm.OnGrid()),
			cmp.Compare((best.Rhythm.Period-period).Abs(), (r.Period-period).Abs()))
		if !found || better > 0 || better == 0 && t.CPUTime > best.Lead.CPUTime {
			best, found = Task{Lead: t, Rhythm: r}, true
		}
	}
	if best.Rhythm.Keeps(period) && p.firm(best.Rhythm) {
		return best, true
	}
	if shared := p.shared(threads, period); shared.Keeps(period) {
		return Task{Lead: Busiest(threads), Rhythm: shared}, true
	}
	return best, found
}

// Reread returns the rhythm that a task's threads have shown of late.
func (p *Program) Reread(task Task, expected time.Duration) Rhythm {
	if task.Rhythm.Polls && task.Members == nil {
		return p.causes.rhythm(fitWork, expected)
	}
	return task.Lead.Rhythm(expected)
}

// housekeeping reports whether a thread's timer finds next to nothing to do, by the
// program's standards. An absolute timer is meant, however little it does.
func (p *Program) housekeeping(r Rhythm) bool {
	return r.Timer && r.Kind != Exact && r.work < p.causes.leastWork()
}

// firm reports whether a thread's rhythm is surely a loop of its own, and no part of one that moves between threads.
func (p *Program) firm(r Rhythm) bool { return r.Timer && r.Kind >= Steady && !p.housekeeping(r) }

// shared returns the rhythm of the program as a whole, if timers wake several of the threads.
func (p *Program) shared(threads []*Thread, expected time.Duration) Rhythm {
	if !severalTimed(slices.Values(threads)) {
		return Rhythm{}
	}
	return p.causes.rhythm(fitWork, expected)
}

func severalTimed(threads iter.Seq[*Thread]) bool {
	timed := 0
	for t := range threads {
		if t.timed >= fewestJobs {
			timed++
		}
	}
	return timed > 1
}

// Busiest returns the thread that has had the most CPU time.
func Busiest(threads []*Thread) *Thread {
	return slices.MaxFunc(threads, func(a, b *Thread) int { return cmp.Compare(a.CPUTime, b.CPUTime) })
}

func prefer(this, other bool) int {
	switch {
	case this == other:
		return 0
	case this:
		return 1
	}
	return -1
}

// Complaint says how the rhythm differs from a timer of the given period, with
// the remedy. It is empty if there is no difference that would matter in the
// given time.
func (r Rhythm) Complaint(period, lasting time.Duration) string {
	about := r.Period.Round(time.Microsecond)
	switch {
	case r.Wakes < fewestJobs:
		return ""
	case r.Kind == Drifting:
		return fmt.Sprintf("drifts: it sleeps for a fixed time after each job, and so wakes about every %v. "+
			"Use mode: event, or have it sleep until an absolute time", about)
	case !r.OnGrid():
		return fmt.Sprintf("keeps no fixed phase: it wakes about every %v, but unevenly. Use mode: event", about)
	}
	drift := time.Duration(float64((r.Period - period).Abs()) * float64(lasting) / float64(period))
	switch {
	case r.Kind == Exact && r.Period != period:
		return fmt.Sprintf("wakes every %v, not every %v: set period: %v", r.Period, period, r.Period)
	case (r.Period - period).Abs() > period/100:
		return fmt.Sprintf("wakes every %v, not every %v: set period: %v", about, period, about)
	case drift > period/jitterShare && r.Wakes >= fewestForDrift:
		return fmt.Sprintf("drifts: its clock makes the period %v, not %v. Use mode: event", r.Period, period)
	}
	return ""
}

// InPhase reports whether a release is where the rhythm would have it, were it of the given period and phase.
func (r Rhythm) InPhase(release, phase, period time.Duration) bool {
	r.Period = period
	return offGrid(release-phase, period) <= r.Jitter()
}
