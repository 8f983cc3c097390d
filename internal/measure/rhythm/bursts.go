package rhythm

import (
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

// bursts finds the jobs of threads that wake on events, drift, poll or take turns. A job begins
// when one of them wakes. It ends when all sleep, and the one that began it is not just blocked.
// A poll is no job: a timer began it, and it found next to nothing to do. Nor is a nudge: another
// of the program's threads began it, and it was over in next to no time.
type bursts struct {
	Task
	program *Program
	deliver func(Job)

	job     Job
	open    bool
	opener  *Thread
	cause   Wake    // of the opener
	asleep  bool    // since job.Finish
	nudged  bool    // the opener, by another of the program's threads
	seen    history // its bursts
	sleeper *Thread // the last to fall asleep
}

func (f *bursts) members(yield func(*Thread) bool) {
	for _, t := range f.program.threads {
		if f.has(t) && !yield(t) {
			return
		}
	}
}

func (f *bursts) Gone() bool {
	for range f.members {
		return false
	}
	return true
}

func (f *bursts) Rest() (*Thread, uint64) {
	switch {
	case f.Rhythm.OnGrid(): // a poll's sleep looks like a job's
		return f.Lead, nowhere
	case f.opener != nil && f.comesBack():
		return f.opener, f.cause.Site
	}
	return f.Lead, 0
}

func (f *bursts) InHand(now time.Duration) (Job, bool) {
	job := f.job
	if f.asleep {
		job.addWait(f.sleeper, now-job.Finish)
	}
	return f.onGrid(job, now).overdue(now), f.open
}

// onGrid gives a job that lasts until the given time its release, if there is a grid.
func (f *bursts) onGrid(job Job, until time.Duration) Job {
	r, due := f.Rhythm, job.Release
	if !r.OnGrid() {
		return job
	}
	job.Period, job.Release = r.Period, r.release(due)
	job.Lag = due - job.Release
	// A poll that was kept from its CPU finds the work of a later instant.
	next := due - since(r.Phase, due, r.Period) + r.Period
	if offGrid(due-r.Phase, r.Period) > r.Jitter() && next < until {
		job.Release, job.Woke = next, max(next, job.Woke)
	}
	return job
}

func (f *bursts) infer(_ *Thread, wake Wake) Wake { return wake }

func (f *bursts) charge(t *Thread, used time.Duration) bool {
	inJob := f.open && f.has(t)
	if inJob {
		f.job.CPUTime += used
	}
	return inJob
}

func (f *bursts) wake(w waking) {
	switch {
	case !f.has(w.thread):
	case !f.open && w.from == tracer.Slept:
		f.job = Job{Release: max(w.Due, f.job.Release), Woke: w.now, waker: w.Waker} // a late timer may have been set for before the last job
		f.opener, f.cause = w.thread, w.Wake
		f.nudged = w.by != nil && !f.Stage
		f.open, f.asleep = true, false
	case f.open && f.asleep:
		f.job.addWait(w.thread, w.Due-f.job.Finish)
		f.asleep = false
	}
}

func (f *bursts) sleep(t *Thread, now time.Duration) {
	if !f.open || !f.has(t) {
		return
	}
	held := false
	for member := range f.members {
		if member.state == tracer.Woke {
			return
		}
		held = held || member.state == tracer.Held || member.roused
	}
	f.asleep, f.job.Finish = true, now
	f.sleeper = t
	if !held && !f.blocked() {
		f.stop(now)
	}
}

// comesBack reports whether the job will end at the wait that it began from. Where timers
// wake several threads, that cannot be told: a runtime passes its waits from one to another.
func (f *bursts) comesBack() bool {
	passedOn := f.cause.Timer && severalTimed(f.members)
	return !passedOn && f.opener.expectedAt(f.cause.Site)
}

// blocked reports whether the thread that began the job sleeps on its way: not
// where it waits for work, which is where it sleeps longest.
func (f *bursts) blocked() bool {
	t, site := f.opener, f.cause.Site
	return !t.Ended && t.site != site && t.waits[t.site].usual < t.waits[site].usual && f.comesBack()
}

func (f *bursts) stop(now time.Duration) {
	if !f.open {
		return
	}
	job := f.onGrid(f.job, now).overdue(now)
	job.Lost = f.Gone()
	job.Finished = !job.Lost
	f.open = false
	f.seen.add(&Wake{Work: job.CPUTime})
	poll := f.cause.Timer && job.CPUTime < f.leastWork()
	nudge := f.nudged && job.Finish-job.Release < f.seen.leastWork()
	if job.Lost || !poll && !nudge {
		f.opener.account.opened++
		f.deliver(job)
	}
}

// leastWork keeps the threads of other tasks from setting the standard.
func (f *bursts) leastWork() time.Duration {
	if f.Members != nil {
		return max(f.Lead.history.leastWork(), f.seen.leastWork()) // what others set going counts as their work
	}
	return f.program.causes.leastWork()
}
