package elastic

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// room follows how far one CPU has fallen behind with the idle time that the
// real-time limit needs. Add the debt of the plan to come, and that is the
// furthest it will be behind if it keeps to the plan from here on.
type room struct {
	limit   Limit
	behind  time.Duration
	reached time.Duration
	// The plan's next busy time begins at start, with this debt.
	start, debt time.Duration
	furthest    time.Duration // how far behind the CPU may get, to make up for lost time
}

// expect takes the next piece, or else the time from which the plan is not known.
//
//go:nosplit
//go:norace
func (r *room) expect(head *Piece, frontier time.Duration) {
	r.start, r.debt = frontier, r.limit.Debt
	planned := r.limit.Debt
	if head != nil {
		r.start, r.debt = head.Start, head.debt
		planned = max(planned, head.behind+head.debt)
	}
	r.furthest = planned + r.limit.Headroom
}

// advance lets time go by, of which the CPU slept for the given part.
//
//go:nosplit
//go:norace
func (r *room) advance(now, slept time.Duration) {
	r.behind += r.limit.of(max(0, now-r.reached))
	r.reached = max(r.reached, now)
	r.behind = max(0, min(r.behind-slept, r.limit.Most))
}

// short returns how long the CPU must sleep before the plan's next busy time,
// never to be more than the given time behind.
//
//go:nosplit
//go:norace
func (r *room) short(now, behind time.Duration) time.Duration {
	return r.behind + r.limit.of(r.start-now) + r.debt - behind
}

// until returns how long the CPU can be busy from now on.
//
//go:nosplit
//go:norace
func (r *room) until(now, behind time.Duration) time.Duration {
	if r.limit.Share == 0 {
		return turn.Never
	}
	return min(r.start-r.short(now, behind), now+r.limit.lasts(behind-r.behind))
}

// from returns when a CPU that sleeps from now on can wake, and stay busy.
//
//go:nosplit
//go:norace
func (r *room) from(now, behind time.Duration) time.Duration {
	if r.limit.Share == 0 || r.short(now, behind) <= 0 {
		return -turn.Never
	}
	caughtUp := now + r.short(now, behind)
	earliest := r.start - r.limit.lasts(behind-r.debt) // idle time cannot be saved up
	// Going to sleep costs time too.
	return min(r.start, max(caughtUp, earliest)+shortestTurn)
}
