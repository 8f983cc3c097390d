package benchdispatch

import (
	"errors"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/realtime/turn"
)

const rallies, rallyLength = 7, 4000

// tracingCost times two threads that wake each other on one CPU, with the tracer
// and without. Each switch then makes a wake-up event and a switch event.
func tracingCost(cpu int) (*Tracing, error) {
	var untraced, traced []time.Duration
	for range rallies {
		plain, plainErr := rally(cpu, nil)
		trace, err := tracer.Open(4 << 20)
		if err != nil {
			return nil, err
		}
		watched, watchedErr := rally(cpu, trace)
		if err := errors.Join(plainErr, watchedErr, trace.Close()); err != nil {
			return nil, err
		}
		untraced, traced = append(untraced, plain), append(traced, watched)
	}
	return &Tracing{Untraced: median(untraced), Traced: median(traced)}, nil
}

type player struct {
	ball  *detached.Word
	side  int64
	spent time.Duration
}

//go:nosplit
//go:norace
func (p *player) Detached() {
	began := detached.OwnClock.Read()
	for hit := p.side; hit < rallyLength; hit += 2 {
		for seen := p.ball.Load(); seen != hit; seen = p.ball.Load() {
			p.ball.Wait(seen, turn.Never)
		}
		p.ball.Increment()
		p.ball.Wake()
	}
	p.spent = detached.OwnClock.Read() - began
}

// rally returns the CPU time of one switch.
func rally(cpu int, trace *tracer.Tracer) (time.Duration, error) {
	var (
		ball    detached.Word
		errs    [2]error
		threads [2]*thread.Thread
	)
	players := [2]player{{ball: &ball}, {ball: &ball, side: 1}}
	for i := range players {
		threads[i] = thread.Start(func() {
			errs[i] = affinity.Pin(0, affinity.Of(cpu))
			if errs[i] == nil && trace != nil {
				errs[i] = trace.Enrol(tracer.Role(i))
			}
			detached.Run(&players[i]) // even after an error, since the other one waits for it
		})
	}
	threads[0].Wait()
	threads[1].Wait()
	return (players[0].spent + players[1].spent) / rallyLength, errors.Join(errs[:]...)
}
