// Package rtlimit is the arithmetic of the kernel's real-time limit, which the
// plan and its dispatch share.
//
// A limit bounds a CPU's busy time in every period, wherever that starts. It is
// easier to keep as a pace: idle time falls due at a steady rate, and a CPU may
// fall only so far behind with it. The kernel's default divides a second so:
//
//	 50 ms  of idle time that the kernel demands
//	  5 ms  of headroom, which the plan leaves to dispatch
//	 20 ms  of debt: a CPU may be that far behind, so it must idle that much more
//	925 ms  for the plan
package rtlimit

import "time"

// Limit lets a CPU be busy for Runtime in any Period. The zero value is no limit.
type Limit struct {
	Runtime, Period time.Duration
}

// Default returns the kernel's limit, unless someone has changed it.
func Default() Limit { return Limit{Runtime: 950 * time.Millisecond, Period: time.Second} }

// Binds reports whether the limit demands any idle time.
func (l Limit) Binds() bool { return l.Runtime < l.Period }

// headroom is what a plan leaves unused of the kernel's limit. Half a percent
// costs little capacity, and by default outlasts a delay of twice the margin.
func (l Limit) headroom() time.Duration { return l.Period / 200 }

// ForPlan returns what a plan may use of the kernel's limit. However tight that
// is, the headroom takes no more than half.
func (l Limit) ForPlan() Limit {
	if l.Period <= 0 {
		return Limit{}
	}
	return Limit{Runtime: max(l.Runtime-l.headroom(), l.Runtime/2), Period: l.Period}
}

// Debt is how far a CPU may fall behind with its idle time. More costs capacity,
// and less costs preemptions. So it takes at most 2% of a CPU, and a quarter of a
// tight limit. Beyond 20 ms, ordinary threads would wait too long for a CPU.
func (l Limit) Debt() time.Duration { return min(20*time.Millisecond, l.Period/50, l.Runtime/4) }

// idle is the idle time that falls due in each Period. A CPU that falls behind
// by the whole debt then still has what the limit demands.
func (l Limit) idle() time.Duration { return l.Period - l.Runtime + l.Debt() }
