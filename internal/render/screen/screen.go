// Package screen shows reports in a terminal.
package screen

import (
	"cmp"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/term"

	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/report"
)

const (
	columns = 80
	// Only the table of tasks may be wider, where the terminal is.
	wideColumns = 100
	// Longer lists are abridged.
	maxTasks, maxPaths, maxRows = 24, 8, 4
)

// style is the parameters of an ANSI "select graphic rendition".
type style string

const (
	plain  style = ""
	bold   style = "1"
	dim    style = "2"
	red    style = "1;31"
	green  style = "1;32"
	yellow style = "1;33"
)

// Screen gathers paragraphs, and writes them at once.
type Screen struct {
	out           io.Writer
	colour        bool
	width, height int // of the terminal; 0 without one
	paragraphs    []string
}

// New returns a screen that uses colour if out is a terminal that wants it.
func New(out io.Writer) *Screen {
	s := &Screen{out: out}
	if descriptor, found := terminal(out); found {
		s.colour = os.Getenv("NO_COLOR") == ""
		s.width, s.height, _ = term.GetSize(descriptor)
	}
	return s
}

// Interactive reports whether out is a terminal that takes escape sequences.
func Interactive(out io.Writer) bool {
	_, found := terminal(out)
	return found
}

func terminal(out io.Writer) (descriptor int, found bool) {
	if wrapper, ok := out.(interface{ Unwrap() io.Writer }); ok {
		out = wrapper.Unwrap()
	}
	file, ok := out.(*os.File)
	if !ok {
		return 0, false
	}
	// Windows' older consoles would print the sequences. They set neither variable.
	capable := os.Getenv("TERM") != "dumb" && (runtime.GOOS != "windows" || os.Getenv("TERM")+os.Getenv("WT_SESSION") != "")
	return int(file.Fd()), capable && term.IsTerminal(int(file.Fd()))
}

// Flush writes what was gathered.
func (s *Screen) Flush() error {
	_, err := io.WriteString(s.out, s.text())
	s.paragraphs = nil
	return err
}

func (s *Screen) text() string {
	return strings.Join(s.paragraphs, "\n\n") + "\n"
}

// Report shows a report, with a timeline of the excerpt.
func (s *Screen) Report(r *report.Report, excerpt *timeline.Excerpt) {
	verdict := summary.Judge(r)
	tone := map[summary.Tone]style{summary.Good: green, summary.Caution: yellow, summary.Bad: red}[verdict.Tone]
	headline := s.paragraph(tone, verdict.Headline+".")
	s.add(slices.Concat(
		headline, s.paragraph(plain, verdict.Cause), s.labelled(yellow, few(verdict.Unseen, "thing", "unseen")),
		s.paragraph(plain, verdict.Finding), s.paragraph(dim, verdict.Setting),
	))
	s.add(append(s.labelled(red, few(summary.Failures(r), "task", "failed")), s.labelled(yellow, verdict.Caveats)...))

	s.pack(summary.Counts(r))
	s.pack(abridge(summary.MissCauses(r), maxRows))

	s.tasks(r)
	s.pack(abridge(summary.Chains(r), maxPaths))
	s.pack(abridge(summary.Graphs(r), maxPaths))
	s.add(s.timeline(r, excerpt))

	s.pack(summary.Ledger(r))
	s.pack(summary.Unplanned(r))
	s.pack(abridge(summary.Intruders(r), maxRows), abridge(summary.Idle(r), maxRows))
	s.pack(abridge(summary.Execution(r), maxRows))
	s.pack(summary.Times("Times", summary.Latencies(r)), summary.Times("Dispatch", summary.Overheads(r)))
	s.add(s.sentences(summary.Costs(r)))

	// In a low window the verdict has scrolled out of sight by now.
	const prompt = 3
	if s.height > 0 && strings.Count(s.text(), "\n")+prompt > s.height {
		s.add(headline)
	}
}

func (s *Screen) tasks(r *report.Report) {
	// A longer name is cut rather than cost a column.
	const nameColumns = 20
	room := min(cmp.Or(s.width, wideColumns), wideColumns)
	tasks := summary.Tasks(r, maxTasks+1, func(t summary.Table) bool {
		width := widths(abridge(t, maxTasks))
		width[0] = min(width[0], nameColumns)
		return total(width) <= room
	})
	s.add(s.table(abridge(tasks, maxTasks), room))
	reasons := few(summary.Reasons(r, maxPaths), "reason", "given")
	s.add(append(s.labelled(bold, reasons), s.sentences(summary.Remarks(r))...))
}

func (s *Screen) sentences(all []string) (lines []string) {
	for _, sentence := range all {
		lines = append(lines, s.paragraph(plain, sentence)...)
	}
	return lines
}

// few abridges a list of sentences. The last then counts the others, as in "5 more tasks failed".
func few(list []summary.Caveat, noun, verb string) []summary.Caveat {
	if more := len(list) - maxRows; more > 1 {
		return append(list[:maxRows:maxRows], summary.Caveat{Label: textfmt.Plural(more, "more "+noun) + " " + verb, Text: "--json has them all."})
	}
	return list
}

// Comparison shows several policies side by side.
func (s *Screen) Comparison(c summary.Comparison) {
	s.Text(c.Setting)
	s.pack(c.Table)
	s.pack(c.Chains)
	s.add(s.paragraph(dim, c.Key))
	s.add(s.labelled(yellow, c.Caveats))
}

// Text adds a paragraph of safe text.
func (s *Screen) Text(text string) {
	s.add(s.paragraph(plain, text))
}

func (s *Screen) paragraph(look style, text string) []string {
	lines := wrap(text, "", columns)
	for i, line := range lines {
		lines[i] = s.paint(look, line)
	}
	return lines
}

func (s *Screen) labelled(tone style, caveats []summary.Caveat) []string {
	var all []string
	for _, caveat := range caveats {
		lines := wrap(caveat.Label+": "+caveat.Text, "  ", columns)
		if rest, whole := strings.CutPrefix(lines[0], caveat.Label+":"); whole {
			lines[0] = s.paint(tone, caveat.Label+":") + rest
		}
		all = append(all, lines...)
	}
	return all
}

func (s *Screen) add(lines []string) {
	if len(lines) > 0 {
		s.paragraphs = append(s.paragraphs, strings.Join(lines, "\n"))
	}
}

func (s *Screen) paint(look style, text string) string {
	if !s.colour || look == plain || text == "" {
		return text
	}
	return "\x1b[" + string(look) + "m" + text + "\x1b[0m"
}

// wrap breaks text into lines, and indents all but the first. A long word, such
// as a path, stays whole.
func wrap(text, indent string, room int) []string {
	var lines []string
	for word := range strings.FieldsSeq(text) {
		switch last := len(lines) - 1; {
		case last < 0:
			lines = append(lines, word)
		case textfmt.Width(lines[last])+1+textfmt.Width(word) <= room:
			lines[last] += " " + word
		default:
			lines = append(lines, indent+word)
		}
	}
	return lines
}
