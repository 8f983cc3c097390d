package taskfile

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

func (b *builder) readTable(text string) error {
	find := findTable
	if b.columns != nil {
		find = b.namedTable
	}
	found, err := find(text)
	if err != nil {
		return err
	}
	others, err := b.settleHeader(&found)
	if err != nil {
		return err
	}
	tasks, err := b.taskRows(found)
	if err != nil {
		return err
	}
	assumed, err := b.settleUnits(found.header, tasks)
	if err != nil {
		return err
	}
	if line, unit := mentionedUnit(found.above); assumed && unit != "" {
		return errorAt(line, "this line says %s, but the numbers below have no unit and would be read as %s: say which with --unit", quote(unit), unitName(time.Millisecond))
	}
	entries, err := found.entries(tasks)
	if err != nil {
		return err
	}
	entries = b.withoutSummaries(found.header, tasks, entries)
	if err := b.passOver(others, tasks); err != nil {
		return err
	}
	for _, other := range others {
		b.passOverRival(found.header, other, tasks)
	}
	if load := found.chosen[keyLoad]; load.rank > 0 {
		b.settleLoad(load.title, found.isOwn(), entries)
	}
	for _, given := range entries {
		if err := b.add(given); err != nil {
			return err
		}
	}
	return nil
}

// settleHeader refuses a header that could be misread, and returns the columns that go unread.
func (b *builder) settleHeader(found *table) ([]column, error) {
	var below []row
	for next := range found.body {
		if !next.comment && slices.ContainsFunc(next.cells, isNumeric) && len(below) <= maxTasks {
			below = append(below, next)
		}
	}
	if b.columns == nil {
		if err := b.review(&found.header, below); err != nil {
			return nil, err
		}
	}
	others, err := found.unread()
	if err != nil {
		return nil, err
	}
	var ignored []string
	for _, other := range others {
		if meant, ok := found.resembles(other.title); ok {
			return nil, errorAt(found.line, "unknown column %s: if it is the %s, call it that; if not, rename or remove it", quote(other.title), meant)
		}
		ignored = append(ignored, quote(other.title))
		b.hintAtFormat2(other.title)
	}
	b.noteReadings(found.header)
	if len(ignored) > 0 {
		b.note("ignored columns: %s", some(ignored))
	}
	for above := range rows(found.above, 1, found.sep) {
		if !above.comment && found.fits(above) && b.columns == nil {
			return nil, errorAt(above.line, "this looks like a task, but the header is on line %d: move the header up, or begin this line with #", found.line)
		}
	}
	return others, nil
}

func isNumber(field key) bool {
	return isTime(field) || slices.Contains([]key{keyRate, keyWorkingSet, keyLoad, keySpread}, field)
}

// taskRows returns the rows that are meant as tasks. A row of units goes into the header.
func (b *builder) taskRows(found table) (tasks []row, err error) {
	var commented, totals, short, joined []string
	namesDiffer, again := sync.OnceValue(found.namesDiffer), 0
	for next := range found.body {
		switch {
		case found.isHeaderAgain(b.known, next):
			// The seam of two joined files has nothing to set it apart, and the names go on.
			if last := len(tasks) - 1; last >= 0 && slices.Equal(next.cells, found.cells) && next.line == tasks[last].line+1 && found.fits(tasks[last]) && namesDiffer() {
				joined = append(joined, strconv.Itoa(next.line))
			} else if len(tasks) > 0 {
				again = cmp.Or(again, next.line)
			}
		case next.comment:
			if found.fits(next) {
				commented = append(commented, strconv.Itoa(next.line))
			}
		case next.err != nil:
			return nil, next.err
		case found.isBlank(next):
		case len(tasks) == 0 && found.isUnitRow(next):
			for field, titled := range found.chosen {
				titled.unit = cmp.Or(strings.ToLower(strings.Trim(next.cell(titled.index), "()[]")), titled.unit)
				found.chosen[field] = titled
			}
		case !found.fits(next) && found.isSummary(next):
			totals = append(totals, strconv.Itoa(next.line))
		case again != 0 && slices.ContainsFunc(next.cells, isNumeric):
			return nil, errorAt(again, "a second header, so a second task set: keep one set in a file, or remove this line if they run together")
		case len(tasks) == maxTasks+maxHeaderLine: // room for a footer
			return nil, tooManyTasks(tasks[maxTasks].line)
		default:
			tasks = append(tasks, next)
		}
	}
	tasks = b.withoutFooter(found.header, tasks)
	for _, task := range tasks {
		if err := found.checkWidth(task); err != nil {
			return nil, err
		}
		if len(task.cells) < len(found.cells) && found.cell(len(task.cells)) != "" {
			short = append(short, strconv.Itoa(task.line))
		}
	}
	if len(joined) > 0 {
		b.note("the header is repeated, and the tasks below it were read into the same set: line %s", some(joined))
	}
	if len(commented) > 0 {
		b.note("skipped as comments, though they look like tasks: line %s", some(commented))
	}
	if len(totals) > 0 {
		b.note(skippedSummary, some(totals))
	}
	if len(short) > 0 {
		b.note("rows with fewer cells than the header were read as lacking the last ones: line %s", some(short))
	}
	return tasks, nil
}

