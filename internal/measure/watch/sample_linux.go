package watch

import (
	"bytes"
	"os"
	"strconv"
	"time"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/realtime/detached"
)

// listInterval is how often the sampler looks for new threads, which is slow.
const listInterval = 50 * time.Millisecond

// sampler stands in for eBPF during start-up. It reads the threads' states from
// /proc, and a wake-up lies between two readings.
type sampler struct {
	threads []*sampled
	listAt  time.Duration
}

type sampled struct {
	rhythm.Thread
	at     time.Duration // of the last reading
	asleep bool
	sleeps string
}

func (s *sampler) sample(of Threads, period time.Duration) (threads []*rhythm.Thread) {
	if now := detached.Now(); now >= s.listAt {
		s.list(of.IDs())
		s.listAt = now + listInterval
	}
	for _, t := range s.threads {
		t.read(period)
		threads = append(threads, &t.Thread)
	}
	return threads
}

func (s *sampler) list(ids []int) {
	known := map[int]*sampled{}
	for _, t := range s.threads {
		known[t.LocalID] = t
	}
	s.threads = nil
	for _, id := range ids {
		if known[id] == nil {
			known[id] = &sampled{Thread: rhythm.Thread{LocalID: id}}
		}
		s.threads = append(s.threads, known[id])
	}
}

func (t *sampled) read(period time.Duration) {
	before := detached.Now()
	status, err := os.ReadFile("/proc/" + strconv.Itoa(t.LocalID) + "/status")
	if err != nil {
		return // it has ended
	}
	field := func(name string) []byte {
		_, rest, _ := bytes.Cut(status, []byte("\n"+name+":\t"))
		value, _, _ := bytes.Cut(rest, []byte("\n"))
		return value
	}
	asleep, sleeps := bytes.HasPrefix(field("State"), []byte("S")), string(field("voluntary_ctxt_switches"))
	woke := t.asleep && (!asleep || sleeps != t.sleeps)
	// A thread that wakes often displaces the sampler, so the earlier reading is the closer one.
	if woke && detached.Now()-t.at < period {
		t.Record(rhythm.Wake{Due: t.at})
	}
	t.at, t.asleep, t.sleeps = before, asleep, sleeps
}
