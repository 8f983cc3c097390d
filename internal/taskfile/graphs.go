package taskfile

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/measure/reaction"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/planner"
)

// yamlNames reads a list of tasks' names. A single one needs no brackets.
func yamlNames(field key, node *yaml.Node) ([]string, error) {
	switch node.Kind {
	case yaml.MappingNode:
		return nil, errorAt(node.Line, "%s is a list of tasks' names: write it like [sense, filter]", field)
	case yaml.ScalarNode:
		node = &yaml.Node{Content: []*yaml.Node{node}}
	}
	names, err := yamlWords(field, node)
	for i, name := range names {
		names[i] = strings.TrimSpace(name)
		if err := checkSpelling(names[i]); err != nil {
			return nil, errorAt(node.Content[i].Line, "%w", err)
		}
	}
	return names, err
}

// linkTasks checks the edges, and gives each task with after the period that it inherits.
func (b *builder) linkTasks() error {
	if !slices.ContainsFunc(b.Tasks, func(task fnedf.Task) bool { return task.After != nil }) {
		return nil
	}
	// The planner has the rules. Whether the work fits is not asked yet, since a flag may scale it.
	bare := make([]planner.Task, len(b.Tasks))
	for i, task := range b.Tasks {
		bare[i] = planner.Task{Name: task.Name, WCET: 1, Period: task.Period, Offset: task.Offset, Sporadic: task.Sporadic, After: task.After}
	}
	linked, err := planner.Admit(bare, planner.Config{})
	if err != nil {
		fault := errors.New(strings.TrimPrefix(err.Error(), planner.ErrInvalid.Error()+": "))
		if i, aboutOne := taskerr.Index(err); aboutOne {
			return errorAt(b.Lines[i], "%w", fault)
		}
		return fault
	}
	for i := range b.Tasks {
		task := &b.Tasks[i]
		if task.After == nil {
			continue
		}
		task.Period = linked[i].Period
		if err := b.settleTimes(task); err != nil {
			return inTask(task.Name, b.Lines[i], err)
		}
	}
	return nil
}

func chainKeys() []key { return []key{keyName, keyTasks, keyDeadline} }

func (d *document) readChains(section *yaml.Node) error {
	if section == nil || section.Tag == "!!null" {
		return nil
	}
	if section.Kind != yaml.SequenceNode {
		return errorAt(section.Line, "chains is a list: write it like chains: [{name: reflex, tasks: [sense, act], deadline: 15ms}]")
	}
	for i, item := range section.Content {
		chain, err := d.readChain(resolved(item))
		if err != nil {
			return inChain(i, chain, item.Line, err)
		}
		d.Chains = append(d.Chains, chain)
	}
	named := make([]planner.Admitted, len(d.Tasks))
	for i, task := range d.Tasks {
		named[i].Name = task.Name
	}
	if i, err := reaction.Check(d.Chains, named); err != nil {
		return inChain(i, d.Chains[i], section.Content[i].Line, err)
	}
	return nil
}

// inChain names a chain in an error, by its place in the list if it has no name so far.
func inChain(index int, chain fnedf.Chain, line int, err error) error {
	if chain.Name != "" {
		return within("chain", chain.Name, line, err)
	}
	located := locate(err)
	return errorAt(cmp.Or(located.line, line), "chain %d: %w", index+1, located.cause)
}

func (d *document) readChain(content *yaml.Node) (chain fnedf.Chain, err error) {
	members, err := membersOf(content, chainKeys())
	if err != nil {
		return chain, err
	}
	given := map[key]value{}
	for _, next := range members {
		if !slices.Contains(chainKeys(), next.key()) {
			return chain, refuseKey(next, "", chainKeys())
		}
		given[next.key()], err = yamlValue(next.key(), next.content)
		if err != nil {
			return chain, err
		}
		chain.Name = given[keyName].text
	}
	chain.Tasks = given[keyTasks].list
	if deadline := given[keyDeadline]; !deadline.isEmpty() {
		deadline.unit = d.fileUnit
		chain.Deadline, err = d.readTime(keyDeadline, deadline)
		if err != nil {
			return chain, errorAt(deadline.line, "deadline %w", err)
		}
		if chain.Deadline == 0 {
			return chain, errorAt(deadline.line, "the deadline is zero: give a time above zero, or leave it out")
		}
	}
	return chain, checkSpelling(chain.Name)
}
