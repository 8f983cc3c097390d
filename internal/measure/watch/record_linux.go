package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	recordRingBytes = 32 << 20
	recordInterval  = 50 * time.Millisecond
	// mostEvents, some 250 MB, end a recording early.
	mostEvents = 2 << 20
)

// Record runs a program at ordinary priority, on the given CPUs or else on any,
// until the duration is over or the context ends. It prints to standard error.
func Record(ctx context.Context, work workloads.Program, cpus affinity.Set, duration time.Duration) (Recording, error) {
	if cpus.Len() == 0 {
		var err error
		cpus, err = affinity.Get(0)
		if err != nil {
			return Recording{}, err
		}
	}
	trace, err := tracer.Open(recordRingBytes)
	if errors.Is(err, tracer.ErrNotPermitted) {
		return Recording{}, fmt.Errorf("only eBPF shows a program's wake-ups, and %w. To grant them, %s", err, machine.Grant())
	} else if err != nil {
		return Recording{}, fmt.Errorf("only eBPF shows a program's wake-ups: %w", err)
	}
	defer trace.Close()
	waits, err := trace.OpenWaits(1)
	if err == nil {
		_, err = waits.Watch(0)
	}
	if err != nil {
		return Recording{}, err
	}
	process, err := program.New(program.Config{Program: work, Output: os.Stderr, CPUs: cpus, Tracer: trace})
	if err != nil {
		return Recording{}, err
	}
	defer process.Close()
	process.Start()
	return record(ctx, trace, process, duration)
}

func record(ctx context.Context, trace *tracer.Tracer, process *program.Process, duration time.Duration) (r Recording, err error) {
	goesOn := func() bool {
		return r.Length < duration && r.Ending == "" && len(r.Events) < mostEvents && ctx.Err() == nil
	}
	for began := time.Now(); goesOn(); r.Length = time.Since(began) {
		time.Sleep(min(recordInterval, duration-r.Length))
		if condition := process.Condition(); condition.State != report.Running {
			r.Ending = cmp.Or(condition.Failure, "it finished")
		}
		if err := trace.Drain(func(e *tracer.Event) { r.Events = append(r.Events, *e) }); err != nil {
			return r, err
		}
	}
	// A program that has stopped sleeping may make no event, so one about no thread marks the end.
	r.Events = append(r.Events, tracer.Event{Kind: tracer.Wakeup, Time: detached.Now()})
	lost, err := trace.Lost()
	if lost > 0 {
		err = fmt.Errorf("%d events were lost, since the program switches too often to be followed", lost)
	}
	return r, err
}
