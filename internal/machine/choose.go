package machine

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/planner"
)

// Placer is who puts a run's tasks on its CPUs, which bears on the CPUs that suit it.
type Placer int

// The placers, each harder to suit than the last.
const (
	ByPlan     Placer = iota // pins each piece, so any CPUs will do
	ByPriority               // SCHED_FIFO moves threads only within a root domain
	ByBalancer               // ordinary threads move only among CPUs that are not isolated
	ByDeadline               // SCHED_DEADLINE demands all of a root domain
)

// PlacerOf returns the placer of a run under the policy.
func PlacerOf(policy planner.Policy) Placer {
	return map[planner.Policy]Placer{"sched-fifo": ByPriority, "sched-deadline": ByDeadline, "sched-other": ByBalancer}[policy]
}

// Request says which CPUs a run names, and how many it needs otherwise.
type Request struct {
	Workers, Planner affinity.Set
	SharedPlanner    bool
	Count            int // of workers, if none is named; a machine with fewer gives all it has
	Placer           Placer
	// Ties holds the CPUs of each task, and the empty set for one that may use any. If no workers are named,
	// they include a usable CPU of each tie, even if that makes them more than Count.
	Ties []affinity.Set
}

// Choice is the CPUs of a run.
type Choice struct {
	Workers affinity.Set
	Planner affinity.Set // empty if it has none of its own
	Notes   []string     // what is wrong with them
}

// choose checks the CPUs that the request names, and picks the rest. wholeDomain
// tells whether SCHED_DEADLINE accepts a set.
func (t *topology) choose(request Request, wholeDomain func(affinity.Set) bool) (Choice, error) {
	c := Choice{Workers: request.Workers, Planner: request.Planner}
	if missing := numbering.Union(c.Workers, c.Planner).Without(t.usable); missing.Len() > 0 {
		return c, fmt.Errorf("%w: CPU %s is not there, is offline, or is outside this process's cpuset: choose from %s",
			planner.ErrInvalid, missing, t.usable)
	}
	if request.SharedPlanner && c.Planner.Len() > 0 {
		return c, fmt.Errorf("%w: the planner cannot both share a core and have its own", planner.ErrInvalid)
	}
	if c.Workers.Len() == 0 {
		pool := t.offered().Without(c.Planner)
		if pool.Len() == 0 {
			return c, option.Errorf("%w: the planner's own core leaves no CPU for the tasks: use %s", planner.ErrInvalid, option.SharedPlanner)
		}
		if request.Placer != ByPlan {
			pool = t.domain(pool, request.Count)
		}
		tied, err := t.forTies(request)
		if err != nil {
			return c, err
		}
		c.Workers = t.fill(tied, pool, max(1, request.Count), c.Planner)
		if request.Placer == ByDeadline && c.Workers != pool && numbering.Common(tied, pool) == tied && !wholeDomain(c.Workers) && wholeDomain(pool) {
			c.Notes = append(c.Notes, fmt.Sprintf("SCHED_DEADLINE takes a whole root domain or nothing, so the tasks have %s where %d would do. "+
				"For fewer, choose other policies, or run inside a cpuset partition.", named(pool), c.Workers.Len()))
			c.Workers = pool
		}
	}
	if c.Planner.Len() == 0 && !request.SharedPlanner {
		c.Planner = t.plannerBeside(c.Workers)
	}
	c.Notes = slices.Concat(c.Notes, t.claimNotes(c.Workers, request.Workers.Len() == 0), t.coreNotes(c.Workers))
	if reason := unfair(request.Placer, c.Workers, t.isolated); reason != "" {
		c.Notes = append(c.Notes, "This is no fair trial of the policy: "+reason+".")
	}
	return c, nil
}

// forTies returns a CPU of each tie. As far as the count allows, tasks that share a tie get one each, since
// an untied task can use those as well as any. A tie without a usable CPU is left for admission to refuse.
func (t *topology) forTies(request Request) (held affinity.Set, err error) {
	tasks := map[affinity.Set]int{}
	for _, tie := range request.Ties {
		usable := numbering.Common(tie, t.usable)
		open := usable.Without(request.Planner)
		if open.Len() > 0 {
			tasks[open]++
		} else if usable.Len() > 0 {
			return held, option.Errorf("%w: a task is tied to %s, which is the planner's own core: name another for the planner, or use %s",
				planner.ErrInvalid, named(usable), option.SharedPlanner)
		}
	}
	// The narrowest come first, since their CPUs may serve the wider ones too.
	ties := slices.SortedFunc(maps.Keys(tasks), func(a, b affinity.Set) int {
		return cmp.Or(a.Len()-b.Len(), slices.Compare(a.CPUs(), b.CPUs()))
	})
	for share := 1; share <= max(1, request.Count); share++ {
		for _, tie := range ties {
			lacks := numbering.Common(tie, held).Len() < min(share, tasks[tie])
			if lacks && (share == 1 || held.Len() < request.Count) {
				held = t.fill(held, tie, held.Len()+1, request.Planner)
			}
		}
	}
	return held, nil
}