// namesDiffer reports whether every task has a name of its own.
func (t table) namesDiffer() bool {
	seen := map[string]bool{"": true}
	for next := range t.body {
		if name := t.read(next, keyName); !next.comment && t.fits(next) {
			if seen[name] {
				return false
			}
			seen[name] = true
		}
	}
	return true
}

// isHeaderAgain reports whether a row heads another table. A comment does so only if the first header is one.
func (h header) isHeaderAgain(known vocabulary, next row) bool {
	if next.comment && (!h.comment || len(next.cells) < len(h.cells)-1 || len(next.cells) > len(h.cells)) || slices.ContainsFunc(next.cells, isNumeric) {
		return false
	}
	if slices.Equal(next.cells, h.cells) {
		return true
	}
	_, complete := known.asHeader(next, h.sep)
	return complete || h.titles != nil && slices.Equal(next.cells, h.titles)
}

func (h header) checkWidth(task row) error {
	width := len(h.filled())
	if h.isNamed {
		width = len(h.cells)
	}
	var remedy string
	switch extra := len(task.cells) > width && strings.Join(task.cells[width:], "") != ""; {
	case extra && h.sep == ",":
		remedy = "write fractions with a point, and put a cell that holds a comma in quotes"
	case extra:
		remedy = "name every column, and put a cell that holds the separator in quotes"
	case len(task.cells) < width && (h.sep.aligned() || !h.fits(task) && len(task.cells) <= h.lastRequired()):
		remedy = "fill every column (with - for none), or begin the line with # if it is no task"
	default:
		return nil
	}
	return errorAt(task.line, "the header has %d columns, but this row has %d: %s", width, len(task.cells), remedy)
}

// isBlank reports whether a full row has text only in columns that go unread.
func (h header) isBlank(candidate row) bool {
	for field := range h.chosen {
		if h.read(candidate, field) != "" {
			return false
		}
	}
	return len(candidate.cells) == len(h.cells) && h.has(keyName)
}

func (h header) lastRequired() int {
	return max(h.chosen[keyWCET].index, cmp.Or(h.chosen[keyPeriod], h.chosen[keyRate]).index)
}

var unitMention = regexp.MustCompile(`(?i)\b(?:nano|micro)-?seconds?\b|(?:\bin +|\bunits? *[:=,;]? *|[(\[])(?:ns|[uµμ]s(?:ec)?|s|seconds)\b`)

