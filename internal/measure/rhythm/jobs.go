package rhythm

import (
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

// Job runs from a wake-up to the sleep in which the thread waits for the next.
type Job struct {
	Release  time.Duration // what its timer was set for, or else when it was woken
	Woke     time.Duration // when it could first have run
	Finish   time.Duration // or, if it is not finished, how far it was followed
	Finished bool
	Lost     bool // the task's threads ended in it, or there were none
	CPUTime  time.Duration
	Blocked  time.Duration // what it slept on the way
	// Skipped periods began while it was at work, and got no job of their own.
	Skipped int64
	Period  time.Duration // of its grid, or 0
	Site    uint64        // of the wait that it began from
}

// Task says which jobs to look for.
type Task struct {
	// Lead is the thread that keeps Rhythm. Without a grid it matters only with Alone.
	Lead   *Thread
	Rhythm Rhythm
	Alone  bool // the other threads are no part of the task
}

// finder cuts a program's activity into jobs. On a grid, a job ends with the
// lead's last sleep before its next release. Otherwise it ends when all threads
// sleep, and the one that began it is not just blocked.
type finder struct {
	Task
	program *Program
	deliver func(Job)

	job    Job
	open   bool
	opener *Thread
	asleep bool // since job.Finish
	aside  bool // the job is over, and something other than its timer has woken the lead
	// napsAtRest is set once a job has slept on its way at the site where jobs end.
	napsAtRest bool
	idleTime   time.Duration // CPU time of other threads since the lead fell asleep
}

// Follow has the task's jobs delivered from its next release on.
func (p *Program) Follow(task Task, deliver func(Job)) {
	p.jobs = &finder{Task: task, program: p, deliver: deliver}
}

// nowhere is a site at which no thread sleeps.
const nowhere = 1

// Rest returns the thread whose sleep ends a job, and the site of that sleep.
// The site is 0 while any will do, and matches none if sites cannot tell.
func (p *Program) Rest() (lead *Thread, site uint64) {
	f := p.jobs
	switch {
	case f.napsAtRest:
		return f.Lead, nowhere
	case f.Rhythm.OnGrid():
		return f.Lead, f.Rhythm.Site
	case f.opener != nil && f.settled():
		return f.opener, f.job.Site
	}
	return f.Lead, 0
}

// Gone reports whether the threads that are the task have ended.
func (p *Program) Gone() bool {
	if f := p.jobs; f.Alone || f.Rhythm.OnGrid() {
		return f.Lead.Ended
	}
	return len(p.threads) == 0
}

// InHand returns the job that has begun and is not yet delivered, as it stands now.
func (p *Program) InHand(now time.Duration) (job Job, found bool) {
	f := p.jobs
	if f == nil || !f.open {
		return Job{}, false
	}
	job = f.job
	switch {
	case f.asleep && f.Rhythm.OnGrid():
		job.Finished = f.aside || f.Lead.Asleep() && f.Lead.site == f.Rhythm.Site
	case !f.asleep:
		job.Finish = now
	}
	if f.asleep && !job.Finished {
		job.Blocked, job.Finish = job.Blocked+max(0, now-job.Finish), now
	}
	if f.Rhythm.OnGrid() && !job.Finished {
		job.Skipped = max(0, int64((now-job.Release)/f.Rhythm.Period))
	}
	return job, true
}

func (f *finder) member(t *Thread) bool { return !f.Alone || t == f.Lead }

func (f *finder) charge(t *Thread, used time.Duration) {
	switch {
	case !f.open || !f.member(t):
	case f.asleep:
		f.idleTime += used // it is the job's only if the job goes on
	default:
		f.job.CPUTime += used
	}
}

// infer puts a wake-up whose cause was not seen at the release that must have caused it.
func (f *finder) infer(t *Thread, wake Wake) Wake {
	if r := f.Rhythm; f.open && r.OnGrid() && r.Timer && t == f.Lead && t.Asleep() && wake.Site == r.Site {
		if due := f.job.Release + (wake.Due-f.job.Release)/r.Period*r.Period; due > max(f.job.Release, t.since) {
			wake.Due, wake.Timer = due, true
		}
	}
	return wake
}

func (f *finder) wake(t *Thread, wake Wake, from tracer.Step, now time.Duration) {
	grid := f.Rhythm.OnGrid()
	switch {
	case !f.member(t) || grid && t != f.Lead:
	case grid && from != tracer.Held && f.releases(wake):
		if f.open {
			f.finish(now, wake.Due)
		}
		f.Rhythm.Site = wake.Site
		f.begin(t, wake, now)
	case !grid && !f.open && from == tracer.Slept:
		f.begin(t, wake, now)
	case f.open && f.Rhythm.Timer && !wake.Timer && from == tracer.Slept && wake.Site == f.Rhythm.Site && wake.Site != 0:
		f.aside = true
	case f.open && f.asleep && !f.aside:
		f.napsAtRest = f.napsAtRest || grid && from == tracer.Slept && wake.Timer && wake.Site == f.Rhythm.Site
		f.job.Blocked += max(0, wake.Due-f.job.Finish)
		f.job.CPUTime += f.idleTime
		f.asleep, f.idleTime = false, 0
	}
}

// releases tells the wake-up that begins a period from one within a job.
func (f *finder) releases(wake Wake) bool {
	r := f.Rhythm
	if r.Timer && !wake.Timer {
		return false
	}
	jitter := r.Period / jitterShare
	if r.Kind == Exact && wake.Site != r.Site {
		jitter = 0
	}
	onGrid := offGrid(wake.Due-r.Phase, r.Period) <= jitter
	if !f.open {
		return onGrid || wake.Site == r.Site
	}
	// Some loops take up a new phase after an overrun.
	gap := wake.Due - f.job.Release
	return onGrid && gap > r.Period/4 || gap >= r.Period-2*r.Period/jitterShare && (wake.Site == r.Site || wake.Wait >= r.Period/2)
}

func (f *finder) begin(t *Thread, wake Wake, now time.Duration) {
	f.job = Job{Release: wake.Due, Woke: now, Site: wake.Site}
	if f.Rhythm.OnGrid() {
		f.job.Period = f.Rhythm.Period
	}
	f.open, f.opener, f.asleep, f.aside, f.idleTime = true, t, false, false, 0
}

// finish delivers the job. next is the following release on a grid.
func (f *finder) finish(now, next time.Duration) {
	if !f.asleep {
		f.job.Finish = now
	}
	if period := f.Rhythm.Period; f.Rhythm.OnGrid() {
		busy := int64((f.job.Finish - f.job.Release) / period)
		f.job.Skipped = max(0, min(busy, nearest(next-f.job.Release, period)-1))
	}
	f.job.Lost = f.program.Gone() && !f.aside
	f.job.Finished, f.open = !f.job.Lost, false
	f.deliver(f.job)
}

func (f *finder) sleep(t *Thread, now time.Duration) {
	if !f.open || !f.member(t) {
		return
	}
	if f.Rhythm.OnGrid() {
		if t == f.Lead && !f.aside {
			f.asleep, f.job.Finish = true, now
		}
		if t == f.Lead && t.Ended {
			f.finish(now, f.job.Finish+f.Rhythm.Period)
		}
		return
	}
	held := t.state == tracer.Held
	if !f.Alone {
		for _, other := range f.program.threads {
			if other.state == tracer.Woke {
				return
			}
			held = held || other.state == tracer.Held
		}
	}
	f.asleep, f.job.Finish = true, now
	if !held && !f.blocked() {
		f.finish(now, 0)
	}
}

// settled reports whether the job began from a wait that its thread is known to return to.
func (f *finder) settled() bool { return f.opener.waits[f.job.Site].count > 1 }

// blocked reports whether the thread that began the job sleeps on its way: not
// where it waits for work, which is where it sleeps longest.
func (f *finder) blocked() bool {
	t := f.opener
	return !t.Ended && t.site != f.job.Site && f.settled() && t.waits[t.site].usual < t.waits[f.job.Site].usual
}
