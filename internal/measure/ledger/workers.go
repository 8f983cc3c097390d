package ledger

import (
	"time"

	"github.com/fnedf/fnedf/internal/realtime/turn"
)

// workerTurns finds the jobs of a thread of this process, which times them itself.
type workerTurns struct {
	turns
	unyielding bool // its last turn ended with its function still running
	// Without eBPF, the thread's CPU and count of switches at the end of its last turn.
	lastCPU  int
	switches int64
}

func (t *workerTurns) addTurn(r *turn.Turn) {
	switch {
	case r.Kind == turn.Failed:
		t.addAbsence(r)
	case r.Kind == turn.Skipped:
		t.skip(r)
	case r.Job < t.open.number: // a function was slow to start on its next job
	case r.Kind == turn.Loose:
		t.advance(r.Job)
		t.betweenTurns(r.Last)
		t.unyielding = r.Unyielding
		t.addWork(r, t.reported(r))
	default:
		t.addRun(r)
	}
}

func (t *workerTurns) addRun(r *turn.Turn) {
	t.checkWakeup(r)
	t.betweenTurns(r.First)
	t.advance(r.Job)
	did := t.reported(r)
	switch {
	case !did.ran:
	case t.config.Traced:
		did.first = t.tracePieces(r)
	default:
		t.countBreaks(r)
	}
	t.unyielding = r.Unyielding
	switch {
	case r.Kind == turn.Released:
	case t.Kind.Blocks: // a function waits for Go's scheduler
		t.open.blocked += max(0, r.First-r.Granted)
	default:
		t.ledger.lose(int(r.CPU), r.Granted, r.First, stall)
	}
	t.addLateness(r, did)
	t.addWork(r, did)
}

func (t *workerTurns) finish() {
	t.betweenTurns(t.config.Horizon)
	t.advance(t.Jobs(t.config.Horizon))
}

// betweenTurns counts the pieces of a function that did not yield.
func (t *workerTurns) betweenTurns(until time.Duration) {
	for _, s := range t.unmatched(until) {
		if t.open.started && t.unyielding {
			t.addPiece(s, t.entryFor(resumption{unaided: t.open.last.endedBy == blocked}))
		}
	}
}

// tracePieces sets what the kernel saw of a turn against the thread's own
// clocks. It returns the job's first instruction.
func (t *workerTurns) tracePieces(r *turn.Turn) time.Duration {
	j := &t.open
	onCPU, seen := t.match(r)
	// The job lost this while the kernel believed it to be running.
	offCPU := r.Last - r.First - onCPU.used
	lost := max(r.Gaps-offCPU, onCPU.used-r.CPUTime)
	switch {
	case !seen && r.Unyielding:
		j.blocked += r.Last - r.First
	case !seen:
		t.ledger.check.UnseenTurns++
	case lost > shortestStall:
		from := max(r.First, min(r.Last, j.deadline)-lost)
		t.ledger.history.add(j.last.cpu, from, r.Last, stall)
	}
	return onCPU.first
}

// countBreaks counts a turn without eBPF. Preemptions are the thread's own
// count of switches; a migration is seen if the CPU differs at the turn's ends.
func (t *workerTurns) countBreaks(r *turn.Turn) {
	j, counts := &t.open, &t.ledger.counter.Counts
	if !j.started {
		t.switches = r.FirstSwitches
	}
	var moves int64
	movedBefore := t.lastCPU != noCPU && t.lastCPU != int(r.FirstCPU)
	if movedBefore && j.started {
		moves++
	} else if movedBefore {
		counts.TaskMigrations++
	}
	if r.FirstCPU != r.LastCPU {
		moves++
	}
	switches := max(r.LastSwitches-t.switches, moves) // a function that has not yielded has not looked
	j.preemptions += switches
	j.migrations += moves
	counts.Preemptions += switches
	counts.Migrations += moves
	t.switches = r.LastSwitches
	t.lastCPU = int(r.LastCPU)
}
