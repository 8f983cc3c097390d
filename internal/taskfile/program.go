package taskfile

import (
	"cmp"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/fnedf/fnedf/workloads"
)

// The keys that only a program, or its task, has.
const (
	keyMode         key = "mode"
	keyThread       key = "thread"
	keyEnv          key = "env"
	keyDir          key = "dir"
	keyUser         key = "user"
	keyCapabilities key = "capabilities"
	keyLog          key = "log"
	keyStartTimeout key = "start_timeout"
	keyStopTimeout  key = "stop_timeout"
	keyOnFailure    key = "on_failure"
)

func programKeys() []key { return append([]key{keyMode, keyThread}, settingKeys()...) }

// settingKeys are those that hold for a whole program, however many tasks it has.
func settingKeys() []key {
	return []key{keyEnv, keyDir, keyUser, keyCapabilities, keyLog, keyStartTimeout, keyStopTimeout, keyOnFailure}
}

func (b *builder) program(given entry) (workloads.Program, error) {
	if !given.values[keyProgram].isEmpty() {
		return b.partOfProgram(given)
	}
	program, err := b.settings(given)
	if err == nil {
		err = setPart(&program, given)
	}
	return program, err
}

func checkPlain(given entry, fields ...key) error {
	for _, field := range fields {
		if written := given.values[field]; strings.ContainsFunc(written.text, unicode.IsControl) {
			return errorAt(written.line, "%s %s holds a control character: remove it", field, quote(written.text))
		}
	}
	return nil
}

// setPart says which part of a program a task is, and how that runs.
func setPart(program *workloads.Program, given entry) (err error) {
	if err := checkPlain(given, keyThread); err != nil {
		return err
	}
	program.Thread = given.values[keyThread].text
	switch mode := given.word(keyMode); mode {
	case "", "job":
	case "reserve":
		program.Reserve = true
	case string(workloads.OnTimer), string(workloads.OnEvent):
		program.Wakes = workloads.Wakes(mode)
	default:
		return errorAt(given.values[keyMode].line, "unknown mode %s: use job or reserve, or timer or event for a program that wakes itself", quote(mode))
	}
	if program.Thread != "" && program.Wakes == "" {
		return errorAt(given.values[keyThread].line, "thread is for a program that wakes itself: add mode: timer or mode: event, or remove it")
	}
	nth := given.values[keyNth]
	if nth.isEmpty() {
		return nil
	}
	if program.Thread == "" {
		return errorAt(nth.line, `nth chooses among the threads of one name: add thread: NAME, or thread: "*" for any name`)
	}
	program.Nth, err = parseNth(nth.text)
	if err != nil {
		return errorAt(nth.line, "%w", err)
	}
	return nil
}

// settings reads a command and its settings.
func (b *builder) settings(given entry) (program workloads.Program, err error) {
	program = workloads.Program{
		Command: given.values[keyCommand].list, Env: given.values[keyEnv].pairs,
		User: given.values[keyUser].text, OnFailure: workloads.OnFailure(given.word(keyOnFailure)),
	}
	if err := checkPlain(given, keyUser, keyDir, keyLog); err != nil {
		return program, err
	}
	if !slices.Contains([]workloads.OnFailure{"", workloads.CarryOn, workloads.Restart, workloads.StopRun}, program.OnFailure) {
		return program, errorAt(given.values[keyOnFailure].line, "unknown on_failure %s: use continue, restart or stop", quote(string(program.OnFailure)))
	}
	program.Capabilities, err = capabilities(given.values[keyCapabilities])
	if err != nil {
		return program, err
	}
	program.Dir, err = b.path(given, keyDir)
	if err != nil {
		return program, err
	}
	program.Dir = cmp.Or(program.Dir, b.Dir)
	program.Log, err = b.path(given, keyLog)
	if err != nil {
		return program, err
	}
	program.StartTimeout, err = timeout(given, keyStartTimeout)
	if err != nil {
		return program, err
	}
	program.StopTimeout, err = timeout(given, keyStopTimeout)
	return program, err
}

// path counts a relative path from the file's folder.
func (b *builder) path(given entry, field key) (string, error) {
	switch written := given.values[field]; {
	case written.text == "":
		return "", nil
	case strings.HasPrefix(written.text, "~/"), strings.HasPrefix(written.text, "$"):
		return "", errorAt(written.line, "no shell expands the %s %s: write the path out", field, quote(written.text))
	case filepath.IsAbs(written.text):
		return filepath.Clean(written.text), nil
	default:
		return filepath.Join(b.Dir, written.text), nil
	}
}

