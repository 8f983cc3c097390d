package runfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// A recording is the detail of a run that is under way, or was killed. It is a
// directory of segments, which sort by name in the order of writing. A segment
// is a series of chunks, each a header and then records as a Spool encodes
// them, with their kind in front. Whatever follows the last whole chunk is
// ignored, so a segment can be read however its writer ended.
const (
	// RecordingDir is the name of that directory, beside its run.json.
	RecordingDir  = "recording"
	segmentSuffix = ".segment"

	// chunkMark must change when the fields of a record do.
	chunkMark   = "fnedf1"
	chunkHeader = len(chunkMark) + 4 + 4 // the mark, the length and the checksum
	maxChunk    = 16 << 20
)

// The kinds of record.
const (
	simulatedRecord byte = iota
	measuredRecord
	jobRecord
	intrusionRecord
)

// Stretch is the time from From up to To.
type Stretch struct {
	From time.Duration `json:"from_ns"`
	To   time.Duration `json:"to_ns"`
}

// Overlaps reports whether the two share any time.
func (s Stretch) Overlaps(other Stretch) bool { return s.From < other.To && other.From < s.To }

// SegmentName returns the name of a recording's segment of that number.
func SegmentName(number int64) string { return fmt.Sprintf("%012d%s", number, segmentSuffix) }

func segments(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var paths []string
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == segmentSuffix && entry.Type().IsRegular() {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths, err
}

// RemoveRecording removes a recording, but nothing else that is in its directory.
func RemoveRecording(dir string) {
	paths, _ := segments(dir)
	for _, path := range paths {
		_ = os.Remove(path) // what is left takes room, and harms nothing else
	}
	if info, err := os.Lstat(dir); err == nil && info.IsDir() {
		_ = os.Remove(dir)
	}
}

// Chunk gathers records for a segment.
type Chunk struct {
	codec codec
	span  Stretch
}

// Observer returns the observer that adds to the chunk.
func (c *Chunk) Observer() report.Observer {
	return report.Observer{
		Simulated: adder(c, simulatedRecord, sliceFields, sliceSpan),
		Measured:  adder(c, measuredRecord, sliceFields, sliceSpan),
		Job:       adder(c, jobRecord, jobFields, jobSpan),
		Intrusion: adder(c, intrusionRecord, intrusionFields, intrusionSpan),
	}
}

func sliceSpan(s *planner.Slice) Stretch        { return Stretch{s.Start, s.End} }
func jobSpan(j *report.Job) Stretch             { return Stretch{j.Release, j.Deadline} }
func intrusionSpan(i *report.Intrusion) Stretch { return Stretch{i.Start, i.End} }

func adder[Record any](c *Chunk, kind byte, fields func(*codec, *Record), span func(*Record) Stretch) func(Record) {
	held := new(Record)
	return func(record Record) {
		*held = record
		if len(c.codec.encoded) == 0 {
			c.codec.encoded, c.span = append(c.codec.encoded, make([]byte, chunkHeader)...), span(held)
		}
		c.span = c.span.Join(span(held))
		c.codec.encoded = append(c.codec.encoded, kind)
		fields(&c.codec, held)
	}
}

// Join returns the shortest stretch that holds both.
func (s Stretch) Join(other Stretch) Stretch {
	return Stretch{min(s.From, other.From), max(s.To, other.To)}
}

// Size returns how many bytes Take would return.
func (c *Chunk) Size() int { return len(c.codec.encoded) }

// Take empties the chunk. It returns what to append to a segment, and the
// stretch that holds those records.
func (c *Chunk) Take() ([]byte, Stretch) {
	if c.Size() == 0 {
		return nil, Stretch{}
	}
	data := slices.Clone(c.codec.encoded)
	c.codec.encoded = c.codec.encoded[:0]
	numbers := data[copy(data, chunkMark):]
	binary.LittleEndian.PutUint32(numbers, uint32(len(data)-chunkHeader))
	binary.LittleEndian.PutUint32(numbers[4:], crc32.ChecksumIEEE(data[chunkHeader:]))
	return data, c.span
}

// LoadRecording fills the run's empty spool with what the recording in dir holds
// of its kept stretches. The run may still be adding and removing segments.
func (r Run) LoadRecording(dir string) error {
	paths, err := caller.Get(func() ([]string, error) { return segments(dir) })
	if err != nil {
		return err
	}
	for _, path := range paths {
		if err := r.loadSegment(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return r.checkDetail()
}

func (r Run) loadSegment(path string) error {
	file, err := caller.Get(func() (*os.File, error) { return os.Open(path) })
	if err != nil {
		return err
	}
	defer file.Close()
	for source := bufio.NewReaderSize(file, bufferSize); ; {
		records, err := readChunk(source)
		if records == nil {
			return err
		}
		if !r.loadChunk(records) {
			return damaged("%s holds a record that makes no sense", path)
		}
	}
}

// readChunk returns nil after the last whole chunk.
func readChunk(source io.Reader) (records []byte, err error) {
	header := make([]byte, chunkHeader)
	_, err = io.ReadFull(source, header)
	if err == nil {
		numbers, marked := bytes.CutPrefix(header, []byte(chunkMark))
		if size := binary.LittleEndian.Uint32(numbers); marked && size <= maxChunk {
			records = make([]byte, size)
			_, err = io.ReadFull(source, records)
			if err == nil && crc32.ChecksumIEEE(records) == binary.LittleEndian.Uint32(numbers[4:]) {
				return records, nil
			}
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return nil, err
}

func (r Run) loadChunk(records []byte) (sound bool) {
	to, decoder := r.Detail.Observer(), &codec{source: bufio.NewReader(bytes.NewReader(records))}
	for decoder.err == nil {
		kind, err := decoder.source.ReadByte()
		switch {
		case err != nil:
			return true
		case kind == simulatedRecord:
			load(r, decoder, sliceFields, sliceSpan, func(s planner.Slice) {
				if s.End <= r.Report.Horizon { // the recording runs ahead of the last report
					to.Simulated(s)
				}
			})
		case kind == measuredRecord:
			load(r, decoder, sliceFields, sliceSpan, to.Measured)
		case kind == jobRecord:
			load(r, decoder, jobFields, jobSpan, to.Job)
		case kind == intrusionRecord:
			load(r, decoder, intrusionFields, intrusionSpan, to.Intrusion)
		default:
			return false
		}
	}
	return false
}

func load[Record any](r Run, decoder *codec, fields func(*codec, *Record), span func(*Record) Stretch, observe func(Record)) {
	var record Record
	fields(decoder, &record)
	if decoder.err == nil && (r.Kept == nil || slices.ContainsFunc(r.Kept, span(&record).Overlaps)) {
		observe(record)
	}
}
