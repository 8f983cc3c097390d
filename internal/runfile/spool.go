// Package runfile writes and reads a report as JSON, with the detail behind
// it. That detail grows with the length of a run, so it passes through a Spool
// on disk and is never held in memory.
package runfile

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const bufferSize = 64 << 10

// Spool records what an Observer is told, to replay it later.
type Spool struct {
	simulated, measured, jobs, intrusions tape
	err                                   error
}

// NewSpool keeps its files in dir, or in the system's temporary directory if
// dir is empty. They have no names, so nothing is left however the process ends.
func NewSpool(dir string) (*Spool, error) {
	return caller.Get(func() (*Spool, error) { return newSpool(dir) })
}

func newSpool(dir string) (*Spool, error) {
	s := new(Spool)
	for _, t := range s.tapes() {
		file, err := os.CreateTemp(dir, ".fnedf-spool-*")
		if err != nil {
			s.Close()
			return nil, fmt.Errorf("create a temporary file: %w", err)
		}
		t.file, t.writer = file, bufio.NewWriterSize(file, bufferSize)
		t.named = os.Remove(file.Name()) != nil
	}
	return s, nil
}

func (s *Spool) tapes() []*tape {
	return []*tape{&s.simulated, &s.measured, &s.jobs, &s.intrusions}
}

// Close gives the disk space back.
func (s *Spool) Close() {
	for _, t := range s.tapes() {
		if t.file != nil {
			_ = t.file.Close() // its contents are no longer wanted
		}
		if t.named {
			_ = os.Remove(t.file.Name())
		}
	}
}

// Observer returns the observer that records. Err tells whether that worked.
func (s *Spool) Observer() report.Observer {
	return report.Observer{
		Simulated: recorder(&s.simulated, sliceFields),
		Measured:  recorder(&s.measured, sliceFields),
		Job:       recorder(&s.jobs, jobFields),
		Intrusion: recorder(&s.intrusions, intrusionFields),
	}
}

// Err returns the reason, if any, for which the spool is incomplete. It is of
// no use then, so its disk space is given back.
func (s *Spool) Err() error {
	for _, t := range s.tapes() {
		if err := t.writer.Flush(); err != nil && s.err == nil {
			if onPath, ok := errors.AsType[*fs.PathError](err); ok {
				err = onPath.Err // the file has no name
			}
			s.err = fmt.Errorf("cannot keep the pieces and jobs in a temporary file: %w", err)
			s.Close()
		}
	}
	return s.err
}

// Pieces returns how many pieces were recorded, simulated and measured together.
func (s *Spool) Pieces() int64 {
	return s.simulated.records + s.measured.records
}

// Replay tells the observer all simulated pieces, then the measured ones, the
// jobs and the intrusions.
func (s *Spool) Replay(to report.Observer) error {
	if err := s.Err(); err != nil {
		return err
	}
	return errors.Join(
		replay(&s.simulated, sliceFields, to.Simulated),
		replay(&s.measured, sliceFields, to.Measured),
		replay(&s.jobs, jobFields, to.Job),
		replay(&s.intrusions, intrusionFields, to.Intrusion),
	)
}

// tape is a temporary file of one kind of record.
type tape struct {
	file    *os.File
	writer  *bufio.Writer // keeps its first error until Flush
	named   bool          // Windows cannot remove an open file
	records int64
}

func recorder[Record any](t *tape, fields func(*codec, *Record)) func(Record) {
	encoder, held := new(codec), new(Record)
	return func(record Record) {
		*held, encoder.encoded = record, encoder.encoded[:0]
		fields(encoder, held)
		_, _ = t.writer.Write(encoder.encoded)
		t.records++
	}
}

func replay[Record any](t *tape, fields func(*codec, *Record), observe func(Record)) error {
	if observe == nil {
		return nil
	}
	decoder := &codec{source: bufio.NewReaderSize(io.NewSectionReader(t.file, 0, 1<<62), bufferSize)}
	var record, zero Record
	for range t.records {
		record = zero
		fields(decoder, &record)
		if decoder.err != nil {
			return fmt.Errorf("read a temporary file back: %w", decoder.err)
		}
		observe(record)
	}
	return nil
}

// codec decodes if it has a source, and otherwise encodes. So one list of a
// record's fields serves both ways.
type codec struct {
	encoded []byte
	source  *bufio.Reader
	err     error
}

func sliceFields(c *codec, slice *planner.Slice) {
	number(c, &slice.Task)
	number(c, &slice.Job)
	number(c, &slice.CPU)
	number(c, &slice.Start)
	number(c, &slice.End)
}

func jobFields(c *codec, job *report.Job) {
	number(c, &job.Task)
	number(c, &job.Job)
	number(c, &job.Release)
	number(c, &job.Deadline)
	optional(c, &job.Start)
	optional(c, &job.Finish)
	number(c, &job.CPUTime)
	optional(c, &job.Preemptions)
	optional(c, &job.Migrations)
	text(c, &job.Outcome)
	job.Overrun = flag(c, job.Overrun)
	text(c, &job.Cause)
	text(c, &job.Thread)
}

func intrusionFields(c *codec, intrusion *report.Intrusion) {
	number(c, &intrusion.CPU)
	number(c, &intrusion.Start)
	number(c, &intrusion.End)
	text(c, &intrusion.Name)
}

type integer interface {
	int | int64 | time.Duration
}

func number[N integer](c *codec, field *N) {
	if c.source == nil {
		c.encoded = binary.AppendVarint(c.encoded, int64(*field))
	} else if c.err == nil {
		var value int64
		value, c.err = binary.ReadVarint(c.source)
		*field = N(value)
	}
}

func flag(c *codec, set bool) bool {
	bit := 0
	if set {
		bit = 1
	}
	number(c, &bit)
	return bit == 1
}

func optional[N integer](c *codec, field **N) {
	if !flag(c, *field != nil) {
		return
	}
	if *field == nil {
		*field = new(N)
	}
	number(c, *field)
}

func text[S ~string](c *codec, field *S) {
	length := len(*field)
	number(c, &length)
	switch {
	case c.source == nil:
		c.encoded = append(c.encoded, *field...)
	case length < 0 || length > maxChunk:
		c.err = errors.New("a name is too long")
	case c.err == nil:
		content := make([]byte, length)
		_, c.err = io.ReadFull(c.source, content)
		*field = S(content)
	}
}
