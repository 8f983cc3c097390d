package planner

import (
	"errors"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner/internal/witness"
)

// Why a set has no proof, beside witness.ErrNoSchedule.
var (
	errUtilisation = errors.New("the utilisation is too high")
	errUnproved    = errors.New("no schedule was found")
)

// A proof is a valid schedule of a set: EDF on a partition, or a table. The zero
// proof says that the densities fit, so that BF is one.
type proof struct {
	partition [][]int // each CPU's tasks, or stages
	// stages are the parts of tasks that do not partition whole, and owners says whose.
	stages []witness.Task
	owners []int
	// fillersStaged says that the fillers are among the stages. Else every CPU gets one beside its own.
	fillersStaged bool
	table         *witness.Table
	reserve       reserve
	// apart has each CPU of the partition planned by itself, where else it is only a guide.
	apart bool
	// unframed says that the plan without the limit keeps it. If that holds for
	// only some CPUs, shares has the proof of each.
	unframed bool
	shares   []cpuShare
	// slotted stands for a set with graphs, and has a proof of its own.
	slotted *slotted
}

func (p proof) byDensity() bool { return p.partition == nil && p.table == nil }

// guide starts the schedule, for the set's tasks followed by any fillers.
func (p proof) guide(tasks []witness.Task, tick time.Duration) guide {
	if p.table != nil {
		return p.table.Read(tick)
	}
	if p.fillersStaged {
		return witness.NewEDF(p.stages, p.owners, p.partition, tick)
	}
	cpus := slices.Clone(p.partition)
	own := len(tasks) - len(p.reserve.fillers(len(cpus)))
	stages, owners := slices.Clone(tasks[:own]), indices(own)
	if p.stages != nil {
		stages, owners = slices.Clone(p.stages), slices.Clone(p.owners)
	}
	for cpu, filler := range tasks[own:] {
		cpus[cpu] = append(slices.Clip(cpus[cpu]), len(stages))
		stages, owners = append(stages, filler), append(owners, own+cpu)
	}
	return witness.NewEDF(stages, owners, cpus, tick)
}

// reserve is how a schedule comes by the idle time for the limit, if there is one.
type reserve struct {
	frame frame
	// filled gives every CPU a filler. Without, any valid schedule idles enough.
	filled bool
}

// fillers returns the hidden tasks of so many CPUs.
func (r reserve) fillers(cpus int) []Admitted {
	if !r.filled {
		return nil
	}
	return slices.Repeat([]Admitted{r.frame.filler(r.frame.quota)}, cpus)
}

// reserves lists the ways worth trying, the best first.
func (s *taskSet) reserves(cpus int) []reserve {
	if !s.config.Limit.binds() {
		return []reserve{{}}
	}
	chosen, idles := s.chooseFrame(Admitted.utilisation, cpus)
	if idles {
		return []reserve{{frame: chosen}}
	}
	return slices.Compact([]reserve{{chosen, true}, {s.config.Limit.frame(), true}})
}

// ownReserves is reserves, for CPUs that cannot trade idle time with one another.
func (s *taskSet) ownReserves(cpus int) []reserve {
	reserves := s.reserves(cpus)
	for i := range reserves {
		reserves[i].filled = s.config.Limit.binds()
	}
	return reserves
}

// effort bounds each step of a search, to about a fifth of a second at most.
func (s *taskSet) effort() witness.Effort {
	return witness.Effort(min(16_000_000+12_000*len(s.tasks), 48_000_000))
}

// prove climbs the ladder of admission, from the cheapest test to the dearest.
// No task's budget may exceed its deadline.
func (s *taskSet) prove(cpus int, effort witness.Effort) (proof, error) {
	tied := s.hasTies(cpus)
	switch {
	case tied && !s.policy.followsAnyProof():
		return proof{}, errUnproved
	case s.edges.any():
		return s.proveGraphs(cpus, effort)
	case tied:
		return s.proveApart(cpus, effort)
	case s.ratesFit(Admitted.density, cpus):
		return proof{}, nil
	case !s.ratesFit(Admitted.utilisation, cpus):
		return proof{}, errUtilisation
	case !s.policy.pastDensity:
		return proof{}, errUnproved
	}
	if _, found := witness.FindExcess(s.witnessed(), cpus, new(effort/8)); found {
		return proof{}, witness.ErrNoSchedule
	}
	reserves := s.reserves(cpus)
	if found, reserve := findPartition(s.witnessed(), nil, reserves, cpus, new(effort)); found != nil {
		return proof{partition: found.CPUs, reserve: reserve}, nil
	}
	proved, err := s.findTable(reserves, cpus, maxTableCells, new(effort))
	if !errors.Is(err, witness.ErrTooLarge) {
		return proved, err
	}
	stager := stager{reserves: reserves, cpus: cpus, tick: s.config.Tick}
	return stager.prove(s.witnessed(), new(effort/2))
}

func findPartition(tasks []witness.Task, masks witness.Masks, reserves []reserve, cpus int, effort *witness.Effort) (*witness.Partition, reserve) {
	for _, reserve := range reserves {
		if found := witness.FindPartition(tasks, masks, witnessTasks(reserve.fillers(1)), cpus, effort); found != nil {
			return found, reserve
		}
	}
	return nil, reserve{}
}

// stager proves a set by a partition of its jobs' stages. Given the same set with
// other deadlines, it goes on from the partitions that it has found.
type stager struct {
	reserves []reserve
	cpus     int
	tick     time.Duration
	tried    []stagedPartition
}

type stagedPartition struct {
	staging witness.Staging
	found   *witness.Partition
	reserve reserve
}

func (s *stager) prove(tasks []witness.Task, effort *witness.Effort) (proof, error) {
	if s.tried == nil && s.cpus > 1 {
		for _, staging := range witness.Stagings(tasks, s.cpus, s.tick) {
			s.tried = append(s.tried, stagedPartition{staging: staging})
		}
	}
	for i := range s.tried {
		try := &s.tried[i]
		stages, owners := try.staging.Cut(tasks, s.tick)
		if try.found == nil {
			try.found, try.reserve = findPartition(stages, nil, s.reserves, s.cpus, effort)
		} else if !try.found.Refit(stages, effort) {
			continue
		}
		if try.found != nil {
			return proof{partition: try.found.CPUs, stages: stages, owners: owners, reserve: try.reserve}, nil
		}
	}
	return proof{}, errUnproved
}

func (s *taskSet) findTable(reserves []reserve, cpus, maxCells int, effort *witness.Effort) (proof, error) {
	reason := witness.ErrTooLarge
	for _, reserve := range reserves {
		table, err := witness.NewTable(witnessTasks(slices.Concat(s.tasks, reserve.fillers(cpus))), cpus, maxCells, effort)
		if err == nil {
			return proof{table: table, reserve: reserve}, nil
		}
		if errors.Is(err, witness.ErrNoSchedule) {
			reason = err
		}
	}
	return proof{}, reason
}

func (s *taskSet) witnessed() []witness.Task { return witnessTasks(s.tasks) }

func witnessTasks(tasks []Admitted) []witness.Task {
	converted := make([]witness.Task, len(tasks))
	for i := range tasks {
		task := &tasks[i]
		converted[i] = witness.Task{Budget: task.Budget, Deadline: task.Deadline, Period: task.Period, Offset: task.Offset}
	}
	return converted
}

// indices counts from 0 up to n.
func indices(n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = i
	}
	return all
}
