package taskfile

import (
	"regexp"
	"slices"
	"strings"
)

// What a file may ask for and only format 2 honours or refuses. A set that misses no
// deadline without one of them may well miss some with it.
const (
	jitter     = "release jitter"
	blocking   = "blocking"
	precedence = "precedence"
	placing    = "CPU affinity"
	suspension = "self-suspension"
	aperiodic  = "aperiodic tasks"

	outerDeadline = "a deadline outside the tasks"
)

// constraints are known by a whole title, or by any one of its words.
var constraints = []struct {
	name          string
	titles, words wordSet
}{
	{jitter, wordsOf("j ji rj jit jmax maxj"), wordsOf("jitter jitters jiter releasejitter gigue")},
	{
		blocking, wordsOf("b bi bmax block blocktime blk cs cslength npr np nonpreemptive nonpreemptible"),
		wordsOf("blocking blocked blockingtime blocage bloqueo blockierung blockierzeit resource resources lock locks mutex mutexes semaphore semaphores section sections"),
	},
	{
		precedence, wordsOf("after before runafter runsafter next prev previous follows followedby requires needs waitsfor waitfor parent parents children edges dag"),
		wordsOf("precedence precedences précédence precedes preceded prec pred preds predecessor predecessors succ succs successor successors vorgänger " +
			"dep deps depend depends dependson dependency dependencies dependence prerequisite prerequisites trigger triggers triggered chain chains"),
	},
	{
		placing, wordsOf("cpu cpus cpuid cpuno cpuindex cpulist core cores coreid coreno coreindex cpucore processor processors processorid proc " +
			"partition mapping kern cœur"),
		wordsOf("affinity affinities affinité affinität pin pinned pinning cpuset cpumask coremask"),
	},
	{suspension, nil, wordsOf("suspension suspensions suspend")},
	{aperiodic, nil, wordsOf("aperiodics aperiodictasks aperiodicjobs")},
}

var placement = regexp.MustCompile(`^(task|assigned|allowed|preferred|target|bound|mapped|runs?on|on)(to)?`)

// constraintOf returns what a title asks for, or "".
func constraintOf(title string) string {
	if len(title) > maxName {
		return ""
	}
	whole := title
	if parts := bracketed.FindStringSubmatch(title); parts != nil && !strings.Contains(title, "%") {
		whole = parts[1]
	}
	whole = bareTitle(whole)
	words := append(titleWords(title), whole, withoutNumber(whole))
	for _, kind := range constraints {
		if kind.words.anyOf(words) || kind.titles[placement.ReplaceAllString(whole, "")] && (kind.name != placing || !strings.Contains(title, "%")) {
			return kind.name
		}
	}
	return ""
}

var (
	noConstraint = wordsOf("no false any all * -1 [] {}")
	zero         = regexp.MustCompile(`^[0.,]+\s*[\pL%]*$`)
	fraction     = regexp.MustCompile(`^\d*\.\d*[1-9]\d*$|%$`)
)

// leaveOut records a constraint that the file gives under a title, unless its value asks for nothing.
func (b *builder) leaveOut(constraint, title, cell string) {
	switch {
	case constraint == "", isAbsent(cell), noConstraint[strings.ToLower(cell)]:
	case constraint == placing && fraction.MatchString(cell): // a share of a CPU
	case constraint != placing && constraint != precedence && zero.MatchString(cell): // for those two, 0 names a CPU or a task
	default:
		b.omit(constraint, title)
	}
}

// omit has the verdict name a constraint, and notes the first title that gives it.
func (b *builder) omit(constraint, title string) {
	if !slices.Contains(b.LeftOut, constraint) {
		b.LeftOut = append(b.LeftOut, constraint)
		b.note("the plan leaves out %s (%s), so the real system may miss deadlines that it meets%s", constraint, quote(title), remedyFor(constraint))
	}
}

// remedyFor says how format 2 asks for a constraint, if it can.
func remedyFor(constraint string) string {
	keys := map[string]string{blocking: "blocking", precedence: "after or chains", placing: "a task's cpus"}[constraint]
	if keys == "" {
		return ""
	}
	return "; to have it honoured, write YAML with format: 2, and give it as " + keys
}

var (
	setTitles = wordsOf("set setid setno setindex taskset tasksetid tasksetno tasksetindex tasksetname")
	// commonTitles are what other tools say of a task, and change nothing here.
	commonTitles = wordsOf("priority prio pri bcet acet u ui util utilization utilisation density type kind class criticality crit weight " +
		"description desc comment comments note notes remark color colour index idx component componentid group node stack stacksize " +
		"preemptive preemptible periodic sporadic wcrt responsetime")
)

// isCommon reports whether an unread title is one that other tools use, and so no slip.
func isCommon(title string) bool {
	return commonTitles[strings.TrimPrefix(bareTitle(title), "task")] || constraintOf(title) != ""
}

// passOver looks at the values of the columns that go unread.
func (b *builder) passOver(others []column, tasks []row) error {
	for _, other := range others {
		constraint, numbersSets := constraintOf(other.title), setTitles[bareTitle(other.title)]
		for _, task := range tasks {
			cell := task.cell(other.index)
			b.leaveOut(constraint, other.title, cell)
			if numbersSets && cell != "" && cell != tasks[0].cell(other.index) {
				return errorAt(task.line, "%s changes here, so a second task set begins: keep one set in a file, or remove %[1]s if they run together", quote(other.title))
			}
		}
	}
	return nil
}
