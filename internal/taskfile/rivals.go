package taskfile

import (
	"slices"
	"strings"
)

// levelWords tell apart the times that a task has in several modes, or at several levels of criticality.
var levelWords = wordsOf("hi high h lo low l crit critical criticality level mode degraded overload")

// rivalFor returns the time of which an unread title gives a second value, or "".
func (v vocabulary) rivalFor(title string) key {
	if len(title) > maxName || constraintOf(title) != "" || strings.Contains(title, "%") {
		return ""
	}
	titled, _ := cutUnit(titleWords(title))
	var words []string
	for _, word := range titled {
		if stem := withoutNumber(word); stem != "" && !levelWords[stem] {
			words = append(words, stem)
		}
	}
	found := v.lookUp(words)
	// A vague name such as P or cost may mean something else, unless a level marks it as one of a pair.
	isPlain := found.rank == 0 || found.key == keyWCET && found.rank <= rankExecution || !slices.Equal(words, titled)
	switch {
	case otherWords.anyOf(words), countWords.anyOf(words):
		return ""
	case slices.Contains(words, string(keyWCET)):
		return keyWCET
	case isPlain && !found.guess:
		return keyed(found, keyWCET, keyPeriod, keyDeadline).key
	}
	return ""
}

func withoutNumber(word string) string { return strings.TrimRight(word, "0123456789") }

// passOverRival records an unread column that asks more of some task than the one that was read.
func (b *builder) passOverRival(h header, other column, tasks []row) {
	// A document asks again for each of its tasks.
	field, seen := b.rivals[other.title]
	if !seen {
		field = b.known.rivalFor(other.title)
		b.rivals[other.title] = field
	}
	if field == "" {
		return
	}
	read := h.chosen[field]
	if field == keyDeadline && read.key == "" {
		read = h.chosen[keyPeriod]
	}
	other.unit = unitOfTitle(other.title)
	if _, err := ParseUnit(other.unit); read.key == "" || other.unit != "" && err != nil {
		return
	}
	given := slices.DeleteFunc(slices.Clone(tasks), func(task row) bool { return zero.MatchString(task.cell(other.index)) })
	switch {
	case field == keyWCET && !neverBelow(read, other, given):
		b.omit("a longer WCET", other.title)
	case field != keyWCET && !neverBelow(other, read, given):
		b.omit("a shorter "+string(field), other.title)
	}
}
