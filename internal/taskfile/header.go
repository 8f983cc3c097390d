package taskfile

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// header is the row that names a table's columns, or the keys of a list of tasks.
type header struct {
	row
	sep     separator
	columns []column
	chosen  map[key]column
	isNamed bool     // by --columns
	titles  []string // the file's own, where --columns replaces them
}

// asHeader reports whether a row names both a WCET and a period.
func (v vocabulary) asHeader(candidate row, sep separator) (header, bool) {
	head := header{row: candidate, sep: sep}
	for i, title := range candidate.cells {
		found := v.classify(title)
		found.index, found.title = i, title
		head.columns = append(head.columns, found)
	}
	head.choose()
	return head, candidate.err == nil && head.isComplete()
}

// choose picks the best column for each key.
func (h *header) choose() {
	h.chosen = map[key]column{}
	for _, found := range h.columns {
		if best, taken := h.chosen[found.key]; found.key != "" && (!taken || found.rank < best.rank) {
			h.chosen[found.key] = found
		}
	}
	// A guess must not contradict what is certain.
	if period, rate := h.chosen[keyPeriod], h.chosen[keyRate]; period.key != "" && rate.guess {
		delete(h.chosen, keyRate)
	} else if rate.key != "" && period.guess {
		delete(h.chosen, keyPeriod)
	}
}

func (h header) has(field key) bool { return h.chosen[field].key != "" }

func (h header) isComplete() bool { return h.has(keyWCET) && (h.has(keyPeriod) || h.has(keyRate)) }

// isOwn reports whether every title is a key, spelt as this package writes it.
func (h header) isOwn() bool {
	return !slices.ContainsFunc(h.columns, func(titled column) bool { return titled.title != string(titled.key) })
}

func (h header) read(of row, field key) string {
	if !h.has(field) {
		return ""
	}
	return of.cell(h.chosen[field].index)
}

// timing returns the cells that every task has: its WCET, and its period or rate.
func (h header) timing(of row) (wcet, period string) {
	return h.read(of, keyWCET), cmp.Or(h.read(of, keyPeriod), h.read(of, keyRate))
}

// fits reports whether a row has numbers where a task has them.
func (h header) fits(candidate row) bool {
	wcet, period := h.timing(candidate)
	return isNumeric(wcet) && isNumeric(period)
}

// review settles, by the values under them, the titles that can mean several things.
func (b *builder) review(h *header, tasks []row) error {
	for i, titled := range h.columns {
		if titled.guess && !holdsTimes(titled, tasks) {
			h.columns[i].key = ""
			h.choose()
			if !h.isComplete() {
				h.columns[i] = titled // its values will say what is wrong
			}
		}
	}
	h.choose()
	if err := b.findMaximum(h, tasks); err != nil {
		return err
	}
	// Textbooks write r for a release, and R for a response time, which is never below the WCET.
	if offset, wcet := h.chosen[keyOffset], h.chosen[keyWCET]; slices.Contains([]string{"r", "ri"}, bareTitle(offset.title)) &&
		(offset.title[0] == 'R' || wcet.title == strings.ToLower(wcet.title)) && neverBelow(offset, wcet, tasks) {
		h.columns[offset.index].key = ""
		h.choose()
		b.note("%s was taken for a response time, and left out: if it is the first release, call it offset", quote(offset.title))
	}
	return nil
}

// bareTitle is a title without its unit, its blanks and its signs.
func bareTitle(title string) string {
	words, _ := cutUnit(titleWords(title))
	return strings.Join(words, "")
}

// holdsTimes goes by most cells, so that one slip is an error and not a column lost.
func holdsTimes(titled column, tasks []row) bool {
	balance := 0
	for _, task := range tasks {
		switch cell := task.cell(titled.index); {
		case isQuantity(cell):
			balance++
		case !isAbsent(cell):
			balance--
		}
	}
	return balance > 0
}

// neverBelow reports whether no time in one column is less than that in another.
func neverBelow(upper, lower column, tasks []row) bool {
	read := func(task row, titled, other column) (time.Duration, error) {
		unit, _ := ParseUnit(cmp.Or(titled.unit, other.unit))
		text, _ := notation{point: true}.plain(task.cell(titled.index))
		return ParseDuration(text, unit)
	}
	return !slices.ContainsFunc(tasks, func(task row) bool {
		high, highErr := read(task, upper, lower)
		low, lowErr := read(task, lower, upper)
		return highErr == nil && lowErr == nil && high < low
	})
}

var spreadWords = wordsOf("min minimum best std stddev stdev sd dev")

// findMaximum looks for a column such as "Max" beside an execution time, which is then only a mean.
func (b *builder) findMaximum(h *header, tasks []row) error {
	mean := h.chosen[keyWCET]
	if mean.rank < rankExecution {
		return nil
	}
	for _, other := range h.columns {
		words, unit := cutUnit(titleWords(other.title))
		other.unit = cmp.Or(unit, mean.unit)
		bare := worstWords.anyOf(words) && !slices.ContainsFunc(words, func(word string) bool { return !worstWords[word] && !measureWords[word] })
		// One whose title was not understood may still be the true WCET, unless it counts something else.
		obscure := other.key == keyWCET && other.index != mean.index && !countWords.anyOf(words) && !meanWords.anyOf(words)
		if other.key != "" && !obscure || !bare && !slices.Contains(words, "wcet") || !holdsTimes(other, tasks) || !neverBelow(other, mean, tasks) {
			continue
		}
		apart := other.index < mean.index || slices.ContainsFunc(h.columns[mean.index+1:other.index], func(between column) bool {
			words := titleWords(between.title)
			return !meanWords.anyOf(words) && !spreadWords.anyOf(words)
		})
		if apart || !bare {
			return errorAt(h.line, "both %s and %s could be the wcet: call the one that is the worst case wcet", quote(mean.title), quote(other.title))
		}
		other.key, other.rank, other.remark = keyWCET, rankMaximum, true
		h.columns[other.index] = other
		h.choose()
		return nil
	}
	return nil
}

// unread returns the columns that go unread. It refuses two that could equally be one thing.
func (h header) unread() (others []column, err error) {
	for _, other := range h.columns {
		best := h.chosen[other.key]
		if other.title == "" || best.key != "" && other.index == best.index {
			continue
		}
		if best.key != "" && other.key != keyName && other.rank == best.rank && (!other.guess || other.key != keyOffset) {
			return nil, errorAt(h.line, "both %s and %s could be the %s: rename the one that is not", quote(best.title), quote(other.title), other.key)
		}
		others = append(others, other)
	}
	return others, nil
}

// resembles returns the key that a task lacks and that an unread title may be meant for.
func (h header) resembles(title string) (key, bool) {
	words := titleWords(title)
	if slices.ContainsFunc(words, func(word string) bool { return otherWords[word] && !strings.HasPrefix(word, "abs") }) {
		return "", false
	}
	for _, word := range words {
		if meant, ok := closest(word, []key{keyDeadline, keyOffset, keyWorkload}); ok && !h.has(meant) {
			return meant, true
		}
	}
	return "", false
}

// noteReadings says how the titles were read that left room for doubt.
func (b *builder) noteReadings(h header) {
	for _, field := range []key{keyWCET, keyPeriod, keyRate, keyDeadline, keyOffset} {
		switch titled := h.chosen[field]; {
		case titled.rank >= rankMean:
			b.note("%s was read as the wcet, but is no worst case: a job that takes longer can miss its deadline", quote(titled.title))
		case titled.guess || titled.remark:
			b.note("%s was read as the %s", quote(titled.title), field)
		}
	}
}
