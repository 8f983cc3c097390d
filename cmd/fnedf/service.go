package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/service/control"
	"github.com/fnedf/fnedf/internal/service/systemd"
	"github.com/fnedf/fnedf/report"
)

// defaultKeep keeps an endless run from filling the disk.
const defaultKeep = time.Minute

// serviceFlags are for a run that is left to itself.
type serviceFlags struct {
	forever bool
	control string
	keep    time.Duration
}

func (f *serviceFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.forever, "forever", false, "run until a signal ends it")
	flags.Var(socketPath(&f.control), "control", "answer fnedf status on this Unix socket")
	flags.Var(positiveDuration(&f.keep), "keep", "with --out, keep only this much of the end, and the first misses (default: all, or 1m with --forever)")
}

func socketPath(into *string) *flagValue {
	return parsed("path", into, func(text string) (string, error) {
		if text == "" {
			return "", errors.New("name a socket")
		}
		return text, nil
	})
}

// resolve checks the flags against the others, and fills in defaults.
func (f *serviceFlags) resolve(duration time.Duration, output outputFlags, in *input) error {
	switch {
	case f.forever && duration > 0:
		return usagef("--forever and --duration exclude each other; give one")
	case f.keep > 0 && output.dir == "":
		return usagef("--keep needs --out, the folder to keep things in")
	case f.forever && f.keep == 0 && output.dir != "":
		f.keep = defaultKeep
	case f.forever && f.keep == 0 && output.slices:
		in.Notes = append(in.Notes, "--slices keeps every slice in a temporary file, which grows for as long as the run lasts; --out bounds that.")
	}
	return nil
}

// attach adds the observers that look after a run. Call detach when it is over.
func (f *serviceFlags) attach(options *fnedf.RunOptions, tasks []fnedf.Task, log *status) (detach func(), err error) {
	if f.forever {
		options.Duration = 0
	}
	notifier, err := systemd.New()
	if err != nil {
		return nil, err
	}
	var server *control.Server
	flush := log.unblocked()
	detach = func() {
		defer flush()
		if server != nil {
			server.Close()
		}
		if notifier != nil {
			notifier.Close()
		}
	}
	options.Observer = join(options.Observer, report.Observer{Failure: func(failure report.Failure) {
		log.warn(describeFailure(tasks[failure.Task].Name, failure))
	}})
	if warning := machine.IdleWarning(); warning != "" && !options.DeepIdle {
		log.held = append(log.held, "Jobs may start late: "+warning+". --deep-idle accepts that.")
	}
	if notifier != nil {
		options.Observer = join(options.Observer, notifier.Observer())
	}
	if f.control != "" {
		server, err = control.Listen(f.control, len(tasks))
		if err != nil {
			detach()
			return nil, usageError{err}
		}
		options.Observer = join(options.Observer, server.Observer())
	}
	return detach, nil
}

func describeFailure(name string, failure report.Failure) string {
	what := "failed"
	if failure.Hung {
		what = "is overdue"
	}
	text := fmt.Sprintf("task %q %s at %s: %s", name, what, textfmt.Duration(failure.At), failure.Cause)
	if failure.Restart {
		text += "; restarting it"
	}
	return text
}

// join returns an observer that tells both.
func join(a, b report.Observer) report.Observer {
	return report.Observer{
		Simulated: both(a.Simulated, b.Simulated), Measured: both(a.Measured, b.Measured),
		Job: both(a.Job, b.Job), Intrusion: both(a.Intrusion, b.Intrusion),
		Progress: both(a.Progress, b.Progress), Failure: both(a.Failure, b.Failure), Pulse: both(a.Pulse, b.Pulse),
	}
}

func both[Record any](first, second func(Record)) func(Record) {
	switch {
	case first == nil:
		return second
	case second == nil:
		return first
	}
	return func(record Record) {
		first(record)
		second(record)
	}
}