// fill adds the pool's best CPUs to those that are held, until there are n or the pool is used up.
func (t *topology) fill(held, pool affinity.Set, n int, own affinity.Set) affinity.Set {
	return numbering.Union(held, t.pick(pool.Without(held), max(0, n-held.Len()), numbering.Union(own, held)))
}

// domain returns the part of the pool within which the kernel moves threads,
// if one has enough CPUs.
func (t *topology) domain(pool affinity.Set, count int) affinity.Set {
	for _, part := range []affinity.Set{pool.Without(t.isolated), numbering.Common(pool, t.isolated)} {
		if part.Len() >= max(1, count) {
			return part
		}
	}
	return pool
}

// rank lists CPUs for workers, the best first. The run itself already uses own.
func (t *topology) rank(pool, own affinity.Set) []int {
	busy, planners := t.taken(asWorker), t.taken(asPlanner)
	cpus, kinds := pool.CPUs(), t.kinds(pool)
	flaws := map[int][]int{}
	for _, cpu := range cpus {
		kind := slices.IndexFunc(kinds, func(kind affinity.Set) bool { return kind.Has(cpu) })
		// From the top, since interrupts favour CPU 0.
		flaws[cpu] = []int{count(busy.Has(cpu)), 0, count(!t.isolated.Has(cpu)), kind, count(planners.Has(cpu)), -cpu}
	}
	byFlaws := func(a, b int) int { return slices.Compare(flaws[a], flaws[b]) }
	slices.SortFunc(cpus, byFlaws)
	// A core's second thread comes after every other core's first.
	earlier := numbering.Union(busy, own)
	for _, cpu := range cpus {
		flaws[cpu][1], earlier = t.crowd(cpu, earlier), numbering.Union(earlier, affinity.Of(cpu))
	}
	slices.SortFunc(cpus, byFlaws)
	return cpus
}

// pick returns the best n CPUs of the pool: of one kind, unless a mixture avoids
// another run or a shared core.
func (t *topology) pick(pool affinity.Set, n int, own affinity.Set) affinity.Set {
	n = min(n, pool.Len())
	var options []affinity.Set
	for _, part := range append(t.kinds(pool), pool) {
		if part.Len() >= n {
			options = append(options, affinity.Of(t.rank(part, own)[:n]...))
		}
	}
	return slices.MinFunc(options, func(a, b affinity.Set) int { return slices.Compare(t.flaws(a), t.flaws(b)) })
}

// flaws counts what is wrong with a set of workers, the worst first.
func (t *topology) flaws(workers affinity.Set) []int {
	busy := t.taken(asWorker)
	all := numbering.Union(workers, busy)
	crowded := where(workers, func(cpu int) bool { return t.crowd(cpu, all) > 0 })
	return []int{numbering.Common(workers, busy).Len(), crowded.Len(), len(t.kinds(workers)) - 1, workers.Without(t.isolated).Len()}
}

// plannerBeside returns a CPU that no run's workers have, if there is one. The
// first takes the most interrupts, which a planner that runs ahead can bear.
func (t *topology) plannerBeside(workers affinity.Set) affinity.Set {
	busy, planners := numbering.Union(workers, t.taken(asWorker)), t.taken(asPlanner)
	spare := numbering.Common(t.inherited, t.usable).Without(busy).CPUs()
	if len(spare) == 0 {
		return affinity.Set{}
	}
	return affinity.Of(slices.MinFunc(spare, func(a, b int) int {
		return cmp.Or(t.crowd(a, busy)-t.crowd(b, busy), count(t.isolated.Has(a))-count(t.isolated.Has(b)),
			count(planners.Has(a))-count(planners.Has(b)))
	}))
}

// suggest returns the most workers that are each as good as the one best CPU, less
// one for the planner if that leaves two.
func (t *topology) suggest() Choice {
	pool := t.offered()
	best := t.pick(pool, 1, affinity.Set{})
	if numbering.Common(best, t.isolated) == best {
		pool = numbering.Common(pool, t.isolated)
	}
	kinds := t.kinds(pool)
	pool = kinds[slices.IndexFunc(kinds, func(kind affinity.Set) bool { return numbering.Common(kind, best) == best })]
	var good []int
	used := t.taken(asWorker)
	for _, cpu := range t.rank(pool, affinity.Set{}) {
		if len(good) == 0 || !used.Has(cpu) && t.crowd(cpu, used) == 0 {
			good, used = append(good, cpu), numbering.Union(used, affinity.Of(cpu))
		}
	}
	if own := t.plannerBeside(affinity.Of(good...)); len(good) > 2 && (own.Len() == 0 || t.crowd(own.CPUs()[0], used) > 0) {
		good = good[:len(good)-1]
	}
	return Choice{Workers: affinity.Of(good...), Planner: t.plannerBeside(affinity.Of(good...))}
}

func count(is bool) int {
	if is {
		return 1
	}
	return 0
}
