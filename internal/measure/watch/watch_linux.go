package watch

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	// quietLooks is how often an event task must be seen asleep before it counts as started.
	quietLooks = 10
	// convincing wake-ups of a lone thread on another exact period end the wait for the right one.
	convincing = 12
	// searchInterval is how often a run looks for a better thread than the one that it made do with.
	searchInterval = time.Second
	// strayByStall is how many jobs a stall can make look out of phase.
	strayByStall = 2
	// longestStall is more than a machine is ever away for.
	longestStall = 500 * time.Millisecond
)

// Threads are those of a program's threads that are the task.
type Threads interface {
	Failed() bool
	// Lead is the main or the named thread, or 0 while there is none.
	Lead() int
	IDs() []int
}

// Config is a task whose program wakes itself, and what a Watch may do about it.
type Config struct {
	Work    workloads.Program
	Period  time.Duration
	Threads Threads
	Board   Board // nil without eBPF
	Fail    func(reason string)
	// Claim gives the task the thread that it names.
	Claim func(id int32)
	// Ease gives a thread all worker CPUs and the lowest real-time priority, or takes that priority back.
	Ease func(id int, raised bool)
	// Paced names the thread that keeps the task's time.
	Paced func(id int)
}

// Board is a *tracer.Board.
type Board interface{ SetLead(id int32, site uint64) }

// Watch follows one task's program. One goroutine at a time may use it. Its
// times are on the monotonic clock.
type Watch struct {
	Config
	timer   bool // the task has a phase
	program *rhythm.Program
	sampler sampler

	task      rhythm.Task
	following bool
	giveUpAt  time.Duration // of the search in hand; 0 if there is none
	searchAt  time.Duration
	looks     int
	eased     map[*rhythm.Thread]bool
	named     *rhythm.Thread // on the board, with site
	site      uint64

	jobs            []rhythm.Job
	phase, next     time.Duration // the planned first release, and the next that has no job yet
	released, stray int64         // a timer's jobs, and those of them that were out of phase
	strayInARow     int
	begun, unphased bool
}

// New returns a watch for a program that is yet to be started.
func New(config Config) *Watch {
	return &Watch{Config: config, timer: kind.Of(config.Work).Phased, program: rhythm.NewProgram(), eased: map[*rhythm.Thread]bool{}}
}

// startTimeout returns how long the program may take to show its rhythm.
func (w *Watch) startTimeout() time.Duration {
	const least, periods = 5 * time.Second, 5
	if w.timer {
		return cmp.Or(w.Work.StartTimeout, max(least, periods*w.Period))
	}
	return cmp.Or(w.Work.StartTimeout, least)
}

// Event takes the next event of the program's family.
func (w *Watch) Event(e *tracer.Event) { w.program.Event(e) }

// Look acts on the events so far. It reports whether start-up is over, for
// better or worse.
func (w *Watch) Look(now time.Duration) (settled bool) {
	started := !w.Threads.Failed() && w.Threads.Lead() != 0
	if !started {
		w.giveUpAt, w.looks = 0, 0
		w.following = w.following && w.Board != nil // the events show when its threads are gone
	}
	if w.Board != nil {
		w.lookTraced(now, started)
	} else if !w.begun && !w.following && started {
		w.search(now)
	}
	return w.following || w.Threads.Failed()
}

func (w *Watch) lookTraced(now time.Duration, started bool) {
	w.following = w.following && !w.program.Gone()
	if w.timer && w.begun && !w.following {
		w.lose(now - w.Period)
	}
	switch {
	case !started:
	case !w.following:
		w.search(now)
	case w.timer && !w.begun:
		w.ease(w.candidates(), now)
	case w.timer && !w.task.Rhythm.Keeps(w.Period) && now >= w.searchAt:
		w.searchAt = now + searchInterval
		task, found := rhythm.Pacer(w.candidates(), w.Period)
		if isNews := task.Lead != w.task.Lead || !w.task.Rhythm.OnGrid(); found && isNews {
			w.follow(task)
		}
	}
	if !w.following {
		return
	}
	// This tells the eBPF programs which sleep ends a job.
	if lead, site := w.program.Rest(); lead != w.named || site != w.site {
		w.named, w.site = lead, site
		w.Board.SetLead(lead.ID, site)
	}
}

func (w *Watch) candidates() []*rhythm.Thread {
	threads := w.program.Threads()
	if w.Board == nil {
		threads = w.sampler.sample(w.Threads, w.Period)
	}
	return slices.DeleteFunc(threads, func(t *rhythm.Thread) bool { return w.Work.Thread != "" && t.LocalID != w.Threads.Lead() })
}

func (w *Watch) search(now time.Duration) {
	w.giveUpAt = cmp.Or(w.giveUpAt, now+w.startTimeout())
	switch late := now >= w.giveUpAt; {
	case w.timer:
		w.searchTimer(now, late)
	case w.Board == nil:
		w.follow(rhythm.Task{})
	default:
		w.searchServer(late || w.begun)
	}
}

// searchServer waits for an event task's threads to come to rest, unless it is in a hurry.
func (w *Watch) searchServer(hurry bool) {
	threads := w.candidates()
	if !slices.ContainsFunc(threads, func(t *rhythm.Thread) bool { return !t.Asleep() }) {
		w.looks++
	}
	if len(threads) > 0 && (hurry || w.looks >= quietLooks) {
		w.follow(rhythm.Task{Lead: busiest(threads)})
	}
}

