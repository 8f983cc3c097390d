package rhythm

import (
	"maps"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

const (
	// mostInHand bounds the jobs that wait for an older one to end. That is long overdue by then.
	mostInHand = 128
	// habit is how many jobs in a row it takes to change who is thought to do the work.
	habit = 8
)

// paced finds the jobs of a lead that wakes once a period. A job ends with the lead's last sleep
// before its next release. If the lead usually hands the work to helpers, which are the threads
// that it starts or wakes, the job also lasts until those sleep, and so jobs may overlap.
type paced struct {
	Task
	deliver func(Job)

	jobs    []*pacedJob           // the last is the lead's
	crew    map[*Thread]*pacedJob // the helpers
	handing int                   // positive while helpers usually do most of a job
	asleep  bool                  // the lead, since its job's Finish
	aside   bool                  // its job is over, and something other than its timer has woken it
	// napsAtRest is set once a job has slept on its way at the site where jobs end.
	napsAtRest bool
}

type pacedJob struct {
	Job
	led, helped time.Duration // the CPU time of the lead, and of its helpers
	helpers     int           // at work
	helpedUntil time.Duration
}

// current returns the lead's job, or nil before the first.
func (f *paced) current() *pacedJob {
	if len(f.jobs) == 0 {
		return nil
	}
	return f.jobs[len(f.jobs)-1]
}

func (f *paced) handsOver() bool { return f.handing > 0 }

func (f *paced) resting() bool { return f.aside || f.Lead.Asleep() && f.Lead.site == f.Rhythm.Site }

func (f *paced) Gone() bool { return f.Lead.Ended }

func (f *paced) Rest() (*Thread, uint64) {
	if f.napsAtRest {
		return f.Lead, nowhere
	}
	return f.Lead, f.Rhythm.Site
}

func (f *paced) InHand(now time.Duration) (Job, bool) {
	if len(f.jobs) == 0 {
		return Job{}, false
	}
	oldest := f.jobs[0]
	job := oldest.Job
	switch {
	case f.handsOver() && oldest.helpers > 0:
	case f.resting():
		return f.finished(oldest), true
	case f.asleep:
		job.addWait(f.Lead, now-job.Finish)
	}
	return job.overdue(now), true
}

func (f *paced) finished(j *pacedJob) Job {
	job := j.Job
	job.Finished = !job.Lost
	if f.handsOver() {
		job.Finish = max(job.Finish, j.helpedUntil)
	}
	return job
}

func (f *paced) charge(t *Thread, used time.Duration) bool {
	j, helped := f.current(), f.crew[t]
	switch {
	case j == nil || !f.has(t):
	case t == f.Lead:
		if !f.asleep {
			j.led += used
			j.CPUTime += used
		}
		return true // what it does aside is for the ledger to weigh
	case helped != nil:
		helped.helped += used
		if f.handsOver() || !f.resting() {
			helped.CPUTime += used
			return true
		}
	case !f.resting(): // it is no part of the job, but takes from the same turn
		j.CPUTime += used
	}
	return false
}

// infer puts a wake-up whose cause was not seen at the release that must have caused it.
func (f *paced) infer(t *Thread, wake Wake) Wake {
	j, r := f.current(), f.Rhythm
	fromRest := t == f.Lead && t.Asleep() && wake.Site == r.Site
	if j == nil || !fromRest || !r.Timer || wake.Timer {
		return wake
	}
	if due := wake.Due - since(j.Release, wake.Due, r.Period); due > max(j.Release, t.since) {
		wake.Due, wake.Timer = due, true
	}
	return wake
}

func (f *paced) wake(w waking) {
	j := f.current()
	fromRest := w.from == tracer.Slept && w.Site == f.Rhythm.Site
	switch {
	case w.thread != f.Lead:
		f.enlist(w)
	case w.from != tracer.Held && f.releases(w.Wake):
		f.begin(w)
	case j == nil:
	case f.Rhythm.Timer && !w.Timer && fromRest && w.Site != 0:
		f.aside = true
	case f.asleep && !f.aside:
		f.napsAtRest = f.napsAtRest || fromRest && w.Timer
		if f.crew[w.by] != j { // a wait for a helper is that one's CPU time
			j.addWait(f.Lead, w.Due-j.Finish)
		}
		f.asleep = false
	}
}

// enlist makes a thread a helper of the job that set it going.
func (f *paced) enlist(w waking) {
	t := w.thread
	if !f.has(t) || w.from == tracer.Woke || w.from == tracer.Held {
		return
	}
	j := f.crew[w.by]
	if w.by == f.Lead && !f.aside {
		j = f.current()
	}
	// A thread that was started for a job belongs to it for as long as that is in hand.
	if own := f.crew[t]; j == nil && own != nil && t.born >= own.Woke {
		j = own
		j.Blocked += w.Wait
	}
	delete(f.crew, t)
	if j != nil {
		f.crew[t] = j
		j.helpers++
	}
}

// releases tells the wake-up that begins a period from one within a job.
func (f *paced) releases(wake Wake) bool {
	r := f.Rhythm
	if r.Timer && !wake.Timer {
		return false
	}
	jitter := r.Jitter()
	if r.Kind == Exact && wake.Site != r.Site {
		jitter = 0
	}
	onGrid := offGrid(wake.Due-r.Phase, r.Period) <= jitter
	j := f.current()
	if j == nil {
		return onGrid || wake.Site == r.Site
	}
	// Some loops take up a new phase after an overrun.
	gap := wake.Due - j.Release
	afresh := gap >= r.Period-2*r.Period/jitterShare && (wake.Site == r.Site || wake.Wait >= r.Period/2)
	return onGrid && gap > r.Period/2 || afresh
}

func (f *paced) begin(w waking) {
	release := f.Rhythm.release(w.Due)
	f.leave(w.now, release)
	if w.from == tracer.Slept {
		f.Rhythm.Site = w.Site
	}
	f.jobs = append(f.jobs, &pacedJob{Job: Job{Release: release, Lag: w.Due - release, Woke: w.now, Period: f.Rhythm.Period}})
	f.asleep, f.aside = false, false
	f.deliverOver(w.now)
}

// leave ends the lead's part in its job. next is the following release.
func (f *paced) leave(now, next time.Duration) {
	j := f.current()
	if j == nil {
		return
	}
	if !f.asleep {
		j.Finish = now
	}
	busy := int64((j.Finish - j.Release) / j.Period)
	j.Skipped = max(0, min(busy, nearest(next-j.Release, j.Period)-1))
	if j.helpers > 0 || j.helped > j.led {
		f.handing = min(f.handing+1, habit/2)
	} else {
		f.handing = max(f.handing-1, -habit/2)
	}
}

// deliverOver delivers the oldest jobs, as far as the lead and the helpers have left them.
func (f *paced) deliverOver(now time.Duration) {
	for len(f.jobs) > 1 && (f.jobs[0].helpers == 0 || !f.handsOver() || len(f.jobs) > mostInHand) {
		f.deliverOldest(now)
	}
}

func (f *paced) deliverOldest(now time.Duration) {
	j := f.jobs[0]
	if j.helpers > 0 {
		j.helpedUntil = now
	}
	f.jobs = f.jobs[1:]
	maps.DeleteFunc(f.crew, func(_ *Thread, helped *pacedJob) bool { return helped == j })
	f.deliver(f.finished(j))
}

func (f *paced) sleep(t *Thread, now time.Duration) {
	if j := f.crew[t]; j != nil && t.state != tracer.Held {
		j.helpers--
		j.helpedUntil = now
		f.deliverOver(now)
	}
	j := f.current()
	if t != f.Lead || j == nil {
		return
	}
	if !f.aside {
		f.asleep, j.Finish = true, now
	}
	if t.Ended {
		j.Lost = !f.aside
		f.stop(now)
	}
}

func (f *paced) stop(now time.Duration) {
	f.leave(now, now+f.Rhythm.Period)
	for len(f.jobs) > 0 {
		f.deliverOldest(now)
	}
}
