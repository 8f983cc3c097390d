package planner

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/planner/internal/graph"
	"github.com/fnedf/fnedf/planner/internal/witness"
)

const (
	// admissionShare and latencyShare divide a search's effort among its many tries.
	admissionShare, latencyShare = 8, 32
	// listingFactor multiplies the effort of list schedules, whose steps need no division.
	listingFactor = 4
	// marginHalvings is how often a margin is halved before it is given up.
	marginHalvings = 3
	// worthHalfTheMargin is the part of the latency that must be left, for that to be given up.
	worthHalfTheMargin = 0.9
	// maxSlotSteps bounds the slots times their jobs a second, where only latency is
	// at stake. Beyond that, the planner might not keep up with a run.
	maxSlotSteps = 4_000_000
)

// A cutting is one way to give the jobs of graphs their slots.
type cutting struct {
	listed bool // by a list schedule, and not the same in every period
	order  graph.Order
	apart  bool // the list schedule takes each stage by itself

	serial bool
	part   float64 // of their slack that fixed slots take
}

// admittingCuttings has the ways that fit the most, the cheapest first.
func admittingCuttings() []cutting {
	return slices.Concat([]cutting{{serial: true, part: 1}}, listings(), []cutting{
		{listed: true, order: graph.ByLaxity, apart: true}, {listed: true, order: graph.Unbroken, apart: true},
		{listed: true, order: graph.ByDeadline, apart: true}, {part: 1}, {part: 0.5}, {},
	})
}

// swiftCuttings has the ways with the least latency first.
func swiftCuttings() []cutting {
	return append(listings(), cutting{}, cutting{part: 0.25}, cutting{serial: true, part: 0.25},
		cutting{part: 0.5}, cutting{serial: true, part: 0.5}, cutting{serial: true, part: 1})
}

func listings() (cuttings []cutting) {
	for order := graph.GraphsAlone; order <= graph.Unbroken; order++ {
		cuttings = append(cuttings, cutting{listed: true, order: order})
	}
	return cuttings
}

// graphs returns a node for each task, on so many CPUs.
func (s *taskSet) graphs(cpus int) graph.Set {
	all, ties := allCPUs(cpus), map[affinity.Set]*affinity.Set{}
	set, place := make(graph.Set, len(s.tasks)), make([]int, len(s.tasks))
	for at, i := range s.edges.order {
		place[i] = at
		set[at] = s.tasks[i].node(i)
		if task := &s.tasks[i]; task.tied(all) {
			ties[task.CPUs] = cmp.Or(ties[task.CPUs], &task.CPUs)
			set[at].Tie = ties[task.CPUs]
		}
		set[at].After = pick(place, s.edges.after[i])
		for _, before := range set[at].After {
			set[before].Free, set[at].Free = false, false
		}
	}
	return set
}

func (t Admitted) node(index int) graph.Node {
	return graph.Node{
		Stages: []int{index}, Budget: t.Budget, Period: t.Period, Release: t.Offset, Deadline: t.Offset + t.Deadline,
		Free: true, Urgent: t.Deadline < t.Period,
	}
}

// slotSearch looks for slots that fit.
type slotSearch struct {
	set     *taskSet
	cpus    int
	graphs  graph.Set
	reserve reserve
	listing witness.Effort // what all list schedules together may still take
	proving witness.Effort // for each proof
	swift   bool           // it takes only slots that are quick to plan
}

func (s *taskSet) slotSearch(cpus int, effort, share witness.Effort) *slotSearch {
	return &slotSearch{set: s, cpus: cpus, graphs: s.graphs(cpus), reserve: s.listedReserve(cpus), listing: listingFactor * effort, proving: effort / share}
}

// listedReserve prefers the frame that keeps the hyperperiod shortest.
func (s *taskSet) listedReserve(cpus int) reserve {
	best := s.reserves(cpus)[0]
	if !best.filled {
		return best
	}
	longest := s.config.Limit.frame()
	own, _ := periods.Hyperperiod(s.tasks, func(task Admitted) time.Duration { return task.Period }, witness.MaxHyperperiod)
	least := witness.MaxHyperperiod
	for _, length := range s.frameLengths(longest.length) {
		if common, _ := periods.LCM(own, length, witness.MaxHyperperiod); common < least {
			best.frame, least = frame{length, longest.idle(1).of(length)}, common
		}
	}
	return best
}

