package planned

import "time"

const (
	firstLead    = 100 * time.Microsecond
	shortestLead = 5 * time.Microsecond
	// The lead settles where one wake in twenty is too late for it. Steps that do
	// not depend on how late keep a stall from counting for more than any other.
	leadSteps, leadRise = 256, 19
	// One that takes twice the lead was more likely disturbed, which no spinning
	// helps. Those raise the lead only if one in four is like that.
	farRise = 3
	// Where wakes are rare, spinning costs little. It may then take this part of
	// the time between them, up to three leads, and so cover nearly all.
	cheapShare = 64
)

// earlyWake is how long before a piece a dispatcher sets its timer. It follows
// how long it takes from a timer's expiry until a job could begin, which varies
// several-fold between machines and over time.
type earlyWake struct {
	lead, most  time.Duration
	last, apart time.Duration // the latest wake, and its distance from the one before
}

func newEarlyWake(most time.Duration) earlyWake {
	return earlyWake{lead: min(firstLead, most), most: most}
}

// ahead returns how long before the next piece to wake.
//
//go:nosplit
//go:norace
func (w *earlyWake) ahead() time.Duration {
	return max(w.lead, min(w.apart/cheapShare, 3*w.lead, w.most))
}

//go:nosplit
//go:norace
func (w *earlyWake) learn(expiry, took time.Duration) {
	w.apart = expiry - w.last
	w.last = expiry
	switch step := w.lead / leadSteps; {
	case took > 2*w.lead:
		w.lead = min(w.lead+farRise*step, w.most)
	case took > w.lead:
		w.lead = min(w.lead+leadRise*step, w.most)
	case w.lead > shortestLead:
		w.lead -= step
	}
}
