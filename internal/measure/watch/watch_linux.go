package watch

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/workloads"
)

const (
	// quietLooks is how often an event task must be seen asleep before it counts as started.
	quietLooks = 10
	// convincing wake-ups of a lone thread on another exact period end the wait for the right one.
	convincing = 12
	// nappingStart is how long an event task with timers is watched before it counts as started. By then
	// its polls can be told from its jobs, and it has usually stopped retrying.
	nappingStart = 500 * time.Millisecond
	// searchInterval is how often a run reads a program anew, while the reading that it has is in doubt.
	searchInterval = 250 * time.Millisecond
	// lately is within how many periods a loop that is going has woken.
	lately = 3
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
	Work   workloads.Program
	Period time.Duration
	Stage  bool // its predecessors wake it
	// AnyPhase says that a timer task has its guarantee whenever it wakes.
	AnyPhase bool
	Threads  Threads
	Board    Board // nil without eBPF
	Fail     func(reason string)
	// Claim gives the task one of the threads that it names.
	Claim func(id int32)
	// Ease gives a thread all worker CPUs and the lowest real-time priority, or takes that priority back.
	Ease func(id int, raised bool)
	// Paced names the thread that keeps the task's time.
	Paced func(id int)
}

// Board is a *tracer.Board.
type Board interface{ SetLead(id int32, site uint64) }

// Program follows the threads of one program, for the watches of all its tasks.
type Program struct {
	*rhythm.Program
	watches []*Watch
}

// NewProgram returns one that is yet to be started or adopted.
func NewProgram() *Program { return &Program{Program: rhythm.NewProgram()} }

// Watch follows one task's threads. One goroutine at a time may use it. Its
// times are on the monotonic clock.
type Watch struct {
	Config
	Epoch time.Duration // of the run, from which a timer task's silences are dated

	timer   bool // the task has a phase
	program *Program
	sampler sampler
	members map[*rhythm.Thread]bool // if it names its threads

	task      rhythm.Task
	finder    rhythm.Finder // nil before the first reading
	following bool
	giveUpAt  time.Duration // of the search in hand; 0 if there is none
	searchAt  time.Duration
	looks     int
	eased     map[*rhythm.Thread]bool
	named     *rhythm.Thread // on the board, with site
	site      uint64

	jobs            []rhythm.Job
	count           count // of the run's jobs
	begun, unphased bool
	restless        bool // an event task had not come to rest by the end of its start-up
}

// Watch adds a task.
func (p *Program) Watch(config Config) *Watch {
	w := &Watch{
		Config: config, timer: kind.Of(config.Work).Phased, program: p,
		members: map[*rhythm.Thread]bool{}, eased: map[*rhythm.Thread]bool{},
	}
	p.watches = append(p.watches, w)
	return w
}

// startTimeout returns how long the program may take to show its rhythm.
func (w *Watch) startTimeout() time.Duration {
	const least, periods = 5 * time.Second, 5
	if w.timer {
		return cmp.Or(w.Work.StartTimeout, max(least, periods*w.Period))
	}
	return cmp.Or(w.Work.StartTimeout, least)
}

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

// gather claims the threads that the task has been given since the last look.
func (w *Watch) gather() {
	maps.DeleteFunc(w.members, func(t *rhythm.Thread, _ bool) bool { return t.Ended })
	ids := w.Threads.IDs()
	if len(ids) == len(w.members) {
		return
	}
	for _, t := range w.program.Threads() {
		if !w.members[t] && slices.Contains(ids, t.LocalID) {
			w.members[t] = true
			w.Claim(t.ID)
		}
	}
}

func (w *Watch) has(t *rhythm.Thread) bool { return w.Work.Thread == "" || w.members[t] }

func (w *Watch) lookTraced(now time.Duration, started bool) {
	if started && w.Work.Thread != "" {
		w.gather()
	}
	w.following = w.following && !w.finder.Gone()
	if w.timer && w.begun && !w.following {
		w.lose(now - w.Period)
	}
	switch {
	case !started:
	case !w.following:
		w.search(now)
	case w.timer && !w.begun:
		w.ease(w.candidates(), now)
	case w.timer && now >= w.searchAt && w.inDoubt(now):
		w.searchAt = now + searchInterval
		w.learnAgain(now)
	}
	if !w.following {
		return
	}
	// This tells the eBPF programs which sleep ends a job.
	if lead, site := w.finder.Rest(); lead != w.named || site != w.site {
		w.named, w.site = lead, site
		w.Board.SetLead(lead.ID, site)
	}
}

// inDoubt reports whether a timer task's jobs are not those that its reading promised.
func (w *Watch) inDoubt(now time.Duration) bool {
	return !w.task.Rhythm.Keeps(w.Period) || w.strays() || now > w.count.next+lately*w.Period
}

