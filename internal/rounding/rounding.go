// Package rounding says how much of a budget a plan may lose to rounding, so that
// dispatch and the count of a plan agree on which piece ends a job.
package rounding

import "time"

// Loss is the most that a job of so many pieces may lack. The policies in
// continuous time round both ends of each piece to nanoseconds, and as much
// again is allowed for the job itself.
func Loss(pieces int64) time.Duration { return 2 * time.Nanosecond * time.Duration(pieces+1) }
