package taskfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Above this line a table has its header, and within this many bytes the header ends.
const (
	maxHeaderLine  = 1000
	maxHeaderBytes = 16 << 10
)

func separators() []separator { return []separator{"\t", ";", ",", "|", gaps, spaces} }

// table is a header, with the text above it and the text from it on.
type table struct {
	header
	above, text string
}

// findTable finds the header, and with it the separator. A title or a comment
// can read like a header too, so the rows below have a say.
func findTable(text string) (table, error) {
	known := newVocabulary()
	var best table
	bestScore, start := -1, 0
	for line := 1; line <= maxHeaderLine && start < len(text); line++ {
		first, _, _ := strings.Cut(text[start:], "\n")
		if strings.TrimSpace(first) != "" && len(first) < maxHeaderBytes {
			for _, candidate := range known.tablesAt(text, start, line) {
				if score := candidate.score(); score > bestScore {
					best, bestScore = candidate, score
				}
			}
		}
		if bestScore >= firstRowFits {
			break
		}
		start += len(first) + 1
	}
	if bestScore < 0 {
		return table{}, known.missingHeader(text)
	}
	return best, nil
}

// tablesAt returns each way to read the line at start as a header.
func (v vocabulary) tablesAt(text string, start, line int) (found []table) {
	for _, sep := range separators() {
		for first := range rows(text[start:min(len(text), start+maxHeaderBytes)], line, sep) {
			if first.line != line {
				break
			}
			readings := []row{first}
			if first.comment && sep.aligned() { // the marker may head a column of numbers
				readings = append(readings, row{line: line, comment: true, cells: append([]string{"#"}, first.cells...)})
			}
			for _, reading := range readings {
				if head, ok := v.asHeader(reading, sep); ok {
					found = append(found, table{header: head, above: text[:start], text: text[start:]})
				}
			}
			break
		}
	}
	return found
}

// What speaks for a header, in rising order.
const (
	noComment = 1 << iota
	delimited
	sameWidth
	firstRowFits
)

func (t table) score() (score int) {
	if !t.comment {
		score |= noComment
	}
	if !t.sep.aligned() {
		score |= delimited
	}
	const enough = 20
	seen, even := 0, true
	t.text = t.text[:min(len(t.text), 4*maxHeaderBytes)]
	for below := range t.body {
		if below.comment || t.isUnitRow(below) {
			continue
		}
		if seen == 0 && t.fits(below) && (!t.sep.aligned() || len(below.cells) == len(t.cells)) {
			score |= firstRowFits
		}
		even = even && len(below.cells) == len(t.cells)
		seen++
		if seen == enough {
			break
		}
	}
	if even && seen > 0 {
		score |= sameWidth
	}
	return score
}

// body yields the rows below the header, without the remarks at their ends.
func (t table) body(yield func(row) bool) {
	for next := range rows(t.text, t.line, t.sep) {
		if next.line == t.line {
			continue
		}
		if t.sep == ";" && next.cell(0) == "" && next.err == nil && !t.fits(next) && len(next.cells) != len(t.cells) {
			next.cells, next.comment = next.cells[1:], true
		}
		next.cells = withoutRemark(next.cells, len(t.cells), t.chosen[keyName])
		if !yield(next) {
			return
		}
	}
}

// withoutRemark drops what follows a # at the end of a full row.
func withoutRemark(cells []string, width int, name column) []string {
	if len(cells) < width {
		return cells
	}
	if kept, _, found := strings.Cut(cells[width-1], " #"); found && (name.key == "" || name.index != width-1) {
		return append(cells[:width-1], strings.TrimSpace(kept))
	}
	if len(cells) > width && strings.HasPrefix(cells[width], "#") {
		return cells[:width]
	}
	return cells
}

// isUnitRow reports whether a row holds units in place of times, as under a header of two lines.
func (h header) isUnitRow(candidate row) bool {
	return (isUnitWord(h.read(candidate, keyWCET)) || isUnitWord(h.read(candidate, keyPeriod))) && !slices.ContainsFunc(candidate.cells, isNumeric)
}

// missingHeader explains why no row is a header, from the first that is one in part, or that is a task.
func (v vocabulary) missingHeader(text string) error {
	text = text[:min(len(text), maxHeaderBytes)]
	var explanation error
	earliest, most := maxHeaderLine, 0
	for _, sep := range separators() {
		var above row
		for first := range rows(text, 1, sep) {
			if first.comment || len(first.cells) < 2 {
				continue
			}
			head, _ := v.asHeader(first, sep)
			line, weight, err := first.line, len(head.chosen), head.incomplete()
			if numbers := len(slices.DeleteFunc(slices.Clone(first.cells), func(cell string) bool { return !isNumeric(cell) })); numbers >= 2 {
				weight, err = numbers, head.absent()
				if len(above.filled()) == len(first.filled()) {
					line, err = above.line, head.unknownTitles(above)
				}
			} else if !slices.ContainsFunc(head.columns, func(titled column) bool { return titled.key != "" && !titled.guess }) {
				if !slices.ContainsFunc(first.cells, isNumeric) && (above.cells == nil || !slices.ContainsFunc(first.cells, isUnitWord)) {
					above = first
				}
				continue
			}
			if line < earliest && !sep.aligned() || explanation == nil || line == earliest && weight > most {
				explanation, earliest, most = err, line, weight
			}
			break
		}
	}
	if explanation == nil {
		return errors.New("no tasks: " + tableHint)
	}
	return explanation
}

const tableHint = "write the header name,wcet,period and under it a row like sensor,2ms,5ms"

func (h header) incomplete() error {
	missing := keyWCET
	if h.has(keyWCET) {
		missing = keyPeriod
	}
	for _, other := range h.columns {
		if _, ok := closest(strings.Join(titleWords(other.title), ""), []key{missing}); ok && other.key == "" {
			return errorAt(h.line, "the header has no %s column: if %s is it, call it %s, or name all columns with --columns", missing, quote(other.title), missing)
		}
	}
	return errorAt(h.line, "the header has no %s column: %s; or name all columns in their order with --columns", missing, tableHint)
}

// absent is for a table whose first row is a task already.
func (h header) absent() error {
	titles := h.exampleTitles()
	return errorAt(h.line, "the table has no header, so the order of its columns cannot be known: add a first line that names them in their order, such as %q, or pass them like --columns %s",
		strings.Join(titles, string(h.sep)), otherColumn.ReplaceAllString(strings.Join(titles, ","), "-"))
}

// unknownTitles is for a first task with a row of words above it.
func (h header) unknownTitles(above row) error {
	var titles []string
	for _, title := range above.filled() {
		titles = append(titles, quote(title))
	}
	return errorAt(above.line, "none of these titles is known: %s; name the columns in their order, like --columns %s",
		some(titles), otherColumn.ReplaceAllString(strings.Join(h.exampleTitles(), ","), "-"))
}

var otherColumn = regexp.MustCompile(`other\d+`)

func (h header) exampleTitles() []string {
	titles := []string{"wcet", "period", "deadline", "offset"}
	if !isNumeric(h.cell(0)) || len(h.cells) > 2 {
		titles = append([]string{"name"}, titles...)
	}
	for len(titles) < min(len(h.cells), 8) {
		titles = append(titles, fmt.Sprint("other", len(titles)+1))
	}
	return titles[:min(len(titles), len(h.cells))]
}
