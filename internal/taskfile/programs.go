package taskfile

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/fnedf/fnedf/workloads"
)

// namedProgram is one of a file's programs, with the tasks that have named it so far.
type namedProgram struct {
	workloads.Program
	line    int
	first   claim
	threads map[string][]claim // all claims, by the thread's name
}

func namedProgramKeys() []key { return append([]key{keyCommand, keyPID}, settingKeys()...) }

func (b *builder) readPrograms(section *yaml.Node) error {
	if section == nil || section.Tag == "!!null" {
		return nil
	}
	if section.Kind != yaml.MappingNode {
		return errorAt(section.Line, "programs is a map from their names: write it like programs: {arm: {command: [./arm]}, cnc: {pid: 4242}}")
	}
	b.programs = map[string]*namedProgram{}
	adopters := map[int]*namedProgram{}
	for _, next := range itemsOf(section) {
		name := strings.TrimSpace(next.name)
		if first := b.programs[name]; first != nil {
			return errorAt(next.line, "the name %s is taken by the program on line %d: give each program its own", quote(name), first.line)
		}
		program, err := b.readProgram(name, next.content)
		if err != nil {
			return within("program", name, next.line, err)
		}
		if first := adopters[program.PID]; first != nil {
			return errorAt(next.line, "program %s has the pid of %s on line %d: keep one, and name it in the tasks of both", quote(name), quote(first.Name), first.line)
		}
		program.Name = name
		b.programs[name] = &namedProgram{Program: program, line: next.line, threads: map[string][]claim{}}
		b.programNames = append(b.programNames, name)
		if program.PID != 0 {
			adopters[program.PID] = b.programs[name]
		}
	}
	return nil
}

func (b *builder) readProgram(name string, content *yaml.Node) (workloads.Program, error) {
	if name == "" {
		return workloads.Program{}, errors.New("its name is empty: give it one")
	}
	if err := checkSpelling(name); err != nil {
		return workloads.Program{}, err
	}
	given, err := programEntry(content)
	if err != nil {
		return workloads.Program{}, err
	}
	pid, hasPID := given.values[keyPID]
	switch hasCommand := !given.values[keyCommand].isEmpty(); {
	case hasCommand && hasPID:
		return workloads.Program{}, errorAt(pid.line, "it has both a command and a pid: keep the command to start it, or the pid to adopt it")
	case hasCommand:
		return b.settings(given)
	case hasPID:
		return b.adopted(given)
	}
	return workloads.Program{}, errors.New("it has neither a command nor a pid: add command: [./program] to start it, or the pid of a process to adopt")
}

func programEntry(content *yaml.Node) (entry, error) {
	given := entry{values: map[key]value{}}
	if content.Tag == "!!null" {
		return given, nil
	}
	members, err := membersOf(content, namedProgramKeys())
	if err != nil {
		return given, err
	}
	for _, next := range members {
		switch field := next.key(); {
		case slices.Contains(namedProgramKeys(), field):
			given.values[field], err = yamlValue(field, next.content)
		case field != keyName && slices.Contains(format2TaskKeys(), field):
			err = errorAt(next.line, "%s is a task's key: move it to the tasks that name this program", field)
		default:
			err = refuseKey(next, "", namedProgramKeys())
		}
		if err != nil {
			return given, err
		}
	}
	return given, nil
}

// adopted reads a program that runs already, which nothing here starts or ends.
func (b *builder) adopted(given entry) (workloads.Program, error) {
	written := given.values[keyPID]
	pid, _ := wholeNumber(written.text)
	if pid < 1 {
		return workloads.Program{}, errorAt(written.line, "pid %s is no number from 1 to %d: give the id of a running process, as pidof prints it", quote(written.text), math.MaxInt32)
	}
	for _, field := range settingKeys() {
		if setting := given.values[field]; !setting.isEmpty() && field != keyStartTimeout && field != keyOnFailure {
			return workloads.Program{}, errorAt(setting.line, "%s is for a program with a command, since an adopted process is neither started nor ended: remove it", field)
		}
	}
	program, err := b.settings(given)
	if err == nil && program.OnFailure == workloads.Restart {
		err = errorAt(given.values[keyOnFailure].line, "an adopted process cannot be restarted: use on_failure: continue or stop")
	}
	return workloads.Program{PID: pid, StartTimeout: program.StartTimeout, OnFailure: program.OnFailure}, err
}

// partOfProgram returns the work of a task that names one of the file's programs.
func (b *builder) partOfProgram(given entry) (workloads.Program, error) {
	written := given.values[keyProgram]
	named := b.programs[written.text]
	if named == nil {
		return workloads.Program{}, errorAt(written.line, "unknown program %s: %s", quote(written.text), b.remedyForProgram())
	}
	if command := given.values[keyCommand]; !command.isEmpty() {
		return workloads.Program{}, errorAt(command.line, "it has both a program and a command: remove one of them")
	}
	for _, field := range settingKeys() {
		if setting := given.values[field]; !setting.isEmpty() {
			return workloads.Program{}, errorAt(setting.line, "%s is a setting of the whole program: move it to %s on line %d", field, quote(named.Name), named.line)
		}
	}
	program := named.Program
	if err := setPart(&program, given); err != nil {
		return program, err
	}
	if program.PID != 0 && program.Wakes == "" {
		return program, fmt.Errorf("program %s is adopted, so it keeps its own time: give the task mode: timer or mode: event", quote(named.Name))
	}
	return program, named.grant(claim{line: given.line, thread: program.Thread, nth: program.Nth})
}

func (b *builder) remedyForProgram() string {
	if len(b.programNames) == 0 {
		return "add it above the tasks, like programs: {NAME: {command: [./program]}}"
	}
	var quoted []string
	for _, known := range b.programNames {
		quoted = append(quoted, quote(known))
	}
	return "add it to programs, or name one of " + some(quoted)
}

// checkProgramsUsed refuses a program without a task, which nothing would start.
func (b *builder) checkProgramsUsed() error {
	for _, name := range b.programNames {
		if named := b.programs[name]; len(named.threads) == 0 {
			return errorAt(named.line, "no task names the program %s: give one the key program with that name, or remove it", quote(name))
		}
	}
	return nil
}
