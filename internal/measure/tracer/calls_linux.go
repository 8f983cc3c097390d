package tracer

import (
	_ "embed" // for the compiled program

	"github.com/cilium/ebpf"
)

//go:embed calls.o
var callsObject []byte

// Attempts are what a program has tried to set for itself.
type Attempts struct {
	Affinity, Policy bool
	Deadline         bool // the policy was SCHED_DEADLINE
}

// WatchCalls notes the Attempts of the families below the given number. It stands apart
// because it costs a little at every system call on the machine.
func (t *Tracer) WatchCalls(families int) error {
	return t.load(callsObject, func(specs map[string]*ebpf.MapSpec) { specs["attempts"].MaxEntries = uint32(families) })
}

// Attempts returns none without WatchCalls.
func (t *Tracer) Attempts(family Role) (tried Attempts) {
	if attempts := t.maps["attempts"]; attempts != nil {
		_ = attempts.Lookup(uint32(family), &tried) // an array has every key
	}
	return tried
}

// Pinned reports whether a program has tried to set the thread's affinity, since this was last asked.
func (t *Tracer) Pinned(id int) bool {
	pinned := t.maps["pinned"]
	return pinned != nil && pinned.Delete(int32(id)) == nil
}
