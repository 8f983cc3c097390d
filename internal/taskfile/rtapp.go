package taskfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

func (b *builder) readRTApp(root jsonValue) error {
	if err := checkObject(root); err != nil {
		return err
	}
	for _, section := range root.members {
		if section.name != "tasks" && section.name != "global" {
			b.note("ignored section: %s", quote(section.name))
			break
		}
	}
	if global, given := root.member("global"); given {
		if err := b.readRTAppGlobal(global); err != nil {
			return err
		}
	}
	tasks, given := root.member("tasks")
	if !given {
		return errorAt(root.line, `no tasks: an rt-app file has them in an object called "tasks"`)
	}
	if err := checkObject(tasks); err != nil {
		return err
	}
	global, _ := root.member("global")
	policy, _ := global.member("default_policy")
	timers := map[string]string{}
	for _, task := range tasks.members {
		if err := b.readRTAppTask(task, policy.text, timers); err != nil {
			return err
		}
	}
	return nil
}

// checkObject refuses anything but an object whose keys differ.
func checkObject(object jsonValue) error {
	if object.kind != '{' {
		return errorAt(object.line, "%s must be an object: write its keys between { and }", quote(object.name))
	}
	seen := map[string]bool{}
	for _, member := range object.members {
		if seen[member.name] {
			return errorAt(member.line, "the key %s is repeated, which is ambiguous: rt-app takes the last and its workgen script takes all; number them, like run0 and run1, or keep one", quote(member.name))
		}
		seen[member.name] = true
	}
	return nil
}

func (b *builder) readRTAppGlobal(global jsonValue) error {
	if err := checkObject(global); err != nil {
		return err
	}
	var ignored []string
	for _, setting := range global.members {
		if setting.name != "duration" {
			ignored = append(ignored, quote(setting.name))
		} else if !strings.HasPrefix(setting.text, "-") { // -1 is for ever
			var err error
			b.Duration, err = ParseDuration(setting.text, time.Second)
			if err != nil {
				return errorAt(setting.line, "duration %w", err)
			}
		}
	}
	if len(ignored) > 0 {
		b.note("ignored global settings: %s", some(ignored))
	}
	return nil
}

// phase is what one pass through an rt-app task's events amounts to.
type phase struct {
	run, timer                time.Duration
	runtime, period, deadline time.Duration // SCHED_DEADLINE's
	policy                    string
}

func (p phase) times() phase {
	p.policy = ""
	return p
}

// thread reads one rt-app task.
type thread struct {
	name      string
	set       *builder
	timers    map[string]string // the first task to use each named timer
	instances int
	delay     time.Duration
}

func (b *builder) readRTAppTask(task jsonValue, policy string, timers map[string]string) error {
	reader := thread{name: task.name, set: b, timers: timers, instances: 1}
	if count, given := task.member("instance"); given {
		var isCount bool
		reader.instances, isCount = wholeNumber(count.text)
		if !isCount || reader.instances > maxTasks {
			return errorAt(count.line, "task %s: instance is how many there are of it: give a number from 0 to %d", quote(task.name), maxTasks)
		}
	}
	if reader.instances == 0 {
		b.perTask.add(task.name, "left out, since instance is 0")
		return nil
	}
	timing, err := reader.readTask(task, policy)
	if err != nil {
		return inTask(task.name, task.line, err)
	}
	for instance := range reader.instances {
		given := entry{line: task.line, values: map[key]value{keyName: {text: strings.TrimSpace(task.name)}}}
		if reader.instances > 1 {
			given.values[keyName] = value{text: fmt.Sprintf("%s-%d", given.values[keyName].text, instance)}
		}
		for field, span := range map[key]time.Duration{
			keyWCET: cmp.Or(timing.runtime, timing.run), keyPeriod: cmp.Or(timing.timer, timing.period),
			keyDeadline: timing.deadline, keyOffset: reader.delay,
		} {
			if span != 0 {
				given.values[field] = value{text: formatTime(span), line: task.line}
			}
		}
		if err := b.add(given); err != nil {
			return err
		}
	}
	return nil
}

func (t *thread) readTask(task jsonValue, policy string) (phase, error) {
	timing, err := t.readPhase(task, phase{policy: policy})
	if err != nil {
		return timing, err
	}
	if phases, given := task.member("phases"); given {
		if timing.run != 0 || timing.timer != 0 {
			return timing, errorAt(phases.line, `rt-app ignores events beside "phases": move them into a phase, or remove them`)
		}
		timing, err = t.readPhases(phases, timing)
		if err != nil {
			return timing, err
		}
	}
	timing = t.settleBudget(timing)
	switch {
	case timing.timer == 0 && timing.period == 0:
		return timing, errorAt(task.line, `no "timer" and no "dl-period", so it is not periodic: add "timer": {"ref": "unique", "period": 10000}`)
	case timing.run == 0 && timing.runtime == 0:
		return timing, errorAt(task.line, `no budget: add "run" or "runtime", or "dl-runtime" under SCHED_DEADLINE, in microseconds`)
	}
	if timing.timer != 0 && timing.period != 0 && timing.timer != timing.period {
		t.set.perTask.add(t.name, `the period is the timer's; "dl-period" differs, and is ignored`)
	}
	return timing, nil
}

