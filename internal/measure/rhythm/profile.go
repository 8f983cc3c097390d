package rhythm

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/workloads"
)

// fewestJobs make a thread one that recurs.
const fewestJobs = 3

// Profile is what one recurring thread would be as a task.
type Profile struct {
	Name string
	Nth  workloads.Ordinals // among the threads of that name, in an Application
	// Alone says that the jobs are those of the threads that it names. Those of the likeliest take in the
	// whole program if no name singles it out, if none need, or if others do its work.
	Alone  bool
	Rhythm Rhythm
	Jobs   []Job
	// Uncovered is what a run of the likeliest would not vouch for.
	Uncovered []Uncovered
	thread    *Thread
	members   []*Thread
	wakers    map[int32]int // how often each thread woke one of those
}

// Timer reports whether the thread keeps a fixed phase by itself.
func (p Profile) Timer() bool { return p.Rhythm.OnGrid() && p.Rhythm.Timer }

// Exact reports whether its timer shows its rhythm to the nanosecond, however long it waited for a CPU.
func (p Profile) Exact() bool { return p.Rhythm.Kind == Exact }

// Gaps returns the times between releases.
func (p Profile) Gaps() []time.Duration {
	gaps := make([]time.Duration, len(p.Jobs)-1)
	for i := range gaps {
		gaps[i] = p.Jobs[i+1].Release - p.Jobs[i].Release
	}
	return gaps
}

// Demands returns what each job needs a CPU held for: its CPU time and its waits, but those for a lock.
func (p Profile) Demands() []time.Duration {
	return column(p.Jobs, func(j Job) time.Duration {
		needed := j.CPUTime + j.Blocked - j.Locked
		// One that ran into other periods, but took under half of each, was kept from its CPU and has caught up with them.
		if periods := time.Duration(1 + j.Skipped); j.Skipped > 0 && needed < periods*j.Period/2 {
			return needed/periods + j.Lag
		}
		return needed + j.Lag
	})
}

// LockWaits returns how long each job waited for a lock, of those that did.
func (p Profile) LockWaits() (waits []time.Duration) {
	for _, job := range p.Jobs {
		if job.Locked > 0 {
			waits = append(waits, job.Locked)
		}
	}
	return waits
}

// Crowded reports whether its jobs waited longer for a CPU than they had one, which distorts their rhythm.
func (p Profile) Crowded() bool {
	var waited time.Duration
	for _, j := range p.Jobs {
		waited += j.Finish - j.Release - j.Lag - j.Blocked - j.CPUTime
	}
	const latency = 200 * time.Microsecond // that a quiet machine may add to any job
	return waited > p.weight()+time.Duration(len(p.Jobs))*latency
}

// weight is the CPU time of its jobs.
func (p Profile) weight() (total time.Duration) {
	for _, job := range p.Jobs {
		total += job.CPUTime
	}
	return total
}

// recording is all the events of one program, and what is known of it after them.
type recording struct {
	events  []tracer.Event
	program *Program
	early   map[*Thread]time.Duration // their CPU time in the first half, which holds start-up
	lasting []*Thread                 // the oldest first
	wakers  map[*Thread]map[int32]int // how often each thread was woken by each other one
}

// Profiles finds the recurring threads in all the events of one program, the
// likeliest to be its task first. It looks at no more than most of them.
func Profiles(events []tracer.Event, most int) []Profile {
	r := read(events)
	profiles := r.eachAlone(most)
	if len(profiles) == 0 {
		return nil
	}
	first := &profiles[0]
	if shared := r.program.shared(r.lasting, 0); shared.OnGrid() && !r.program.firm(first.Rhythm) {
		busiest := Busiest(r.lasting)
		profiles = []Profile{{Name: busiest.Name, Rhythm: shared, thread: busiest}}
		first = &profiles[0]
	}
	namesake := func(t *Thread) bool { return t.Name == first.Name && t != first.thread }
	// A job's helpers are its own, so it takes twice as much with them only if they do most of it.
	handsOver := first.Rhythm.work > 2*first.weight()/time.Duration(max(1, len(first.Jobs)))
	if !first.Alone || len(r.lasting) == 1 || slices.ContainsFunc(r.lasting, namesake) || handsOver {
		first.Alone, first.members = false, r.lasting
		r.replay(first)
	}
	if len(first.Jobs) < fewestJobs { // another of its threads never sleeps
		return nil
	}
	return profiles
}

