package main

import (
	"fmt"
	"io"
	"time"

	"github.com/fnedf/fnedf/internal/render/screen"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// How often progress is shown: a terminal's line is rewritten, a log's are not.
const (
	terminalInterval = 500 * time.Millisecond
	logInterval      = 10 * time.Second
	// An endless run's lines grow rarer, down to one in this time.
	endlessLogInterval = time.Hour
)

// status writes notes and progress to standard error.
type status struct {
	out         io.Writer
	interactive bool
	// held are notes that wait until the work is under way, so that a refusal
	// is one message.
	held   []string
	last   time.Time
	inLine bool // whether the terminal shows a line of progress
}

func newStatus(out io.Writer, held []string) *status {
	return &status{out: out, interactive: screen.Interactive(out), held: held, last: time.Now()}
}

// notes clears the progress, and writes the held notes and then the given ones.
func (s *status) notes(notes ...string) {
	s.clear()
	for _, note := range append(s.held, notes...) {
		fmt.Fprintln(s.out, "note:", textfmt.Lines(note))
	}
	s.held = nil
}

// warn announces what has just gone wrong.
func (s *status) warn(text string) {
	s.notes()
	fmt.Fprintln(s.out, "warning:", textfmt.Text(text))
}

// unblocked keeps writing from ever waiting, until flush is called.
func (s *status) unblocked() (flush func()) {
	direct, queued := s.out, newBacklog(s.out)
	s.out = queued
	return func() {
		s.out = direct
		queued.flush()
	}
}

func (s *status) clear() {
	if s.inLine {
		fmt.Fprint(s.out, "\r\x1b[K")
		s.inLine = false
	}
}

// progress returns an Observer.Progress that shows it under the given label.
func (s *status) progress(label string) func(report.Progress) {
	var covered pace
	return func(p report.Progress) {
		covered.observe(time.Now(), p)
		if len(s.held) > 0 {
			s.notes()
		}
		if !s.due() || !s.interactive && p.Horizon == 0 && time.Since(s.last) < min(p.Elapsed/2, endlessLogInterval) {
			return
		}
		line := label + " " + textfmt.Duration(p.Elapsed)
		if p.Horizon > 0 {
			line += " of " + textfmt.Duration(p.Horizon)
		}
		line += ": " + textfmt.Plural(p.Jobs, "job") + ", " + textfmt.Plural(p.Misses, "miss")
		if left := covered.left(p); left > 0 {
			line += "; about " + roughly(left) + " left"
		}
		s.show(line)
	}
}

// due reports whether it is time to show progress again.
func (s *status) due() bool {
	if s.interactive {
		return time.Since(s.last) >= terminalInterval
	}
	return time.Since(s.last) >= logInterval
}

func (s *status) show(line string) {
	s.last = time.Now()
	s.inLine = s.interactive
	if s.inLine {
		fmt.Fprint(s.out, "\r", line, "\x1b[K")
	} else {
		fmt.Fprintln(s.out, line)
	}
}