// settleUnits finds the unit of bare numbers in columns whose title gives none,
// and reports whether milliseconds are assumed for want of any.
func (b *builder) settleUnits(found header, tasks []row) (assumed bool, err error) {
	var stated, bare []column
	for _, field := range titledKeys() {
		titled := found.chosen[field]
		hasBare := slices.ContainsFunc(tasks, func(task row) bool {
			digits, unit := splitNumber(found.read(task, field))
			return strings.Trim(digits, "0.,") != "" && !isUnitWord(strings.TrimSpace(unit)) && found.read(task, keyUnit) == ""
		})
		switch _, err := ParseUnit(titled.unit); {
		case !isTime(field) && field != keyRate, field == keyPeriod && hertz(titled.unit) != 0, field == keyRate && (titled.unit == "" || isUnitWord(titled.unit)):
		case err == nil && titled.unit != "min":
			stated = append(stated, titled)
		case titled.unit != "" && hasBare && (b.unit == 0 || field == keyRate):
			return false, errorAt(found.line, "the unit of %s is not known: put ns, us, ms or s in its title, or pass --unit", quote(titled.title))
		case hasBare:
			bare = append(bare, titled)
			titled.unit = ""
			found.chosen[field] = titled
		}
	}
	if len(bare) == 0 || b.unit != 0 {
		return false, nil
	}
	if len(stated) == 0 {
		return true, nil
	}
	// A WCET that won over another execution time may share that one's unit instead.
	for _, other := range found.columns {
		if _, err := ParseUnit(other.unit); other.key == keyWCET && bare[0].key == keyWCET && bare[0].remark && err == nil && other.unit != "min" {
			stated = append(stated, other)
		}
	}
	unit, _ := ParseUnit(stated[0].unit)
	for _, other := range stated {
		if own, _ := ParseUnit(other.unit); own != unit {
			return false, errorAt(found.line, "%s has no unit, and the other columns differ in theirs: add one to its title, or pass --unit", quote(bare[0].title))
		}
	}
	for _, titled := range bare {
		titled.unit = stated[0].unit
		found.chosen[titled.key] = titled
		b.note("%s has no unit, and was read as %s like %s; --unit changes that", quote(titled.title), unitName(unit), quote(stated[0].title))
	}
	return false, nil
}

// mentionedUnit finds where a text speaks of another unit than milliseconds.
func mentionedUnit(text string) (line int, unit string) {
	place := unitMention.FindStringIndex(text)
	if place == nil {
		return 0, ""
	}
	return lastLine(text[:place[0]]), strings.TrimLeft(text[place[0]:place[1]], "([")
}

// guardedFormula is a name that a spreadsheet would run, behind the apostrophe that keeps it text.
var guardedFormula = regexp.MustCompile(`^'+[-+=@]`)

func (h header) entries(tasks []row) ([]entry, error) {
	numbers := notation{semicolons: h.sep == ";"}
	for _, task := range tasks {
		for field := range h.chosen {
			if isNumber(field) {
				numbers.observe(h.read(task, field))
			}
		}
	}
	entries := make([]entry, len(tasks))
	for i, task := range tasks {
		var err error
		entries[i], err = h.entry(task, numbers)
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

func (h header) entry(task row, numbers notation) (_ entry, err error) {
	given := entry{line: task.line, values: map[key]value{}}
	rowUnit := strings.ToLower(h.read(task, keyUnit))
	if rowUnit != "" {
		if _, err := ParseUnit(rowUnit); err != nil {
			return given, errorAt(task.line, "%w", err)
		}
	}
	for _, field := range columnKeys() {
		cell := value{text: h.read(task, field), line: task.line, unit: h.chosen[field].unit}
		switch {
		case field == keyName:
			cell.text = strings.ReplaceAll(strings.ReplaceAll(cell.text, "\n", " "), "\t", " ") // a spreadsheet wraps long ones
			if guardedFormula.MatchString(cell.text) {
				cell.text = cell.text[1:]
			}
		case isAbsent(cell.text):
			continue
		case field == keyCommand:
			return given, errorAt(task.line, "a table cannot name a program: write the set as YAML, with command: [./program, argument]")
		case isNumber(field):
			cell.text, err = numbers.plain(cell.text)
			if err != nil {
				return given, errorAt(task.line, "%s %w", field, err)
			}
			if isTime(field) {
				cell.unit = cmp.Or(cell.unit, rowUnit)
			}
		}
		given.values[field] = cell
	}
	return given, nil
}
