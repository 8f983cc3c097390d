package taskfile

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// Formats lists what Encode writes.
func Formats() []Format { return []Format{CSV, YAML, RTApp, SimSo} }

// Encode writes a task set for a file in the folder dir. The notes tell what
// the format could not hold. YAML is of format 2 only if the set needs that.
// Every error wraps planner.ErrInvalid.
func Encode(file File, format Format, dir string) (data []byte, notes []string, err error) {
	if file.CPUs > maxCPUs && (format == YAML || format == SimSo) {
		return nil, nil, fmt.Errorf("%w: %d CPUs are more than the limit of %d: give fewer", planner.ErrInvalid, file.CPUs, maxCPUs)
	}
	out := &encoder{File: file, dir: dir}
	switch format {
	case CSV:
		out.table()
	case YAML:
		err = out.yaml()
	case RTApp:
		err = out.rtApp()
	case SimSo:
		err = out.simSo()
	default:
		err = fmt.Errorf("unknown format %s: use one of %s", quote(string(format)), join(Formats()))
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", planner.ErrInvalid, err)
	}
	if file.Policy != "" && format != YAML {
		out.notes = append(out.notes, "the policy is left out, since only YAML can name one")
	}
	if len(file.Chains) > 0 && format != YAML {
		out.notes = append(out.notes, "the chains are left out, since only YAML can name them")
	}
	return []byte(out.text.String()), append(out.notes, out.lost.notes()...), nil
}

type encoder struct {
	File
	dir   string
	text  strings.Builder
	notes []string
	lost  remarks
}

// properties returns what a task sets, as a file spells it.
func (e *encoder) properties(task fnedf.Task) map[key]value {
	set := map[key]value{}
	put := func(field key, given bool, text string) {
		if given {
			set[field] = value{text: text}
		}
	}
	put(keyName, true, task.Name)
	put(keyWCET, true, formatTime(task.WCET))
	put(keyPeriod, true, formatTime(task.Period))
	put(keyDeadline, task.Deadline != 0, formatTime(task.Deadline))
	put(keyOffset, task.Offset != 0, formatTime(task.Offset))
	put(keyBlocking, task.Blocking != 0, formatTime(task.Blocking))
	put(keyCPUs, task.CPUs.Len() > 0, task.CPUs.String())
	put(keyOverrun, task.Overrun != "", string(task.Overrun))
	if task.After != nil {
		set[keyAfter] = value{list: *task.After}
	}
	maps.Copy(set, sporadicProperties(task.Sporadic))
	switch work := task.Work.(type) {
	case workloads.Synthetic:
		put(keyWorkload, work.Kernel != "", string(work.Kernel))
		put(keyWorkingSet, work.WorkingSet != 0, formatSize(work.WorkingSet))
		put(keyLoad, work.Load != 0, strconv.FormatFloat(work.Load, 'g', -1, 64))
		put(keySpread, work.Spread != 0, strconv.FormatFloat(work.Spread, 'g', -1, 64))
		put(keyDistribution, work.Distribution != "", string(work.Distribution))
	case workloads.Program:
		maps.Copy(set, e.programProperties(work))
	}
	return set
}

// lose notes whichever of the given keys a task sets, and all that only YAML can hold.
func (e *encoder) lose(task fnedf.Task, format Format, fields ...key) {
	set := e.properties(task)
	for _, field := range []key{keyProgram, keyCommand, keyPID} {
		if !set[field].isEmpty() {
			e.lost.add(task.Name, "%s is left out, since only YAML can name a program", field)
		}
	}
	for _, field := range slices.Concat(fields, programKeys(), []key{keyNth, keyBlocking, keyAfter, keyCPUs}) {
		if !set[field].isEmpty() {
			e.lost.add(task.Name, "%s is left out, since %s has no place for it", field, format)
		}
	}
}

func (e *encoder) table() {
	if e.CPUs != 0 || e.Duration != 0 {
		e.notes = append(e.notes, "the number of CPUs and the duration are left out, since a table has no place for them")
	}
	var all []map[key]value
	for _, task := range e.Tasks {
		e.lose(task, CSV, keyReleases)
		all = append(all, e.properties(task))
	}
	columns := slices.DeleteFunc(columnKeys(), func(field key) bool {
		return !slices.ContainsFunc(all, func(set map[key]value) bool { return set[field].text != "" })
	})
	titles := slices.Clone(columns)
	if load := slices.Index(titles, keyLoad); load >= 0 && !slices.ContainsFunc(e.Tasks, func(task fnedf.Task) bool {
		return !isUtilisation(e.properties(task)[keyLoad].text, task)
	}) {
		titles[load] = unmistakableLoad
	}
	e.text.WriteString(strings.ReplaceAll(join(titles), " ", "") + "\n")
	for _, set := range all {
		cells := make([]string, len(columns))
		for i, field := range columns {
			cells[i] = csvCell(set[field].text)
		}
		e.text.WriteString(strings.Join(cells, ",") + "\n")
	}
}

var formula = regexp.MustCompile(`^'*[-+=@]`)

// csvCell keeps text from being taken for a formula, a comment or several cells.
func csvCell(text string) string {
	if formula.MatchString(text) {
		text = "'" + text
	}
	if _, comment := cutComment(text, ","); comment || strings.ContainsAny(text, `",;|`) {
		return `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	return text
}
