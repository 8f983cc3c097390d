package rhythm

import (
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
)

const (
	// keptSites bounds the waits known of a thread.
	keptSites = 32
	// established is how often a thread must have come back to a wait to be expected there after a sleep that is new.
	established = 32
)

// Thread is what is known of one of a program's threads.
type Thread struct {
	ID      int32 // as in the tracer's events
	LocalID int   // as in system calls
	Name    string
	CPUTime time.Duration
	Ended   bool

	born      time.Duration
	history   history
	woken     int           // how often, in all
	timed     int           // how often by a timer
	cause     *Wake         // what its work comes of: its own wake-up, or that of the thread that woke it
	state     tracer.Step   // Slept, Held or Woke
	since     time.Duration // when it fell asleep
	site      uint64        // of its latest wait
	alarm     time.Duration // what that wait's own timer is set for, or 0
	holder    string        // of the lock that its latest wait was for, if any
	timerSite uint64        // of the latest that a timer ended
	waits     map[uint64]siteWaits
	roused    bool // a wake-up is on its way
	onCPU     bool
	chargedTo time.Duration // while it is on a CPU
	advance   time.Duration // what was charged of its present stay there
	account   account
}

// siteWaits sums up a thread's sleeps at one site.
type siteWaits struct {
	count  int
	usual  time.Duration // a moving average
	last   int           // the number of the latest among all the thread's wake-ups
	detour int           // the most sleeps elsewhere between two of them
}

// Asleep reports whether the thread waits for something to wake it.
func (t *Thread) Asleep() bool { return t.state == tracer.Slept }

// TimedSince reports whether a timer ended the thread's latest wait, after the given time.
func (t *Thread) TimedSince(at time.Duration) bool {
	wakes := t.history.wakes
	return len(wakes) > 0 && wakes[len(wakes)-1].Timer && wakes[len(wakes)-1].Due > at
}

// Naps reports whether a timer has ever woken the thread.
func (t *Thread) Naps() bool { return t.timed > 0 }

// Rhythm returns the pattern in the thread's recent wake-ups. The expected period may be 0.
func (t *Thread) Rhythm(expected time.Duration) Rhythm { return t.history.rhythm(fit, expected) }

// Record adds a wake-up to the thread's history.
func (t *Thread) Record(wake Wake) { t.history.add(&wake) }

func (t *Thread) learn(wake *Wake) {
	t.history.add(wake)
	t.woken++
	if wake.Timer {
		t.timed++
		t.timerSite = wake.Site
	}
	known, found := t.waits[wake.Site]
	if t.waits == nil || !found && len(t.waits) == keptSites {
		t.waits = map[uint64]siteWaits{}
	}
	if found {
		known.detour = max(known.detour, t.woken-known.last-1)
	}
	known.last = t.woken
	known.count++
	known.usual += (wake.Wait - known.usual) / time.Duration(min(known.count, 8))
	t.waits[wake.Site] = known
}

// expectedAt reports whether the thread, if it now sleeps elsewhere, will come back to the site.
// Once it has been away for twice as many sleeps as ever before, its wait has changed.
func (t *Thread) expectedAt(site uint64) bool {
	known := t.waits[site]
	allowed := 2 * known.detour
	if known.count >= established {
		allowed++
	}
	return t.woken-known.last < allowed
}
