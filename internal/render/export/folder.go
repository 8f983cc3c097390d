// Package export saves a run in a folder: run.json, and from it an HTML page,
// a trace for Perfetto and a table of jobs. A file appears whole or not at all.
package export

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/render/page"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
)

// The files of a folder.
const (
	RunFile   = "run.json"
	pageFile  = "report.html"
	traceFile = "trace.json"
	jobsFile  = "jobs.csv"
)

const bufferSize = 64 << 10

// ErrOccupied marks a folder that holds files which saving would replace.
var ErrOccupied = errors.New("already exists")

// ErrInUse marks a folder in which a run under way would lose what it saves.
var ErrInUse = errors.New("another run is using it")

// Folder is a place that has been found fit to save a run in.
type Folder struct {
	path    string
	replace bool
	created []string // the directories that Open made, innermost first
	lock    *os.File // see hold

	recording   bool     // whether the run's detail is in a recording
	reserve     *os.File // has no name, and holds room for the counts
	reserveSize int
}

// Open makes the folder if need be, and checks that a run can be saved there,
// so that no run is wasted on it. Earlier files are an error unless replace is set.
func Open(path string, replace bool) (*Folder, error) {
	return caller.Get(func() (*Folder, error) { return open(path, replace) })
}

func open(path string, replace bool) (*Folder, error) {
	f := &Folder{path: filepath.Clean(path), replace: replace}
	for _, name := range []string{RunFile, pageFile, traceFile, jobsFile} {
		if info, err := os.Lstat(f.Path(name)); err == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is a directory", f.Path(name))
		} else if err == nil && !replace {
			return nil, fmt.Errorf("%s %w", f.Path(name), ErrOccupied)
		}
	}
	for dir := f.path; missing(dir) && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		f.created = append(f.created, dir)
	}
	if err := f.probe(); err != nil {
		f.Close()
		return nil, fmt.Errorf("cannot write in %s: %w", f.path, cause(err))
	}
	return f, nil
}

func missing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func (f *Folder) probe() error {
	if err := os.MkdirAll(f.path, 0o777); err != nil {
		return err
	}
	draft, err := f.draft(RunFile, func(w io.Writer) error {
		_, err := w.Write([]byte("\n"))
		return err
	})
	if err != nil {
		return err
	}
	return os.Remove(draft)
}

// Claim must come before the work whose run is to be saved. It refuses a folder that
// another run is recording in, and until Close no other can begin to.
func (f *Folder) Claim() error { return f.claim(false) }

func (f *Folder) claim(alone bool) error {
	if err := caller.Do(func() error { return f.hold(alone) }); err != nil {
		return fmt.Errorf("cannot save in %s: %w", f.path, err)
	}
	return nil
}

// Close removes the directories that Open made, if nothing was saved in them.
func (f *Folder) Close() {
	f.release()
	_ = caller.Do(func() error { // what is left harms nothing
		f.letGo()
		for _, dir := range f.created {
			_ = os.Remove(dir) // fails, as it should, unless it is empty
		}
		return nil
	})
}

// Path returns the path of a file in the folder, or of the folder for "".
func (f *Folder) Path(name string) string {
	return filepath.Join(f.path, name)
}

// Save writes all four files, and returns the names of those that it wrote.
// They take the place of a recording.
func (f *Folder) Save(run runfile.Run) ([]string, error) {
	return caller.Get(func() ([]string, error) { return f.save(run) })
}

