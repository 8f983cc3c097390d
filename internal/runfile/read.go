package runfile

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// maxHeld bounds what Read keeps in memory: the report without its lists of
// records, or one record. The most tasks allowed take a fraction of it.
const maxHeld = 64 << 20

// fault is something wrong with a file, as opposed to the machine.
type fault string

func (f fault) Error() string { return string(f) }

func (fault) Unwrap() error { return planner.ErrInvalid }

const (
	errNoRun    fault = `not a saved run, which is a JSON object with "format" and "tasks": give the run.json that --out wrote`
	errTooLarge fault = "not a saved run: its summary is larger than 64 MiB"
)

func damaged(format string, values ...any) error {
	return fault("damaged: " + fmt.Sprintf(format, values...) + "; restore it from a copy, or repeat the run")
}

// Read reads what Write wrote, at any depth, and puts the detail into an empty
// spool. Errors about the content wrap planner.ErrInvalid. It ignores members
// that it does not know.
func Read(source io.Reader, detail *Spool) (Run, error) {
	// PowerShell's ">" writes UTF-16, and editors add byte-order marks.
	text := transform.Chain(unicode.BOMOverride(transform.Nop), encoding.UTF8Validator)
	in := &reader{source: transform.NewReader(bufio.NewReaderSize(source, bufferSize), text), record: detail.Observer()}
	in.decoder = json.NewDecoder(in)

	run := Run{Report: new(report.Report), Detail: detail}
	if err := in.document(&run); err != nil {
		return Run{}, in.explain(err)
	}
	if err := run.check(); err != nil {
		return Run{}, err
	}
	Migrate(run.Report)
	return run, nil
}

type reader struct {
	source    io.Reader
	sourceErr error
	decoder   *json.Decoder
	record    report.Observer
	held      int64 // bytes read, less those of records that went to the spool
	versioned bool  // whether the format has been seen
}

func (r *reader) Read(buffer []byte) (int, error) {
	if r.held > maxHeld {
		return 0, errTooLarge
	}
	n, err := r.source.Read(buffer)
	r.held += int64(n)
	if err != nil && !errors.Is(err, io.EOF) {
		r.sourceErr = err
	}
	return n, err
}

func (r *reader) explain(err error) error {
	var mistyped *json.UnmarshalTypeError
	switch {
	case errors.Is(r.sourceErr, encoding.ErrInvalidUTF8):
		return fault("not a saved run, or one that was saved again in another encoding than UTF-8")
	case r.sourceErr != nil:
		return r.sourceErr
	case errors.Is(err, planner.ErrInvalid):
		return err
	case !r.versioned:
		return errNoRun
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return damaged("it ends too soon")
	case errors.As(err, &mistyped):
		return damaged("%q holds a wrong %.40s", mistyped.Field, mistyped.Value)
	}
	return damaged("%v, near byte %d", err, r.decoder.InputOffset())
}

func (r *reader) document(into *Run) error {
	whole, err := r.object(func(key string) (value json.RawMessage, err error) {
		switch key {
		case "format":
			return r.format()
		case "tasks":
			return r.tasks()
		case "simulated":
			return r.schedule(r.record.Simulated)
		case "measured":
			return r.schedule(r.record.Measured)
		case jobsKey:
			return nil, list(r, r.record.Job)
		case intrusionsKey:
			return nil, list(r, r.record.Intrusion)
		case keptKey:
			return nil, r.decoder.Decode(&into.Kept)
		case recordingKey:
			return nil, r.decoder.Decode(&into.Recording)
		}
		return r.raw()
	})
	if err != nil {
		return err
	}
	if !r.versioned {
		return errNoRun
	}
	if _, err := r.decoder.Token(); !errors.Is(err, io.EOF) {
		return errors.New("something follows the run")
	}
	return json.Unmarshal(whole, into.Report)
}

// format refuses a newer file at once, before its other members can look damaged.
func (r *reader) format() (json.RawMessage, error) {
	var format int
	if err := r.decoder.Decode(&format); err != nil || format < 1 {
		return nil, fault(`not a saved run: its "format" is no whole number from 1`)
	}
	if format > report.Format {
		return nil, fault(fmt.Sprintf("saved in format %d, and this fnedf reads up to format %d: use a newer fnedf", format, report.Format))
	}
	r.versioned = true
	return json.Marshal(format)
}

// tasks passes over the releases, which may be many, and follow from the rest.
func (r *reader) tasks() (json.RawMessage, error) {
	if present, err := r.begin('['); !present {
		return nil, err
	}
	var tasks []json.RawMessage
	for r.decoder.More() {
		task, err := r.object(func(key string) (json.RawMessage, error) {
			if key == releasesKey {
				return nil, list(r, func(time.Duration) {})
			}
			return r.raw()
		})
		if err != nil {
			return nil, err
		}
		tasks = append(tasks, task)
	}
	if _, err := r.decoder.Token(); err != nil {
		return nil, err
	}
	return json.Marshal(tasks)
}

func (r *reader) schedule(record func(planner.Slice)) (json.RawMessage, error) {
	return r.object(func(key string) (json.RawMessage, error) {
		if key == slicesKey {
			return nil, list(r, record)
		}
		return r.raw()
	})
}

func (r *reader) raw() (value json.RawMessage, err error) {
	err = r.decoder.Decode(&value)
	return value, err
}

// begin reads the opening of an object or a list, and reports false for null.
func (r *reader) begin(opening json.Delim) (bool, error) {
	token, err := r.decoder.Token()
	if err != nil || token == nil {
		return false, err
	}
	if token != opening {
		return false, fmt.Errorf("%q is missing", opening)
	}
	return true, nil
}

// object has member read each value, and returns the object of what it returned.
func (r *reader) object(member func(key string) (json.RawMessage, error)) (json.RawMessage, error) {
	if present, err := r.begin('{'); !present {
		return nil, err
	}
	members := map[string]json.RawMessage{}
	for r.decoder.More() {
		token, err := r.decoder.Token()
		if err != nil {
			return nil, err
		}
		key, _ := token.(string)
		members[key], err = member(key)
		if err != nil {
			return nil, err
		}
	}
	if _, err := r.decoder.Token(); err != nil {
		return nil, err
	}
	return json.Marshal(members)
}

func list[Record any](r *reader, record func(Record)) error {
	if present, err := r.begin('['); !present {
		return err
	}
	for r.decoder.More() {
		var next Record
		start := r.decoder.InputOffset()
		if err := r.decoder.Decode(&next); err != nil {
			return err
		}
		r.held -= r.decoder.InputOffset() - start
		record(next)
	}
	_, err := r.decoder.Token()
	return err
}
