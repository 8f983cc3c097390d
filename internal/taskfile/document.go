package taskfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/planner"
)

// The keys at the top of a YAML file.
const (
	keyFormat   key = "format"
	keyCPUs     key = "cpus"
	keyDuration key = "duration"
	keyPolicy   key = "policy"
	keyTasks    key = "tasks"
)

var (
	cpuCounts = wordsOf("cpus cores processors numcpus numcores numprocessors ncpus ncores nprocessors cpucount corecount processorcount " +
		"numberofcpus numberofcores numberofprocessors")
	// commonSections are what other tools have beside their tasks.
	commonSections = wordsOf("name title id description comment version schema author metadata meta algo algorithm algorithms scheduler scheduling " +
		"horizon hyperperiod simulation sim simtime utilization utilisation seed platform system")
)

// document reads YAML or JSON: this package's own layout, or one that somebody made up.
type document struct {
	*builder
	isFormat2 bool // in which no key goes unread

	list     *yaml.Node
	listName string
	settings map[key]*yaml.Node
	fileUnit string // of bare numbers, if the file says

	// foreign is set by any name that is understood, but is not this package's
	// own. Only then is an unknown key more likely another tool's than a slip.
	foreign bool
	isJSON  bool  // which is seldom typed, and so seldom mistyped
	unknown error // about the first such key
	ignored []member
	slips   map[string]key // what each unknown key of a task may be meant for
}

func (b *builder) readDocument(root *yaml.Node, isJSON bool) error {
	if _, err := countValues(root, 0, 0); err != nil {
		return err
	}
	d := &document{builder: b, isJSON: isJSON, slips: map[string]key{}, settings: map[key]*yaml.Node{}}
	if err := d.readAll(root); err != nil {
		return d.withFormat2Hint(err)
	}
	return nil
}

func (d *document) readAll(root *yaml.Node) error {
	if err := d.readRoot(root); err != nil {
		return err
	}
	if d.isFormat2 && len(d.ignored) > 0 {
		return refuseKey(d.ignored[0], "", d.topKeys())
	}
	if d.list == nil {
		return cmp.Or(d.unknown, errorAt(root.Line, "no tasks: add a list like tasks: [{name: sensor, wcet: 2ms, period: 5ms}]"))
	}
	tasks, err := d.entries()
	if err != nil {
		return err
	}
	if d.unknown != nil && !d.foreign && !d.isJSON {
		return d.unknown
	}
	if err := d.readSettings(); err != nil {
		return err
	}
	if err := d.readPrograms(d.settings[keyPrograms]); err != nil {
		return err
	}
	d.noteIgnored()
	for _, task := range tasks {
		if err := d.add(task); err != nil {
			return err
		}
	}
	if err := d.linkTasks(); err != nil {
		return err
	}
	if err := d.readChains(d.settings[keyChains]); err != nil {
		return err
	}
	return d.checkProgramsUsed()
}

func (d *document) noteIgnored() {
	var names []string
	for _, unread := range d.ignored {
		names = append(names, quote(unread.name))
		d.hintAtFormat2(unread.name)
	}
	if len(names) > 0 {
		d.note("ignored keys: %s", some(names))
	}
}

