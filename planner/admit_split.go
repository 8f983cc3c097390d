package planner

import (
	"slices"

	"github.com/fnedf/fnedf/planner/internal/witness"
)

const (
	// mostStages bounds the stages of a job, since the demand test grows with their square.
	mostStages = 32
	// marginStages is how many stages a job may be cut into merely to gain margin.
	marginStages = 3
	// guideStages is the same for a guide, whose cuts a plan need not follow.
	guideStages = 12
)

// proveApart is prove, for a set without edges whose CPUs are each to be planned by
// itself. Its proof is a partition that keeps to the masks, of tasks or else of stages.
func (s *taskSet) proveApart(cpus int, effort witness.Effort) (proof, error) {
	if !s.ratesFit(Admitted.utilisation, cpus) {
		return proof{}, errUtilisation
	}
	reserves := s.ownReserves(cpus)
	if found, reserve := findPartition(s.witnessed(), s.masks(cpus), reserves, cpus, new(effort/2)); found != nil {
		return proof{partition: found.CPUs, reserve: reserve, apart: true}, nil
	}
	return s.splitApart(reserves, cpus, mostStages, &effort)
}

// splitApart cuts no job into more than so many stages, and gives each CPU its own idle time.
func (s *taskSet) splitApart(reserves []reserve, cpus, stages int, effort *witness.Effort) (proof, error) {
	tasks := s.witnessed()
	splitter := witness.Splitter{Masks: s.masks(cpus), CPUs: cpus, Grain: tickOf(tasks, s.grain()), MostStages: stages}
	for _, reserve := range reserves {
		splitter.Resident = witnessTasks(reserve.fillers(1))
		if found := splitter.Find(tasks, effort); found != nil {
			return proof{partition: found.CPUs, stages: found.Stages, owners: found.Owners, reserve: reserve, apart: true}, nil
		}
	}
	return proof{}, errUnproved
}

// splitAsGuide is splitApart, for a set without tied tasks that is planned as a whole.
// Its CPUs trade lanes, so the fillers may go anywhere, and leave a lane to a long job.
func (s *taskSet) splitAsGuide(reserves []reserve, cpus int, effort *witness.Effort) (proof, error) {
	for _, reserve := range reserves {
		tasks := witnessTasks(slices.Concat(s.tasks, reserve.fillers(cpus)))
		splitter := witness.Splitter{CPUs: cpus, Grain: tickOf(s.witnessed(), s.grain()), MostStages: guideStages}
		if found := splitter.Find(tasks, effort); found != nil {
			return proof{partition: found.CPUs, stages: found.Stages, owners: found.Owners, reserve: reserve, fillersStaged: true}, nil
		}
	}
	return proof{}, errUnproved
}

// deepestCut returns the most stages that any one task has.
func (p proof) deepestCut() (most int) {
	counts := map[int]int{}
	for _, owner := range p.owners {
		counts[owner]++
		most = max(most, counts[owner])
	}
	return most
}
