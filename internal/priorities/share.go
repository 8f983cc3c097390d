package priorities

import (
	"cmp"
	"iter"
	"slices"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/report"
)

// searchEffort takes about a second. The tasks that it does not reach are left to the plan.
const searchEffort = 200_000_000

// Why a task has a standing priority, or has none.
const (
	whyProved   = "Analysis proves its deadline at this priority."
	whyNoRoom   = "Priorities do not suffice on any CPU that is left."
	whyTooWide  = "Priorities do not suffice even on a CPU of its own."
	whyTogether = "It must stay with its graph, or with the tasks that share its locks, and priorities do not suffice for them on one CPU."
	whyNoCPU    = "Priorities do not suffice for the whole set, and the plan needs every CPU."
	whyUnsure   = "The set is too large to finish the search for priorities."
	whyCompany  = "It must stay with its graph, or with the tasks that share its locks, and one of those needs the plan."
)

// A Share gives some tasks standing priorities, and leaves the rest and some CPUs to a plan.
type Share struct {
	Standing []*report.Standing // for each task, or nil; the CPUs count from 0
	Why      []string
	// Planned lists the tasks that are left. PlannedCPUs have no task with a standing priority.
	Planned     []int
	PlannedCPUs affinity.Set
}

// Shares yields the shares that are worth trying, with ever more CPUs for the plan. The last leaves it everything.
func Shares(tasks []Task, machine Machine) iter.Seq[Share] {
	return func(yield func(Share) bool) {
		s := newSearch(tasks, machine)
		var planned affinity.Set
		for planned.Len() < machine.CPUs && s.effort > 0 {
			var left []*group
			for _, way := range packings(planned.Len() > 0) {
				var cpus []cpu
				cpus, left = s.pack(way, planned)
				plannable := !slices.ContainsFunc(left, func(g *group) bool { return !g.reaches(planned) })
				if plannable && !yield(s.share(cpus, left, planned)) {
					return
				}
			}
			planned = s.widen(planned, left)
		}
		yield(s.share(nil, s.groups, numbering.First(machine.CPUs)))
	}
}

type search struct {
	machine Machine
	groups  []*group
	tasks   int
	effort  effort
}

func newSearch(tasks []Task, machine Machine) *search {
	s := &search{machine: machine, groups: gather(tasks, numbering.First(machine.CPUs)), tasks: len(tasks), effort: searchEffort}
	for _, g := range s.groups {
		if _, fits := s.emptyCPU().with(g.tasks).prove(); g.barred == "" && (!fits && s.effort > 0 || g.cpus.Len() == 0) {
			g.barred = whyTogether
			if len(g.tasks) == 1 {
				g.barred = whyTooWide
			}
		}
	}
	return s
}

func (s *search) emptyCPU() cpu { return cpu{machine: s.machine, effort: &s.effort} }

// A packing is an order of the groups, and whether each goes to the emptiest CPU that takes it or to the fullest.
type packing struct {
	order   func(a, b *group) int
	spreads bool
	// trusting goes by load alone, and proves each CPU once at the end. That is enough for most large sets.
	trusting bool
}

// packings lists the best first. Spreading leaves the most slack. If some tasks will be planned
// anyway, those with short deadlines gain the most from a priority.
func packings(mixed bool) []packing {
	heaviest := func(a, b *group) int { return cmp.Compare(b.load, a.load) }
	mostUrgent := func(a, b *group) int { return cmp.Or(cmp.Compare(a.rank, b.rank), heaviest(a, b)) }
	if mixed {
		return []packing{{order: mostUrgent}, {order: heaviest}}
	}
	return []packing{{order: heaviest, spreads: true, trusting: true}, {order: heaviest, spreads: true}, {order: heaviest}, {order: mostUrgent}}
}

