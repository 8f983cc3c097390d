package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/render/export"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/service/recorder"
	"github.com/fnedf/fnedf/report"
)

// recordRun prepares the output for a real run, which cannot be repeated if the
// disk fills. With keep above 0, its detail goes to a flight recorder.
func (o *output) recordRun(tasks int, keep time.Duration) (err error) {
	if o.folder == nil {
		return nil
	}
	o.folder.Reserve(tasks)
	if keep > 0 {
		o.recorder, err = recorder.Start(o.folder, keep)
	}
	return explainOccupied(err)
}

// watchDisk announces at once that detail is being lost.
func (o *output) watchDisk(pulse report.Pulse) {
	var trouble error
	if o.recorder != nil {
		trouble = o.recorder.Trouble()
	} else if o.diskNote == "" {
		trouble = o.spool.Err()
	}
	if trouble == nil {
		return
	}
	o.status.warn(trouble.Error() + "; the run goes on, and its counts stay whole, but pieces and jobs are lost")
	if o.diskNote == "" {
		o.diskNote = fmt.Sprintf("Pieces and jobs were lost, first at %s: %v. The counts are whole.", textfmt.Duration(pulse.Elapsed), trouble)
	}
}

// gather returns the run with its detail, as far as there is room for that.
func (o *output) gather(result *report.Report) (runfile.Run, error) {
	if o.diskNote != "" {
		result.Notes = append(result.Notes, o.diskNote)
	}
	if o.recorder == nil {
		return runfile.Run{Report: result, Detail: o.spool}, nil
	}
	run := o.recorder.Finish(result)
	run.Detail = o.spool
	// Saving all takes a while, which whoever ended the run may not grant.
	_ = o.folder.Checkpoint(run) // if this fails, so will what follows
	return run, run.LoadRecording(o.folder.Path(runfile.RecordingDir))
}

// save falls back on the counts alone for a real run. unread says why the run
// lacks its detail, if it does.
func (o *output) save(run runfile.Run, unread error) (written []string, err error) {
	err = unread
	if err == nil {
		written, err = o.folder.Save(run)
	}
	if len(written) > 0 || run.Report.Measured == nil {
		return written, err
	}
	o.spool.Close() // for the room
	if o.folder.Checkpoint(run) != nil {
		return nil, err
	}
	saved := "it holds the counts alone"
	if o.recorder != nil {
		saved += ", and fnedf report with another --out makes the rest from the recording"
	}
	return []string{export.RunFile}, fmt.Errorf("%w; %s", err, saved)
}

func explainOccupied(err error) error {
	switch {
	case errors.Is(err, export.ErrOccupied):
		return usagef("%w; choose another --out, or replace it with --force", err)
	case errors.Is(err, export.ErrInUse):
		return usagef("%w; choose another --out, or end that run first", err)
	}
	return err
}

// keptNotes says what a flight recorder has kept, unless that is everything.
func keptNotes(run runfile.Run) []string {
	const most = 6
	if len(run.Kept) == 0 {
		return nil
	}
	var parts []string
	for i, kept := range run.Kept {
		if i < most-1 || i == len(run.Kept)-1 {
			parts = append(parts, fmt.Sprintf("%v to %v", kept.From.Round(time.Millisecond), kept.To.Round(time.Millisecond)))
		} else if i == most-1 {
			parts = append(parts, "…")
		}
	}
	return []string{"The counts cover the whole run. Pieces and jobs were kept from " + strings.Join(parts, ", ") + "."}
}
