package rhythm

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

// fewestJobs make a thread one that recurs.
const fewestJobs = 3

// Profile is what one recurring thread would be as a task.
type Profile struct {
	Name string
	// Alone says that the jobs are that thread's only. Those of the likeliest take
	// in the whole program if no name singles it out, or none need.
	Alone  bool
	Rhythm Rhythm
	Jobs   []Job
	thread *Thread
}

// Timer reports whether the thread keeps a fixed phase by itself.
func (p Profile) Timer() bool { return p.Rhythm.OnGrid() && p.Rhythm.Timer }

// Period returns a timer's period, or else the least gap between releases.
func (p Profile) Period() time.Duration {
	if p.Timer() {
		return p.Rhythm.Period
	}
	least := time.Duration(1<<63 - 1)
	for i, job := range p.Jobs[1:] {
		least = min(least, job.Release-p.Jobs[i].Release)
	}
	return least
}

// Demands returns what each job needs a CPU held for: its CPU time and its waits.
func (p Profile) Demands() []time.Duration {
	return column(p.Jobs, func(j Job) time.Duration { return j.CPUTime + j.Blocked })
}

// weight is the CPU time of its jobs.
func (p Profile) weight() (total time.Duration) {
	for _, job := range p.Jobs {
		total += job.CPUTime
	}
	return total
}

// Profiles finds the recurring threads in all the events of one program, the
// likeliest to be its task first. It looks at no more than most of them.
func Profiles(events []tracer.Event, most int) []Profile {
	threads := lastingThreads(events)
	named := map[string]int{}
	for _, t := range threads {
		named[t.Name]++
	}
	recurring := slices.DeleteFunc(slices.Clone(threads), func(t *Thread) bool { return len(t.wakes) < fewestJobs })
	slices.SortStableFunc(recurring, func(a, b *Thread) int { return cmp.Compare(b.CPUTime, a.CPUTime) })
	var profiles []Profile
	for _, t := range recurring[:min(most, len(recurring))] {
		p := Profile{Name: t.Name, Alone: true, Rhythm: t.Rhythm(), thread: t}
		p.Jobs = p.replay(events)
		if len(p.Jobs) >= fewestJobs {
			profiles = append(profiles, p)
		}
	}
	// Housekeeping polls by fixed sleeps. It is the task only if nothing else is.
	rank := func(p Profile) int {
		switch {
		case p.Timer():
			return 0
		case p.Rhythm.Timer:
			return 2
		}
		return 1
	}
	slices.SortStableFunc(profiles, func(a, b Profile) int { return cmp.Compare(rank(a), rank(b)) })
	// But a timer that does next to nothing is housekeeping too.
	if i := slices.IndexFunc(profiles, func(p Profile) bool { return p.weight() > 10*profiles[0].weight() }); i > 0 {
		profiles[0], profiles[i] = profiles[i], profiles[0]
	}
	if len(profiles) > 0 && (len(threads) == 1 || named[profiles[0].Name] > 1) {
		profiles[0].Alone = false
		if jobs := profiles[0].replay(events); len(jobs) >= fewestJobs {
			profiles[0].Jobs = jobs
		}
	}
	return profiles
}

// lastingThreads returns those that lived for a quarter of the events' time, the
// oldest first. That leaves out start-up, and children that come and go.
func lastingThreads(events []tracer.Event) (threads []*Thread) {
	if len(events) == 0 {
		return nil
	}
	first, program := events[0].Time, NewProgram()
	length := events[len(events)-1].Time - first
	for i := range events {
		e := &events[i]
		known := program.Thread(e.Next.ID)
		program.Event(e)
		switch t := program.Thread(e.Next.ID); {
		case known == nil && t != nil && e.Time < first+length*3/4:
			threads = append(threads, t)
		case known != nil && t == nil && e.Time-known.born < length/4:
			threads = slices.DeleteFunc(threads, func(t *Thread) bool { return t == known })
		}
	}
	return threads
}

// replay finds the jobs as a run would, but knows the thread's waits from the start.
func (p Profile) replay(events []tracer.Event) (jobs []Job) {
	task, known := Task{Alone: p.Alone}, p.thread
	if p.Timer() {
		task.Rhythm = p.Rhythm
	}
	program := NewProgram()
	for i := range events {
		program.Event(&events[i])
		if t := program.Thread(known.ID); task.Lead == nil && t != nil && t.Asleep() && t.site == p.Rhythm.Site {
			task.Lead, t.waits = t, maps.Clone(known.waits)
			program.Follow(task, func(job Job) { jobs = append(jobs, job) })
		}
	}
	return slices.DeleteFunc(jobs, func(job Job) bool { return job.Lost })
}
