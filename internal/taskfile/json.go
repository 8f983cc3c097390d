package taskfile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tailscale/hujson"
	"go.yaml.in/yaml/v3"
)

// jsonValue is a value that knows its line. Members keep their order, and repeat if the file's do.
type jsonValue struct {
	name     string // its key, if it is a member
	line     int
	text     string // of a string, number or other literal
	kind     hujson.Kind
	members  []jsonValue
	elements []jsonValue
}

func (v jsonValue) member(name string) (jsonValue, bool) {
	i := slices.IndexFunc(v.members, func(member jsonValue) bool { return member.name == name })
	if i < 0 {
		return jsonValue{}, false
	}
	return v.members[i], true
}

// readJSON reads an rt-app file, or what YAML could hold as well.
func (b *builder) readJSON(text string) error {
	if err := checkJSONDepth(text); err != nil {
		return err
	}
	// A comment on the last line needs its end of line.
	tree, err := hujson.Parse([]byte(text + "\n"))
	if err != nil {
		var line, column int
		_, _ = fmt.Sscanf(err.Error(), "hujson: line %d, column %d", &line, &column) // without them, the error has no line
		_, cause, _ := strings.Cut(strings.TrimPrefix(err.Error(), "hujson: "), ": ")
		return errorAt(line, "not valid JSON (%.200s): check the commas, quotes and brackets near column %d", cause, column)
	}
	root := (&jsonLines{text: text, line: 1}).locate(tree)
	if _, saved := root.member("simulated"); saved {
		return errorAt(root.line, "this is a saved run, not a task file: open it with fnedf report")
	}
	if isRTApp(root) {
		return b.readRTApp(root)
	}
	return b.readDocument(root.node(), true)
}

// isRTApp tells rt-app's tasks from another map of them, which has a WCET under a name that rt-app lacks.
func isRTApp(root jsonValue) bool {
	written, _ := root.member(string(keyFormat))
	if format, _ := wholeNumber(written.text); format >= 2 {
		return false
	}
	tasks, hasTasks := root.member("tasks")
	if _, hasGlobal := root.member("global"); tasks.kind != '{' {
		return hasGlobal && !hasTasks && len(root.members) == 1
	}
	known := newVocabulary()
	return !slices.ContainsFunc(tasks.members, func(task jsonValue) bool {
		return slices.ContainsFunc(task.members, func(setting jsonValue) bool {
			return !strings.HasPrefix(setting.name, "run") && setting.name != "exec" && known.classify(setting.name).key == keyWCET
		})
	})
}

// node returns the value as YAML's parser would.
func (v jsonValue) node() *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Line: v.line, Value: v.text, Tag: "!!str"}
	switch v.kind {
	case 'n':
		node.Tag = "!!null"
	case '0':
		node.Tag = "!!int"
	case '[':
		node.Kind = yaml.SequenceNode
		for _, element := range v.elements {
			node.Content = append(node.Content, element.node())
		}
	case '{':
		node.Kind = yaml.MappingNode
		for _, member := range v.members {
			node.Content = append(node.Content, jsonValue{line: member.line, text: member.name}.node(), member.node())
		}
	}
	return node
}

// checkJSONDepth spares the parser, which recurses without a limit.
func checkJSONDepth(text string) error {
	skipTo := func(from int, end string) int {
		if found := strings.Index(text[from:], end); found >= 0 {
			return from + found + len(end) - 1
		}
		return len(text)
	}
	depth, inString := 0, false
	for i := 0; i < len(text); i++ {
		switch char := text[i]; {
		case inString && char == '\\':
			i++
		case char == '"':
			inString = !inString
		case inString:
		case strings.HasPrefix(text[i:], "//"):
			i = skipTo(i, "\n")
		case strings.HasPrefix(text[i:], "/*"):
			i = skipTo(i+2, "*/")
		case char == '}' || char == ']':
			depth--
		case char == '{' || char == '[':
			depth++
			if depth > maxDepth {
				return tooDeep(lastLine(text[:i]))
			}
		}
	}
	return nil
}

func tooDeep(line int) error {
	return errorAt(line, "nested beyond the limit of %d levels: no task file needs that many", maxDepth)
}

// jsonLines turns rising offsets into lines.
type jsonLines struct {
	text         string
	offset, line int
}

func (l *jsonLines) locate(tree hujson.Value) jsonValue {
	l.line += strings.Count(l.text[l.offset:tree.StartOffset], "\n")
	l.offset = tree.StartOffset
	located := jsonValue{line: l.line, kind: tree.Value.Kind()}
	switch content := tree.Value.(type) {
	case hujson.Literal:
		located.text = content.String()
	case *hujson.Array:
		for _, element := range content.Elements {
			located.elements = append(located.elements, l.locate(element))
		}
	case *hujson.Object:
		for _, pair := range content.Members {
			name := l.locate(pair.Name)
			member := l.locate(pair.Value)
			member.name, member.line = name.text, name.line
			located.members = append(located.members, member)
		}
	}
	return located
}