func (d *document) readRoot(root *yaml.Node) error {
	if root.Kind == yaml.SequenceNode {
		if err := d.search(root, "", false); err != nil || d.list != nil {
			return err
		}
		d.list = root
		return nil
	}
	members, err := membersOf(root, d.topKeys())
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(members, func(m member) bool { return m.key() == keyTasks }) && d.isTaskList(root) {
		d.list = root
		return nil
	}
	if err := d.readFormat(members); err != nil {
		return err
	}
	aliased := map[*yaml.Node]bool{}
	addAliased(aliased, root)
	for i, next := range members {
		meant, slip := closest(next.name, d.topKeys())
		isTemplate := aliased[next.content] || next.content.Anchor != "" && !d.isFormat2
		switch {
		case d.isFormat2 && d.settings[next.key()] != nil:
			err = errorAt(next.line, "%s is given on line %d too, under another name: keep one", next.key(), d.settings[next.key()].Line)
		case next.key() == keyTasks:
			err = d.setList(next.content, next.name)
		case slices.Contains(d.topKeys(), next.key()):
			d.settings[next.key()] = next.content
		case slip && (next.key() != "task" || !d.isTaskList(next.content)):
			err = unknownKey(next, meant, d.topKeys())
		case i > 0 && members[i-1].content == d.list && d.hasSlippedOut(next):
			err = errorAt(next.line, "%s stands outside the tasks: indent it like the other keys of its task, or give it to each", quote(next.name))
		case isTemplate && !d.isTaskList(next.content): // it is there to be merged into tasks
		default:
			err = d.readSection(next, true)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readSection reads a key that is none of this package's. Its settings count if it speaks for the whole file.
func (d *document) readSection(section member, forAll bool) error {
	name, content := bareTitle(section.name), section.content
	count, _ := wholeNumber(content.Value)
	switch titled := d.known.classify(section.name); {
	case titled.key == keyUnit && content.Kind == yaml.ScalarNode && (isUnitWord(content.Value) || strings.HasPrefix(name, "time")):
		d.foreign = true
		return d.setUnit(content)
	case forAll && cpuCounts[name] && (content.Tag == "!!int" || count > 0) && d.settings[keyCPUs] == nil:
		d.foreign, d.settings[keyCPUs] = true, content
		return nil
	case forAll && (titled.key == keyDeadline || titled.key == keyOffset) && !titled.guess && content.Kind == yaml.ScalarNode:
		d.passOverTime(section, titled.key)
		return nil
	}
	before := d.list
	if err := d.search(content, section.name, forAll); err != nil {
		return err
	}
	if d.list != before {
		d.foreign = true
		return nil
	}
	constraint := constraintOf(section.name)
	if constraint == placing && name != "affinity" && name != "mapping" {
		constraint = "" // it describes the machine
	} else if name == "aperiodic" && content.Kind != yaml.ScalarNode {
		constraint = aperiodic
	}
	d.leaveOut(constraint, section.name, cellOf(content))
	if commonSections.anyOf(append(titleWords(section.name), name)) || constraint != "" {
		d.foreign = true
	} else if d.unknown == nil {
		d.unknown = unknownKey(section, "", d.topKeys())
	}
	d.ignore(section)
	return nil
}

// hasSlippedOut reports whether the key below the tasks is likely the last one's, and has lost its indent.
func (d *document) hasSlippedOut(next member) bool {
	titled, tasks := keyed(d.known.classify(next.name), keyDeadline, keyOffset), itemsOf(d.list)
	if d.isJSON || titled.key == "" || titled.rank > 0 || next.content.Kind != yaml.ScalarNode || len(tasks) == 0 {
		return false
	}
	last, _ := taskMembers(tasks[len(tasks)-1].content) // a fault shows when it is read
	return !slices.ContainsFunc(last, func(given member) bool { return d.known.classify(given.name).key == titled.key })
}

// passOverTime leaves out a deadline or a start that is no task's, such as a chain's or a simulation's.
func (d *document) passOverTime(section member, field key) {
	d.foreign = true
	d.ignore(section)
	if field == keyDeadline {
		d.leaveOut(outerDeadline, section.name, cellOf(section.content))
	} else if !zero.MatchString(section.content.Value) {
		d.note("%s stands outside the tasks, and is left out: if it is their first release, give each an offset", quote(section.name))
	}
}

// search looks for the tasks, and for settings, in what a section holds.
func (d *document) search(node *yaml.Node, name string, forAll bool) error {
	switch {
	case d.isTaskList(node):
		return d.setList(node, name)
	case node.Kind == yaml.SequenceNode:
		for _, item := range node.Content {
			if err := d.search(resolved(item), name, false); err != nil {
				return err
			}
		}
	case node.Kind == yaml.MappingNode:
		members, err := membersOf(node, nil)
		if err != nil {
			return err
		}
		// A section without the tasks is named as a whole, and not by its keys.
		list, ignored, unknown := d.list, len(d.ignored), d.unknown
		for _, next := range members {
			if err := d.readSection(next, forAll); err != nil {
				return err
			}
		}
		d.unknown = unknown
		if d.list == list {
			d.ignored = d.ignored[:ignored]
		}
	}
	return nil
}

func (d *document) ignore(unread member) {
	if len(d.ignored) < maxColumns && !slices.ContainsFunc(d.ignored, func(earlier member) bool { return earlier.name == unread.name }) {
		d.ignored = append(d.ignored, unread)
	}
}

func (d *document) setList(list *yaml.Node, name string) error {
	if d.list != nil && d.list != list {
		return errorAt(list.Line, "%s is a second list of tasks, after %s on line %d: keep one set in a file, in one list", quote(name), quote(d.listName), d.list.Line)
	}
	d.list, d.listName = list, name
	return nil
}

func (d *document) setUnit(node *yaml.Node) error {
	unit := strings.ToLower(strings.TrimSpace(node.Value))
	_, err := ParseUnit(unit)
	switch known := err == nil; {
	case !known && d.unit == 0:
		return errorAt(node.Line, "%w, or pass --unit", err)
	case !known: // --unit says how long it is
	case d.fileUnit != "" && d.fileUnit != unit:
		return errorAt(node.Line, "a second unit, after %s: keep one", quote(d.fileUnit))
	default:
		d.fileUnit = unit
	}
	return nil
}

// isTaskList reports whether a list, or a map from names, holds something with a WCET and a period.
func (d *document) isTaskList(node *yaml.Node) bool {
	items := itemsOf(node)
	if node.Kind == yaml.MappingNode && slices.ContainsFunc(items, func(item member) bool { return item.content.Kind != yaml.MappingNode }) {
		return false
	}
	return slices.ContainsFunc(items, func(item member) bool {
		members, _ := taskMembers(item.content) // a fault shows when it is read
		var titles row
		for _, next := range members[:min(len(members), maxKeys)] {
			titles.cells = append(titles.cells, next.name)
		}
		_, complete := d.known.asHeader(titles, "")
		return complete
	})
}

func (d *document) readSettings() (err error) {
	if cpus := d.settings[keyCPUs]; cpus != nil {
		d.CPUs, _ = wholeNumber(cpus.Value)
		if d.CPUs < 1 || d.CPUs > maxCPUs {
			return errorAt(cpus.Line, "cpus is how many CPUs the set is for: give a number from 1 to %d", maxCPUs)
		}
	}
	if duration := d.settings[keyDuration]; duration != nil {
		written := value{text: duration.Value, unit: d.fileUnit}
		d.Duration, err = d.readTime(keyDuration, written)
		if err != nil {
			return errorAt(duration.Line, "duration %w", err)
		}
		d.doubtDuration(written)
	}
	if policy := d.settings[keyPolicy]; policy != nil && policy.Tag != "!!null" {
		known := append(planner.Policies(), fnedf.Auto, fnedf.SchedDeadline, fnedf.SchedFIFO, fnedf.SchedOther, fnedf.AsIs)
		named := planner.Policy(strings.ReplaceAll(strings.ToLower(strings.TrimSpace(policy.Value)), "_", "-"))
		switch _, slip := closest(string(named), known); {
		case slices.Contains(known, named):
			d.Policy = named
		case d.foreign && !d.isFormat2 && (!slip || len(named) <= len("edf")):
			d.note("the policy %s is not known here, and is ignored; --policy chooses one", quote(policy.Value))
		default:
			return errorAt(policy.Line, "unknown policy %s: use one of %s", quote(policy.Value), join(known))
		}
	}
	return nil
}

func unknownKey(unknown member, meant key, allowed []key) error {
	remedy := "the keys here are " + join(allowed)
	if meant != "" {
		remedy = fmt.Sprintf("did you mean %s?", meant)
	}
	return errorAt(unknown.line, "unknown key %s: %s", quote(unknown.name), remedy)
}
