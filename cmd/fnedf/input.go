package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/internal/taskfile"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// inputFlags say how to read a task file.
type inputFlags struct {
	unit    time.Duration
	columns []string
}

func (f *inputFlags) register(cmd *cobra.Command) {
	cmd.Flags().Var(parsed("unit", &f.unit, taskfile.ParseUnit), "unit", "the unit of bare numbers in FILE (default: ms)")
	complete(cmd, "unit", "ns", "us", "ms", "s")
	cmd.Flags().StringSliceVar(&f.columns, "columns", nil, "a `list` that names a table's columns, like\nname,wcet_us,-,period (default: its header)")
}

// input is the task set that a command works on. The built-in set has no Name.
type input struct{ taskfile.File }

// read reads the file that args name. Without one it returns the built-in set
// for the given number of CPUs, or for two if that is 0.
func (f *inputFlags) read(ctx context.Context, args []string, cpus int) (input, error) {
	if f.columns != nil && (len(args) == 0 || len(f.columns) == 0) {
		return input{}, usagef("--columns needs names and a FILE, like: tasks.txt --columns name,wcet,period")
	}
	if len(args) == 0 {
		return input{File: builtIn(cpus)}, nil
	}
	// A terminal or a pipe can keep the read waiting, and Ctrl-C must still work.
	var in input
	done := make(chan error, 1)
	go func() {
		// Opening as the caller is not enough: /proc shows more to whoever reads as root.
		done <- caller.Do(func() (err error) {
			in.File, err = taskfile.Read(args[0], f.unit, f.columns...)
			return err
		})
	}()
	select {
	case err := <-done:
		return in, err
	case <-ctx.Done():
		return input{}, ctx.Err()
	}
}

// readToRun is read for a command that starts the file's programs.
func (f *inputFlags) readToRun(ctx context.Context, args []string, cpus int) (input, error) {
	in, err := f.read(ctx, args, cpus)
	if err == nil {
		err = in.CheckTrust()
	}
	if err == nil && in.Privileged() {
		err = caller.ForgetEnvironment()
	}
	return in, err
}

// builtIn returns a set that must migrate: one task more than there are CPUs,
// each too large to share one. On a single CPU it must preempt instead.
func builtIn(cpus int) taskfile.File {
	const ms = time.Millisecond
	if cpus == 1 {
		return taskfile.File{
			Tasks: []fnedf.Task{
				{Name: "fast", WCET: ms, Period: 5 * ms},
				{Name: "medium", WCET: 2 * ms, Period: 10 * ms},
				{Name: "slow", WCET: 12 * ms, Period: 40 * ms},
			},
			Notes: []string{"No FILE given: using a built-in set of 3 tasks for one CPU."},
		}
	}
	// The planner refuses an absurd number of CPUs; do not build a set for it.
	const most = 1024
	tasks := make([]fnedf.Task, min(max(cpus, 2), most)+1)
	for i := range tasks {
		tasks[i] = fnedf.Task{Name: "task" + strconv.Itoa(i+1), WCET: 5500 * time.Microsecond, Period: 10 * ms}
	}
	note := fmt.Sprintf("No FILE given: using %d built-in tasks of 5.5 ms every 10 ms.", len(tasks))
	return taskfile.File{Tasks: tasks, Notes: []string{note}}
}

// markReports returns an Observer.Pulse that hands on reports which name what the plan leaves out.
func (in input) markReports(next func(report.Pulse)) func(report.Pulse) {
	if next == nil {
		return nil
	}
	return func(pulse report.Pulse) {
		soFar := pulse.SoFar
		pulse.SoFar = func() *report.Report {
			result := soFar()
			result.LeftOut = in.LeftOut
			return result
		}
		next(pulse)
	}
}

// explain names the file, and the task's line, in an error about its tasks.
func (in input) explain(err error) error {
	index, aboutOne := taskerr.Index(err)
	switch {
	case in.Name == "" || exitStatus(err) != exitUsage:
		return err
	case aboutOne:
		return fmt.Errorf("%s, line %d: %w", in.Name, in.Lines[index], err)
	case errors.Is(err, planner.ErrInadmissible):
		return fmt.Errorf("%s: %w", in.Name, err)
	}
	return err
}