func (w *Watch) searchTimer(now time.Duration, late bool) {
	threads := w.candidates()
	w.ease(threads, now)
	task, found := rhythm.Likeliest(threads, w.Period)
	surelyAnother := len(threads) == 1 && task.Rhythm.Kind == rhythm.Exact && task.Rhythm.Wakes >= convincing
	switch {
	case task.Rhythm.Keeps(w.Period), surelyAnother, late && (found || w.Board == nil):
		w.follow(task)
	case late:
		w.Fail(fmt.Sprintf("no thread of it had woken three times after %v: raise start_timeout, "+
			"or use mode: event for a program that waits for input, and mode: reserve for one that never sleeps", w.startTimeout()))
	}
}

// ease treats a loop as chrt would while it is in start-up, so that it neither
// falls behind nor is slow to show its period. With eBPF it waits for the thread's
// first timer, by when a runtime has sized its pools for one CPU.
func (w *Watch) ease(threads []*rhythm.Thread, now time.Duration) {
	for _, t := range threads {
		if looping := w.Board == nil || t.TimedSince(now-3*w.Period); !w.begun && looping != w.eased[t] {
			w.eased[t] = looping
			w.Ease(t.LocalID, looping)
		}
	}
}

// busiest is the thread that a user would give to SCHED_DEADLINE. Before any
// event has come, that is a guess.
func busiest(threads []*rhythm.Thread) *rhythm.Thread {
	return slices.MaxFunc(threads, func(a, b *rhythm.Thread) int { return cmp.Compare(a.CPUTime, b.CPUTime) })
}

func (w *Watch) follow(task rhythm.Task) {
	if task.Rhythm.Kind == rhythm.Steady && task.Rhythm.Keeps(w.Period) {
		task.Rhythm.Period = w.Period // which is more exact than a few wake-ups are
	}
	task.Alone = w.Work.Thread != ""
	w.task = task
	w.following = true
	w.giveUpAt = 0
	w.program.Follow(task, w.deliver)
	if task.Alone && w.Board != nil {
		w.Claim(task.Lead.ID)
	}
	if w.timer && task.Lead != nil {
		w.Paced(task.Lead.LocalID)
	}
}

// Phase returns an instant at which a timer task's program wakes, if it has a fixed one.
func (w *Watch) Phase() (at time.Duration, fixed bool) {
	return w.task.Rhythm.Phase, w.following && w.task.Rhythm.OnGrid()
}

// Relax takes back the priority of start-up, before the first turn.
func (w *Watch) Relax() {
	for t, raised := range w.eased {
		if raised && !t.Ended {
			w.Ease(t.LocalID, false)
		}
	}
	clear(w.eased)
}

// Begin gives the first release, as planned. Earlier jobs were start-up.
func (w *Watch) Begin(first time.Duration) {
	_, fixed := w.Phase()
	w.phase, w.next = first, first
	w.begun = true
	w.unphased = !fixed
}

func (w *Watch) deliver(job rhythm.Job) {
	if !w.begun {
		return
	}
	w.jobs = append(w.jobs, job)
	if !w.timer {
		return
	}
	w.next = max(w.next, job.Release+time.Duration(job.Skipped+1)*w.Period)
	w.released++
	if rhythm.InPhase(job.Release, w.phase, w.Period) {
		w.strayInARow = 0
	} else {
		w.stray++
		w.strayInARow++
	}
}

// OutOfPhase reports whether a timer task now wakes at other times than those that it
// was planned with, and so has lost its guarantee.
func (w *Watch) OutOfPhase() bool { return w.strayInARow > strayByStall }

// lose gives a job to each period that began, up to the given time, with no thread to serve it.
func (w *Watch) lose(until time.Duration) {
	for ; w.next <= until; w.next += w.Period {
		w.jobs = append(w.jobs, rhythm.Job{Release: w.next, Woke: w.next, Finish: w.next, Lost: true})
	}
}

// Oldest returns the first job that has not been dropped, and whether it is over.
func (w *Watch) Oldest(now time.Duration) (job rhythm.Job, found, over bool) {
	if len(w.jobs) > 0 {
		return w.jobs[0], true, true
	}
	job, found = w.program.InHand(now)
	return job, found, false
}

// Drop forgets the oldest job, which is over.
func (w *Watch) Drop() { w.jobs = w.jobs[1:] }

// Unseen says what the task's figures cannot vouch for. It leaves the task's name to the caller.
func (w *Watch) Unseen(time.Duration) []report.Unseen {
	if w.Board != nil {
		return nil
	}
	reason := "wakes itself, and only eBPF shows when: its jobs, response times and misses were not measured"
	if _, fixed := w.Phase(); w.timer && w.following && (!fixed || !w.task.Rhythm.Keeps(w.Period)) {
		reason += ". Nor was its period found, so its turns may have come at the wrong time"
	}
	return []report.Unseen{{Reason: reason}}
}

// Remarks say what is wrong with the program's rhythm. Each can follow the task's name.
func (w *Watch) Remarks(now time.Duration) []string {
	if w.Board == nil || !w.timer || w.task.Lead == nil {
		return nil
	}
	seen := w.task.Lead.Rhythm()
	if complaint := seen.Complaint(w.Period, now-w.phase); complaint != "" {
		return []string{complaint}
	}
	job, _ := w.program.InHand(now)
	switch quiet := now - job.Finish; {
	case w.unphased && seen.OnGrid():
		return []string{"showed its period only after its start-up, so it was planned without its phase: raise start_timeout"}
	case w.stray > strayByStall+w.released/100:
		return []string{fmt.Sprintf("left the phase that it was planned with, in %d of %d jobs, as a loop does that starts afresh "+
			"after an overrun or a restart: keep it to one grid of absolute times, or use mode: event", w.stray, w.released)}
	case w.following && job.Finished && quiet > max(3*w.Period, 3*seen.Period, longestStall):
		return []string{fmt.Sprintf("did not wake in the last %v, for which no job is counted: if it pauses, use mode: event", quiet.Round(time.Millisecond))}
	}
	return nil
}
