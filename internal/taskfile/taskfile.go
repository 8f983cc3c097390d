// Package taskfile reads and writes task sets: tables as people save them,
// YAML, rt-app's JSON and SimSo's XML.
//
// A file is read as its author meant it, or refused with its line and a
// remedy. Whatever was assumed or left out is told in File.Notes.
package taskfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// The limits, which docs/task-files.md states.
const (
	maxBytes   = 4 << 20
	maxTasks   = 10_000
	maxCPUs    = 1024
	maxDepth   = 32
	maxValues  = 500_000 // in a YAML file, with its aliases written out
	maxName    = 256
	maxTime    = 24 * time.Hour
	maxColumns = 1000
)

// Format names a way to write a task set down.
type Format string

// The formats. CSV stands for every kind of table.
const (
	CSV   Format = "csv"
	YAML  Format = "yaml"
	RTApp Format = "rt-app"
	SimSo Format = "simso"
)

// File is a task set, with what its file says besides.
type File struct {
	Name     string // as messages give it
	Tasks    []fnedf.Task
	Lines    []int // where each task stands
	Chains   []fnedf.Chain
	CPUs     int            // 0 unless the file says
	Duration time.Duration  // 0 unless the file says
	Policy   planner.Policy // "" unless the file says
	LeftOut  []string       // what the file asks for and no plan honours, such as "release jitter"
	Notes    []string       // what was assumed or left out, for the user to see

	// Comments are for Encode: in YAML each stands above the task of its index. One may have
	// several lines, and needs no "#". Whatever it holds, it stays a comment.
	Comments []string

	Dir      string // the file's folder, from which its relative paths count
	trusted  bool
	distrust error // why it may not give programs a user or capabilities
}

// Read reads the file at path, or standard input if path is "-". Bare numbers
// are in the given unit; zero means that the user named none. Columns, if
// any, name those of a table in place of its header. Every error wraps planner.ErrInvalid.
func Read(path string, unit time.Duration, columns ...string) (File, error) {
	name := path
	if path == "-" {
		name = "standard input"
	}
	data, info, err := load(path)
	if err != nil {
		return File{}, &inputError{file: name, cause: err}
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return File{}, &inputError{file: name, cause: err}
	}
	file, err := parse(name, dir, data, unit, columns...)
	if err != nil || file.privileged() < 0 && !slices.ContainsFunc(file.Tasks, isAdopted) {
		return file, err
	}
	// Through a link in a folder of their own, anyone could choose what ./command means.
	home, distrust := vouch(path, info)
	if distrust == nil && home != dir {
		file, err = parse(name, home, data, unit, columns...)
		if err != nil {
			return File{}, err
		}
	}
	file.distrust = distrust
	file.trusted = distrust == nil
	return file, nil
}

func isAdopted(task fnedf.Task) bool {
	program, _ := task.Work.(workloads.Program)
	return program.PID != 0
}

// Trusted reports whether only root can have written the file, so that it may adopt anyone's
// processes. That is looked into only if it has a pid, a user or capabilities, and is otherwise false.
func (f *File) Trusted() bool { return f.trusted }

func load(path string) (data []byte, info fs.FileInfo, err error) {
	defer func() {
		// The message names the file already.
		if failed, ok := errors.AsType[*fs.PathError](err); ok && failed.Error() == err.Error() {
			err = failed.Err
		}
	}()
	source := os.Stdin
	if path != "-" {
		source, err = caller.Get(func() (*os.File, error) { return os.Open(path) })
		if err != nil {
			return nil, nil, err
		}
		defer source.Close()
	}
	info, err = source.Stat()
	if err != nil {
		return nil, nil, err
	}
	data, err = io.ReadAll(io.LimitReader(source, maxBytes+1))
	return data, info, err
}

func parse(name, dir string, data []byte, unit time.Duration, columns ...string) (File, error) {
	set := &builder{File: File{Dir: dir}, known: newVocabulary(), unit: unit, columns: columns, names: map[string]int{}, rivals: map[string]key{}}
	if err := set.read(name, data); err != nil {
		located := locate(err)
		located.file = name
		return File{}, located
	}
	for i, note := range set.Notes {
		set.Notes[i] = textfmt.Text(name + ": " + note)
	}
	set.Name = name
	return set.File, nil
}

func (b *builder) read(name string, data []byte) error {
	if len(data) > maxBytes {
		return fmt.Errorf("the file is larger than the limit of %d MiB: is it a task file?", maxBytes>>20)
	}
	text, err := b.decode(data)
	if err != nil {
		return err
	}
	format := detect(name, text)
	if b.columns != nil && format != CSV {
		return errors.New("--columns is for tables, and this file names its own keys: leave it out")
	}
	switch format {
	case CSV:
		err = b.readTable(text)
	case YAML:
		err = b.readYAML(text)
	case RTApp:
		err = b.readJSON(text)
	case SimSo:
		err = b.readSimSo(text)
	}
	if err == nil && len(b.Tasks) == 0 {
		return errors.New("no tasks: add one, with its WCET and its period")
	}
	if len(b.shortened) > 0 {
		b.note("a deadline beyond the period is planned at the period, which is stricter: task %s", some(b.shortened))
	}
	b.doubtUnit()
	b.Notes = append(b.Notes, b.perTask.notes()...)
	return err
}

// inputError is a fault at a place in a file. Line 0 means the whole file.
type inputError struct {
	file  string
	line  int
	cause error
}

func errorAt(line int, format string, args ...any) error {
	return &inputError{line: line, cause: fmt.Errorf(format, args...)}
}

// locate returns an error's place, or else gives it the whole file.
func locate(err error) *inputError {
	if located, ok := errors.AsType[*inputError](err); ok {
		return located
	}
	return &inputError{cause: err}
}

func (e *inputError) Error() string {
	if e.line == 0 {
		return textfmt.Text(fmt.Sprintf("%s: %v", e.file, e.cause))
	}
	return textfmt.Text(fmt.Sprintf("%s, line %d: %v", e.file, e.line, e.cause))
}

func (e *inputError) Unwrap() []error { return []error{planner.ErrInvalid, e.cause} }

// quote cites the user's text, cut short if it would flood a message.
func quote(text string) string {
	const longest = 60
	if chars := []rune(text); len(chars) > longest {
		text = string(chars[:longest]) + "..."
	}
	return strconv.Quote(text)
}
