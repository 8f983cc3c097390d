package rhythm

import (
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/workloads"
)

// Application is a program whose recurring threads are tasks of their own.
type Application struct {
	Tasks []Profile
	// LeftOut names the threads that recur but do next to nothing, as a runtime's housekeeping does.
	LeftOut []string
	// Restless names those that do work, but sleep too seldom for their jobs to be told apart.
	Restless []string
}

// group is the threads of one task: a run of those that a pattern matches, by age.
type group struct {
	pattern string
	nth     workloads.Ordinals // zero if no other thread matches
	members []*Thread
}

// Whole finds all the tasks in the events of one program. It finds none
// where Profiles has the better reading: the threads all serve one loop.
func Whole(events []tracer.Event) (whole Application) {
	r := read(events)
	for _, g := range r.groups() {
		lead := r.leadOf(g.members)
		p := Profile{Name: g.pattern, Nth: g.nth, Alone: true, Rhythm: r.rhythmOf(lead), thread: lead, members: g.members}
		r.replay(&p)
		if len(p.Jobs) >= fewestJobs {
			whole.Tasks = append(whole.Tasks, p)
		}
	}
	if len(whole.Tasks) < 2 {
		return Application{}
	}
	for _, t := range r.lasting {
		covers := func(p Profile) bool { return slices.Contains(p.members, t) }
		switch busy := float64(r.steadyWork(t)) >= busyShare*float64(r.length()); {
		case slices.ContainsFunc(whole.Tasks, covers):
		case busy || r.matters(t):
			whole.Restless = append(whole.Restless, t.Name)
		case r.recurs(t) && !slices.Contains(whole.LeftOut, t.Name):
			whole.LeftOut = append(whole.LeftOut, t.Name)
		}
	}
	return whole
}

// rhythmOf leaves out a grid that the thread kept only at first, as by timeouts while it awaited its first input.
func (r recording) rhythmOf(t *Thread) Rhythm {
	found := t.Rhythm(0)
	if found.OnGrid() && found.last < r.halfway() {
		return Rhythm{Kind: Irregular, Site: t.site}
	}
	return found
}

func (r recording) loops(t *Thread) bool { return r.program.firm(r.rhythmOf(t)) }

// matters reports whether a run would not vouch for the program, if the thread were no task's.
func (r recording) matters(t *Thread) bool {
	return r.loops(t) || r.recurs(t) && works(r.steadyWork(t), t.woken, r.length())
}

// steadyWork is the CPU time that the thread would have had, had it always worked as in the second half.
func (r recording) steadyWork(t *Thread) time.Duration { return 2 * (t.CPUTime - r.early[t]) }

// recurs tells a thread that goes on waking from one that was busy only with start-up.
func (r recording) recurs(t *Thread) bool {
	wakes := t.history.wakes
	return t.woken >= fewestTurns && wakes[len(wakes)-fewestJobs].Due > r.halfway()
}

// serves reports whether others keep waking the thread, however little it then does.
func (r recording) serves(t *Thread) bool { return r.recurs(t) && 2*t.timed < t.woken }

// leadOf returns the member that keeps the others' time.
func (r recording) leadOf(members []*Thread) *Thread {
	if i := slices.IndexFunc(members, r.loops); i >= 0 {
		return members[i]
	}
	return Busiest(members)
}

// groups shares the threads out, in the order of their age.
func (r recording) groups() (groups []group) {
	var patterns []string
	matched := map[string][]*Thread{}
	for _, t := range slices.SortedFunc(slices.Values(r.lasting), byAge) {
		pattern := r.patternOf(t)
		if matched[pattern] == nil && pattern != "" {
			patterns = append(patterns, pattern)
		}
		matched[pattern] = append(matched[pattern], t)
	}
	for _, pattern := range patterns {
		groups = append(groups, r.split(pattern, matched[pattern])...)
	}
	return groups
}

// patternOf returns the thread's name, or a pattern for it and the other numbered workers of its
// pool. Numbered loops are no pool, and nor are stages, each of which wakes the next.
func (r recording) patternOf(t *Thread) string {
	stem := strings.TrimRight(t.Name, "0123456789")
	kin := slices.DeleteFunc(slices.Clone(r.lasting), func(other *Thread) bool { return !strings.HasPrefix(other.Name, stem) })
	unlike := func(other *Thread) bool {
		numbered := other.Name != stem && strings.TrimRight(other.Name, "0123456789") == stem
		follows := slices.ContainsFunc(kin, func(waker *Thread) bool { return 2*r.wakers[other][waker.ID] > other.woken })
		return !numbered || follows || r.loops(other)
	}
	if len(kin) < 2 || slices.ContainsFunc(kin, unlike) {
		return t.Name
	}
	return stem + "*"
}

// split makes a task of each loop among threads of one name. A thread starts with its parent's name,
// so the workers that come after a loop are taken for its helpers, and share its task.
func (r recording) split(pattern string, threads []*Thread) (groups []group) {
	if only := threads[0]; len(threads) == 1 {
		if r.matters(only) || r.serves(only) {
			groups = append(groups, group{pattern: pattern, members: threads})
		}
		return groups
	}
	for i, t := range threads {
		helps := r.serves(t) && slices.ContainsFunc(threads, r.matters) || r.recurs(t) && len(groups) > 0
		if !r.matters(t) && !helps {
			continue
		}
		if len(groups) == 0 || r.loops(t) {
			groups = append(groups, group{pattern: pattern, nth: workloads.Ordinals{First: i + 1}})
		}
		g := &groups[len(groups)-1]
		g.nth.Last = i + 1
		g.members = threads[g.nth.First-1 : i+1]
	}
	return groups
}
