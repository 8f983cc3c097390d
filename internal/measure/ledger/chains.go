package ledger

import (
	"time"

	"github.com/fnedf/fnedf/report"
)

// reactions sums the chains up. The finders have closed every job that ended by the given time.
func (l *Ledger) reactions(followed time.Duration) []report.Reactions {
	return l.chains.Summary(func(index int) time.Duration {
		t := l.tasks[index]
		if t.ranToItsEnd() || t.ending() { // it owes no further reaction
			return 0
		}
		for i := range t.closed {
			if j := &t.closed[i].first; j.finished {
				return min(followed, j.finish)
			}
		}
		return followed
	})
}
