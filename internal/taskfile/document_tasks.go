package taskfile

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// maxKeys bounds the different keys of all tasks in a document.
const maxKeys = 200

// item is a task of a document.
type item struct {
	member                // its name, if the tasks are a map
	keys   map[int]member // by column
	extra  []member       // the keys that no table has
}

// entries reads the tasks as the rows of a table, whose header is all their keys.
func (d *document) entries() ([]entry, error) {
	items, titles, err := d.gather()
	if err != nil {
		return nil, err
	}
	all, _ := d.known.asHeader(titles, "")
	tasks := make([]row, len(items))
	for i, task := range items {
		tasks[i] = row{line: task.line, cells: make([]string, len(titles.cells))}
		for index, given := range task.keys {
			tasks[i].cells[index] = cellOf(given.content)
		}
	}
	for _, titled := range all.columns {
		everywhere := len(items) > 1 && !slices.ContainsFunc(items, func(task item) bool { return task.keys[titled.index].content == nil })
		if string(titled.key) != strings.ToLower(titled.title) && (titled.key != "" || isCommon(titled.title) || everywhere) {
			d.foreign = true
		}
	}
	if all.isComplete() {
		if err := d.review(&all, tasks); err != nil {
			return nil, err
		}
	}
	if err := d.passOver(slices.DeleteFunc(slices.Clone(all.columns), func(titled column) bool { return titled.key != "" }), tasks); err != nil {
		return nil, err
	}
	entries := make([]entry, len(items))
	for i, task := range items {
		entries[i], err = d.entry(all, task, tasks[i])
		if err != nil {
			return nil, err
		}
	}
	switch load := all.chosen[keyLoad]; {
	case load.rank == 0 || !d.foreign:
	case !d.isFormat2:
		d.settleLoad(load.title, false, entries)
	default:
		if doubt := d.doubtLoad(false, entries); doubt != "" {
			return nil, errorAt(d.list.Line, "%s %s: remove it, or call it %s if it is the share of its WCET that a job uses", quote(load.title), doubt, unmistakableLoad)
		}
	}
	return entries, nil
}

var timingGroups = wordsOf("timing timings times params parameters sched scheduling rt attributes properties")

// taskMembers returns a task's keys, with those that it groups under a name such as "timing".
func taskMembers(task *yaml.Node) ([]member, error) {
	flat := *task
	if task.Kind == yaml.MappingNode {
		flat.Content = nil
		for pair := range slices.Chunk(task.Content, 2) {
			if group := resolved(pair[1]); group.Kind == yaml.MappingNode && timingGroups[strings.ToLower(pair[0].Value)] {
				pair = group.Content
			}
			flat.Content = append(flat.Content, pair...)
		}
	}
	return membersOf(&flat, taskKeys())
}

func (d *document) gather() (items []item, titles row, err error) {
	if d.list.Kind != yaml.SequenceNode && !d.isTaskList(d.list) {
		return nil, titles, errorAt(d.list.Line, "tasks must be a list: begin each with a dash, like - {name: sensor, wcet: 2ms, period: 5ms}")
	}
	titles.line = d.list.Line
	columns := map[string]int{}
	for _, next := range itemsOf(d.list) {
		if len(items) == maxTasks {
			return nil, titles, tooManyTasks(next.line)
		}
		members, err := taskMembers(next.content)
		if err != nil {
			return nil, titles, err
		}
		if err := checkTieIsWhole(members); err != nil && d.isFormat2 {
			return nil, titles, err
		}
		task := item{member: next, keys: map[int]member{}}
		for _, given := range members {
			if err := checkTaskKey(given); err != nil && d.isFormat2 {
				return nil, titles, err
			}
			if d.isExtra(given.key(), members) {
				task.extra = append(task.extra, given)
				continue
			}
			if _, seen := columns[given.name]; !seen {
				if len(columns) == maxKeys {
					return nil, titles, errorAt(given.line, "more different keys than the limit of %d: remove those that are not read", maxKeys)
				}
				columns[given.name], titles.cells = len(columns), append(titles.cells, given.name)
			}
			task.keys[columns[given.name]] = given
		}
		items = append(items, task)
	}
	return items, titles, nil
}

// isExtra reports whether a task's key is one that no table has.
func (d *document) isExtra(field key, task []member) bool {
	has := func(wanted key) bool {
		return slices.ContainsFunc(task, func(given member) bool { return given.key() == wanted })
	}
	switch field {
	case keyProgram, keyNth, keyAfter, keyCPUs:
		return d.isFormat2
	case keyThread: // without a program, it is what a table means by it: a name
		return has(keyCommand) || has(keyName) || d.isFormat2 && has(keyProgram)
	}
	return field == keyReleases || slices.Contains(programKeys(), field)
}

