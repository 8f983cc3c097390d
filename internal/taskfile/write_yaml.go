package taskfile

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/workloads"
)

func needsFormat2(task fnedf.Task) bool {
	program, _ := task.Work.(workloads.Program)
	return task.Blocking != 0 || task.After != nil || task.CPUs.Len() > 0 || isNamed(program) || program.Nth != workloads.Ordinals{}
}

// isNamed reports whether a program stands under programs, and not in its task.
func isNamed(program workloads.Program) bool { return program.Name != "" || program.PID != 0 }

func (e *encoder) yaml() error {
	if len(e.Chains) > 0 || slices.ContainsFunc(e.Tasks, needsFormat2) {
		fmt.Fprintf(&e.text, "%s: 2\n", keyFormat)
	}
	if e.CPUs != 0 {
		fmt.Fprintf(&e.text, "%s: %d\n", keyCPUs, e.CPUs)
	}
	if e.Duration != 0 {
		fmt.Fprintf(&e.text, "%s: %s\n", keyDuration, formatTime(e.Duration))
	}
	if e.Policy != "" {
		fmt.Fprintf(&e.text, "%s: %s\n", keyPolicy, e.Policy)
	}
	tasks := make([]map[key]value, len(e.Tasks))
	for i, task := range e.Tasks {
		set := e.properties(task)
		if !set[keyCommand].isEmpty() && set[keyDir].isEmpty() && e.Dir != "" && e.Dir != e.dir {
			e.lost.add(task.Name, "its command will run in the new file's folder: check its relative paths")
		}
		if !set[keyAfter].isEmpty() { // it takes theirs
			delete(set, keyPeriod)
		}
		tasks[i] = set
	}
	programs, err := e.liftPrograms(tasks)
	if err != nil {
		return err
	}
	if len(programs.Content) > 0 {
		if err := e.yamlSection(keyPrograms, programs); err != nil {
			return err
		}
	}
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for i, set := range tasks {
		item := yamlMapping(set, taskOrder(set))
		item.Style = yaml.FlowStyle
		if i < len(e.Comments) {
			item.HeadComment = yamlComment(e.Comments[i])
		}
		list.Content = append(list.Content, item)
	}
	if err := e.yamlSection(keyTasks, list); err != nil {
		return err
	}
	return e.yamlChains()
}

func (e *encoder) yamlChains() error {
	if len(e.Chains) == 0 {
		return nil
	}
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, chain := range e.Chains {
		set := map[key]value{keyName: {text: chain.Name}, keyTasks: {list: chain.Tasks}}
		if chain.Deadline != 0 {
			set[keyDeadline] = value{text: formatTime(chain.Deadline)}
		}
		item := yamlMapping(set, chainKeys())
		item.Style = yaml.FlowStyle
		list.Content = append(list.Content, item)
	}
	return e.yamlSection(keyChains, list)
}

func (e *encoder) yamlSection(name key, content *yaml.Node) error {
	out := yaml.NewEncoder(&e.text)
	out.SetIndent(2)
	if err := out.Encode(map[key]*yaml.Node{name: content}); err != nil {
		return err
	}
	return out.Close()
}

// liftPrograms moves what belongs to a named program out of its tasks' properties, and returns the map of programs.
func (e *encoder) liftPrograms(tasks []map[key]value) (*yaml.Node, error) {
	section := &yaml.Node{Kind: yaml.MappingNode}
	written := map[string]*yaml.Node{}
	for i, set := range tasks {
		name := set[keyProgram].text
		if name == "" {
			continue
		}
		program := yamlMapping(set, namedProgramKeys())
		if first := written[name]; first == nil {
			written[name] = program
			section.Content = append(section.Content, yamlText(name), program)
		} else if !reflect.DeepEqual(first, program) {
			return nil, fmt.Errorf("task %s: its program %s differs from an earlier one of that name: rename one", quote(e.Tasks[i].Name), quote(name))
		}
		for _, field := range namedProgramKeys() {
			delete(set, field)
		}
	}
	return section, nil
}

// taskOrder puts the keys that say which thread a task is before its times.
func taskOrder(set map[key]value) []key {
	first := []key{keyName, keyWCET, keyPeriod, keyAfter, keyDeadline, keyBlocking}
	if !set[keyProgram].isEmpty() {
		first = slices.Insert(first, 1, keyProgram, keyThread, keyNth, keyMode)
	}
	return append(first, slices.DeleteFunc(format2TaskKeys(), func(field key) bool { return slices.Contains(first, field) })...)
}

func yamlText(text string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Value: text, Tag: "!!str"}
	if text == "<<" { // the encoder leaves it bare, which makes it a merge
		node.Style = yaml.DoubleQuotedStyle
	}
	return node
}

func yamlMapping(set map[key]value, fields []key) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for _, field := range fields {
		written := set[field]
		content := yamlText(written.text)
		switch {
		case written.isEmpty():
			continue
		case written.list != nil:
			content = &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
			for _, word := range written.list {
				content.Content = append(content.Content, yamlText(word))
			}
		case written.pairs != nil:
			content = &yaml.Node{Kind: yaml.MappingNode, Style: yaml.FlowStyle}
			for _, name := range slices.Sorted(maps.Keys(written.pairs)) {
				content.Content = append(content.Content, yamlText(name), yamlText(written.pairs[name]))
			}
		case isNumber(field), field == keyPID, field == keyNth:
			content.Tag = ""
		}
		mapping.Content = append(mapping.Content, yamlText(string(field)), content)
	}
	return mapping
}

// yamlComment escapes all that is not printable: YAML ends a line at more than "\n", and so do terminals.
func yamlComment(text string) string {
	var lines []string
	for line := range strings.Lines(text) {
		var safe strings.Builder
		for _, char := range strings.TrimSuffix(line, "\n") {
			if strconv.IsGraphic(char) {
				safe.WriteRune(char)
			} else {
				safe.WriteString(strings.Trim(strconv.QuoteRune(char), "'"))
			}
		}
		lines = append(lines, strings.TrimSpace("# "+safe.String()))
	}
	return strings.Join(lines, "\n")
}
