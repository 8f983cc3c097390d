package taskfile

import (
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// separator stands between a table's cells.
type separator string

const (
	gaps   separator = "  " // a tab or several spaces, so that a cell may hold single ones
	spaces separator = " "
)

// aligned reports whether cells are set apart by blanks, so that none can be empty.
func (s separator) aligned() bool { return s == gaps || s == spaces }

// row is a line of a table, or several if a quoted cell spans them.
type row struct {
	line    int
	cells   []string
	comment bool // its cells are those after the comment's marker
	err     error
}

func (r row) cell(column int) string {
	if column < len(r.cells) {
		return r.cells[column]
	}
	return ""
}

// filled returns the cells without the empty ones at the end.
func (r row) filled() []string {
	cells := r.cells
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// rows yields all rows but the empty ones and rulers. It takes the place of
// encoding/csv, which knows neither aligned columns nor blanks around quotes.
// The first line of text has the given number.
func rows(text string, line int, sep separator) iter.Seq[row] {
	return func(yield func(row) bool) {
		for text, line := text, line; text != ""; {
			first, rest, _ := strings.Cut(text, "\n")
			next := row{line: line}
			switch remark, isComment := cutComment(first, sep); {
			case strings.TrimFunc(first, isFiller) == "":
			case isComment:
				next.cells, _, _ = cutRow(remark, sep)
				next.comment = true
			default:
				var closed bool
				next.cells, rest, closed = cutRow(text, sep)
				if !closed {
					next.err = errorAt(line, "a quote is not closed where its cell ends: close it, and double any quote inside the cell")
				}
			}
			if len(next.cells) > maxColumns {
				next.err = errorAt(line, "more cells than the limit of %d: put each task on a line of its own", maxColumns)
			}
			if (next.err != nil || strings.Join(next.cells, "") != "") && !yield(next) {
				return
			}
			line += strings.Count(text[:len(text)-len(rest)], "\n")
			text = rest
		}
	}
}

func isFiller(char rune) bool { return unicode.IsSpace(char) || strings.ContainsRune("-=+:|,;", char) }

// cutComment returns a comment line without its marker. Where semicolons
// separate cells, a leading one is left to the caller: it may be an empty cell.
func cutComment(line string, sep separator) (string, bool) {
	line = strings.TrimSpace(line)
	for _, marker := range []string{"#", "//", "%", ";"} {
		if remark, found := strings.CutPrefix(line, marker); found && marker != string(sep) {
			return remark, true
		}
	}
	return line, false
}

// cutRow splits off the first row, and reports whether its quotes are in order.
func cutRow(text string, sep separator) (cells []string, rest string, closed bool) {
	isPadding := func(char rune) bool {
		return unicode.IsSpace(char) && char != '\n' && string(char) != string(sep) || char == ' '
	}
	for len(cells) <= maxColumns {
		text = strings.TrimLeftFunc(text, isPadding)
		if sep.aligned() && (text == "" || text[0] == '\n') {
			break
		}
		var cell string
		quoted := strings.HasPrefix(text, `"`)
		if quoted {
			cell, text, closed = cutQuoted(text)
			if !closed {
				return cells, "", false
			}
		}
		end := cellEnd(text, sep)
		plain := strings.TrimSpace(text[:end])
		switch {
		case quoted && plain != "":
			return cells, text[end:], false
		case sep == spaces && len(cells) > 0 && isUnitWord(plain) && (plain[0] == '(' || plain[0] == '[' || isNumeric(cells[len(cells)-1])):
			cells[len(cells)-1] += " " + plain
		default:
			cells = append(cells, strings.TrimSpace(cell)+plain)
		}
		text = text[end:]
		if text == "" || text[0] == '\n' {
			break
		}
		text = text[1:]
	}
	return cells, strings.TrimPrefix(text, "\n"), true
}

func cutQuoted(text string) (cell, rest string, closed bool) {
	for end := 1; ; end++ {
		next := strings.IndexByte(text[end:], '"')
		if next < 0 {
			return "", "", false
		}
		end += next + 1
		if !strings.HasPrefix(text[end:], `"`) {
			return strings.ReplaceAll(text[1:end-1], `""`, `"`), text[end:], true
		}
	}
}

func cellEnd(text string, sep separator) int {
	for i := range len(text) {
		if text[i] == '\n' || text[i] == '\t' && sep.aligned() || strings.HasPrefix(text[i:], string(sep)) {
			return i
		}
	}
	return len(text)
}

func isUnitWord(word string) bool {
	word = strings.ToLower(strings.Trim(word, "()[]"))
	_, err := ParseUnit(word)
	return err == nil || hertz(word) != 0
}

func isAbsent(cell string) bool {
	return slices.Contains([]string{"", "-", "–", "—", "none", "null", "n/a", "na"}, strings.ToLower(cell))
}

// isQuantity reports whether a cell is a time or a rate and nothing else, in any notation.
func isQuantity(cell string) bool {
	digits, rest := splitNumber(cell)
	_, unit, ok := splitQuantity("1" + rest)
	return digits != "" && ok && (unit == "" || isUnitWord(unit)) && (decimalPoint.MatchString(digits) || decimalComma.MatchString(digits))
}

var numericPattern = regexp.MustCompile(`^[-+]?[.,]?\d`)

func isNumeric(cell string) bool { return numericPattern.MatchString(cell) }
