package rtlimit

import "time"

// Pace is the kernel's limit as dispatch keeps it. The zero value is no limit.
type Pace struct {
	// Share is the rate at which idle time falls due.
	Share float64
	// Debt is how far behind a plan usually goes. Work that is early or beyond a
	// budget may take a CPU that far.
	Debt time.Duration
	// Headroom is how much further it may go to make up for lost time.
	Headroom time.Duration
	// Spin is how far behind it may go by spinning after an early wake.
	Spin time.Duration
	// Overhang is how long a piece may run over, if its length alone uses up all that.
	Overhang time.Duration
	// Most is the furthest that a CPU can be behind: the kernel forgets what lies a period back.
	Most time.Duration
}

// Pace returns how dispatch keeps the kernel's limit, for a plan within ForPlan.
func (l Limit) Pace() Pace {
	if !l.Binds() {
		return Pace{}
	}
	idle := l.idle() + l.headroom()
	// The last fifth is for the costs of dispatch that no decision can refuse.
	usable := l.headroom() * 4 / 5
	return Pace{
		Share:    float64(idle) / float64(l.Period),
		Debt:     l.Debt(),
		Headroom: usable,
		Spin:     l.Debt() + usable/4, // punctuality is to leave most of it for lost time
		Overhang: usable / 2,          // one period can hold the ends of two long pieces
		Most:     idle,
	}
}
