package dispatcher

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/planner"
)

const (
	// lead is how far ahead the planner keeps. It must outlast the longest wait
	// of an ordinary thread that shares a busy CPU.
	lead         = 500 * time.Millisecond
	feedInterval = 50 * time.Millisecond
)

// feeder keeps the dispatchers supplied with the plan's pieces.
type feeder struct {
	plan   Plan
	engine *engine.Engine
	draft  *elastic.Draft
	unsent []time.Duration // the starts of windows with a piece yet to hand over
	late   atomic.Int64
	// withheld keeps the pieces back, while the plan may yet be replaced.
	withheld bool

	mu        sync.Mutex
	windows   []planner.Window // for the tally, once their time has passed
	latePlans []latePlan
	err       error
}

type latePlan struct{ due, came time.Duration }

func newFeeder(config *Config, e *engine.Engine, limit elastic.Limit) *feeder {
	draft := elastic.NewDraft(config.admitted(), config.CPUs.Len(), limit, config.Dispatch == Timed)
	return &feeder{plan: config.Plan, engine: e, draft: draft, withheld: config.hasTimers()}
}

// prime plans the start of the run, and refuses a planner that could not keep up.
func (f *feeder) prime(ctx context.Context, horizon time.Duration) error {
	const patience = 2 * time.Second // for costs that come only once
	began := detached.OwnClock.Read()
	err := f.advance(lead, horizon, func() time.Duration { return -1 }, func() error {
		if spent, planned := detached.OwnClock.Read()-began, f.draft.Planned(); spent > patience+planned {
			return option.Errorf("%w: planning its first %v took %v, so the planner cannot keep up: use longer periods, or %s fn-clustered",
				planner.ErrInadmissible, planned, spent.Round(time.Millisecond), option.Policy)
		}
		return ctx.Err()
	})
	return cmp.Or(err, ctx.Err())
}

// feed keeps ahead of the run until stop is closed. It then plans what is left
// up to the horizon, so that the simulated counts cover all of it.
func (f *feeder) feed(stop <-chan struct{}) {
	ticker := time.NewTicker(feedInterval)
	defer ticker.Stop()
	for stopped := false; !stopped; {
		select {
		case <-stop:
			stopped = true
		case <-ticker.C:
		}
		if err := f.advance(f.engine.Now()+lead, f.engine.Horizon(), f.engine.Now, func() error { return nil }); err != nil {
			f.mu.Lock()
			f.err = err
			f.mu.Unlock()
			return
		}
	}
}

// advance hands over every piece that starts before target, unless check fails
// between two windows.
func (f *feeder) advance(target, horizon time.Duration, now func() time.Duration, check func() error) error {
	defer func() { f.send(horizon, now()) }()
	for batch := f.draft.Settled(); f.draft.Settled() < target && f.draft.Planned() < horizon; {
		if err := check(); err != nil {
			return err
		}
		window, err := f.plan.Next()
		if err == nil {
			err = f.add(window)
		}
		if err != nil {
			return fmt.Errorf("plan from %v: %w", f.draft.Planned(), err)
		}
		if horizon = min(horizon, f.engine.Horizon()); f.draft.Settled() >= batch+2*feedInterval { // it is catching up
			batch = f.draft.Settled()
			f.send(horizon, now())
		}
	}
	return nil
}

func (f *feeder) add(window planner.Window) error {
	if err := f.draft.Add(window); err != nil {
		return err
	}
	f.unsent = append(f.unsent, window.Start)
	window.Slices, window.Networks = slices.Clone(window.Slices), nil
	f.mu.Lock()
	defer f.mu.Unlock()
	f.windows = append(f.windows, window)
	return nil
}

func (f *feeder) send(horizon, now time.Duration) {
	if f.withheld {
		return
	}
	sent := f.draft.Take(horizon, f.engine.Offer)
	f.engine.Promise(sent)
	if len(f.unsent) > 0 && f.unsent[0] < sent {
		f.countLate(sent, horizon, now)
	}
}

func (f *feeder) countLate(sent, horizon, now time.Duration) {
	if due := f.unsent[0]; due < now {
		f.mu.Lock()
		if last := len(f.latePlans) - 1; last >= 0 && f.latePlans[last].came >= due {
			f.latePlans[last].came = now
		} else {
			f.latePlans = append(f.latePlans, latePlan{due: due, came: now})
		}
		f.mu.Unlock()
	}
	for ; len(f.unsent) > 0 && f.unsent[0] < sent; f.unsent = f.unsent[1:] {
		if f.unsent[0] < min(now, horizon) {
			f.late.Add(1)
		}
	}
}

// collect takes the windows that end by the given time, and the late plans.
func (f *feeder) collect(until time.Duration) (windows []planner.Window, late []latePlan, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	over := 0
	for over < len(f.windows) && f.windows[over].End <= until {
		over++
	}
	windows, f.windows = f.windows[:over:over], f.windows[over:]
	late, f.latePlans = f.latePlans, nil
	return windows, late, f.err
}
