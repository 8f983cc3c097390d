package taskfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// The keys that format 2 adds. Format 1 does not know them, since other tools' files have them in other senses.
const (
	keyPrograms key = "programs"
	keyChains   key = "chains"
	keyPID      key = "pid"
	keyProgram  key = "program"
	keyNth      key = "nth"
	keyBlocking key = "blocking"
	keyAfter    key = "after"
)

// readFormat comes before all else, since the format decides what the other keys mean.
func (d *document) readFormat(members []member) error {
	at := slices.IndexFunc(members, func(given member) bool { return given.key() == keyFormat })
	if at < 0 {
		return nil
	}
	written := members[at].content
	switch format, _ := wholeNumber(written.Value); {
	case format == 1:
	case format == 2:
		d.isFormat2 = true
		d.known[string(keyBlocking)] = column{key: keyBlocking}
	case format > 2:
		return errorAt(written.Line, "format %d is not known to this version, which reads formats 1 and 2: upgrade fnedf", format)
	default:
		return errorAt(written.Line, "%s is no format: write format: 1 or format: 2", quote(written.Value))
	}
	return nil
}

func (d *document) topKeys() []key {
	keys := []key{keyFormat, keyCPUs, keyDuration, keyPolicy, keyTasks}
	if d.isFormat2 {
		return append(keys, keyPrograms, keyChains)
	}
	return keys
}

func format2TaskKeys() []key {
	return append(taskKeys(), keyProgram, keyNth, keyBlocking, keyAfter, keyCPUs)
}

// checkTaskKey refuses what format 2 knows, but cannot take from a task.
func checkTaskKey(given member) error {
	switch {
	case given.key() == keyPID:
		return errorAt(given.line, "pid is a program's key: write programs: {NAME: {pid: N}} above the tasks, and program: NAME here")
	case given.key() == keyProgram && cellOf(given.content) == "":
		return errorAt(given.line, "program is empty: name one of the programs, or remove the key")
	}
	return nil
}

// refuseKey is format 2's answer to a key that goes unread. A slip that the caller has found wins.
func refuseKey(unknown member, meant key, allowed []key) error {
	if slip, found := closest(unknown.name, allowed); found {
		meant = slip
	}
	constraint := constraintOf(unknown.name)
	if constraint == blocking && slices.Contains(allowed, keyBlocking) {
		meant = keyBlocking
	}
	if constraint == placing && slices.Contains(allowed, keyAfter) { // among a task's keys
		meant = keyCPUs
	}
	if constraint == precedence && slices.Contains(allowed, keyAfter) {
		return errorAt(unknown.line, "unknown key %s: name the tasks that this one follows in after, or list a path under chains", quote(unknown.name))
	}
	if slices.Contains(allowed, meant) {
		return unknownKey(unknown, meant, allowed)
	}
	name := strings.ToLower(unknown.name)
	nearest := slices.MinFunc(allowed, func(a, b key) int { return cmp.Compare(distance(name, string(a)), distance(name, string(b))) })
	return errorAt(unknown.line, "unknown key %s, and format 2 leaves nothing out: correct or remove it. The nearest key is %s; the keys here are %s",
		quote(unknown.name), nearest, join(allowed))
}

// addAliased adds the nodes that some alias stands for.
func addAliased(aliased map[*yaml.Node]bool, node *yaml.Node) {
	if node.Kind == yaml.AliasNode {
		aliased[node.Alias] = true
	}
	for _, child := range node.Content {
		addAliased(aliased, child)
	}
}

const onlyInFormat2 = " is honoured only in YAML or JSON that says format: 2"

// format2Hint says how format 2 honours a title that names a program or a process elsewhere, or returns "".
func format2Hint(title string) string {
	switch key(bareTitle(title)) {
	case keyPID:
		return fmt.Sprintf("%s adopts no process here: for that, write YAML with format: 2 and programs: {NAME: {pid: N}}, "+
			"and give the task program: NAME and a mode", quote(title))
	case keyProgram, keyPrograms, keyNth:
		return quote(title) + onlyInFormat2
	}
	return ""
}

// hintAtFormat2 notes how to have a title honoured, if format 2 can.
func (b *builder) hintAtFormat2(title string) {
	if hint := format2Hint(title); hint != "" {
		b.note("%s", hint)
	}
}

// withFormat2Hint adds to an error that the file may only lack its format.
func (d *document) withFormat2Hint(err error) error {
	for _, unread := range d.ignored {
		hint := format2Hint(unread.name)
		if unread.key() == keyAfter { // in a file that is read, the note on what is left out says so
			hint = quote(unread.name) + onlyInFormat2
		}
		if hint != "" && !d.isFormat2 {
			located := locate(err)
			located.cause = fmt.Errorf("%w (%s)", located.cause, hint)
			return located
		}
	}
	return err
}