// learnAgain takes up another reading, if the threads that still wake keep the period in another way.
func (w *Watch) learnAgain(now time.Duration) {
	going := slices.DeleteFunc(w.candidates(), func(t *rhythm.Thread) bool { return !t.TimedSince(now - lately*w.Period) })
	task, _ := w.program.Likeliest(going, w.Period)
	was, is := w.task.Rhythm, task.Rhythm
	moved := task.Lead != w.task.Lead && !is.Polls
	if isNews := moved || is.Kind != was.Kind || is.Polls != was.Polls; isNews && is.Keeps(w.Period) {
		w.follow(task, now)
	}
}

func (w *Watch) candidates() []*rhythm.Thread {
	if w.Board == nil {
		return w.sampler.sample(w.Threads, w.Period)
	}
	return slices.DeleteFunc(w.program.Threads(), func(t *rhythm.Thread) bool { return !w.has(t) })
}

func (w *Watch) search(now time.Duration) {
	w.giveUpAt = cmp.Or(w.giveUpAt, now+w.startTimeout())
	switch late := now >= w.giveUpAt; {
	case w.timer:
		w.searchTimer(now, late)
	case w.Board == nil:
		w.follow(rhythm.Task{}, now)
	default:
		w.searchServer(now, late || w.begun)
	}
}

// searchServer waits for an event task's threads to come to rest, unless it is in a hurry.
func (w *Watch) searchServer(now time.Duration, hurry bool) {
	threads := w.candidates()
	if !slices.ContainsFunc(threads, func(t *rhythm.Thread) bool { return !t.Asleep() }) {
		w.looks++
	}
	w.restless = w.looks < quietLooks && !w.begun
	began := w.giveUpAt - w.startTimeout()
	known := now >= began+nappingStart || !slices.ContainsFunc(threads, (*rhythm.Thread).Naps)
	if len(threads) > 0 && (hurry || w.looks >= quietLooks && known) {
		w.follow(rhythm.Task{Lead: rhythm.Busiest(threads)}, now)
	}
}

func (w *Watch) searchTimer(now time.Duration, late bool) {
	threads := w.candidates()
	w.ease(threads, now)
	task, found := w.program.Likeliest(threads, w.Period)
	surelyAnother := len(threads) == 1 && task.Rhythm.Kind == rhythm.Exact && task.Rhythm.Wakes >= convincing
	switch {
	case task.Rhythm.Keeps(w.Period), surelyAnother, late && (found || w.Board == nil):
		w.follow(task, now)
	case late:
		w.Fail(fmt.Sprintf("no thread of it had woken three times after %v: raise start_timeout, "+
			"or use mode: event for a program that waits for input, and mode: reserve for one that never sleeps. "+
			"Nor does a loop sleep whose work outlasts its period", w.startTimeout()))
	}
}

// ease treats a loop as chrt would while it is in start-up, so that it neither
// falls behind nor is slow to show its period. With eBPF it waits for the thread's
// first timer, by when a runtime has sized its pools for one CPU.
func (w *Watch) ease(threads []*rhythm.Thread, now time.Duration) {
	for _, t := range threads {
		if looping := w.Board == nil || t.TimedSince(now-lately*w.Period); !w.begun && looping != w.eased[t] {
			w.eased[t] = looping
			w.Ease(t.LocalID, looping)
		}
	}
}

func (w *Watch) follow(task rhythm.Task, now time.Duration) {
	if task.Rhythm.Kind == rhythm.Steady && task.Rhythm.Keeps(w.Period) {
		task.Rhythm.Period = w.Period // which is more exact than a few wake-ups are
	}
	if w.Work.Thread != "" {
		task.Members = w.has
	}
	if w.finder != nil {
		w.program.Unfollow(w.finder, now)
	}
	task.Stage = w.Stage
	w.task = task
	w.following = true
	w.giveUpAt = 0
	w.finder = w.program.Follow(task, w.deliver)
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
	w.count = count{period: w.Period, first: first, next: first}
	w.program.OpenAccounts()
	w.begun = true
	w.unphased = !fixed
}

func (w *Watch) deliver(job rhythm.Job) {
	if !w.begun {
		return
	}
	w.jobs = append(w.jobs, job)
	w.count.add(job, w.task.Rhythm)
}

// lose gives a job to each period that began, up to the given time, with no thread to serve it.
func (w *Watch) lose(until time.Duration) {
	for next := w.count.next; next <= until; next += w.Period {
		w.deliver(rhythm.Job{Release: next, Woke: next, Finish: next, Lost: true})
	}
}

// Oldest returns the first job that has not been dropped, and whether it is over.
func (w *Watch) Oldest(now time.Duration) (job rhythm.Job, found, over bool) {
	if len(w.jobs) > 0 {
		return w.jobs[0], true, true
	}
	job, found = w.inHand(now)
	return job, found, false
}

func (w *Watch) inHand(now time.Duration) (job rhythm.Job, found bool) {
	if w.finder == nil {
		return rhythm.Job{}, false
	}
	return w.finder.InHand(now)
}

// Drop forgets the oldest job, which is over.
func (w *Watch) Drop() { w.jobs = w.jobs[1:] }
