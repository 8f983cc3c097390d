package taskfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/workloads"
)

// key names a property of a task, as YAML spells it.
type key string

const (
	keyName         key = "name"
	keyWCET         key = "wcet"
	keyPeriod       key = "period"
	keyRate         key = "rate"
	keyDeadline     key = "deadline"
	keyOffset       key = "offset"
	keyWorkload     key = "workload"
	keyWorkingSet   key = "working_set"
	keyLoad         key = "load"
	keySpread       key = "spread"
	keyDistribution key = "distribution"
	keyOverrun      key = "overrun"
	keyCommand      key = "command"
)

// columnKeys are those that a table may have.
func columnKeys() []key {
	return []key{
		keyName, keyWCET, keyPeriod, keyRate, keyDeadline, keyOffset, keyMaxPeriod, keyWorkload,
		keyWorkingSet, keyLoad, keySpread, keyDistribution, keyOverrun, keyCommand,
	}
}

// titledKeys are those whose title may give a unit.
func titledKeys() []key { return append(columnKeys(), keyBlocking) }

// taskKeys are those of format 1.
func taskKeys() []key { return slices.Concat(columnKeys(), programKeys(), []key{keyReleases}) }

// value is a property as its file wrote it.
type value struct {
	text string
	line int
	unit string // of a bare number, where the file says; in lower case

	list  []string // in place of text
	pairs map[string]string
}

func (v value) isEmpty() bool { return v.text == "" && len(v.list) == 0 && len(v.pairs) == 0 }

// entry is a task as its file wrote it. Every format is read into entries, so
// all of them share one set of rules.
type entry struct {
	line   int
	values map[key]value
}

func (e entry) word(field key) string { return strings.ToLower(e.values[field].text) }

// builder gathers a file's tasks.
type builder struct {
	File
	known vocabulary
	unit  time.Duration  // of bare numbers, if the user said
	names map[string]int // the line of each task so far

	columns []string // of a table, if the user said

	programs     map[string]*namedProgram
	programNames []string // in the file's order

	perTask     remarks
	rivals      map[string]key  // the time of which each unread title is a second value
	barePeriods []time.Duration // those that were read in an assumed unit
	shortened   []string        // the tasks whose deadline was beyond their period
}

func (b *builder) add(given entry) error {
	if len(b.Tasks) == maxTasks {
		return tooManyTasks(given.line)
	}
	task := fnedf.Task{Name: cmp.Or(given.values[keyName].text, fmt.Sprintf("task%d", len(b.Tasks)+1))}
	if err := b.checkName(task.Name); err != nil {
		return errorAt(given.line, "%w", err)
	}
	if after := given.values[keyAfter].list; len(after) > 0 {
		task.After = &after
	}
	err := b.setTimes(&task, given)
	if err == nil && task.After == nil { // otherwise its period is known only once all tasks are
		err = b.settleTimes(&task)
	}
	if err == nil {
		err = b.setReleases(&task, given)
	}
	if err == nil {
		err = setTie(&task, given.values[keyCPUs])
	}
	if err == nil {
		err = b.setWork(&task, given)
	}
	if err != nil {
		return inTask(task.Name, given.line, err)
	}
	if given.values[keyPeriod].isBare() {
		b.barePeriods = append(b.barePeriods, task.Period)
	}
	if work, ok := task.Work.(workloads.Synthetic); ok && work.Load > 0 && isUtilisation(given.values[keyLoad].text, task) {
		b.perTask.add(task.Name, "load is read as the share of its WCET that a job uses; if it means utilisation, rename or remove it")
	}
	b.names[task.Name] = given.line
	b.Tasks, b.Lines = append(b.Tasks, task), append(b.Lines, given.line)
	return nil
}

func inTask(name string, line int, err error) error { return within("task", name, line, err) }

// within names a task or a program in an error, and its line if the error has none.
func within(kind, name string, line int, err error) error {
	if located, ok := errors.AsType[*inputError](err); ok {
		line, err = located.line, located.cause
	}
	return errorAt(line, "%s %s: %w", kind, quote(name), err)
}

func tooManyTasks(line int) error {
	return errorAt(line, "more tasks than the limit of %d: split the set", maxTasks)
}

func (b *builder) checkName(name string) error {
	if first, taken := b.names[name]; taken {
		return fmt.Errorf("the name %s is taken by the task on line %d: give each task its own", quote(name), first)
	}
	return checkSpelling(name)
}

func checkSpelling(name string) error {
	if utf8.RuneCountInString(name) > maxName {
		return fmt.Errorf("the name %s is longer than the limit of %d characters: shorten it", quote(name), maxName)
	}
	if strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("the name %s holds a control character: remove it", quote(name))
	}
	return nil
}

func (b *builder) setTimes(task *fnedf.Task, given entry) error {
	var fromRate time.Duration
	for _, field := range []struct {
		key  key
		into *time.Duration
	}{
		{keyWCET, &task.WCET}, {keyPeriod, &task.Period}, {keyRate, &fromRate},
		{keyDeadline, &task.Deadline}, {keyOffset, &task.Offset}, {keyBlocking, &task.Blocking},
	} {
		written := given.values[field.key]
		if written.text == "" {
			continue
		}
		span, err := b.readTime(field.key, written)
		switch {
		case err != nil:
			return errorAt(written.line, "%s %w", field.key, err)
		case span > maxTime && written.isBare() && b.unit == 0:
			return errorAt(written.line, "%s %s is beyond the limit of %g hours, and implausible in ms: if the numbers are nanoseconds, pass --unit ns", field.key, quote(written.text), maxTime.Hours())
		case span > maxTime:
			return errorAt(written.line, "%s %s is beyond the limit of %g hours: check --unit", field.key, quote(written.text), maxTime.Hours())
		case span == 0 && field.key == keyDeadline:
			return errorAt(written.line, "the deadline is zero: leave it out to make it the period")
		case span == 0 && field.key != keyOffset && field.key != keyBlocking:
			return errorAt(written.line, "the %s is zero: give a time above zero, or remove the task", field.key)
		}
		*field.into = span
	}
	task.Period = cmp.Or(task.Period, fromRate)
	// Tables that give both round one of them.
	if fromRate != 0 && (fromRate-task.Period).Abs() > task.Period/50 {
		return fmt.Errorf("the rate means a period of %s, not %s: correct or remove one of them", formatTime(fromRate), formatTime(task.Period))
	}
	return nil
}

