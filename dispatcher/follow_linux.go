package dispatcher

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const (
	progressInterval = 200 * time.Millisecond
	// notice is how far ahead an interruption puts the horizon, so that every
	// CPU learns of it before it has passed.
	notice = 2 * time.Millisecond
)

// follow keeps the ledger up to date until the horizon, which it brings forward
// if the context ends, the run fails or no task is left.
func (r *run) follow(ctx context.Context) (failure error) {
	var shown, settled time.Duration
	for interrupted := ctx.Done(); r.engine.Now() < r.engine.Horizon(); {
		select {
		case <-interrupted:
			interrupted = nil
			r.interrupt()
		case <-time.After(min(drainInterval, r.engine.Horizon()-r.engine.Now())):
		}
		now := r.engine.Now()
		if now >= r.engine.Horizon() {
			break
		}
		end, fault := r.supervise()
		if err := cmp.Or(r.drain(now), r.checkCPUs(), fault); (end || err != nil) && failure == nil {
			failure = err
			r.interrupt()
		}
		for i := range r.Tasks {
			if r.Plan == nil && r.engine.Failed(i) { // under a plan, the turns tell
				r.ledger.Fail(i)
			}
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
	r.pulse(settled, true)
	return failure
}

func (r *run) interrupt() {
	r.engine.Interrupt(max(0, r.engine.Now()+notice))
	r.ledger.Interrupt(r.engine.Horizon())
}

func (r *run) checkCPUs() error {
	if cpu, lost := r.engine.LostCPU(); lost {
		return fmt.Errorf("CPU %d went offline or left the process's cpuset, so the run was ended early", cpu)
	}
	return nil
}

// drain feeds the ledger and the tally. Taking the turns before the events
// ensures that all events of those turns are in.
func (r *run) drain(now time.Duration) (err error) {
	r.turns = r.engine.Drain(r.turns[:0])
	if r.tracer != nil {
		err = r.tracer.Drain(func(e *tracer.Event) {
			r.watchEvent(e)
			r.ledger.Event(e)
		})
	}
	r.look(r.engine.Epoch() + min(now, r.engine.Horizon()))
	for i := range r.turns {
		r.ledger.Turn(&r.turns[i])
	}
	if r.feeder == nil {
		return err
	}
	windows, latePlans, planErr := r.feeder.collect(now)
	for _, window := range windows {
		r.tally.Add(window, r.engine.Horizon())
	}
	for _, late := range latePlans {
		r.ledger.LatePlan(late.due, late.came)
	}
	return cmp.Or(err, planErr)
}

// finish ends the engine and completes the report.
func (r *run) finish() error {
	horizon := r.engine.Horizon()
	results, dispatching := r.engine.Close()
	for i, result := range results {
		r.ledger.CheckUpTo(i, result.Last)
	}
	err := cmp.Or(r.drain(turn.Never), r.checkCPUs(), r.announce())
	for i, result := range results {
		if result.State != report.Running {
			r.ledger.Fail(i)
		}
	}
	lost, lostErr := r.lost()
	err = cmp.Or(err, lostErr)
	var simulated planner.Counts
	if r.feeder != nil {
		if r.feeder.draft.Planned() < horizon { // the plan failed
			r.tally.Add(planner.Window{Start: r.feeder.draft.Planned(), End: horizon}, horizon)
		}
		r.result.Simulated, r.result.Planner = r.tally.Finish(horizon)
		simulated = r.result.Simulated.Counts
		r.describePlanner(r.result.Planner)
	}
	measured, notes := r.ledger.Finish(simulated, lost)
	measured.Interrupted = r.Duration > 0 && horizon < r.Duration
	r.result.Horizon, r.result.Measured, r.result.Notes = horizon, measured, append(r.result.Notes, notes...)
	r.addResults(r.result, results, dispatching+r.helping())
	if events := measured.Overhead.TracedEvents; events != nil && *events == 0 && measured.Lateness != nil {
		err = cmp.Or(err, option.Errorf("the tracer saw no event, so nothing was measured: %s counts with getrusage instead", option.NoTrace))
	}
	return err
}

// lost returns how many turns and events found no room.
func (r *run) lost() (events int64, err error) {
	if r.tracer != nil {
		events, err = r.tracer.Lost()
	}
	return events + r.engine.Lost(), err
}

func (r *run) describePlanner(p *report.Planner) {
	if p.Late = r.feeder.late.Load(); r.PlannerCPU.Len() > 0 {
		p.CPU = &r.PlannerCPU.CPUs()[0]
	}
}

// addResults adds what the engine knows to a report that has the ledger's
// figures. overhead is the CPU time of our threads other than the workers.
func (r *run) addResults(to *report.Report, results []engine.Result, overhead time.Duration) {
	measured := to.Measured
	measured.RealTime, measured.Overhead.Total = r.Priority > 0, overhead
	for i, result := range results {
		task := &measured.Tasks[i]
		task.TID, task.Failure, task.Restarts = result.TID, result.Failure, result.Restarts
		measured.Overhead.Total += max(0, result.CPUTime-task.CPUTime)
		if result.Restarts > 0 {
			to.Notes = append(to.Notes, fmt.Sprintf("Task %q failed (restarts: %d). The last time, %s.", r.Tasks[i].Name, result.Restarts, result.Failure))
		} else if result.Failure != "" {
			to.Notes = append(to.Notes, fmt.Sprintf("Task %q failed: %s.", r.Tasks[i].Name, result.Failure))
		}
		to.Notes = append(to.Notes, result.Notes...)
	}
	r.addRhythms(to)
	measured.Overhead.Share = float64(measured.Overhead.Total) / float64(max(1, to.Horizon)) / float64(r.CPUs.Len())
}