func (f *Folder) save(run runfile.Run) ([]string, error) {
	draft, err := f.draft(RunFile, func(w io.Writer) error { return run.Write(w, runfile.Everything) })
	if err != nil {
		return nil, f.failed(RunFile, err)
	}
	if err := f.publish(draft, RunFile); err != nil {
		// Another run took the name meanwhile. Neither may be lost.
		spare := "run-" + rand.Text()[:8] + ".json"
		if os.Rename(draft, f.Path(spare)) != nil {
			spare = filepath.Base(draft)
		}
		return []string{spare}, f.failed(RunFile, err)
	}
	if f.replace {
		// Should one fail below, the earlier run's must not pass for it.
		f.remove(pageFile, traceFile, jobsFile)
	}
	// Until the new name is on the disk, a power cut can bring back a run.json that needs the recording.
	if err := f.sync(); err != nil {
		return []string{RunFile}, f.failed(RunFile, err)
	}
	if f.replace || f.recording {
		runfile.RemoveRecording(f.Path(runfile.RecordingDir))
	}
	f.release()
	written, err := f.derive(run, timeline.All())
	return append([]string{RunFile}, written...), err
}

func (f *Folder) remove(names ...string) {
	for _, name := range names {
		_ = os.Remove(f.Path(name)) // it need not exist
	}
}

// Derive writes the page, the trace and the table of jobs for a stretch of the
// run, and returns the names of those that it wrote. One failure stops no other.
func (f *Folder) Derive(run runfile.Run, stretch timeline.Stretch) ([]string, error) {
	return caller.Get(func() ([]string, error) { return f.derive(run, stretch) })
}

func (f *Folder) derive(run runfile.Run, stretch timeline.Stretch) (written []string, err error) {
	for _, file := range []struct {
		name  string
		write func(io.Writer, runfile.Run, timeline.Stretch) error
	}{{pageFile, page.Write}, {jobsFile, writeJobs}, {traceFile, writeTrace}} {
		draft, failure := f.draft(file.name, func(w io.Writer) error { return file.write(w, run, stretch) })
		if failure == nil {
			failure = f.publish(draft, file.name)
			if failure == nil {
				written = append(written, file.name)
				continue
			}
			_ = os.Remove(draft)
		}
		err = errors.Join(err, f.failed(file.name, failure))
	}
	if unsynced := f.sync(); unsynced != nil {
		err = errors.Join(err, f.failed("", unsynced))
	}
	return written, err
}

// draft writes a hidden file through to the disk, and returns its path.
func (f *Folder) draft(name string, write func(io.Writer) error) (string, error) {
	path := f.Path("." + name + "." + rand.Text()[:8])
	// os.CreateTemp would ignore the umask.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return "", err
	}
	err = write(file)
	if err == nil {
		err = file.Sync()
	}
	err = errors.Join(err, file.Close())
	if err != nil {
		_ = os.Remove(path)
	}
	return path, err
}

func (f *Folder) publish(draft, name string) error {
	if !f.replace {
		// Unlike a rename, a link never replaces. Not every file system has them.
		if os.Link(draft, f.Path(name)) == nil {
			_ = os.Remove(draft)
			return nil
		}
		if !missing(f.Path(name)) {
			return ErrOccupied
		}
	}
	return os.Rename(draft, f.Path(name))
}

// sync writes the folder's names through to the disk, and those of the folders that Open made.
func (f *Folder) sync() error {
	err := syncNames(f.path)
	for _, dir := range f.created {
		if parent := filepath.Dir(dir); parent != f.path {
			err = errors.Join(err, syncNames(parent))
		}
	}
	return err
}

// syncNames is a variable because no test can cut the power.
var syncNames = func(dir string) error {
	folder, err := os.Open(dir)
	if err == nil {
		defer folder.Close()
		err = folder.Sync()
	}
	// Other errors say that the folder may not be read, or that its system syncs none.
	if errors.Is(err, syscall.EIO) || errors.Is(err, syscall.ENOSPC) {
		return err
	}
	return nil
}

func (f *Folder) failed(name string, err error) error {
	return fmt.Errorf("cannot save %s: %w", f.Path(name), cause(err))
}

// cause leaves out the names of temporary files, which mean nothing to the user.
func cause(err error) error {
	if onPath, ok := errors.AsType[*fs.PathError](err); ok {
		return onPath.Err
	}
	return err
}
