package machine

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/render/textfmt"
)

// use is what a run does on a CPU.
type use int

const (
	asWorker use = iota
	asPlanner
)

// claim is one run's use of one CPU.
type claim struct {
	cpu    int
	use    use
	holder string // such as "process 812 (fnedf)"
}

// holders says who uses which of the CPUs in the given way, or returns "".
func (t *topology) holders(cpus affinity.Set, as use) string {
	var names []string
	held := map[string][]int{}
	for _, c := range t.claims {
		if c.use == as && cpus.Has(c.cpu) {
			if held[c.holder] == nil {
				names = append(names, c.holder)
			}
			held[c.holder] = append(held[c.holder], c.cpu)
		}
	}
	for i, name := range names {
		names[i] = name + " has " + named(affinity.Of(held[name]...))
	}
	return strings.Join(names, "; ")
}

// claimNotes tells of the other runs on the workers, which were chosen or named.
func (t *topology) claimNotes(workers affinity.Set, chosen bool) (notes []string) {
	if holders := t.holders(workers, asWorker); holders != "" {
		remedy := "There were not enough others to take."
		if free := t.offered().Without(t.taken(asWorker)); !chosen && free.Len() > 0 {
			remedy = "No run has " + named(free) + "."
		}
		notes = append(notes, fmt.Sprintf("The CPUs are shared with another run, so both may miss deadlines: %s. %s", holders, remedy))
	}
	if holders := t.holders(workers, asPlanner); holders != "" {
		notes = append(notes, fmt.Sprintf("The CPUs are shared with another run's planner, which gets only the time left over: %s.", holders))
	}
	return notes
}

// coreNotes tells why a job may be slower on these workers than when it was profiled.
func (t *topology) coreNotes(workers affinity.Set) (notes []string) {
	busy := numbering.Union(workers, t.taken(asWorker))
	cores := slices.DeleteFunc(t.sharedCores(busy), func(core affinity.Set) bool { return numbering.Common(core, workers).Len() == 0 })
	if len(cores) > 0 {
		notes = append(notes, "The CPUs are threads of shared cores, and slow each other down: "+listed(cores)+". The WCETs must allow for that.")
	}
	// What fnedf profile measures on by default.
	idle := *t
	idle.claims = nil
	all := numbering.Union(workers, idle.pick(numbering.Union(t.offered(), workers), 1, affinity.Set{}))
	if kinds := t.kinds(all); len(kinds) > 1 {
		if slow := numbering.Common(kinds[len(kinds)-1], workers); slow.Len() > 0 {
			notes = append(notes, fmt.Sprintf("The CPUs are not all equally fast: %s. The WCETs must hold on the slowest: measure them with fnedf profile --cpu %d.",
				t.describeKinds(kinds), slow.CPUs()[0]))
		}
	}
	return notes
}

func (t *topology) describeKinds(kinds []affinity.Set) string {
	top := func(kind affinity.Set) float64 { return float64(t.capacity[slices.MaxFunc(kind.CPUs(), t.byCapacity)]) }
	parts := make([]string, len(kinds))
	for i, kind := range kinds {
		switch known := top(kind) > 0 && top(kinds[0]) > 0; {
		case known:
			parts[i] = named(kind) + " at " + textfmt.Percent(top(kind)/top(kinds[0]))
		case numbering.Common(kind, t.efficient).Len() > 0:
			parts[i] = named(kind) + " of the efficient kind"
		default:
			parts[i] = named(kind)
		}
	}
	return strings.Join(parts, ", ")
}

func listed(sets []affinity.Set) string {
	parts := make([]string, len(sets))
	for i, set := range sets {
		parts[i] = set.String()
	}
	return strings.Join(parts, "; ")
}

// Unfair says why the kernel cannot make full use of the workers, or returns "".
func Unfair(placer Placer, workers affinity.Set) string {
	isolated, _ := affinity.Parse(textIn(os.DirFS("/sys/devices"), "system/cpu/isolated"))
	return unfair(placer, workers, isolated)
}

func unfair(placer Placer, workers, isolated affinity.Set) string {
	apart := numbering.Common(workers, isolated)
	switch {
	case placer == ByPlan || workers.Len() == 1 || apart.Len() == 0:
	case placer == ByBalancer:
		return "the kernel does not spread ordinary threads over isolated " + named(apart)
	case apart != workers:
		return fmt.Sprintf("the kernel moves no thread between isolated %s and %s", named(apart), named(workers.Without(apart)))
	}
	return ""
}