// timeout wants a unit: other tools count timeouts in seconds, and the file's other times are rarely in them.
func timeout(given entry, field key) (time.Duration, error) {
	written := given.values[field]
	if written.text == "" {
		return 0, nil
	}
	span, err := ParseDuration(written.text, 0)
	switch _, unit, isNumber := splitQuantity(written.text); {
	case err != nil:
		return 0, errorAt(written.line, "%s %w", field, err)
	case span == 0 || span > maxTime:
		return 0, errorAt(written.line, "%s %s is out of range: give a time above zero and up to %g hours", field, quote(written.text), maxTime.Hours())
	case isNumber && unit == "":
		return 0, errorAt(written.line, "%s %s has no unit: write one, like %ss", field, quote(written.text), written.text)
	}
	return span, nil
}

var capabilityName = regexp.MustCompile(`^[a-z][a-z_]*$`)

// capabilities also takes the kernel's spelling, CAP_NET_RAW.
func capabilities(written value) (names []string, err error) {
	for _, word := range written.list {
		name := strings.TrimPrefix(strings.ToLower(word), "cap_")
		if !capabilityName.MatchString(name) {
			return nil, errorAt(written.line, "%s is not a capability: write a list like [net_raw, ipc_lock]", quote(word))
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, nil
}

// yamlEnv reads a map of variables, or a list of NAME=value.
func yamlEnv(node *yaml.Node) (map[string]string, error) {
	const hint = "write it like env: {LANG: C, RUST_LOG: info}"
	env, inherited := map[string]string{}, map[string]string{}
	set := func(line int, name, text string) error {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.ContainsRune(text, 0) {
			return errorAt(line, "%s cannot be a variable: %s", quote(name), hint)
		}
		if _, twice := env[name]; twice {
			return errorAt(line, "the variable %s is given twice: keep one", quote(name))
		}
		env[name] = text
		return nil
	}
	switch node.Kind {
	case yaml.SequenceNode:
		for _, item := range node.Content {
			name, text, found := strings.Cut(resolved(item).Value, "=")
			if !found {
				return nil, errorAt(item.Line, "a variable has no value: %s", hint)
			}
			if err := set(item.Line, name, text); err != nil {
				return nil, err
			}
		}
	case yaml.MappingNode:
		for pair := range slices.Chunk(node.Content, 2) {
			name, content := resolved(pair[0]), resolved(pair[1])
			if name.Tag == "!!merge" {
				for _, source := range slices.Backward(mergeSources(content)) {
					more, err := yamlEnv(resolved(source))
					if err != nil {
						return nil, err
					}
					maps.Copy(inherited, more)
				}
			} else if content.Kind != yaml.ScalarNode || content.Tag == "!!null" {
				return nil, errorAt(name.Line, `the variable %s needs plain text: put its value in quotes, or write "" for an empty one`, quote(name.Value))
			} else if err := set(name.Line, name.Value, content.Value); err != nil {
				return nil, err
			}
		}
	default:
		return nil, errorAt(node.Line, "env is a map of variables: %s", hint)
	}
	maps.Copy(inherited, env)
	if len(inherited) == 0 {
		return nil, nil
	}
	return inherited, nil
}

// programProperties returns what a program sets, as a file in the encoder's folder spells it.
func (e *encoder) programProperties(program workloads.Program) map[key]value {
	set := map[key]value{
		keyCommand: {list: program.Command}, keyCapabilities: {list: program.Capabilities}, keyEnv: {pairs: program.Env},
		keyMode: {text: string(program.Wakes)}, keyThread: {text: program.Thread}, keyUser: {text: program.User},
		keyLog: {text: e.relative(program.Log)}, keyOnFailure: {text: string(program.OnFailure)},
		keyProgram: {text: program.Name}, keyNth: {text: formatNth(program.Nth)},
	}
	if program.PID != 0 {
		pid := strconv.Itoa(program.PID)
		set[keyPID] = value{text: pid}
		set[keyProgram] = value{text: cmp.Or(program.Name, "process-"+pid)}
	}
	if program.Reserve {
		set[keyMode] = value{text: "reserve"}
	}
	if program.Dir != e.Dir {
		set[keyDir] = value{text: e.relative(program.Dir)}
	}
	for field, span := range map[key]time.Duration{keyStartTimeout: program.StartTimeout, keyStopTimeout: program.StopTimeout} {
		if span != 0 {
			set[field] = value{text: formatTime(span)}
		}
	}
	return set
}

// relative shortens a path inside the new file's folder, so that the two can move together.
func (e *encoder) relative(path string) string {
	if short, err := filepath.Rel(e.dir, path); err == nil && filepath.IsAbs(path) && filepath.IsLocal(short) && !strings.ContainsAny(short[:1], "~$ ") {
		return short
	}
	return path
}