// proveGraphs is prove, for a set with edges.
func (s *taskSet) proveGraphs(cpus int, effort witness.Effort) (proof, error) {
	if !s.ratesFit(Admitted.utilisation, cpus) {
		return proof{}, errUtilisation
	}
	search := s.slotSearch(cpus, effort, admissionShare)
	if path, _ := search.graphs.TooLong(); path != nil {
		return proof{}, witness.ErrNoSchedule
	}
	if _, found := witness.FindExcess(s.witnessed(), cpus, new(effort/8)); found {
		return proof{}, witness.ErrNoSchedule
	}
	found := search.first(admittingCuttings(), 0)
	if found == nil {
		return proof{}, errUnproved
	}
	return proof{slotted: found}, nil
}

// swiftest returns the slots with the most margin and, of those, the least latency,
// unless half the margin gives much less. It falls back on those that admitted the set.
func (s *taskSet) swiftest() *slotted {
	search := s.slotSearch(s.config.CPUs, s.effort(), latencyShare)
	search.swift = true
	var margins []time.Duration
	for halvings := range marginHalvings + 1 {
		margins = append(margins, roundUp(s.config.Margin>>halvings, s.config.Tick))
	}
	margins = slices.Compact(append(margins, 0))
	for i, margin := range margins {
		cuttings := swiftCuttings()
		found := search.first(cuttings, margin)
		if found == nil {
			continue
		}
		if halves := margin > 0 && margins[i+1] > 0; halves {
			swifter := search.first(cuttings[:slices.Index(cuttings, found.way)], margins[i+1])
			if swifter != nil && s.latency(swifter) < worthHalfTheMargin*s.latency(found) {
				return swifter
			}
		}
		return found
	}
	return s.proof.slotted
}

// first returns the first cutting that is proved to fit with the margin, or nil.
func (m *slotSearch) first(cuttings []cutting, margin time.Duration) *slotted {
	tight := m.graphs.Tightened(margin)
	var failed []*slotted
	for _, way := range cuttings {
		cut := m.cut(tight, way)
		if cut == nil || m.swift && cut.steps(len(cut.slots)) > maxSlotSteps {
			continue
		}
		cut.way = way
		if cut.proof.table != nil {
			return cut
		}
		if slices.ContainsFunc(failed, func(other *slotted) bool { return slices.Equal(other.tasks, cut.tasks) }) {
			continue
		}
		var err error
		cut.proof, err = cut.prove(m.cpus, m.proving)
		if err == nil {
			return cut
		}
		failed = append(failed, cut)
	}
	return nil
}

// cut returns the set in slots, or nil. They have a proof if a list schedule is one.
func (m *slotSearch) cut(nodes graph.Set, way cutting) *slotted {
	if way.serial {
		nodes = nodes.Serial()
	}
	if !way.apart {
		nodes = nodes.Joined()
	}
	if !way.listed {
		return m.set.inSlots(nodes.Cut(way.part, m.set.config.Tick), m.cpus)
	}
	fillers := m.reserve.fillers(m.cpus)
	for _, filler := range fillers {
		nodes = append(slices.Clip(nodes), filler.node(len(m.set.tasks)))
	}
	slots, schedule := nodes.List(m.cpus, way.order, &m.listing)
	if slots == nil {
		return nil
	}
	cut := m.set.inSlots(slots[:len(slots)-len(fillers)], m.cpus)
	// A list schedule says how many CPUs are busy, and not which.
	if schedule != nil && !m.set.hasTies(m.cpus) {
		hyperperiod, _ := nodes.Hyperperiod()
		tasks := witnessTasks(slices.Concat(cut.tasks, fillers))
		cut.proof = proof{table: witness.Tabulate(tasks, hyperperiod, schedule), reserve: m.reserve}
	}
	return cut
}
