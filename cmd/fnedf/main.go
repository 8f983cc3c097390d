// Command fnedf plans periodic tasks on several CPUs, runs them on a stock
// Linux kernel, and sets what the kernel measured beside the plan.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/planner"
)

// Exit statuses.
const (
	exitDone   = 0
	exitFailed = 1 // the machine or the run
	exitUsage  = 2 // bad usage or input
	exitMisses = 3
)

// errTooManyMisses gives exitMisses to an error that wraps it.
var errTooManyMisses = errors.New("too many deadline misses")

// usageError gives exitUsage, as do planner.ErrInvalid and planner.ErrInadmissible.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, values ...any) error {
	return usageError{fmt.Errorf(format, values...)}
}

func main() {
	// With a handler, a closed pipe is an error that can be reported after the
	// run has been saved. Ignoring the signal would pass that on to programs.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	os.Exit(execute(interruptible(), os.Args[1:], os.Stdout, os.Stderr))
}

// interruptible returns a context that SIGINT, SIGTERM or SIGHUP ends. A second
// signal ends the process, but not SIGHUP: a closing terminal can send several.
func interruptible() context.Context {
	// timeout and sudo can deliver one signal twice, to us and to our group.
	const echo = 300 * time.Millisecond
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	context.AfterFunc(ctx, func() { time.AfterFunc(echo, stop) })
	return ctx
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "fnedf",
		Short: "Optimal multiprocessor real-time scheduling on a stock Linux kernel",
		Long: `fnedf plans periodic tasks on several CPUs so that every deadline is met, runs
them, and sets what the kernel measured beside the plan.

Exit status: 0 done; 1 the machine or the run failed; 2 bad usage or input;
3 too many misses.`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(newRunCommand(), newProfileCommand(), newSimulateCommand())
	root.AddCommand(newCompareCommand())
	root.AddCommand(newReportCommand(), newStatusCommand())
	root.AddCommand(newGenerateCommand(), newBenchCommand())
	root.AddCommand(newConvertCommand(), newDoctorCommand(), newVersionCommand())
	root.Version = versionLine()
	root.SetVersionTemplate("fnedf {{.Version}}\n")
	return root
}

// execute runs a command line, and returns its exit status.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	out := &watchedWriter{Writer: stdout}
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(out)
	root.SetErr(stderr)
	root.InitDefaultCompletionCmd(args...)
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		// Without this, a misspelt shell would get the help for a script.
		completion.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	explain, err := limitRights(root, args)
	if err != nil {
		fmt.Fprintln(stderr, "fnedf:", textfmt.Lines(err.Error()))
		return exitFailed
	}
	started := false
	onStart(root, func() { started = true })

	cmd, err := root.ExecuteContextC(option.ForCommand(ctx))
	if err == nil && out.err != nil {
		err, started = out.err, true
	}
	if err == nil {
		return exitDone
	}
	fmt.Fprintln(stderr, "fnedf:", textfmt.Lines(describeError(explain(err))))
	if !started {
		fmt.Fprintf(stderr, "See \"%s --help\".\n", cmd.CommandPath())
		return exitUsage
	}
	return exitStatus(err)
}

func describeError(err error) string {
	if errors.Is(err, context.Canceled) {
		return "interrupted"
	}
	return option.CommandText(err)
}

func exitStatus(err error) int {
	_, misused := errors.AsType[usageError](err)
	switch {
	case misused, errors.Is(err, planner.ErrInvalid), errors.Is(err, planner.ErrInadmissible):
		return exitUsage
	case errors.Is(err, errTooManyMisses):
		return exitMisses
	}
	return exitFailed
}

// onStart calls started once cobra has accepted a command line. Its own errors
// have no type by which to tell them from a command's.
func onStart(cmd *cobra.Command, started func()) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			started()
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		onStart(sub, started)
	}
}

// watchedWriter is standard output. It keeps its first error, so that no
// command can lose its result and still succeed.
type watchedWriter struct {
	io.Writer
	err error
}

func (w *watchedWriter) Write(data []byte) (int, error) {
	n, err := w.Writer.Write(data)
	if w.err == nil {
		w.err = err
	}
	return n, err
}

// Unwrap lets a screen find out whether this is a terminal.
func (w *watchedWriter) Unwrap() io.Writer { return w.Writer }
