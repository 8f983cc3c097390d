package taskfile

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
)

const tieRemedy = `write a number like 3, a list like "2-5,7" or [2, 3], with numbers up to %d; or leave cpus out to allow all`

// yamlCPUs returns a task's cpus as taskset would write them.
func yamlCPUs(node *yaml.Node) (string, error) {
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode && len(node.Content) > 0 {
		items = node.Content
	}
	parts := make([]string, len(items))
	for i, item := range items {
		item = resolved(item)
		// A word processor turns the hyphen of a range into a dash.
		parts[i] = strings.ReplaceAll(strings.TrimSpace(item.Value), "–", "-")
		if parts[i] == "" {
			return "", errorAt(item.Line, "cpus names no CPU: "+tieRemedy, maxCPUs-1)
		}
		// Some writers of JSON give every number a fraction.
		parts[i] = strings.TrimSuffix(parts[i], ".0")
	}
	return strings.Join(parts, ","), nil
}

func setTie(task *fnedf.Task, written value) (err error) {
	if written.isEmpty() {
		return nil
	}
	task.CPUs, err = affinity.Parse(written.text)
	if err != nil {
		return errorAt(written.line, "cpus %s is no list of CPUs: "+tieRemedy, quote(written.text), maxCPUs-1)
	}
	return nil
}

// checkTieIsWhole refuses {cpus: 0,2}, in which YAML takes the comma for the start of another key.
func checkTieIsWhole(task []member) error {
	for i, given := range task[min(1, len(task)):] {
		if _, err := affinity.Parse(given.name); err == nil && task[i].key() == keyCPUs {
			return errorAt(given.line, "between braces, a comma ends the value of cpus: put the list in quotes, like cpus: %s",
				quote(task[i].content.Value+","+given.name))
		}
	}
	return nil
}
