package rhythm

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

const (
	// keptWakes bounds a thread's history, which holds half as many at the least.
	keptWakes = 512
	// keptSites bounds the waits known of a thread.
	keptSites = 32
)

// Thread is what is known of one of a program's threads.
type Thread struct {
	ID      int32 // as in the tracer's events
	LocalID int   // as in system calls
	Name    string
	CPUTime time.Duration
	Ended   bool

	born      time.Duration
	wakes     []Wake
	fitted    *Rhythm       // of those
	state     tracer.Step   // Slept, Held or Woke
	since     time.Duration // when it fell asleep
	site      uint64        // of its latest wait
	timerSite uint64        // of the latest that a timer ended
	waits     map[uint64]siteWaits
	onCPU     bool
	chargedTo time.Duration // while it is on a CPU
	advance   time.Duration // what was charged of its present stay there
}

// siteWaits sums up a thread's sleeps at one site.
type siteWaits struct {
	count int
	usual time.Duration // a moving average
}

// Asleep reports whether the thread waits for something to wake it.
func (t *Thread) Asleep() bool { return t.state == tracer.Slept }

// TimedSince reports whether a timer ended the thread's latest wait, after the given time.
func (t *Thread) TimedSince(at time.Duration) bool {
	return len(t.wakes) > 0 && t.wakes[len(t.wakes)-1].Timer && t.wakes[len(t.wakes)-1].Due > at
}

// Rhythm returns the pattern in the thread's recent wake-ups.
func (t *Thread) Rhythm() Rhythm {
	if t.fitted == nil {
		t.fitted = new(Fit(t.wakes))
	}
	return *t.fitted
}

// Record adds a wake-up to the thread's history.
func (t *Thread) Record(wake Wake) {
	if len(t.wakes) == keptWakes {
		t.wakes = append(t.wakes[:0], t.wakes[keptWakes/2:]...)
	}
	t.wakes, t.fitted = append(t.wakes, wake), nil
}

func (t *Thread) learn(wake Wake) {
	t.Record(wake)
	if wake.Timer {
		t.timerSite = wake.Site
	}
	known, found := t.waits[wake.Site]
	if t.waits == nil || !found && len(t.waits) == keptSites {
		t.waits = map[uint64]siteWaits{}
	}
	known.count++
	known.usual += (wake.Wait - known.usual) / time.Duration(min(known.count, 8))
	t.waits[wake.Site] = known
}

// Program follows the threads of one program. Once Follow has been called, it
// also finds their jobs.
type Program struct {
	threads map[int32]*Thread
	jobs    *finder
}

// NewProgram returns a program without threads.
func NewProgram() *Program { return &Program{threads: map[int32]*Thread{}} }

// Threads returns the living threads, the oldest first.
func (p *Program) Threads() []*Thread {
	return slices.SortedFunc(maps.Values(p.threads), func(a, b *Thread) int { return cmp.Compare(a.ID, b.ID) })
}

// Thread returns the living thread with the given id, or nil.
func (p *Program) Thread(id int32) *Thread { return p.threads[id] }

// Event takes the tracer's next event. Those of other programs do no harm,
// unless their kind is Waiting.
func (p *Program) Event(e *tracer.Event) {
	switch e.Kind {
	case tracer.Waiting:
		p.step(e)
	case tracer.Switch:
		if t := p.threads[e.Prev.ID]; t != nil {
			p.mustBeAwake(t, e.Time-e.Ran)
			p.charge(t, max(0, e.Ran-t.advance))
			t.onCPU, t.advance = false, 0
		}
		if t := p.threads[e.Next.ID]; t != nil {
			p.mustBeAwake(t, e.Time)
			t.onCPU, t.chargedTo = true, e.Time
		}
	}
}

func (p *Program) charge(t *Thread, used time.Duration) {
	t.CPUTime += used
	if p.jobs != nil {
		p.jobs.charge(t, used)
	}
}

// chargeUpTo counts the time of a thread that is still on its CPU.
func (p *Program) chargeUpTo(t *Thread, now time.Duration) {
	if used := now - t.chargedTo; t.onCPU && used > 0 {
		p.charge(t, used)
		t.chargedTo, t.advance = now, t.advance+used
	}
}

// mustBeAwake makes up for a wake-up that the kernel did not show.
func (p *Program) mustBeAwake(t *Thread, at time.Duration) {
	if t.state == tracer.Woke {
		return
	}
	at = max(at, t.since)
	p.wake(t, Wake{Due: at, Site: t.site}, at)
}

func (p *Program) step(e *tracer.Event) {
	t := p.threads[e.Next.ID]
	if t == nil {
		if e.Wait.Step != tracer.Born { // it has changed its id in an exec, and seems busy for ever under the old one
			maps.DeleteFunc(p.threads, func(_ int32, old *Thread) bool { return old.state == tracer.Woke && len(old.wakes) == 0 })
		}
		t = &Thread{ID: e.Next.ID, born: e.Time, state: tracer.Woke}
		p.threads[t.ID] = t
	}
	t.LocalID, t.Name = cmp.Or(e.Wait.LocalID, t.LocalID), e.OtherName()
	switch e.Wait.Step {
	case tracer.Woke:
		site := e.Wait.Site
		if site == 0 && e.Wait.Timer {
			site = t.timerSite
		}
		p.wake(t, Wake{Due: e.Time - e.Wait.Delay, Site: site, Timer: e.Wait.Timer}, e.Time)
	case tracer.Slept, tracer.Held, tracer.Ended:
		t.state, t.since, t.site = e.Wait.Step, e.Time, e.Wait.Site
		t.Ended = e.Wait.Step == tracer.Ended
		if t.Ended {
			delete(p.threads, t.ID)
		}
		if p.jobs != nil {
			p.jobs.sleep(t, e.Time)
		}
	}
}

func (p *Program) wake(t *Thread, wake Wake, now time.Duration) {
	if p.jobs != nil && !wake.Timer {
		wake = p.jobs.infer(t, wake)
	}
	from := t.state
	if from == tracer.Woke {
		p.chargeUpTo(t, now)
		t.since = now
	}
	wake.Wait, t.state = max(0, wake.Due-t.since), tracer.Woke
	if from == tracer.Slept || from == tracer.Woke && wake.Timer {
		t.learn(wake)
	}
	if p.jobs != nil {
		p.jobs.wake(t, wake, from, now)
	}
}
