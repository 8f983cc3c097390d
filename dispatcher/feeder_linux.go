package dispatcher

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tally"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/planned"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const (
	// lead is how far ahead the planner keeps. It must outlast the longest wait
	// of an ordinary thread that shares a busy CPU.
	lead         = 500 * time.Millisecond
	feedInterval = 50 * time.Millisecond
)

// feeder keeps the dispatchers supplied with the plan's pieces, and the tally with its windows.
type feeder struct {
	config     *Config
	engine     *engine.Engine
	way        *planned.Way
	limit      elastic.Limit
	lanes      []int // the CPU of each, in the plan's numbering
	draft      *elastic.Draft
	dispatched []planner.Slice // room for a window's
	priming    time.Duration   // how long planning the start of the run took
	unsent     []time.Duration // the starts of windows with a piece yet to hand over
	tally      *tally.Tally    // the reader's

	mu        sync.Mutex
	windows   []planner.Window // for the tally, once their time has passed
	latePlans []turn.Span      // from when one was due until it came
	late      int64            // windows
	err       error
}

// prime plans the start of the run afresh, and refuses a planner that could not keep up.
// It hands nothing over, since the plan may yet be replaced.
func (f *feeder) prime(ctx context.Context) error {
	const patience = 2 * time.Second // for costs that come only once
	f.draft = elastic.NewDraft(f.config.admitted(), len(f.lanes), f.limit, f.config.Dispatch == Timed)
	f.unsent, f.windows = nil, nil
	began, used := detached.Now(), detached.OwnClock.Read()
	for f.short(lead, f.config.horizon()) && ctx.Err() == nil {
		if spent, planned := detached.OwnClock.Read()-used, f.draft.Planned(); spent > patience+planned {
			return option.Errorf("%w: planning its first %v took %v, so the planner cannot keep up: use longer periods, or %s fn-clustered",
				planner.ErrInadmissible, planned, spent.Round(time.Millisecond), option.Policy)
		}
		if err := f.planWindow(); err != nil {
			return err
		}
	}
	f.priming = detached.Now() - began
	return ctx.Err()
}

// begin hands over the start of the plan.
func (f *feeder) begin() {
	f.tally = tally.New(f.config.admitted(), f.config.CPUs.CPUs(), f.config.Observer.Simulated)
	f.send(f.config.horizon(), -turn.Never)
	f.way.Arrange()
}

// feed keeps ahead of the run until stop is closed. It then plans what is left
// up to the horizon, so that the simulated counts cover all of it.
func (f *feeder) feed(stop <-chan struct{}) {
	ticker := time.NewTicker(feedInterval)
	defer ticker.Stop()
	var err error
	for stopped := false; !stopped && err == nil; {
		select {
		case <-stop:
			stopped = true
		case <-ticker.C:
		}
		err = f.advance(f.engine.Now() + lead)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.err = err
}

// advance hands over every piece that starts before target.
func (f *feeder) advance(target time.Duration) (err error) {
	for more := true; more; more = err == nil && f.short(target, f.engine.Horizon()) {
		// A planner that is catching up hands over in batches, each more than a tick's worth.
		for batch := min(target, f.draft.Settled()+2*feedInterval); err == nil && f.short(batch, f.engine.Horizon()); {
			err = f.planWindow()
		}
		f.send(f.engine.Horizon(), f.engine.Now())
	}
	return err
}

// short reports whether more must be planned, before every piece that starts before target can be handed over.
func (f *feeder) short(target, horizon time.Duration) bool {
	return f.draft.Settled() < target && f.draft.Planned() < horizon
}

func (f *feeder) planWindow() error {
	window, err := f.config.Plan.Next()
	if err == nil {
		err = f.draftWindow(window)
	}
	if err != nil {
		return fmt.Errorf("plan from %v: %w", f.draft.Planned(), err)
	}
	if len(f.lanes) > 0 { // otherwise nobody waits for it
		f.unsent = append(f.unsent, window.Start)
	}
	window.Slices, window.Networks = slices.Clone(window.Slices), nil
	f.mu.Lock()
	defer f.mu.Unlock()
	f.windows = append(f.windows, window)
	return nil
}

// draftWindow gives the draft the slices that are to be dispatched, with their lanes for CPUs.
func (f *feeder) draftWindow(window planner.Window) error {
	f.dispatched = f.dispatched[:0]
	for _, s := range window.Slices {
		if s.Task < 0 || s.Task >= len(f.config.Tasks) {
			return fmt.Errorf("%w: slice %+v is no task's", planner.ErrInvalid, s)
		}
		task := &f.config.Tasks[s.Task]
		lane, isLane := slices.BinarySearch(f.lanes, s.CPU)
		switch {
		case task.Standing != nil && task.Standing.CPU == s.CPU:
		case task.Standing != nil || !isLane || task.CPUs != affinity.Set{} && !task.CPUs.Has(s.CPU):
			return fmt.Errorf("%w: slice %+v lies on a CPU that its task may not use", planner.ErrInvalid, s)
		default:
			s.CPU = lane
			f.dispatched = append(f.dispatched, s)
		}
	}
	window.Slices = f.dispatched
	return f.draft.Add(window)
}

func (f *feeder) send(horizon, now time.Duration) {
	sent := f.draft.Take(horizon, f.way.Offer)
	f.way.Promise(sent)
	f.mu.Lock()
	defer f.mu.Unlock()
	for ; len(f.unsent) > 0 && f.unsent[0] < sent; f.unsent = f.unsent[1:] {
		due, last := f.unsent[0], len(f.latePlans)-1
		if due >= min(now, horizon) {
			continue
		}
		f.late++
		if last >= 0 && f.latePlans[last].To >= due {
			f.latePlans[last].To = now
		} else {
			f.latePlans = append(f.latePlans, turn.Span{From: due, To: now})
		}
	}
}

// collect tallies the windows that end by the given time, and tells of the plans that came late.
func (f *feeder) collect(until time.Duration, latePlan func(due, came time.Duration)) error {
	f.mu.Lock()
	over := 0
	for over < len(f.windows) && f.windows[over].End <= until {
		over++
	}
	windows, late, err := f.windows[:over], f.latePlans, f.err
	f.windows, f.latePlans = f.windows[over:], nil
	f.mu.Unlock()
	for _, window := range windows {
		f.tally.Add(window, f.engine.Horizon())
	}
	for _, span := range late {
		latePlan(span.From, span.To)
	}
	return err
}

// finish gives the report its simulated side.
func (f *feeder) finish(result *report.Report, horizon time.Duration) {
	if f.draft.Planned() < horizon { // the plan failed
		f.tally.Add(planner.Window{Start: f.draft.Planned(), End: horizon}, horizon)
	}
	result.Simulated, result.Planner = f.tally.Finish(horizon)
	f.describe(result.Planner)
}

// soFar is finish for a run that goes on. The tally waits for the end of a window,
// so the ledger can have seen more happen as planned.
func (f *feeder) soFar(result *report.Report, seen planner.Counts) {
	result.Simulated, result.Planner = f.tally.SoFar()
	counts := &result.Simulated.Counts
	counts.Preemptions = max(counts.Preemptions, seen.Preemptions)
	counts.Migrations = max(counts.Migrations, seen.Migrations)
	f.describe(result.Planner)
}

func (f *feeder) describe(p *report.Planner) {
	if own := f.config.PlannerCPU; own.Len() > 0 {
		p.CPU = &own.CPUs()[0]
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	p.Late = f.late
}
