package benchdispatch

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/dispatcher"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/planner"
)

const (
	// A gap lasts this many bursts on average, so that only their length varies, not their share.
	gapsPerBurst = 20
	burstThread  = "bursts"
)

// bursts runs two sets under each contender while a thread takes each CPU away.
func (e *trials) bursts(ctx context.Context) error {
	const us = time.Microsecond
	for _, set := range []struct {
		name  string
		tasks []fnedf.Task
	}{{"robot", robotTasks(e.CPUs.Len())}, {"heavy", heavyTasks(e.CPUs.Len())}} {
		for _, length := range []time.Duration{0, 100 * us, 300 * us, 1000 * us, 3000 * us} {
			point, err := e.burstPoint(ctx, set.name, set.tasks, length)
			if err != nil {
				return err
			}
			e.results.Bursts = append(e.results.Bursts, point)
		}
	}
	return nil
}

func (e *trials) burstPoint(ctx context.Context, set string, tasks []fnedf.Task, length time.Duration) (BurstPoint, error) {
	point := BurstPoint{Set: set, Length: length, MeanGap: gapsPerBurst * length}
	stop, err := startBursts(e.CPUs, length)
	if err != nil {
		return point, err
	}
	for _, contender := range []struct {
		name    string
		options fnedf.RunOptions
	}{
		{string(planner.FnEDF), fnedf.RunOptions{}},
		{string(planner.FnClustered), fnedf.RunOptions{Policy: planner.FnClustered}},
		{string(fnedf.Auto), fnedf.RunOptions{Policy: fnedf.Auto}},
		{"fn-edf timed", fnedf.RunOptions{Dispatch: dispatcher.Timed, Margin: fnedf.Off}},
		{string(fnedf.SchedFIFO), fnedf.RunOptions{Policy: fnedf.SchedFIFO}},
		{string(fnedf.SchedDeadline), fnedf.RunOptions{Policy: fnedf.SchedDeadline}},
	} {
		e.Progress(fmt.Sprintf("bursts of %v: the %s set under %s", length, set, contender.name))
		outcome := Outcome{Name: contender.name}
		outcome.Misses, err = e.misses(ctx, tasks, contender.options)
		if err != nil {
			break
		}
		point.Outcomes = append(point.Outcomes, outcome)
	}
	point.Share = stop()
	return point, err
}

// startBursts has a thread on each CPU spin for the length, now and then. stop
// ends them, and returns the share of the CPUs' time that they took by their clocks.
func startBursts(cpus affinity.Set, length time.Duration) (stop func() float64, err error) {
	if length == 0 {
		return func() float64 { return 0 }, nil
	}
	var (
		ended   detached.Word
		threads []*thread.Thread
	)
	began, takers, ready := detached.Now(), make([]taker, cpus.Len()), make(chan error)
	for i, cpu := range cpus.CPUs() {
		t, random := &takers[i], rand.New(rand.NewPCG(uint64(cpu), 0))
		t.cpu, t.length, t.ended = cpu, length, &ended
		t.mask.Set(cpu)
		for gap := range t.gaps {
			t.gaps[gap] = time.Duration((0.5 + random.Float64()) * gapsPerBurst * float64(length))
		}
		threads = append(threads, thread.Start(func() {
			thread.Name(burstThread)
			// Trying another thread first keeps this one from running Go code at that priority.
			_, err := affinity.RealTimePriority(BurstPriority, BurstPriority)
			if err != nil {
				err = fmt.Errorf("bursts need real-time priority %d: %w", BurstPriority, err)
			} else {
				err = affinity.Pin(0, affinity.Of(cpu))
			}
			ready <- err
			if err == nil {
				detached.Run(t)
			}
		}))
		err = <-ready
		if err != nil {
			break
		}
	}
	stop = func() float64 {
		ended.Swap(1)
		ended.Wake()
		var spent time.Duration
		for i, running := range threads {
			<-running.Done()
			spent += takers[i].spent
		}
		return float64(spent) / float64(detached.Now()-began) / float64(len(takers))
	}
	if err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

// A taker takes one CPU away, as interrupts and hypervisors do.
type taker struct {
	cpu           int
	mask          unix.CPUSet
	length, spent time.Duration
	gaps          [1024]time.Duration
	ended         *detached.Word
}

//go:nosplit
//go:norace
func (t *taker) Detached() {
	detached.SetPriority(0, BurstPriority)
	before := detached.OwnClock.Read()
	for burst := uint(0); t.ended.Load() == 0; burst++ {
		until := detached.Now() + t.gaps[burst%uint(len(t.gaps))]
		for t.ended.Load() == 0 && detached.Now() < until {
			t.ended.Wait(0, until)
		}
		// A run moves all other threads of the process to its planner's core.
		if detached.CPU() != t.cpu {
			_ = detached.Pin(0, &t.mask) // it has worked before
		}
		for until = detached.Now() + t.length; t.ended.Load() == 0 && detached.Now() < until; {
			continue
		}
	}
	t.spent = detached.OwnClock.Read() - before
	detached.SetPriority(0, 0) // before meeting Go's scheduler again
}
