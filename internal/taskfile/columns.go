package taskfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// named returns the header that --columns stands for.
func (v vocabulary) named(names []string) (header, error) {
	var titles row
	for _, name := range names {
		name = strings.TrimSpace(name)
		if slices.Contains([]string{"-", "_", "skip", "ignore"}, name) {
			name = ""
		}
		titles.cells = append(titles.cells, name)
	}
	head, complete := v.asHeader(titles, "")
	head.isNamed = true
	for i, titled := range head.columns {
		if titled.key == "" && titled.title != "" && !isCommon(titled.title) {
			if meant, ok := closest(bareTitle(titled.title), columnKeys()); ok {
				return head, fmt.Errorf("--columns: unknown name %s: did you mean %s?", quote(titled.title), meant)
			}
			return head, fmt.Errorf("--columns: unknown name %s: use name, wcet, period, rate, deadline or offset, and - for a column to skip", quote(titled.title))
		}
		head.columns[i].guess = false
	}
	if !complete {
		return head, errors.New("--columns must name a wcet and a period: list every column in its order, like name,wcet,period")
	}
	head.choose()
	_, err := head.unread()
	return head, err
}

// namedTable finds the tasks of a table whose columns the user has named.
func (b *builder) namedTable(text string) (table, error) {
	head, err := b.known.named(b.columns)
	if err != nil {
		return table{}, err
	}
	best := 0
	for _, sep := range separators() {
		if score := head.scoreRows(text, sep); score > best {
			head.sep, best = sep, score
		}
	}
	if best == 0 {
		return table{}, errors.New("no row has numbers where --columns puts the wcet and the period: list every column in its order, with - for one to skip")
	}
	var above []row
	for next := range rows(text, 1, head.sep) {
		if wcet, period := head.timing(next); !next.comment && len(next.cells) > 1 && (isQuantity(wcet) || isQuantity(period)) {
			head.line = next.line - 1
			if width := len(next.filled()); width > len(head.cells) {
				return table{}, errorAt(next.line, "--columns names %d columns, but this row has %d: name them all, with - for one to skip", len(head.cells), width)
			}
			break
		}
		above = append(above, next)
	}
	b.takeUnits(&head, above)
	start := 0
	for range head.line {
		start += strings.IndexByte(text[start:], '\n') + 1
	}
	// The blank line stands where a header would.
	return table{header: head, above: text[:start], text: "\n" + text[start:]}, nil
}

// scoreRows says how well a separator parts the first rows into the named columns.
func (h header) scoreRows(text string, sep separator) (score int) {
	for next := range rows(text[:min(len(text), 4*maxHeaderBytes)], 1, sep) {
		wcet, period := h.timing(next)
		if next.comment || !isQuantity(wcet) || !isQuantity(period) {
			continue
		}
		score += 2
		if len(next.cells) == len(h.cells) {
			score += 2
		}
		// "1,5 100" is more likely two numbers with a blank between them than 1 and 5100.
		if !strings.Contains(wcet+period, " ") {
			score++
		}
	}
	return score
}

// takeUnits keeps the units of the titles that --columns replaces.
func (b *builder) takeUnits(head *header, above []row) {
	var skipped []string
	for _, titles := range above {
		if !titles.comment {
			skipped = append(skipped, fmt.Sprint(titles.line))
		}
	}
	if len(skipped) > 0 {
		b.note("skipped as titles, since --columns names the columns: line %s", some(skipped))
	}
	for _, titles := range slices.Backward(above) {
		if len(titles.cells) < len(head.cells) || len(titles.filled()) > len(head.cells) || len(titles.filled()) < 2 {
			continue
		}
		head.titles = titles.cells
		for i, titled := range head.columns {
			if isTime(titled.key) || titled.key == keyRate {
				head.columns[i].unit = cmp.Or(titled.unit, unitOfTitle(titles.cells[i]))
			}
		}
	}
	head.choose()
}

func unitOfTitle(title string) string {
	if len(title) > maxName {
		return ""
	}
	if parts := bracketed.FindStringSubmatch(title); parts != nil {
		if unit, _ := splitAside(parts[2]); len(unit) > 1 || isUnitWord(unit) { // one letter is a symbol
			return unit
		}
		return ""
	}
	_, unit := cutUnit(append([]string{""}, titleWords(title)...))
	return unit
}