// settleBudget drops "dl-runtime" where it does not bound a job.
func (t *thread) settleBudget(timing phase) phase {
	reserved := timing.policy == "SCHED_DEADLINE" || timing.policy == "" // then the longer of the two counts
	switch {
	case timing.runtime == 0 || timing.runtime == timing.run:
	case !reserved:
		timing.runtime = 0
		t.set.perTask.add(t.name, `the budget is the length of its run events: only SCHED_DEADLINE reserves "dl-runtime", which is otherwise a time slice`)
	case timing.timer != 0 && (timing.run > timing.runtime || timing.run != 0 && timing.timer < timing.period):
		if timing.period != 0 && timing.timer != timing.period {
			timing.deadline = 0 // it is the reservation's, not the job's
		}
		timing.runtime = 0
		t.set.perTask.add(t.name, `the budget is the length of its run events, since one job is not one reservation of "dl-runtime"`)
	case timing.run != 0:
		t.set.perTask.add(t.name, `the budget is "dl-runtime"; the length of its run events is ignored, and --load sets how much of the budget a job uses`)
	}
	return timing
}

func (t *thread) readPhases(phases jsonValue, outer phase) (phase, error) {
	if err := checkObject(phases); err != nil {
		return outer, err
	}
	first := outer
	for i, member := range phases.members {
		timing, err := t.readPhase(member, outer)
		switch {
		case err != nil:
			return timing, err
		case i == 0:
			first = timing
		case timing.times() != first.times():
			return timing, errorAt(member.line, `"phases" %s and %s differ, so it is not periodic: keep the most demanding one`, quote(phases.members[0].name), quote(member.name))
		}
	}
	return first, nil
}

// readPhase reads the events and settings of a phase, or those of the task itself.
func (t *thread) readPhase(object jsonValue, timing phase) (phase, error) {
	if err := checkObject(object); err != nil {
		return timing, err
	}
	// The names without dl- are those of older files.
	times := map[string]*time.Duration{
		"dl-runtime": &timing.runtime, "dl-period": &timing.period, "dl-deadline": &timing.deadline,
		"period": &timing.period, "deadline": &timing.deadline, "delay": &t.delay,
	}
	for _, member := range object.members {
		var err error
		switch into, isTime := times[member.name]; {
		case isTime:
			*into, err = microseconds(member)
		case member.name == "instance" || member.name == "phases":
		case member.name == "loop":
			if member.text != "-1" {
				t.set.perTask.add(t.name, `"loop" is ignored: jobs are released until the run ends`)
			}
		case slices.Contains(strings.Fields("policy priority cpus nodes_membind util_min util_max taskgroup comment"), member.name):
			t.set.perTask.add(t.name, "%s is ignored", quote(member.name))
			switch member.name {
			case "policy":
				timing.policy = member.text
			case "cpus":
				t.set.leaveOut(placing, member.name, cellOf(member.node()))
			}
		default:
			err = t.readEvent(member, &timing)
		}
		if err != nil {
			return timing, err
		}
	}
	return timing, nil
}

// readEvent matches by prefix, as rt-app does, so that run0 and run1 are both runs.
func (t *thread) readEvent(event jsonValue, timing *phase) error {
	is := func(kinds ...string) bool {
		return slices.ContainsFunc(kinds, func(kind string) bool { return strings.HasPrefix(event.name, kind) })
	}
	switch {
	case is("run"):
		span, err := microseconds(event)
		timing.run += span
		return err
	case is("timer"):
		return t.readTimer(event, timing)
	case is("sleep"):
		if span, err := microseconds(event); err != nil || span == 0 {
			return err
		}
		return errorAt(event.line, `%s makes a task drift or suspend itself, so it is not periodic: let a "timer" alone do the waiting`, quote(event.name))
	case is("yield"):
		t.set.perTask.add(t.name, "%s is ignored", quote(event.name))
		return nil
	case is("lock", "unlock", "wait", "signal", "broad", "sync", "barrier", "suspend", "resume", "fork", "sem_"):
		return errorAt(event.line, "%s ties it to other tasks, and only independent ones can be planned: remove it", quote(event.name))
	case is("mem", "iorun"):
		return errorAt(event.line, `%s takes a time that the file does not give: replace it with a "run" of that length`, quote(event.name))
	}
	if meant, ok := closest(event.name, strings.Fields("run runtime timer delay instance phases loop policy priority cpus dl-runtime dl-period dl-deadline")); ok {
		return errorAt(event.line, "unknown key %s: did you mean %s?", quote(event.name), meant)
	}
	return errorAt(event.line, `unknown key %s: a periodic task has "run" and "timer", or "dl-runtime" and "dl-period"`, quote(event.name))
}

func (t *thread) readTimer(timer jsonValue, timing *phase) (err error) {
	if timing.timer != 0 {
		return errorAt(timer.line, "%s is a second timer in one loop, so it has no one period: keep one", quote(timer.name))
	}
	if err := checkObject(timer); err != nil {
		return err
	}
	if period, given := timer.member("period"); given {
		timing.timer, err = microseconds(period)
		if err != nil {
			return err
		}
	}
	if timing.timer == 0 {
		return errorAt(timer.line, `%s has no "period": give one above zero, in microseconds`, quote(timer.name))
	}
	if ref, _ := timer.member("ref"); !strings.HasPrefix(ref.text, "unique") {
		t.timers[ref.text] = cmp.Or(t.timers[ref.text], t.name)
		if t.timers[ref.text] != t.name || t.instances > 1 {
			t.set.perTask.add(t.name, `%s is shared with another task, which slows both in rt-app; here each has its own`, quote(timer.name))
		}
	}
	return nil
}

func microseconds(member jsonValue) (time.Duration, error) {
	span, err := ParseDuration(member.text, time.Microsecond)
	if err != nil || span > maxTime {
		return 0, errorAt(member.line, "%s is no usable time: give a number of microseconds, up to %g hours", quote(member.name), maxTime.Hours())
	}
	return span, nil
}