// eachAlone profiles the busiest of the recurring threads, the likeliest first.
func (r recording) eachAlone(most int) (profiles []Profile) {
	recurring := slices.DeleteFunc(slices.Clone(r.lasting), func(t *Thread) bool { return t.woken < fewestJobs })
	slices.SortStableFunc(recurring, func(a, b *Thread) int { return cmp.Compare(b.CPUTime, a.CPUTime) })
	for _, t := range recurring[:min(most, len(recurring))] {
		p := Profile{Name: t.Name, Alone: true, Rhythm: t.Rhythm(0), thread: t, members: []*Thread{t}}
		r.replay(&p)
		if len(p.Jobs) >= fewestJobs {
			profiles = append(profiles, p)
		}
	}
	// Housekeeping polls by fixed sleeps. It is the task only if nothing else is.
	rank := func(p Profile) int {
		switch {
		case r.program.housekeeping(p.Rhythm):
			return 3
		case p.Timer() && p.Exact(): // on a busy machine, a fixed sleep can look like a coarse timer
			return -1
		case p.Timer():
			return 0
		case p.Rhythm.Timer:
			return 2
		}
		return 1
	}
	slices.SortStableFunc(profiles, func(a, b Profile) int { return cmp.Compare(rank(a), rank(b)) })
	// But a timer that causes next to nothing is housekeeping too.
	caused := func(p Profile) time.Duration { return max(p.weight(), p.Rhythm.work*time.Duration(len(p.Jobs))) }
	if i := slices.IndexFunc(profiles, func(p Profile) bool { return caused(p) > 10*caused(profiles[0]) }); i > 0 {
		profiles[0], profiles[i] = profiles[i], profiles[0]
	}
	return profiles
}

// read takes as lasting the threads that lived for a quarter of the events' time.
// That leaves out start-up, and children that come and go.
func read(events []tracer.Event) recording {
	r := recording{events: events, program: NewProgram(), early: map[*Thread]time.Duration{}, wakers: map[*Thread]map[int32]int{}}
	for i := range events {
		e := &events[i]
		known := r.program.Thread(e.Next.ID)
		if t := r.program.Thread(e.Prev.ID); t != nil && e.Time < r.halfway() {
			r.early[t] = t.CPUTime + e.Ran
		}
		r.countWaker(e, known)
		r.program.Event(e)
		switch t := r.program.Thread(e.Next.ID); {
		case known == nil && t != nil && e.Time < events[0].Time+r.length()*3/4:
			r.lasting = append(r.lasting, t)
		case known != nil && t == nil && e.Time-known.born < r.length()/4:
			r.lasting = slices.DeleteFunc(r.lasting, func(t *Thread) bool { return t == known })
		}
	}
	return r
}

func (r recording) countWaker(e *tracer.Event, t *Thread) {
	wakes := e.Kind == tracer.Waiting && e.Wait.Step == tracer.Woke && t != nil && t.Asleep()
	if !wakes || e.Wait.Waker == 0 || e.Wait.Waker == t.ID {
		return
	}
	if r.wakers[t] == nil {
		r.wakers[t] = map[int32]int{}
	}
	r.wakers[t][e.Wait.Waker]++
}

func (r recording) halfway() time.Duration { return r.events[0].Time + r.length()/2 }

func (r recording) length() time.Duration { return r.events[len(r.events)-1].Time - r.events[0].Time }

// endsFlooded reports whether the last quarter of the recording is one job at work. The jobs before it then say nothing of the task.
func (r recording) endsFlooded(finder Finder) bool {
	last, found := finder.InHand(r.events[len(r.events)-1].Time)
	return found && !last.Finished && last.Finish-last.Woke-last.Blocked > r.length()/4
}

// replay finds the jobs as a run would, but knows the thread's waits from the start.
func (r recording) replay(p *Profile) {
	program, known := NewProgram(), p.thread
	var (
		task   Task
		finder Finder
	)
	if p.Timer() {
		task.Rhythm = p.Rhythm
	}
	p.Jobs = nil
	for i := range r.events {
		program.Event(&r.events[i])
		t := program.Thread(known.ID)
		if task.Lead != nil || t == nil {
			continue
		}
		rests := t.Asleep() && (t.site == p.Rhythm.Site || p.Rhythm.Polls)
		behind := p.Exact() && t.timed > 0 && t.timerSite == p.Rhythm.Site // its timer has always expired already
		if !rests && !behind {
			continue
		}
		task.Lead, t.waits = t, maps.Clone(known.waits)
		if p.Alone {
			task.Members = func(t *Thread) bool { return p.has(t.ID) }
		}
		finder = program.Follow(task, func(job Job) { p.Jobs = append(p.Jobs, job) })
	}
	if finder == nil || r.endsFlooded(finder) {
		p.Jobs = nil
		return
	}
	// The first polls passed for jobs, since no work had yet been seen.
	least := known.history.leastWork()
	if !p.Alone {
		least = r.program.causes.leastWork()
	}
	least = max(least, leastOf(column(p.Jobs, func(j Job) time.Duration { return j.CPUTime })))
	if first := slices.IndexFunc(p.Jobs, func(job Job) bool { return job.CPUTime >= least }); first > 0 && !task.paced() {
		p.Jobs = p.Jobs[min(first+fewestJobs, len(p.Jobs)):]
	}
	p.Jobs = slices.DeleteFunc(p.Jobs, func(job Job) bool { return job.Lost })
	p.Uncovered = program.Uncovered(r.length())
	p.wakers = map[int32]int{}
	for _, member := range p.members {
		for waker, times := range r.wakers[member] {
			p.wakers[waker] += times
		}
	}
}
