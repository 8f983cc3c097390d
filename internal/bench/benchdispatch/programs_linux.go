package benchdispatch

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// startTimeout is how long programs on their own timers may take to get ready.
const startTimeout = 10 * time.Second

// A scheduler is one way to run the programs.
type scheduler struct {
	name      string
	policy    planner.Policy // none: plain priorities
	ownTimers bool           // instead of the job protocol
}

// placement is what taskset and chrt -f are told: the CPUs of all programs, and the priority of the fastest.
type placement struct {
	cpus     affinity.Set
	priority int
}

// programs runs the robot set as programs that time themselves.
func (e *trials) programs(ctx context.Context) error {
	schedulers := []scheduler{
		{name: string(planner.FnEDF), policy: planner.FnEDF},
		{name: string(planner.FnClustered), policy: planner.FnClustered},
		{name: "fn-clustered timer", policy: planner.FnClustered, ownTimers: true},
		{name: "auto timer", policy: fnedf.Auto, ownTimers: true},
		{name: "chrt -f", ownTimers: true},
	}
	found, errs := make([][][]ProgramTask, len(schedulers)), make([]error, len(schedulers))
	for round := range e.Rounds {
		for i, s := range schedulers {
			e.Progress(fmt.Sprintf("programs, round %d of %d: %s", round+1, e.Rounds, s.name))
			tasks, err := e.timePrograms(ctx, s)
			if ctx.Err() != nil || err != nil && e.results.Machine == nil {
				return cmp.Or(ctx.Err(), err)
			}
			found[i], errs[i] = append(found[i], tasks), cmp.Or(errs[i], err)
		}
	}
	for i, s := range schedulers {
		e.results.Programs = append(e.results.Programs, poolRounds(s.name, found[i], errs[i]))
	}
	return nil
}

func (e *trials) timePrograms(ctx context.Context, s scheduler) ([]ProgramTask, error) {
	tasks, length := robotTasks(e.CPUs.Len()), e.Duration
	if s.ownTimers { // the slowest begins within a period, and the last such period is not judged
		length += 2 * tasks[len(tasks)-1].Period
	}
	var output bytes.Buffer
	var err error
	if s.policy == "" {
		err = e.underPriorities(ctx, tasks, placement{cpus: e.CPUs, priority: e.results.Machine.Priority}, length, &output)
	} else {
		_, err = e.underPolicy(ctx, tasks, s, length, &output)
	}
	if err != nil {
		return nil, err
	}
	jobs, err := readJobs(output.String(), tasks)
	if err != nil {
		return nil, err
	}
	return judge(jobs, tasks, e.Duration, s.ownTimers), nil
}

func poolRounds(name string, found [][]ProgramTask, err error) Programs {
	if err != nil {
		return Programs{Name: name, Error: option.CommandText(err)}
	}
	pooled := Programs{Name: name}
	for i, first := range found[0] {
		task := ProgramTask{Name: first.Name, Period: first.Period}
		var spreads []time.Duration
		for _, round := range found {
			task.Jobs, task.Misses = task.Jobs+round[i].Jobs, task.Misses+round[i].Misses
			if spread := round[i].StartSpread; spread != nil {
				spreads = append(spreads, *spread)
			}
		}
		if spreads != nil {
			task.StartSpread = new(median(spreads))
		}
		pooled.Tasks = append(pooled.Tasks, task)
	}
	return pooled
}

// probeCommand returns the command that does a task's work.
func (e *trials) probeCommand(index int, task fnedf.Task, ownTimer bool) []string {
	// A struct of numbers always encodes.
	settings, _ := json.Marshal(Probe{
		Task: index, Demand: time.Duration(load * float64(task.WCET)), Period: task.Period, OwnTimer: ownTimer,
		Jobs: int(min((e.Duration+2*startTimeout)/task.Period, maxProbeJobs)),
	})
	return append(slices.Clone(e.ProbeCommand), string(settings))
}

func (e *trials) underPolicy(ctx context.Context, tasks []fnedf.Task, s scheduler, length time.Duration, out io.Writer) (*report.Report, error) {
	tasks = slices.Clone(tasks)
	for i := range tasks {
		program := workloads.Program{Command: e.probeCommand(i, tasks[i], s.ownTimers)}
		if s.ownTimers {
			program.Wakes, program.Thread = workloads.OnTimer, probeThread
		}
		tasks[i].Work = program
	}
	result, err := e.run(ctx, tasks, fnedf.RunOptions{Policy: s.policy, Duration: length, Output: out})
	if err != nil {
		return nil, err
	}
	for i, task := range result.Measured.Tasks {
		if task.Failure != "" {
			return nil, fmt.Errorf("task %s failed: %s", tasks[i].Name, task.Failure)
		}
	}
	return result, nil
}

// underPriorities does what "taskset CPUS chrt -f PRIORITY" does for each program,
// with rate-monotonic priorities. No part of fnedf takes part in the run.
func (e *trials) underPriorities(ctx context.Context, tasks []fnedf.Task, where placement, length time.Duration, out io.Writer) error {
	reader, writer, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reader.Close()
	ready, copied := make(chan struct{}), make(chan error, 1)
	go func() { copied <- copyJobs(out, reader, len(tasks), ready) }()
	// The programs die with the thread that starts them.
	err = thread.Try(func() error {
		started, err := e.startAtPriorities(tasks, where, writer)
		if err == nil {
			pause(ctx, startTimeout, ready)
			pause(ctx, length, nil)
		}
		for _, program := range started {
			err = errors.Join(err, program.Process.Signal(unix.SIGTERM))
		}
		for _, program := range started {
			err = errors.Join(err, program.Wait())
		}
		return err
	})
	return errors.Join(err, writer.Close(), <-copied)
}

// copyJobs passes on what the programs write, and closes ready once all have said that they are.
func copyJobs(out io.Writer, in io.Reader, programs int, ready chan<- struct{}) (err error) {
	lines := bufio.NewScanner(in)
	for lines.Scan() {
		if lines.Text() != readyLine {
			_, unwritten := fmt.Fprintln(out, lines.Text())
			err = cmp.Or(err, unwritten)
			continue
		}
		programs--
		if programs == 0 {
			close(ready)
		}
	}
	return cmp.Or(err, lines.Err())
}

func pause(ctx context.Context, length time.Duration, until <-chan struct{}) {
	select {
	case <-time.After(length):
	case <-until:
	case <-ctx.Done():
	}
}

// startAtPriorities takes tasks in the order of their periods. The programs
// inherit their CPUs and priorities from the calling thread.
func (e *trials) startAtPriorities(tasks []fnedf.Task, where placement, out *os.File) (started []*exec.Cmd, err error) {
	if err := affinity.Pin(0, where.cpus); err != nil {
		return nil, err
	}
	priority := where.priority
	for i, task := range tasks {
		if i > 0 && task.Period > tasks[i-1].Period {
			priority = max(priority-1, 1)
		}
		words := e.probeCommand(i, task, true)
		program := exec.Command(words[0], words[1:]...)
		program.Stdout, program.Stderr, program.SysProcAttr = out, out, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		if err := unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: uint32(priority)}, 0); err != nil {
			return started, fmt.Errorf("set SCHED_FIFO: %w", err)
		}
		err = program.Start()
		if err == nil {
			started = append(started, program)
		}
		if err := errors.Join(err, unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_NORMAL}, 0)); err != nil {
			return started, err
		}
	}
	return started, nil
}
