// Package rhythmtest writes the events that the kernel would show of a program.
package rhythmtest

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

// The sites of an actor's waits: between its jobs, and on the way.
const (
	LoopSite = 0x1000
	NapSite  = 0x2000
)

// latency bounds how long after its cause a wake-up comes.
const latency = 30 * time.Microsecond

// Actor is a thread with a CPU to itself. It works by adding to Now.
type Actor struct {
	Events []tracer.Event
	Now    time.Duration
	id     int32
	name   string
	in     time.Duration // when it last got its CPU
	random *rand.Rand
}

// New returns a program's thread, which begins just after one second.
func New(id int32, name string) *Actor {
	return (&Actor{Now: time.Second + 123*time.Microsecond}).Start(id, name)
}

// Start returns a new thread, which the actor starts now.
func (a *Actor) Start(id int32, name string) *Actor {
	child := &Actor{id: id, name: name, Now: a.Now + 1, random: rand.New(rand.NewPCG(uint64(id), 1))}
	child.step(tracer.Wait{Step: tracer.Born, Waker: a.id})
	child.switchIn()
	return child
}

func (a *Actor) step(wait tracer.Wait) {
	wait.LocalID = int(a.id)
	e := tracer.Event{Time: a.Now, Kind: tracer.Waiting, Next: tracer.Thread{ID: a.id}, Wait: wait}
	copy(e.Name[:], a.name)
	a.Events = append(a.Events, e)
}

func (a *Actor) switchIn() {
	a.Events = append(a.Events, tracer.Event{Time: a.Now, Next: tracer.Thread{ID: a.id}})
	a.in = a.Now
}

// Leave gives up the CPU, to sleep or to end.
func (a *Actor) Leave(how tracer.Step, site uint64) {
	a.Events = append(a.Events, tracer.Event{Time: a.Now, Prev: tracer.Thread{ID: a.id}, Ran: a.Now - a.in})
	a.step(tracer.Wait{Step: how, Site: site})
}

// Spin works for a time, and is displaced for an instant after it.
func (a *Actor) Spin(span time.Duration) {
	a.Now += span
	a.Events = append(a.Events, tracer.Event{Time: a.Now, Prev: tracer.Thread{ID: a.id}, Ran: a.Now - a.in})
	a.switchIn()
}

// Jitter returns a time below most.
func (a *Actor) Jitter(most time.Duration) time.Duration {
	return time.Duration(a.random.Int64N(int64(most)))
}

// Wait sleeps until the given time, unless that has passed.
func (a *Actor) Wait(how tracer.Step, site uint64, due time.Duration, timer bool) {
	sleeps := due > a.Now
	if sleeps {
		a.Leave(how, site)
		a.Now = due + a.Jitter(latency)
	}
	a.step(tracer.Wait{Step: tracer.Woke, Site: site, Delay: a.Now - due, Timer: timer})
	if sleeps {
		a.switchIn()
	}
}

// Await sleeps until the other actor wakes it, which that does now.
func (a *Actor) Await(site uint64, other *Actor) {
	a.Leave(tracer.Slept, site)
	a.Now = other.Now - 1
	a.step(tracer.Wait{Step: tracer.Roused})
	a.Now = other.Now + 1
	a.step(tracer.Wait{Step: tracer.Woke, Site: site, Waker: other.id})
	a.switchIn()
}

// Until sleeps at LoopSite, on a timer.
func (a *Actor) Until(due time.Duration) { a.Wait(tracer.Slept, LoopSite, due, true) }

// Nap sleeps for a fixed time.
func (a *Actor) Nap(site uint64, span time.Duration) { a.Wait(tracer.Slept, site, a.Now+span, true) }

// Loop runs the body on an absolute timer. next gives the release after one.
func (a *Actor) Loop(jobs int, next func(release time.Duration) time.Duration, body func(job int)) *Actor {
	release := a.Now + 3*time.Millisecond
	for job := range jobs {
		a.Until(release)
		body(job)
		release = next(release)
	}
	a.Until(release)
	return a
}

// Every is the next of a Loop that keeps a period.
func Every(period time.Duration) func(time.Duration) time.Duration {
	return func(release time.Duration) time.Duration { return release + period }
}

// Merge returns the events of all the actors, in time order.
func Merge(actors ...*Actor) (events []tracer.Event) {
	for _, a := range actors {
		events = append(events, a.Events...)
	}
	slices.SortStableFunc(events, func(a, b tracer.Event) int { return cmp.Compare(a.Time, b.Time) })
	return events
}
