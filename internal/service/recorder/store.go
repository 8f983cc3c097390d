package recorder

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/render/export"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/report"
)

const (
	// Disk space comes back a segment at a time.
	segmentsPerKeep           = 16
	leastSegment, mostSegment = 500 * time.Millisecond, time.Minute
	// A disk that keeps failing is announced again after this much of the run.
	warnInterval = time.Hour
)

// store is the recorder's side that touches the disk.
type store struct {
	folder *export.Folder
	dir    string
	keep   time.Duration
	warn   func(error)

	segments []segment // oldest first
	open     *os.File  // the last of them, if it takes more
	opened   time.Duration
	made     int64

	begun  bool
	now    time.Duration
	since  time.Duration // from here on, nothing is missing
	firsts []runfile.Stretch
	quiet  time.Duration // no warning until then
}

type segment struct {
	path   string
	span   runfile.Stretch // holds its records
	closed time.Duration   // all of them had come by then
}

func (s *store) take(b batch) {
	if !s.begun {
		s.begun = true
		_ = s.insist(b.at, s.folder.BeginRecording) // what follows fails too
	}
	if b.afterGap {
		s.lose(b.at)
	}
	for _, first := range b.firsts {
		s.firsts = append(s.firsts, runfile.Stretch{From: max(first.From, s.since), To: first.To})
	}
	if len(b.records) > 0 && s.insist(b.at, func() error { return s.append(b) }) != nil {
		s.lose(b.at)
	}
	s.now = b.at
	if b.report != nil {
		_ = s.insist(b.at, func() error { return s.save(b.report) }) // the previous one stays
		// Only now, lest the saved report claim a stretch that is gone.
		for s.dropOldest(s.now - max(s.keep, lookBack)) {
			continue
		}
	}
}

// lose notes that what came between the previous batch and the given time is missing.
func (s *store) lose(until time.Duration) {
	for i := range s.firsts {
		s.firsts[i].To = min(s.firsts[i].To, s.now)
	}
	s.since = until
}

// insist gives up the oldest detail, as far as a full disk demands.
func (s *store) insist(now time.Duration, write func() error) error {
	for {
		err := write()
		if err != nil && now >= s.quiet {
			s.quiet = now + warnInterval
			s.warn(err)
		}
		if !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EDQUOT) || !s.dropOldest(now) {
			return err
		}
	}
}

func (s *store) append(b batch) (err error) {
	if b.at >= s.opened+min(max(s.keep/segmentsPerKeep, leastSegment), mostSegment) {
		s.closeSegment()
	}
	fresh := s.open == nil
	if fresh {
		err = s.openSegment(b)
	}
	if err == nil {
		_, err = s.open.Write(b.records)
	}
	if err == nil {
		last := &s.segments[len(s.segments)-1]
		last.span, last.closed = last.span.Join(b.span), b.at
		return nil
	}
	// Readers stop at a chunk that is not whole, so nothing may follow it.
	if empty := fresh && s.open != nil; empty {
		s.closeSegment()
		s.remove(len(s.segments) - 1)
	}
	s.closeSegment()
	if onPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = onPath.Err
	}
	return fmt.Errorf("cannot write in %s: %w", s.dir, err)
}

func (s *store) openSegment(b batch) (err error) {
	s.made++
	path := filepath.Join(s.dir, runfile.SegmentName(s.made))
	s.open, err = caller.Get(func() (*os.File, error) { return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666) })
	if err == nil {
		s.segments, s.opened = append(s.segments, segment{path: path, span: b.span}), b.at
	}
	return err
}

func (s *store) closeSegment() {
	if s.open != nil {
		_ = s.open.Close() // each chunk has its checksum
		s.open = nil
	}
}

// dropOldest removes the oldest segment that ends before the given time, unless
// a first miss needs it.
func (s *store) dropOldest(before time.Duration) bool {
	for i, old := range s.segments {
		if old.closed >= before || i == len(s.segments)-1 && s.open != nil {
			break
		}
		if !slices.ContainsFunc(s.firsts, func(first runfile.Stretch) bool { return first.From < first.To && first.Overlaps(old.span) }) {
			s.since = max(s.since, old.closed)
			s.remove(i)
			return true
		}
	}
	return false
}

func (s *store) remove(segment int) {
	path := s.segments[segment].path
	_ = caller.Do(func() error { return os.Remove(path) }) // somebody else may have
	s.segments = slices.Delete(s.segments, segment, segment+1)
}

func (s *store) save(soFar *report.Report) error {
	soFar.Measured.Interrupted = true
	soFar.Notes = append(soFar.Notes, "This was saved while the run was under way: it is still running, or was killed.")
	return s.folder.Checkpoint(runfile.Run{Report: soFar, Kept: s.kept(soFar.Horizon)})
}

// kept returns the stretches that are whole on disk, in order and apart.
func (s *store) kept(horizon time.Duration) []runfile.Stretch {
	all := append(slices.Clone(s.firsts), runfile.Stretch{From: max(s.since, horizon-s.keep), To: horizon})
	slices.SortFunc(all, func(a, b runfile.Stretch) int { return cmp.Compare(a.From, b.From) })
	kept := []runfile.Stretch{}
	for _, stretch := range all {
		stretch.To = min(stretch.To, horizon)
		switch last := len(kept) - 1; {
		case stretch.To <= stretch.From:
		case last >= 0 && stretch.From <= kept[last].To:
			kept[last] = kept[last].Join(stretch)
		default:
			kept = append(kept, stretch)
		}
	}
	return kept
}
