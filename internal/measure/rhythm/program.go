package rhythm

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

// Program follows the threads of one program, and shows them to any number of finders.
type Program struct {
	threads map[int32]*Thread
	causes  history // the wake-ups that none of its own threads made
	finders []Finder
	ended   map[string]*Thread // one for each name, with the accounts of all
}

// NewProgram returns a program without threads.
func NewProgram() *Program {
	return &Program{threads: map[int32]*Thread{}, ended: map[string]*Thread{}}
}

// Threads returns the living threads, the oldest first.
func (p *Program) Threads() []*Thread {
	return slices.SortedFunc(maps.Values(p.threads), byAge)
}

func byAge(a, b *Thread) int { return cmp.Or(cmp.Compare(a.born, b.born), cmp.Compare(a.ID, b.ID)) }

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
			t.history.noteStart(e.Time)
		}
	}
}

func (p *Program) charge(t *Thread, used time.Duration) {
	t.CPUTime += used
	if t.cause != nil {
		t.cause.Work += used
	}
	inJob := false
	for _, f := range p.finders {
		inJob = f.charge(t, used) || inJob
	}
	if !inJob && len(p.finders) > 0 {
		t.account.addOutside(used, t.woken)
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
	wake := Wake{Due: at, Site: t.site}
	if t.alarm != 0 && t.alarm <= at {
		wake.Due, wake.Timer = t.alarm, true
	}
	p.wake(t, wake, nil, at)
}

func (p *Program) step(e *tracer.Event) {
	t, waker := p.threads[e.Next.ID], p.threads[e.Wait.Waker]
	if t == nil {
		t = p.add(e, waker)
	}
	t.LocalID, t.Name = cmp.Or(e.Wait.LocalID, t.LocalID), e.OtherName()
	switch e.Wait.Step {
	case tracer.Woke:
		site := e.Wait.Site
		if site == 0 && e.Wait.Timer {
			site = t.timerSite
		}
		p.wake(t, Wake{Due: e.Time - e.Wait.Delay, Site: site, Timer: e.Wait.Timer, Waker: e.Wait.Waker}, waker, e.Time)
	case tracer.Roused:
		t.roused = true
	case tracer.Slept, tracer.Held, tracer.Ended:
		t.state, t.since, t.site = e.Wait.Step, e.Time, e.Wait.Site
		t.alarm = 0
		if e.Wait.Timer {
			t.alarm = e.Time - e.Wait.Delay
		}
		t.holder = holderName(e.Wait.Waker, waker)
		t.Ended = e.Wait.Step == tracer.Ended
		if t.Ended {
			delete(p.threads, t.ID)
			p.keepAccount(t)
		}
		for _, f := range p.finders {
			f.sleep(t, e.Time)
		}
	}
}

func holderName(id int32, known *Thread) string {
	switch {
	case id == 0:
		return ""
	case known == nil:
		return "another program"
	}
	return known.Name
}

func (p *Program) add(e *tracer.Event, parent *Thread) *Thread {
	if e.Wait.Step != tracer.Born { // it has changed its id in an exec, and seems busy for ever under the old one
		maps.DeleteFunc(p.threads, func(_ int32, old *Thread) bool { return old.state == tracer.Woke && old.woken == 0 })
	}
	t := &Thread{ID: e.Next.ID, born: e.Time - e.Wait.Delay, state: tracer.Woke}
	p.threads[t.ID] = t
	if parent != nil {
		t.cause = parent.cause
	}
	for _, f := range p.finders {
		f.wake(waking{thread: t, by: parent, from: tracer.Born, now: e.Time})
	}
	return t
}

func (p *Program) wake(t *Thread, wake Wake, waker *Thread, now time.Duration) {
	for _, f := range p.finders {
		wake = f.infer(t, wake)
	}
	if wake.Timer || waker == t { // an interrupt came as it was falling asleep
		waker = nil
	}
	from := t.state
	t.roused = false
	if from == tracer.Woke {
		p.chargeUpTo(t, now)
		t.since = now
	}
	wake.Wait, t.state = max(0, wake.Due-t.since), tracer.Woke
	if from == tracer.Slept || from == tracer.Woke && wake.Timer {
		t.learn(&wake)
		if waker != nil {
			t.cause = waker.cause
		} else {
			t.cause = &wake
			p.causes.add(&wake)
		}
	}
	for _, f := range p.finders {
		f.wake(waking{Wake: wake, thread: t, by: waker, from: from, now: now})
	}
}
