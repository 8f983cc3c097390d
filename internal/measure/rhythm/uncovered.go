package rhythm

import (
	"maps"
	"slices"
	"time"
)

const (
	// keptNames bounds the accounts of threads that have ended.
	keptNames = 64
	// fewestTurns show that a thread recurs, and was not just starting.
	fewestTurns = 8
	// A runtime's housekeeping takes less than housekeepingTurn at a time, and less than
	// housekeepingShare of a CPU. Its collector takes longer turns, but less than rareShare.
	housekeepingTurn             = 250 * time.Microsecond
	housekeepingShare, rareShare = 0.05, 0.01
	// busyShare of a CPU is work, whether or not the thread ever sleeps.
	busyShare = 0.25
)

// account is how a thread's work stands to the jobs that were found.
type account struct {
	outside time.Duration // its CPU time in no job
	turns   int           // the wake-ups that some of that came after
	last    int           // the number of the latest of those, from 1
	opened  int           // the bursts that it began
}

func (a *account) addOutside(used time.Duration, woken int) {
	a.outside += used
	if a.last != woken+1 {
		a.last = woken + 1
		a.turns++
	}
}

// keepAccount adds the account of a thread that has ended to that of its name.
func (p *Program) keepAccount(t *Thread) {
	kept := p.ended[t.Name]
	if kept != nil {
		t.account.outside += kept.account.outside
		t.account.turns += kept.account.turns
	}
	if kept != nil || len(p.ended) < keptNames {
		p.ended[t.Name] = t
	}
}

// OpenAccounts has Uncovered forget what came before now.
func (p *Program) OpenAccounts() {
	clear(p.ended)
	for _, t := range p.threads {
		t.account = account{}
	}
}

// Uncovered is a thread whose work no task's jobs stand for.
type Uncovered struct {
	*Thread
	Rhythm Rhythm
	Share  float64 // of a CPU, outside any job
	// Mixed says that it keeps a time of its own, but its jobs are counted among those of another thread.
	Mixed bool
}

// Uncovered returns such threads, given how long the accounts have been open. It leaves out housekeeping.
func (p *Program) Uncovered(span time.Duration) (found []Uncovered) {
	threads := p.Threads()
	opened := 0
	for _, t := range threads {
		opened += t.account.opened
	}
	for _, name := range slices.Sorted(maps.Keys(p.ended)) {
		threads = append(threads, p.ended[name])
	}
	for _, t := range threads {
		a := t.account
		u := Uncovered{Thread: t, Share: float64(a.outside) / float64(max(1, span))}
		recurs := a.turns >= fewestTurns
		shares := opened-a.opened >= max(fewestTurns, opened/fewestTurns) && a.opened >= fewestTurns
		if recurs || shares {
			u.Rhythm = t.Rhythm(0)
		}
		ownLoop := p.firm(u.Rhythm)
		u.Mixed = shares && ownLoop
		if ownLoop || works(a.outside, a.turns, span) || u.Share >= busyShare {
			found = append(found, u)
		}
	}
	return found
}

// works reports whether CPU time, used in so many turns of a span, recurs and is more than housekeeping.
func works(used time.Duration, turns int, span time.Duration) bool {
	share := float64(used) / float64(max(1, span))
	longTurns := used >= time.Duration(turns)*housekeepingTurn && share >= rareShare
	return turns >= fewestTurns && (longTurns || share >= housekeepingShare)
}
