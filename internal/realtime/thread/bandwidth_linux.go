package thread

import (
	"time"

	"golang.org/x/sys/unix"
)

// FreeBandwidth must come before a thread of any process is taken off SCHED_DEADLINE.
// Linux 6.1, for one, never gives back the bandwidth of a thread that is asleep at
// that moment, and then refuses everybody any until the next boot. A
// smaller bandwidth does take effect, and this one rounds to nothing.
func FreeBandwidth(id int) {
	if attr, err := unix.SchedGetAttr(id, 0); err == nil && attr.Policy == unix.SCHED_DEADLINE {
		attr.Runtime, attr.Deadline, attr.Period = 1024, uint64(2*time.Second), uint64(2*time.Second)
		_ = unix.SchedSetAttr(id, attr, 0) // it may just have ended
	}
}
