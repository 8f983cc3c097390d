package rhythm

import (
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

// Job runs from a wake-up to the sleep in which the thread waits for the next.
type Job struct {
	Release  time.Duration // what its timer was set for, less Lag, or else when it was woken
	Lag      time.Duration // how long after its point of the grid a coarse timer was set for
	Woke     time.Duration // when it could first have run
	Finish   time.Duration // or, if it is not finished, how far it was followed
	Finished bool
	Lost     bool // the task's threads ended in it, or there were none
	CPUTime  time.Duration
	Blocked  time.Duration // what it slept on the way
	// Locked is the part of Blocked in which it waited for a priority-inheritance lock, last of all for Holder.
	Locked time.Duration
	Holder string
	waker  int32 // the thread whose wake-up began it, if that was no timer
	// Skipped periods began while it was at work, and got no job of their own.
	Skipped int64
	Period  time.Duration // of its grid, or 0
}

// Late returns how many deadlines the job cost: its own, and those of the periods that it skipped.
func (j Job) Late(deadline time.Duration) (late int64) {
	for k := range j.Skipped + 1 {
		if j.Finish > j.Release+time.Duration(k)*j.Period+deadline {
			late++
		}
	}
	return late
}

// addWait counts a sleep of one of its threads.
func (j *Job) addWait(t *Thread, length time.Duration) {
	j.Blocked += max(0, length)
	if t.holder != "" {
		j.Locked += max(0, length)
		j.Holder = t.holder
	}
}

// overdue returns a job that is not over, as it stands now.
func (j Job) overdue(now time.Duration) Job {
	j.Finish = now
	if j.Period > 0 {
		j.Skipped = max(0, int64((now-j.Release)/j.Period))
	}
	return j
}

// Task says which jobs to look for.
type Task struct {
	// Lead is the thread that keeps Rhythm, or the busiest if no one thread does.
	Lead   *Thread
	Rhythm Rhythm
	// Members tells which threads are the task's. Without it, all are.
	Members func(*Thread) bool
	// Stage says that the caller will join the bursts of each period, and so wants even the least.
	Stage bool
}

func (k Task) has(t *Thread) bool { return k.Members == nil || k.Members(t) }

// paced reports whether each of the lead's waits for its timer begins a job.
func (k Task) paced() bool { return k.Rhythm.OnGrid() && !k.Rhythm.Polls }

// A Finder cuts what the threads of one task do into jobs.
type Finder interface {
	// InHand returns the oldest job that has begun and is not yet delivered, as it stands now.
	InHand(now time.Duration) (job Job, found bool)
	// Rest returns the thread whose sleep ends a job, and the site of that sleep.
	// The site is 0 while any will do, and matches none if sites cannot tell.
	Rest() (lead *Thread, site uint64)
	// Gone reports whether the threads that are the task have ended.
	Gone() bool

	// infer may give a wake-up the cause that the kernel did not show.
	infer(t *Thread, wake Wake) Wake
	wake(w waking)
	sleep(t *Thread, now time.Duration)
	// charge reports whether the CPU time went into one of its jobs.
	charge(t *Thread, used time.Duration) (inJob bool)
	// stop delivers the jobs in hand, as far as they have come.
	stop(now time.Duration)
}

// waking is a thread's wake-up or birth.
type waking struct {
	Wake
	thread, by *Thread // by is nil unless it is one of the program's
	from       tracer.Step
	now        time.Duration
}

// nowhere is a site at which no thread sleeps.
const nowhere = 1

// Follow has the task's jobs delivered, in the order of their releases, from the next on.
func (p *Program) Follow(task Task, deliver func(Job)) Finder {
	var f Finder = &bursts{Task: task, program: p, deliver: deliver}
	if task.paced() {
		f = &paced{Task: task, deliver: deliver, crew: map[*Thread]*pacedJob{}}
	}
	p.finders = append(p.finders, f)
	for _, t := range p.threads { // what they did so far was their start-up
		if t == task.Lead || task.Members != nil && task.Members(t) {
			t.account = account{}
		}
	}
	return f
}

// Unfollow ends a finder, which first delivers what it has in hand.
func (p *Program) Unfollow(f Finder, now time.Duration) {
	f.stop(now)
	p.finders = slices.DeleteFunc(p.finders, func(other Finder) bool { return other == f })
}
