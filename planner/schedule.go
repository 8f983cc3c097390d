package planner

import (
	"slices"

	"github.com/fnedf/fnedf/planner/internal/witness"
)

// maxGlobalTasks is the most tasks for which one network has fine margins and still keeps up.
const maxGlobalTasks = 256

// schedule starts the policy on an admitted set, with its margin and its limit.
func (s *taskSet) schedule() (scheduler, error) {
	if s.proof.unframed {
		return s.scheduleUnframed()
	}
	if s.edges.any() {
		return s.scheduleGraphs()
	}
	if plan := s.uncut(); plan != nil {
		return plan, nil
	}
	return s.scheduleInFrames()
}

// scheduleInFrames is schedule, for a plan that keeps the limit frame by frame.
func (s *taskSet) scheduleInFrames() (scheduler, error) {
	if s.policy.bestEffort {
		// It would drop jobs at their earlier deadlines, and follows no proof.
		return s.startByDensity()
	}
	set := s.apartIfCrowded()
	plan, err := set.scheduleClusters()
	if plan == nil && err == nil {
		plan, err = set.withMargins(s.effort()).start()
	}
	if err != nil && s.config.Margin > 0 {
		// Margins add windows, which can take a set past a policy's size limit.
		return s.withoutMargin().schedule()
	}
	return plan, err
}

// apartIfCrowded returns the set with a proof for planning each CPU by itself, if one
// network for all could not keep up with a run once margins have added their boundaries.
func (s *taskSet) apartIfCrowded() *taskSet {
	crowded := s.config.Margin > 0 && len(s.tasks) > maxGlobalTasks && s.steps(len(s.tasks)) > maxMarginSteps
	// The slots of graphs seldom have a partition, and are bounded in their own way.
	able := s.policy.follow != nil && !s.policy.gathers && s.held == nil
	if !crowded || !able {
		return s
	}
	set := *s
	set.policy.partitions, set.policy.frugal = true, true
	if !s.proof.apart {
		var err error
		set.proof, err = s.proveApart(s.config.CPUs, s.effort())
		if err != nil {
			return s
		}
	}
	return &set
}

// scheduleClusters plans each cluster by itself, for a policy that partitions. So
// neither margins nor idle time make a task leave its cluster. It returns nil if
// the set must be planned as a whole, or the policy can be left to pack it.
func (s *taskSet) scheduleClusters() (scheduler, error) {
	plain := s.config.Margin == 0 && s.proof.byDensity()
	if !s.policy.partitions || s.proof.apart || plain && !s.config.Limit.binds() {
		return nil, nil
	}
	if s.policy.pastDensity && !plain && s.config.CPUs > 1 {
		reserves := s.ownReserves(s.config.CPUs)
		if found, reserve := findPartition(s.witnessed(), nil, reserves, s.config.CPUs, s.partitionEffort(s.effort())); found != nil {
			return s.schedulePartition(found, reserve)
		}
	}
	if !s.proof.byDensity() {
		return nil, nil
	}
	clusters := s.packWithinLimit()
	if clusters == nil {
		return nil, nil
	}
	return inClusters(clusters, func(group cluster) (scheduler, error) {
		part := s.with(group.own(s.tasks), group.cpus)
		if s.held != nil {
			part.held = pick(s.held, group.members)
		}
		return part.withMargins(s.effort() / witness.Effort(len(clusters))).start()
	})
}

// schedulePartition finds the margins of a partition, and gives its groups the lowest CPUs.
func (s *taskSet) schedulePartition(found *witness.Partition, reserve reserve) (scheduler, error) {
	set := s.with(s.shortened(s.marginSearch().onPartition(found, reserve, s.effort())), s.config.CPUs)
	groups := slices.DeleteFunc(found.CPUs, func(members []int) bool { return len(members) == 0 })
	slices.SortFunc(groups, func(a, b []int) int { return slices.Min(a) - slices.Min(b) })
	set.proof = proof{partition: groups, reserve: reserve}
	return set.startApart()
}

// startApart starts the policy on each CPU of the set's partition by itself. So no
// layout and no limit can move a task, or a stage of one, to another CPU.
func (s *taskSet) startApart() (scheduler, error) {
	stages, owners := s.proof.stages, s.proof.owners
	if stages == nil {
		stages, owners = s.witnessed(), indices(len(s.tasks))
	}
	whole := &clustered{watch: newStopwatch()}
	for cpu, members := range s.proof.partition {
		if len(members) == 0 {
			continue
		}
		members = slices.Sorted(slices.Values(members))
		var tasks []Admitted
		for _, stage := range pick(stages, members) {
			tasks = append(tasks, Admitted{Task{WCET: stage.Budget, Period: stage.Period, Deadline: stage.Deadline, Offset: stage.Offset}, stage.Budget})
		}
		part := s.with(tasks, 1)
		part.proof = proof{partition: [][]int{indices(len(tasks))}, reserve: s.proof.reserve}
		plan, err := part.start()
		if err != nil {
			return nil, err
		}
		whole.parts = append(whole.parts, clusterPlan{scheduler: plan, members: pick(owners, members), firstCPU: cpu})
	}
	return whole, nil
}

// start starts the policy on the set as it is, with its proof for a guide.
func (s *taskSet) start() (scheduler, error) {
	if s.proof.apart {
		return s.startApart()
	}
	if s.proof.byDensity() {
		return s.startByDensity()
	}
	config, proof := s.config, s.proof
	if proof.reserve.filled && proof.table == nil && !proof.fillersStaged {
		// Shorter deadlines, or fewer tasks, may have made the fillers needless.
		if frame, idles := s.chooseFrame(Admitted.utilisation, config.CPUs); idles {
			proof.reserve = reserve{frame: frame}
		}
	}
	tasks := slices.Concat(s.tasks, proof.reserve.fillers(config.CPUs))
	config.Tick = tickOf(slices.Concat(witnessTasks(tasks), proof.stages), config.Tick)
	var policy scheduler
	var err error
	if s.policy.follow == nil {
		policy, err = s.policy.build(tasks, config)
	} else {
		policy, err = s.policy.follow(tasks, config, proof.guide(witnessTasks(tasks), config.Tick))
	}
	if err != nil || !config.Limit.binds() {
		return policy, err
	}
	return newSpreader(policy, len(s.tasks), config.CPUs, proof.reserve.frame), nil
}

func (s *taskSet) startByDensity() (scheduler, error) {
	fine := *s
	fine.config.Tick = tickOf(s.witnessed(), s.config.Tick)
	switch {
	case !s.config.Limit.binds():
		return s.policy.build(s.tasks, fine.config)
	case firstSporadic(s.tasks) >= 0:
		return fine.balanceIdle()
	}
	return fine.spreadIdle()
}
