package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/render/export"
	"github.com/fnedf/fnedf/internal/render/screen"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/service/recorder"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// outputFlags say where the report of simulate or run goes.
type outputFlags struct {
	json, slices, force bool
	dir                 string
}

func (f *outputFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.json, "json", false, "print the report as JSON")
	flags.BoolVar(&f.slices, "slices", false, "print the report as JSON, with every slice")
	flags.Var(directory(&f.dir), "out", "save run.json, report.html, trace.json and jobs.csv here")
	flags.BoolVar(&f.force, "force", false, "replace the files of an earlier run")
}

// output takes in a simulation or a run, and then delivers its report.
type output struct {
	outputFlags
	stdout  io.Writer
	status  *status
	leftOut []string // of the task file
	excerpt timeline.Excerpt
	spool   *runfile.Spool // nil unless some output needs every piece
	folder  *export.Folder // nil without --out

	recorder *recorder.Recorder // fills the spool at the end, with --keep
	diskNote string             // for the report, if the disk let the run down
}

// open checks all that can be checked before the work starts. Close the output.
func (f *outputFlags) open(cmd *cobra.Command, in input) (out *output, err error) {
	periods := make([]planner.Task, len(in.Tasks))
	for i, task := range in.Tasks {
		periods[i] = planner.Task{Period: task.Period, Offset: task.Offset, Sporadic: task.Sporadic}
	}
	out = &output{outputFlags: *f, stdout: cmd.OutOrStdout(), status: newStatus(cmd.ErrOrStderr(), in.Notes), leftOut: in.LeftOut}
	out.excerpt.Stretch = timeline.Opening(periods)
	if f.dir != "" {
		out.folder, err = openFolder(f.dir, f.force)
		if err != nil {
			return nil, err
		}
		if err := out.folder.Claim(); err != nil {
			out.close()
			return nil, explainOccupied(err)
		}
	}
	if f.dir != "" || f.slices {
		// Beside the output if there is one: the temporary directory may be memory.
		out.spool, err = runfile.NewSpool(f.dir)
		if err != nil {
			out.close()
			return nil, err
		}
	}
	return out, nil
}

func openFolder(dir string, force bool) (*export.Folder, error) {
	folder, err := export.Open(dir, force)
	return folder, explainOccupied(err)
}

func (o *output) close() {
	o.status.clear()
	if o.recorder != nil {
		o.recorder.Close()
	}
	if o.spool != nil {
		o.spool.Close()
	}
	if o.folder != nil {
		o.folder.Close()
	}
}

// observer is for the options of the work. The label, such as "running", heads
// its progress.
func (o *output) observer(label string) report.Observer {
	observer := o.excerpt.Observer()
	if o.recorder != nil {
		observer = join(observer, o.recorder.Observer())
	} else if o.spool != nil {
		observer = join(observer, o.spool.Observer())
	}
	if o.folder == nil {
		observer.Job, observer.Intrusion = nil, o.excerpt.Observer().Intrusion // neither --slices nor the screen shows more
	}
	if o.spool != nil {
		observer.Pulse = both(observer.Pulse, o.watchDisk)
	}
	observer.Progress = o.status.progress(label)
	return observer
}

// deliver prints and saves the report. A failure of one does not stop the other.
func (o *output) deliver(result *report.Report) error {
	o.status.notes()
	result.LeftOut = o.leftOut
	run, unread := o.gather(result)
	failure := o.print(run)
	o.status.notes(result.Notes...) // last, where their remedies stay in sight
	saved := false
	if o.folder != nil {
		written, err := o.save(run, unread)
		o.status.notes(keptNotes(run)...)
		announce(o.status.out, o.folder, written)
		saved, failure = len(written) > 0, errors.Join(failure, err)
	}
	// A real run cannot be repeated, so its report goes wherever it still can.
	if _, unprinted := errors.AsType[printError](failure); unprinted && !saved && result.Measured != nil {
		_ = showReport(o.status.out, result, &o.excerpt)
	}
	return failure
}

// printError means that standard output did not get the report.
type printError struct{ error }

func (o *output) print(run runfile.Run) (err error) {
	var lost error
	switch {
	case o.slices && o.spool.Err() == nil:
		err = run.Write(o.stdout, runfile.Slices)
	case o.slices:
		lost = fmt.Errorf("the report lacks its slices: %w", o.spool.Err())
		fallthrough
	case o.json:
		err = run.Write(o.stdout, runfile.ReportOnly)
	default:
		err = showReport(o.stdout, run.Report, &o.excerpt)
	}
	if err != nil {
		return printError{fmt.Errorf("cannot print the report: %w", err)}
	}
	return lost
}

func showReport(out io.Writer, result *report.Report, excerpt *timeline.Excerpt) error {
	terminal := screen.New(out)
	terminal.Report(result, excerpt)
	return terminal.Flush()
}

func printJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func announce(out io.Writer, folder *export.Folder, written []string) {
	if len(written) > 0 {
		slices.Sort(written)
		fmt.Fprintf(out, "Saved in %s: %s\n", textfmt.Text(folder.Path("")), strings.Join(written, ", "))
	}
}
