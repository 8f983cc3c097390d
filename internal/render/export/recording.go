package export

import (
	"errors"
	"io"
	"os"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/runfile"
)

// The room that a report without detail needs, generously.
const (
	reserveBytes        = 96 << 10
	reserveBytesPerTask = 2 << 10
)

// Reserve sets aside room on the disk for the counts of a run of so many tasks,
// or as much of it as there is.
func (f *Folder) Reserve(tasks int) {
	f.reserveSize = reserveBytes + reserveBytesPerTask*tasks
	f.reserveAgain()
}

func (f *Folder) reserveAgain() {
	if f.reserve != nil || f.reserveSize == 0 {
		return
	}
	_ = caller.Do(func() (err error) { // saving will tell what is wrong
		f.reserve, err = os.CreateTemp(f.path, ".fnedf-reserve-*")
		if err != nil {
			return err
		}
		_, err = f.reserve.Write(make([]byte, f.reserveSize))
		return errors.Join(err, os.Remove(f.reserve.Name()))
	})
}

func (f *Folder) release() {
	if f.reserve != nil {
		_ = f.reserve.Close() // it holds nothing
		f.reserve = nil
	}
}

// ClaimRecording makes the directory for a recording, and returns its path. An
// earlier run is left alone until BeginRecording, since this one may yet be refused.
// It refuses a folder that any other run has claimed.
func (f *Folder) ClaimRecording() (string, error) {
	if err := f.claim(true); err != nil {
		return "", err
	}
	dir := f.Path(runfile.RecordingDir)
	err := caller.Do(func() error {
		info, err := os.Lstat(dir)
		switch {
		case err != nil:
			f.created = append([]string{dir}, f.created...)
			return os.Mkdir(dir, 0o777)
		case f.replace && info.IsDir():
			return nil
		}
		return ErrOccupied
	})
	if err != nil {
		return "", f.failed(runfile.RecordingDir, err)
	}
	f.recording = true
	return dir, nil
}

// BeginRecording removes an earlier run, whose files must not pass for this one's.
func (f *Folder) BeginRecording() error {
	return caller.Do(func() error {
		if f.replace {
			f.remove(RunFile, pageFile, traceFile, jobsFile)
			runfile.RemoveRecording(f.Path(runfile.RecordingDir))
		}
		return os.MkdirAll(f.Path(runfile.RecordingDir), 0o777)
	})
}

// Checkpoint saves a run.json with the counts alone. It refers to the recording
// for the detail, if there is one. A full disk takes the reserve.
func (f *Folder) Checkpoint(run runfile.Run) error {
	run.Recording = f.recording
	write := func(w io.Writer) error { return run.Write(w, runfile.ReportOnly) }
	return caller.Do(func() error {
		draft, err := f.draft(RunFile, write)
		if err != nil && f.reserve != nil {
			f.release()
			defer f.reserveAgain() // out of the room of the file that this one replaces
			draft, err = f.draft(RunFile, write)
		}
		if err == nil {
			err = f.publish(draft, RunFile)
			if err != nil {
				_ = os.Remove(draft)
			}
		}
		if err != nil {
			return f.failed(RunFile, err)
		}
		if f.replace && !f.recording {
			f.remove(pageFile, traceFile, jobsFile) // the earlier run's
		}
		f.replace = true
		if err := f.sync(); err != nil {
			return f.failed(RunFile, err)
		}
		return nil
	})
}
