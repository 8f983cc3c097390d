package benchdispatch

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/report"
)

// histogramMicroseconds is the range of cyclictest's histogram.
const histogramMicroseconds = 20_000

// lateness measures the lateness of dispatch and of its peers, and what dispatch
// and tracing cost.
func (e *trials) lateness(ctx context.Context) error {
	results := &e.results
	dispatch := func(options fnedf.RunOptions) func() (*report.Distribution, error) {
		return func() (*report.Distribution, error) {
			result, err := e.run(ctx, heavyTasks(e.CPUs.Len()), options)
			if err != nil {
				return nil, err
			}
			if options.EarlyWake == 0 {
				results.Machine, results.Overhead, results.Planner = result.Machine, result.Measured.Overhead, result.Planner
			}
			return result.Measured.Lateness, nil
		}
	}
	contenders := []struct {
		name    string
		measure func() (*report.Distribution, error)
		found   []*report.Distribution
		err     error
	}{
		{name: "fnedf", measure: dispatch(fnedf.RunOptions{})},
		{name: "fnedf --early-wake 0", measure: dispatch(fnedf.RunOptions{EarlyWake: fnedf.Off})},
		{name: "plain timer", measure: func() (*report.Distribution, error) { return e.plainTimer(results.Machine.Priority) }},
		{name: "cyclictest", measure: func() (*report.Distribution, error) { return e.cyclictest(ctx, results.Machine.Priority) }},
	}
	for round := range e.Rounds {
		for i := range contenders {
			c := &contenders[i]
			e.Progress(fmt.Sprintf("lateness, round %d of %d: %s", round+1, e.Rounds, c.name))
			found, err := c.measure()
			if ctx.Err() != nil || err != nil && i == 0 {
				return errors.Join(err, ctx.Err())
			}
			if found == nil && err == nil {
				err = errors.New("the run was too short")
			}
			c.found = append(c.found, found)
			if err != nil {
				c.err = err
			}
		}
	}
	for _, c := range contenders {
		results.Lateness = append(results.Lateness, summarize(c.name, c.found, c.err))
	}
	results.Tracing, _ = tracingCost(e.CPUs.CPUs()[0]) // nil without eBPF
	return nil
}

func summarize(name string, found []*report.Distribution, err error) Lateness {
	if err != nil {
		return Lateness{Name: name, Error: option.CommandText(err)}
	}
	var p50s, p99s, maxima []time.Duration
	for _, d := range found {
		p50s, p99s, maxima = append(p50s, d.P50), append(p99s, d.P99), append(maxima, d.Max)
	}
	return Lateness{Name: name, P50: new(median(p50s)), P99: new(median(p99s)), Max: new(median(maxima))}
}

func median(values []time.Duration) time.Duration {
	slices.Sort(values)
	return values[len(values)/2]
}

func (e Experiment) plainTimer(priority int) (*report.Distribution, error) {
	cpus := e.CPUs.CPUs()
	samples, errs := make([][]time.Duration, len(cpus)), make([]error, len(cpus))
	var sleepers sync.WaitGroup
	for i, cpu := range cpus {
		sleepers.Go(func() { samples[i], errs[i] = machine.Oversleeps(cpu, priority, int(e.Duration/time.Millisecond)) })
	}
	sleepers.Wait()
	var late stats.Histogram
	for _, sample := range slices.Concat(samples...) {
		late.Add(sample)
	}
	return late.Summary(), errors.Join(errs...)
}

func (e Experiment) cyclictest(ctx context.Context, priority int) (*report.Distribution, error) {
	// --laptop leaves the idle states as the experiment holds them for all.
	command := exec.CommandContext(ctx, "cyclictest", "--quiet", "--mlockall", "--laptop", "--interval=1000", "--distance=0",
		"--priority="+strconv.Itoa(priority), "--affinity="+e.CPUs.String(), "--threads="+strconv.Itoa(e.CPUs.Len()),
		"--loops="+strconv.Itoa(max(1, int(e.Duration/time.Millisecond))), "--histogram="+strconv.Itoa(histogramMicroseconds))
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	output, err := command.Output()
	if errors.Is(err, exec.ErrNotFound) {
		return nil, errors.New("not installed; Debian has it in rt-tests")
	} else if err != nil {
		return nil, fmt.Errorf("%w; it needs root", err)
	}
	return readHistogram(string(output)), nil
}

// readHistogram reads cyclictest's rows of microseconds and a count for each
// thread. What overflowed counts as the end of the range.
func readHistogram(output string) *report.Distribution {
	var late stats.Histogram
	for line := range strings.Lines(output) {
		if counts, found := strings.CutPrefix(line, "# Histogram Overflows:"); found {
			line = strconv.Itoa(histogramMicroseconds) + counts
		}
		first, counts, _ := strings.Cut(line, " ")
		microseconds, err := strconv.Atoi(first)
		if err != nil {
			continue
		}
		for field := range strings.FieldsSeq(counts) {
			count, _ := strconv.Atoi(field) // anything else counts nothing
			for range count {
				late.Add(time.Duration(microseconds) * time.Microsecond)
			}
		}
	}
	return late.Summary()
}