// pack puts as many groups as it can on the CPUs that are not planned. Those with the least choice go first.
func (s *search) pack(way packing, planned affinity.Set) (cpus []cpu, left []*group) {
	cpus = slices.Repeat([]cpu{s.emptyCPU()}, s.machine.CPUs)
	byChoice := func(a, b *group) int { return cmp.Or(a.cpus.Len()-b.cpus.Len(), way.order(a, b)) }
	for _, g := range slices.SortedStableFunc(slices.Values(s.groups), byChoice) {
		candidates := g.cpus.Without(planned).CPUs()
		slices.SortStableFunc(candidates, func(a, b int) int {
			if way.spreads {
				return cmp.Compare(cpus[a].load, cpus[b].load)
			}
			return cmp.Compare(cpus[b].load, cpus[a].load)
		})
		at := slices.IndexFunc(candidates, func(number int) bool { return g.barred == "" && (way.trusting || cpus[number].takes(g)) })
		if at < 0 {
			left = append(left, g)
			continue
		}
		cpus[candidates[at]] = cpus[candidates[at]].with(g.tasks)
	}
	if way.trusting && (len(left) > 0 || slices.ContainsFunc(cpus, cpu.fails)) {
		return nil, s.groups
	}
	return cpus, left
}

func (c cpu) takes(g *group) bool {
	hopeless := c.load+g.load > 1+1e-9 || *c.effort <= 0 // the sums of floats are not exact
	return !hopeless && !c.with(g.tasks).fails()
}

func (c cpu) fails() bool {
	_, fits := c.prove()
	return !fits
}

// widen gives the plan a CPU for each task that is left and can use none of its CPUs, or else a quarter more.
func (s *search) widen(planned affinity.Set, left []*group) affinity.Set {
	tied := make([]float64, s.machine.CPUs)
	for _, g := range s.groups {
		for _, number := range g.cpus.CPUs() {
			tied[number] += g.load / float64(g.cpus.Len())
		}
	}
	wider := planned
	addFreest := func(among affinity.Set) {
		freest := slices.MinFunc(among.CPUs(), func(a, b int) int { return cmp.Or(cmp.Compare(tied[a], tied[b]), b-a) })
		wider = numbering.Union(wider, affinity.Of(freest))
	}
	for _, g := range left {
		for _, task := range g.tasks {
			if task.isOff(wider) {
				addFreest(task.CPUs)
			}
		}
	}
	for wider.Len() < min(planned.Len()+max(1, planned.Len()/4), s.machine.CPUs) {
		addFreest(numbering.First(s.machine.CPUs).Without(wider))
	}
	return wider
}

func (s *search) share(cpus []cpu, left []*group, planned affinity.Set) Share {
	share := Share{Standing: make([]*report.Standing, s.tasks), Why: make([]string, s.tasks)}
	for number, c := range cpus {
		if len(c.tasks) > 0 {
			c.effort = new(effort(searchEffort)) // it was proved once, so it can be again
			share.place(number, c)
		} else if len(left) > 0 {
			planned = numbering.Union(planned, affinity.Of(number))
		}
	}
	share.PlannedCPUs = planned
	crowded := whyNoRoom
	if planned.Len() == s.machine.CPUs {
		crowded = whyNoCPU
	}
	if s.effort <= 0 {
		crowded = whyUnsure
	}
	for _, g := range left {
		for _, task := range g.tasks {
			share.Planned = append(share.Planned, task.index)
			share.Why[task.index] = cmp.Or(task.Barred, g.barred, crowded)
		}
	}
	slices.Sort(share.Planned)
	return share
}

func (s *Share) place(number int, c cpu) {
	proved, _ := c.prove()
	proved = c.cautious(proved)
	from, pardon := 0, c.pardon(proved)
	for level, end := range c.levels() {
		for _, task := range c.tasks[from:end] {
			standing := &report.Standing{CPU: number, Priority: c.machine.Priority - 1 - level, Bound: proved.bounds[level]}
			if task.Guarded {
				standing.Grace, standing.Pardon = proved.grace, pardon
			}
			s.Standing[task.index] = standing
			s.Why[task.index] = whyProved
		}
		from = end
	}
}