// entry reads one task. Each may have its own spellings.
func (d *document) entry(all header, task item, cells row) (given entry, err error) {
	own := header{row: row{line: task.line}}
	for _, index := range slices.Sorted(maps.Keys(task.keys)) {
		own.columns = append(own.columns, all.columns[index])
	}
	own.choose()
	others, err := own.unread()
	if err != nil {
		return given, err
	}
	for _, other := range others {
		if err := d.passOverKey(own, other, task); err != nil {
			return given, err
		}
		d.passOverRival(own, other, []row{cells})
	}
	d.noteReadings(own)
	d.hintAtFormat2(own.chosen[keyName].title)
	unit := cmp.Or(strings.ToLower(own.read(cells, keyUnit)), d.fileUnit)
	if unit == "" {
		if _, err := d.settleUnits(own, []row{cells}); err != nil {
			return given, err
		}
	} else if _, err := ParseUnit(unit); err != nil {
		return given, errorAt(task.line, "%w", err)
	}
	given = entry{line: task.line, values: map[key]value{keyName: {text: strings.TrimSpace(task.name)}}}
	for _, field := range titledKeys() {
		if titled := own.chosen[field]; titled.key != "" {
			written, err := yamlValue(field, task.keys[titled.index].content)
			if err != nil {
				return given, err
			}
			written.unit = titled.unit
			if isTime(field) {
				written.unit = cmp.Or(titled.unit, unit)
			}
			if field != keyName || task.name == "" || titled.rank == 0 {
				given.values[field] = written
			}
		}
	}
	for _, setting := range task.extra {
		written, err := yamlValue(setting.key(), setting.content)
		if err != nil {
			return given, err
		}
		if period := given.values[keyPeriod]; setting.key() == keyReleases && hertz(period.unit) == 0 {
			written.unit = cmp.Or(period.unit, unit)
		}
		given.values[setting.key()] = written
	}
	keepBlanks(given, task.extra)
	return given, nil
}

// keepBlanks takes a named program's thread as it is quoted: the kernel cuts a name short anywhere, after a blank too.
func keepBlanks(given entry, extra []member) {
	for _, setting := range extra {
		if thread := given.values[keyThread]; setting.key() == keyThread && !thread.isEmpty() && !given.values[keyProgram].isEmpty() {
			thread.text = setting.content.Value
			given.values[keyThread] = thread
		}
	}
}

// passOverKey refuses a key that may be a slip, and in format 2 any.
func (d *document) passOverKey(own header, other column, task item) error {
	unknown := task.keys[other.index]
	if d.isFormat2 && own.has(other.key) {
		return errorAt(unknown.line, "both %s and %s give the %s, and format 2 leaves nothing out: keep one", quote(own.chosen[other.key].title), quote(other.title), other.key)
	}
	if d.isFormat2 {
		return refuseKey(unknown, d.known.slipFor(other.title), format2TaskKeys())
	}
	d.ignore(unknown)
	if other.key != "" {
		return nil
	}
	meant, seen := d.slips[other.title]
	if !seen {
		meant = d.known.slipFor(other.title)
		d.slips[other.title] = meant
	}
	if meant == noSlip {
		return nil
	}
	// A program is this package's own, whatever else its file says.
	if meant != "" && !own.has(meant) && !slices.Contains(programKeys(), meant) || own.has(keyCommand) {
		return unknownKey(unknown, meant, taskKeys())
	}
	if d.unknown == nil {
		d.unknown = unknownKey(unknown, meant, taskKeys())
	}
	return nil
}

// noSlip stands for a name that is not read, but is known from other tools.
const noSlip key = "-"

// slipFor returns the key that has a name much like the title, or "".
func (v vocabulary) slipFor(title string) key {
	if isCommon(title) {
		return noSlip
	}
	if meant, slip := closest(bareTitle(title), append(taskKeys(), "priority")); slip {
		return meant
	}
	if meant, slip := (header{}).resembles(title); slip {
		return meant
	}
	var names []string
	for _, field := range []key{keyWCET, keyPeriod, keyRate, keyDeadline, keyOffset} {
		names = append(names, strings.Fields(strings.Join(spellings(field), " "))...)
	}
	meant, _ := closest(bareTitle(title), slices.DeleteFunc(names, func(name string) bool { return len(name) < len("phase") }))
	return v[meant].key
}
