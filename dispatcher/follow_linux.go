package dispatcher

import (
	"cmp"
	"context"
	"time"

	"github.com/fnedf/fnedf/internal/measure/ledger"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	drainInterval    = 50 * time.Millisecond
	progressInterval = 200 * time.Millisecond
	// notice is how far ahead an interruption puts the horizon, so that every
	// CPU learns of it before it has passed.
	notice = 2 * time.Millisecond
)

// openLedger follows the release.
func (r *run) openLedger() {
	state := func(task int) report.TaskState { return r.tasks[task].Life.Condition().State }
	config := ledger.Config{
		Epoch: r.epoch, Horizon: r.engine.Horizon(), Traced: r.tracer != nil, Planned: r.Plan != nil, Observer: r.Observer,
		Chains:    r.Chains,
		Finished:  func(task int) bool { return state(task) == report.Finished },
		Ending:    func(task int) bool { return r.tasks[task].Body.Failed() && state(task) == report.Running },
		Simulated: func(task int) int64 { return r.feeder.tally.Preemptions(task) },
		PlanMisses: func() bool {
			_, misses := r.feeder.tally.Settled()
			return misses > 0
		},
	}
	for i, t := range r.tasks {
		entry := ledger.Task{Admitted: t.Admitted, Kind: t.Traits, Standing: t.Standing != nil, CarryOn: r.Tasks[i].Overrun == workloads.Continue}
		entry.Guarded = entry.Standing && t.Standing.Grace > 0
		if !t.Traits.Blocks {
			entry.Mark = t.Thread.First
		}
		if t.watch != nil {
			entry.Admitted, entry.Own = t.Own, t.watch
			entry.Offset = t.Offset
			t.watch.Begin(r.epoch + t.Offset)
			t.usedBefore = t.Body.CPUTime()
		}
		config.Tasks = append(config.Tasks, entry)
	}
	r.ledger = ledger.New(config)
	if r.feeder != nil {
		r.feeder.tally.FollowChains(r.Chains)
	}
	for i := range r.startUp {
		r.ledger.Event(&r.startUp[i])
	}
}

// follow keeps the ledger up to date until the horizon, which it brings forward
// if the context ends, the run fails or no task is left.
func (r *run) follow(ctx context.Context) (failure error) {
	var shown, settled time.Duration
	for interrupted := ctx.Done(); ; {
		select {
		case <-interrupted:
			interrupted = nil
			r.interrupt()
		case <-time.After(min(drainInterval, r.engine.Horizon()-r.engine.Now())):
		}
		now := r.engine.Now()
		if now >= r.engine.Horizon() {
			r.pulse(settled, true)
			return failure
		}
		end, fault := r.supervise()
		if err := cmp.Or(r.drain(now), fault); (end || err != nil) && failure == nil {
			failure = err
			r.interrupt()
		}
		r.ledger.Settle(now)
		r.findHung(now)
		if r.Observer.Progress != nil && now >= shown+progressInterval {
			jobs, misses := r.ledger.Settled(now)
			r.Observer.Progress(report.Progress{Elapsed: now, Horizon: r.Duration, Jobs: jobs, Misses: misses})
			shown = now
		}
		settled = now
		r.pulse(settled, false)
	}
}

func (r *run) interrupt() {
	r.engine.Interrupt(max(0, r.engine.Now()+notice))
	for _, p := range r.processes {
		p.Excuse() // a signal may have come for all
	}
	r.ledger.Interrupt(r.engine.Horizon())
}

// drain feeds the ledger and the tally. Taking the turns before the events
// ensures that all events of those turns are in.
func (r *run) drain(now time.Duration) (err error) {
	r.turns = r.engine.Drain(r.turns[:0])
	if r.tracer != nil {
		err = r.tracer.Drain(func(e *tracer.Event) {
			if e.Time <= r.epoch+r.engine.Horizon() { // what follows is the programs being ended
				r.watchEvent(e)
			}
			r.ledger.Event(e)
		})
	}
	r.look(r.epoch + min(now, r.engine.Horizon()))
	for i := range r.turns {
		r.ledger.Turn(&r.turns[i])
	}
	if r.feeder == nil {
		return err
	}
	return cmp.Or(err, r.feeder.collect(now, r.ledger.LatePlan), r.engine.Fault())
}

// pulse is called by the thread that owns the ledger, which has been settled up to now.
func (r *run) pulse(now time.Duration, last bool) {
	if r.Observer.Pulse == nil || now <= 0 {
		return
	}
	pulse := report.Pulse{Elapsed: now, Last: last, State: r.state, SoFar: func() *report.Report { return r.soFar(now) }}
	if r.feeder != nil {
		pulse.Stalled = r.feeder.way.Stalled()
	}
	r.Observer.Pulse(pulse)
}
