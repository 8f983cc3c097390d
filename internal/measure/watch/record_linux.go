package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/guardian"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	recordRingBytes = 32 << 20
	recordInterval  = 50 * time.Millisecond
	// mostEvents, some 250 MB, end a recording early.
	mostEvents = 2 << 20
)

// Record watches programs as they are, until the duration is over, one of them ends or the context does.
// It changes nothing of one that runs already. A command starts on the given CPUs or else
// on any, chooses its own priorities, and prints to standard error.
func Record(ctx context.Context, works []workloads.Program, cpus affinity.Set, duration time.Duration) ([]Recording, error) {
	trace, err := openTracer(len(works))
	if err != nil {
		return nil, err
	}
	defer trace.Close()
	config := program.Config{Output: os.Stderr, CPUs: cpus, Tracer: trace, Unfiltered: true, MayAdopt: program.CallerMayAdopt}
	if cpus.Len() == 0 {
		config.CPUs, err = affinity.Get(0)
	}
	if works[0].PID == 0 && err == nil { // it may take real-time priority, and must not outlive fnedf
		config.Guardian, err = guardian.Start(guardian.TopPriority())
		defer config.Guardian.Close()
	}
	if err != nil {
		return nil, err
	}
	var processes []*program.Process
	for i, work := range works {
		config.Program, config.Family = work, tracer.Role(i)
		process, err := program.New(config)
		if err != nil {
			return nil, err
		}
		defer process.Close()
		if other := slices.IndexFunc(processes, process.Overlaps); other >= 0 {
			return nil, fmt.Errorf("%w: processes %d and %d are one family: name only the ancestor", planner.ErrInvalid, works[other].PID, work.PID)
		}
		processes = append(processes, process)
	}
	return record(ctx, trace, processes, duration)
}

func openTracer(programs int) (*tracer.Tracer, error) {
	trace, err := tracer.Open(recordRingBytes)
	if errors.Is(err, tracer.ErrNotPermitted) {
		return nil, fmt.Errorf("only eBPF shows a program's wake-ups, and %w. To grant them, %s", err, machine.Grant())
	} else if err != nil {
		return nil, fmt.Errorf("only eBPF shows a program's wake-ups: %w", err)
	}
	waits, err := trace.OpenWaits(programs)
	for i := 0; i < programs && err == nil; i++ {
		_, err = waits.Watch(tracer.Role(i))
	}
	if err != nil {
		_ = trace.Close() // the first error says more
		return nil, err
	}
	return trace, nil
}

func record(ctx context.Context, trace *tracer.Tracer, processes []*program.Process, duration time.Duration) ([]Recording, error) {
	usable, err := affinity.Usable()
	if err != nil {
		return nil, err
	}
	recordings, events := make([]Recording, len(processes)), 0
	keep := func(e *tracer.Event) {
		for _, family := range e.Families() {
			recordings[family].Events = append(recordings[family].Events, *e)
			events++
		}
	}
	for _, process := range processes {
		process.Start()
	}
	began := time.Now()
	for over := false; !over; {
		time.Sleep(min(recordInterval, duration-time.Since(began)))
		length := time.Since(began)
		over = length >= duration || events >= mostEvents || ctx.Err() != nil
		for i, process := range processes {
			r, condition := &recordings[i], process.Condition()
			r.Length, r.CPUs = length, usable.Len()
			if main, found := kin.Describe(condition.PID); found {
				r.Name = main.Name
			}
			if condition.State != report.Running {
				r.Ending = cmp.Or(condition.Failure, "it finished")
				over = true
			}
		}
		if err := trace.Drain(keep); err != nil {
			return nil, err
		}
	}
	lost, err := trace.Lost()
	if lost > 0 {
		err = fmt.Errorf("%d events were lost, since the program switches too often to be followed", lost)
	}
	return recordings, err
}