// settleTimes checks a task's times against its period, and drops a deadline that is no shorter.
func (b *builder) settleTimes(task *fnedf.Task) error {
	if task.Deadline > task.Period {
		b.shortened = append(b.shortened, quote(task.Name))
	}
	if task.Deadline >= task.Period {
		task.Deadline = 0
	}
	return checkTimes(*task)
}

func checkTimes(task fnedf.Task) error {
	wcet, period, deadline := formatTime(task.WCET), formatTime(task.Period), formatTime(task.Deadline)
	window := min(cmp.Or(task.Deadline, task.Period), task.Period)
	switch {
	case task.WCET == 0:
		return errors.New("no wcet: give the most CPU time that a job needs, like 2ms")
	case task.Period == 0:
		return errors.New("no period: give the time between releases, like 10ms")
	case task.WCET > task.Period:
		return fmt.Errorf("WCET %s is above the period %s, and a job runs on one CPU at a time: check the units, or split the task", wcet, period)
	case task.Deadline != 0 && task.WCET > task.Deadline:
		return fmt.Errorf("WCET %s is above the deadline %s, so no job can meet it: check the units, or lengthen the deadline", wcet, deadline)
	case task.WCET+task.Blocking > window:
		return fmt.Errorf("WCET %s and blocking %s do not fit into the %s that a job has: check the units, or shorten one of them", wcet, formatTime(task.Blocking), formatTime(window))
	}
	return nil
}

// readTime reads a time, or the period that a rate stands for.
func (b *builder) readTime(field key, written value) (time.Duration, error) {
	_, suffix, isNumber := splitQuantity(written.text)
	unit := cmp.Or(suffix, written.unit)
	fileUnit, unitErr := ParseUnit(unit)
	switch {
	case field == keyRate && unitErr != nil, field == keyPeriod && hertz(unit) != 0:
		if isNumber && unit == "" {
			b.note("rates without a unit were read as Hz")
		}
		period, exact, err := parseRate(written.text, cmp.Or(hertz(unit), 1))
		if err == nil && !exact {
			b.note("the periods of some rates were rounded to the nanosecond")
		}
		return period, err
	case suffix == "m":
		return 0, fmt.Errorf("%s is ambiguous: write ms or min", quote(written.text))
	case isNumber && unit == "":
		span, err := ParseDuration(written.text, b.unit)
		if span != 0 && b.unit == 0 {
			b.note("numbers without a unit were read as ms; --unit changes that")
		} else if span != 0 {
			b.note("numbers without a unit were read as %s", unitName(b.unit))
		}
		return span, err
	}
	return ParseDuration(written.text, fileUnit)
}

func (b *builder) setWork(task *fnedf.Task, given entry) error {
	task.Overrun = workloads.Overrun(given.word(keyOverrun))
	if !slices.Contains([]workloads.Overrun{"", workloads.Drop, workloads.Continue}, task.Overrun) {
		return errorAt(given.values[keyOverrun].line, "unknown overrun %s: use drop or continue", quote(string(task.Overrun)))
	}
	if given.values[keyCommand].isEmpty() && given.values[keyProgram].isEmpty() {
		for _, field := range append(programKeys(), keyNth) {
			if written := given.values[field]; !written.isEmpty() {
				return errorAt(written.line, "only a program has the key %s: add a command, name a program (in format 2), or remove it", field)
			}
		}
		work, err := synthetic(given)
		if work != (workloads.Synthetic{}) {
			task.Work = work
		}
		return err
	}
	for _, field := range []key{keyWorkload, keyWorkingSet, keyLoad, keySpread, keyDistribution} {
		if given.word(field) != "" {
			return errorAt(given.values[field].line, "%s is for synthetic work, not for a program: remove one of them", field)
		}
	}
	if task.Overrun == workloads.Drop {
		return errorAt(given.values[keyOverrun].line, "nothing can make a program drop a job: use overrun: continue, or leave it out")
	}
	program, err := b.program(given)
	task.Work = program
	return err
}

func synthetic(given entry) (work workloads.Synthetic, err error) {
	work.Kernel = workloads.Kernel(strings.ToLower(given.values[keyWorkload].text))
	work.Distribution = workloads.Distribution(strings.ToLower(given.values[keyDistribution].text))
	if size := given.values[keyWorkingSet]; size.text != "" {
		work.WorkingSet, err = parseSize(size.text)
		if err != nil {
			return work, errorAt(size.line, "working_set %w", err)
		}
	}
	if load := given.values[keyLoad]; load.text != "" {
		work.Load, err = parseShare(load.text)
		if err != nil {
			return work, errorAt(load.line, "load %w", err)
		}
		if work.Load == 0 {
			return work, errorAt(load.line, "the load is zero: give a share of the WCET above 0, or leave it out")
		}
	}
	if spread := given.values[keySpread]; spread.text != "" {
		work.Spread, err = parseShare(spread.text)
		if err != nil {
			return work, errorAt(spread.line, "spread %w", err)
		}
	}
	return work, work.Validate()
}
