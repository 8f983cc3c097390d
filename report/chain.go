package report

import "time"

// Chain is a path along which data flows, at any rates. A job reads when it starts,
// and writes when it ends. A reaction runs from the start of a job of the first task to the end
// of the earliest job of the last task that has the data of the first task's next job.
type Chain struct {
	Name  string   `json:"name"`
	Tasks []string `json:"tasks"` // their names, in order
	// Deadline is for the reaction time, and zero means none. It is checked, but not planned for.
	Deadline time.Duration `json:"deadline_ns,omitempty"`
}

// Reactions are those of one chain.
type Reactions struct {
	Name string        `json:"name"`
	Time *Distribution `json:"reaction_ns"` // of those that ended; nil if none did
	// Misses counts those that ended after the chain's deadline, or had not ended by it.
	// It is nil if the chain could not be followed, and Unknown then says why.
	Misses  *int64 `json:"misses"`
	Unknown string `json:"unknown,omitempty"`
	// GivenUp counts those that were not followed to their end, since that took too many jobs.
	GivenUp int64 `json:"given_up,omitempty"`
}
