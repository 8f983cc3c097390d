package taskfile

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

func (b *builder) readYAML(text string) error {
	root, err := parseYAML(text)
	if err != nil && strings.Contains(text, "\u00a0") { // as in text copied from a web page
		b.note("no-break spaces were read as spaces")
		root, err = parseYAML(strings.ReplaceAll(text, "\u00a0", " "))
	}
	if err != nil || root == nil {
		return err
	}
	if err := b.readDocument(root, false); err != nil {
		return err
	}
	if line, unit := mentionedUnit(text); unit != "" && b.unit == 0 && len(b.barePeriods) > 0 {
		b.note("line %d says %s: if that is the unit of the bare numbers, pass --unit", line, quote(unit))
	}
	return nil
}

// parseYAML returns the file's one document, or nil if it has none.
func parseYAML(text string) (*yaml.Node, error) {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, yamlSyntaxError(err)
		case len(document.Content) == 0 || document.Content[0].Tag == "!!null":
			continue
		case root != nil:
			return nil, errorAt(document.Line, "a second YAML document: keep one task set in a file")
		}
		root = document.Content[0]
	}
}

func yamlSyntaxError(err error) error {
	cause, line := strings.TrimPrefix(err.Error(), "yaml: "), 0
	if place, rest, ok := strings.Cut(cause, ": "); ok && strings.HasPrefix(place, "line ") {
		line, _ = strconv.Atoi(strings.TrimPrefix(place, "line "))
		cause = rest
	}
	return errorAt(line, "not valid YAML (%.200s): check the brackets and quotes near here, and indent with spaces", cause)
}

// countValues walks a node with its aliases written out, so that whatever
// passes can be read without fear of a cycle or an explosion.
func countValues(node *yaml.Node, depth, count int) (_ int, err error) {
	count++
	if count > maxValues {
		return 0, errorAt(node.Line, "more values than the limit of %d, with aliases written out: use fewer aliases or tasks", maxValues)
	}
	if depth > maxDepth {
		return 0, errorAt(node.Line, "nested beyond the limit of %d levels: does an alias refer to itself?", maxDepth)
	}
	for _, child := range resolved(node).Content {
		count, err = countValues(child, depth+1, count)
		if err != nil {
			return 0, err
		}
	}
	return count, nil
}

func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// member is a key with its value.
type member struct {
	name    string
	line    int
	content *yaml.Node
}

func (m member) key() key { return key(strings.ToLower(m.name)) }

// membersOf returns a mapping's members, and then those that "<<" merges in. The expected keys are for a message.
func membersOf(node *yaml.Node, expected []key) ([]member, error) {
	if node.Kind != yaml.MappingNode {
		return nil, errorAt(node.Line, "expected keys with values, each with a space after its colon: the keys here are %s", join(expected))
	}
	var members []member
	var merged []*yaml.Node
	seen := map[key]bool{}
	for pair := range slices.Chunk(node.Content, 2) {
		name := resolved(pair[0])
		switch next := (member{name.Value, name.Line, resolved(pair[1])}); {
		case name.Tag == "!!merge":
			merged = append(merged, mergeSources(next.content)...)
		case next.name == "" || len(next.name) > maxName:
			return nil, errorAt(next.line, "%s cannot be a key: use a short, plain name", quote(next.name))
		case seen[next.key()]:
			return nil, errorAt(next.line, "%s is given twice: keep one, or begin the next task with a dash", next.key())
		default:
			members, seen[next.key()] = append(members, next), true
		}
	}
	for _, source := range merged {
		inherited, err := membersOf(resolved(source), expected)
		if err != nil {
			return nil, err
		}
		for _, next := range inherited {
			if !seen[next.key()] {
				members, seen[next.key()] = append(members, next), true
			}
		}
	}
	return members, nil
}

// itemsOf returns what a list or a map holds. A task's name may be its key, in a list too.
func itemsOf(node *yaml.Node) (items []member) {
	if node.Kind == yaml.MappingNode {
		for pair := range slices.Chunk(node.Content, 2) {
			items = append(items, member{resolved(pair[0]).Value, pair[0].Line, resolved(pair[1])})
		}
		return items
	}
	for _, item := range node.Content {
		next := member{line: item.Line, content: resolved(item)}
		if pair := next.content.Content; next.content.Kind == yaml.MappingNode && len(pair) == 2 && pair[0].Tag != "!!merge" && pair[1].Kind == yaml.MappingNode {
			next.content = pair[1]
			next.name = pair[0].Value
			if next.key() == "task" {
				next.name = ""
			}
		}
		items = append(items, next)
	}
	return items
}

// cellOf returns a value as a table would hold it. Of a list or a map, that is only whether it is empty.
func cellOf(node *yaml.Node) string {
	switch {
	case len(node.Content) > 0:
		return "[...]"
	case node.Tag == "!!null":
		return ""
	}
	return strings.TrimSpace(node.Value)
}

// mergeSources returns the mappings that a "<<" names. An earlier one wins.
func mergeSources(content *yaml.Node) []*yaml.Node {
	if content.Kind == yaml.SequenceNode {
		return content.Content
	}
	return []*yaml.Node{content}
}

func yamlValue(field key, node *yaml.Node) (written value, err error) {
	written.line = node.Line
	switch {
	case field == keyCommand:
		written.list, err = yamlWords(field, node)
		if err == nil && (node.Kind != yaml.SequenceNode || len(written.list) == 0 || written.list[0] == "") {
			err = errorAt(node.Line, "no shell reads a command, so it must be a list of words: write it like [./control, --fast]")
		}
	case field == keyCPUs:
		written.text, err = yamlCPUs(node)
	case node.Tag == "!!null":
	case field == keyReleases:
		if node.Kind != yaml.SequenceNode || len(node.Content) == 0 {
			return written, errorAt(node.Line, "releases is a list of times: write it like [0ms, 12ms, 31ms], or leave it out")
		}
		written.list, err = yamlWords(field, node)
	case field == keyAfter, field == keyTasks:
		written.list, err = yamlNames(field, node)
	case field == keyEnv:
		written.pairs, err = yamlEnv(node)
	case field == keyCapabilities && node.Kind == yaml.ScalarNode:
		written.list = strings.Fields(strings.ReplaceAll(node.Value, ",", " "))
	case field == keyCapabilities && node.Kind == yaml.SequenceNode:
		written.list, err = yamlWords(field, node)
	case field == keyCapabilities:
		err = errorAt(node.Line, "capabilities is a list: write it like [net_raw, ipc_lock]")
	case node.Kind != yaml.ScalarNode:
		err = errorAt(node.Line, "%s takes a single value: remove the brackets, or put it in quotes", field)
	default:
		written.text = strings.TrimSpace(node.Value)
	}
	return written, err
}

func yamlWords(field key, list *yaml.Node) (words []string, err error) {
	for _, item := range list.Content {
		word := resolved(item)
		if word.Kind != yaml.ScalarNode || strings.ContainsRune(word.Value, 0) {
			return nil, errorAt(item.Line, "the words of %s must be plain text: put this one in quotes", field)
		}
		words = append(words, word.Value)
	}
	return words, nil
}
