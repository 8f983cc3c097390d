package program

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/workloads"
)

const (
	// maxName is the length at which the kernel cuts a thread's name.
	maxName = 15
	// namingTime is how long after a birth threads may still be getting their names.
	namingTime = time.Second
)

// Choice says which of a program's threads are a task, as in a workloads.Program. Without a Name all are.
type Choice struct {
	Name string
	Nth  workloads.Ordinals
}

// Matches reports whether a thread has the name.
func (c Choice) Matches(name string) bool {
	if c.Name == "" {
		return true
	}
	if c.Nth.First == 0 || !strings.Contains(c.Name, "*") {
		return name == c.Name[:min(len(c.Name), maxName)]
	}
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(c.Name), `\*`, ".*") + "$"
	matches, _ := regexp.MatchString(pattern, name) // all else in it is quoted
	return matches
}

// ordinals returns the places that are chosen, from 1, and how many threads the task needs to begin.
func (c Choice) ordinals() (first, last, needed int) {
	switch {
	case c.Name == "":
		return 1, maxThreads, 1
	case c.Nth.First == 0:
		return 1, 1, 1
	case c.Nth.Last == 0:
		return c.Nth.First, c.Nth.First + maxThreads - 1, 1
	}
	return c.Nth.First, c.Nth.Last, c.Nth.Last - c.Nth.First + 1
}

func (c Choice) String() string {
	switch {
	case c.Nth.First == 0:
		return fmt.Sprintf("thread named %q", c.Name)
	case c.Nth.First == c.Nth.Last || c.Nth.Last == 0:
		return fmt.Sprintf("thread number %d named %q", c.Nth.First, c.Name)
	}
	return fmt.Sprintf("threads %d to %d named %q", c.Nth.First, c.Nth.Last, c.Name)
}

func (t *Threads) complete() bool {
	_, _, needed := t.choice.ordinals()
	return t.byBirth() || len(t.chosen) >= needed
}

// seeks reports whether the task could take another thread.
func (t *Threads) seeks() bool {
	first, last, _ := t.choice.ordinals()
	return !t.byBirth() && len(t.chosen) <= last-first
}

// readNames lists the living threads, the oldest first. A thread starts with its parent's name, so
// one whose name differs from that at the last reading counts as having none yet.
func (l *life) readNames() {
	before, named := map[kin.Identity]string{}, l.named
	for _, thread := range named {
		before[thread.Identity] = thread.Name
	}
	l.named = nil
	l.steady = map[kin.Identity]bool{}
	for _, id := range l.threads {
		if thread, found := kin.Describe(id); found && !thread.Ended {
			name, known := before[thread.Identity]
			l.named = append(l.named, thread)
			l.steady[thread.Identity] = known && name == thread.Name
		}
	}
	slices.SortFunc(l.named, func(a, b kin.Thread) int { return cmp.Or(cmp.Compare(a.Born, b.Born), cmp.Compare(a.ID, b.ID)) })
}

// namesakes lists the threads that have the task's name, the oldest first.
func (l *life) namesakes(t *Threads) []kin.Thread {
	return slices.DeleteFunc(slices.Clone(l.named), func(thread kin.Thread) bool { return !t.choice.Matches(thread.Name) })
}

// places returns those of the task's namesakes that have the places that it asks for.
func (l *life) places(t *Threads) []kin.Thread {
	first, last, _ := t.choice.ordinals()
	all := l.namesakes(t)
	return all[min(first-1, len(all)):min(last, len(all))]
}

// choose gives each task the threads that it lacks. A thread stays with its task until it ends.
// It reports whether any task has got a new one.
func (l *life) choose(now time.Duration) (gained bool) {
	for _, t := range l.tasks {
		left := slices.DeleteFunc(slices.Clone(t.chosen), func(thread kin.Identity) bool { return !thread.Lives() })
		l.locked(func() { t.chosen = left })
	}
	naming := now < l.lastNews+namingTime
	wanted := slices.ContainsFunc(l.tasks, func(t *Threads) bool { return !t.complete() || t.seeks() && naming })
	if final := l.readyAt != 0 && !l.config.Shared(); final || !wanted {
		return false
	}
	l.readNames()
	// A younger namesake may have named itself first, and so have had an older one's place.
	if provisional := l.readyAt == 0 && l.adoption == nil && !l.complete(); provisional {
		l.disband()
	}
	for _, t := range l.tasks {
		for _, thread := range l.places(t) {
			free := !slices.ContainsFunc(l.tasks, func(other *Threads) bool { return other.has(thread.Identity) })
			named := l.steady[thread.Identity] || t.choice.Name == ""
			if free && named && t.seeks() && l.adoption.admits(thread) {
				l.locked(func() { t.chosen = append(t.chosen, thread.Identity) })
				gained = true
			}
		}
	}
	return gained
}

// disband leaves the tasks without threads, so that nothing changes one any more.
func (l *life) disband() {
	for _, t := range l.tasks {
		t.lead.Swap(0)
		l.locked(func() { t.chosen = nil })
	}
}

func (l *life) complete() bool {
	return !slices.ContainsFunc(l.tasks, func(t *Threads) bool { return !t.complete() })
}

// publish lets the tasks' holders know their threads. None gets any before the program has made
// all that are asked for: a thread that was moved to one CPU would size its pool for that.
func (l *life) publish(anew bool) {
	for _, t := range l.tasks {
		lead, threads := 0, []member(nil)
		switch {
		case t.byBirth():
			lead = l.pid
			for _, id := range l.threads {
				threads = append(threads, member{id: id})
			}
		case len(t.chosen) > 0 && (l.readyAt != 0 || l.complete()):
			lead = int(t.chosen[0].ID)
			for _, thread := range t.chosen {
				threads = append(threads, l.adoption.member(thread))
			}
		}
		t.propose(threads, anew)
		t.lead.Swap(int64(lead))
	}
}

// doubt says what is wrong with the task's choice, as the threads are now.
func (l *life) doubt(t *Threads) error {
	var problem string
	taken := slices.ContainsFunc(l.places(t), func(thread kin.Thread) bool {
		return slices.ContainsFunc(l.tasks, func(other *Threads) bool { return other != t && other.has(thread.Identity) })
	})
	switch count := len(l.namesakes(t)); {
	case t.choice.Name == "":
		return nil
	case taken:
		problem = fmt.Sprintf("another task has its %v too: give each thread to one task", t.choice)
	case !t.complete():
		problem = fmt.Sprintf("its program has no %v after %v: correct thread, or raise start_timeout", t.choice, l.config.StartTimeout)
	case count > 1 && t.choice.Nth.First == 0:
		problem = fmt.Sprintf("%d of its program's threads are named %q: choose one by age with nth: 1, or take all as a pool with nth: all", count, t.choice.Name)
	default:
		return nil
	}
	return fmt.Errorf("%s. The threads are %s", problem, l.listNames())
}

func (l *life) listNames() string {
	const most = 30
	counts := map[string]int{}
	for _, thread := range l.named {
		counts[thread.Name]++
	}
	var names []string
	for _, name := range slices.Sorted(maps.Keys(counts))[:min(most, len(counts))] {
		text := fmt.Sprintf("%q", name)
		if counts[name] > 1 {
			text += fmt.Sprintf(" (%d)", counts[name])
		}
		names = append(names, text)
	}
	if len(counts) > most {
		names = append(names, "and more")
	}
	return strings.Join(names, ", ")
}
