package planner

import (
	"errors"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner/internal/witness"
)

// proveWithinLimit is prove, for the set that was given. A long job with little slack
// leaves no idle time in its frames, so it also tries to do without them.
func (s *taskSet) proveWithinLimit(cpus int, effort witness.Effort) (proof, error) {
	proved, err := s.prove(cpus, effort)
	if err == nil || errors.Is(err, errUtilisation) || !s.hasLongJobs() {
		return proved, err
	}
	if s.with(s.tasks, cpus).withoutMargin().needsNoFrames(effort) {
		return proof{unframed: true}, nil
	}
	// It takes a job of that length to need a CPU without frames beside others with them.
	long := func(task Admitted) bool { return task.Budget > s.config.Limit.frame().length/2 }
	partitions := cpus > 1 && s.policy.followsAnyProof() && !s.edges.any()
	if partitions && slices.ContainsFunc(s.tasks, long) {
		if shares := s.proveEachCPU(cpus, effort); shares != nil {
			return proof{unframed: true, shares: shares}, nil
		}
	}
	return proved, err
}

// needsNoFrames reports whether the set has a plan without the limit, and that provably keeps it.
func (s *taskSet) needsNoFrames(effort witness.Effort) bool {
	if !s.cannotReachLimit() {
		return s.uncut() != nil
	}
	_, err := s.unlimited().prove(s.config.CPUs, effort)
	return err == nil
}

// cpuShare is the tasks of one CPU, as a set with a proof of its own.
type cpuShare struct {
	*taskSet
	cpu     int
	members []int
}

// proveEachCPU shares the tasks out, so that some CPUs can do without frames while
// the others keep theirs. It returns nil if it cannot.
func (s *taskSet) proveEachCPU(cpus int, effort witness.Effort) (shares []cpuShare) {
	found := witness.FindPartition(s.witnessed(), s.masks(cpus), nil, cpus, new(effort))
	if found == nil {
		return nil
	}
	for cpu, members := range found.CPUs {
		if len(members) == 0 {
			continue
		}
		share := cpuShare{s.untied(members, 1), cpu, members}
		var err error
		share.proof, err = share.proveWithinLimit(1, effort/witness.Effort(cpus))
		if err != nil {
			return nil
		}
		shares = append(shares, share)
	}
	return shares
}

// hasLongJobs reports whether so much work outlasts a frame that a plan may do better without frames.
func (s *taskSet) hasLongJobs() bool {
	if !s.config.Limit.binds() {
		return false
	}
	frame := s.config.Limit.frame()
	var long time.Duration
	for i := range s.tasks {
		if task := &s.tasks[i]; task.Period > frame.length {
			long += task.Budget
		}
	}
	return long > frame.length/2
}

// unlimited returns the set without its limit, and without a proof.
func (s *taskSet) unlimited() *taskSet {
	free := s.with(s.tasks, s.config.CPUs)
	free.config.Limit = Limit{}
	return free
}

// planUnlimited starts the plan that the set would have without its limit.
func (s *taskSet) planUnlimited() (scheduler, error) {
	free := s.unlimited()
	var err error
	free.proof, err = free.prove(s.config.CPUs, s.effort())
	if err != nil {
		return nil, err
	}
	return free.schedule()
}

// cannotReachLimit reports whether the tasks have so little work that every valid
// plan passes the tests of a replay, even if one CPU does it all.
func (s *taskSet) cannotReachLimit() bool {
	limit := s.config.Limit
	var inPeriod, shortly time.Duration
	for _, task := range s.tasks {
		inPeriod += task.mostWorkAnywhere(limit.Period)
		shortly += task.mostWorkAnywhere(limit.shortly())
	}
	return inPeriod <= limit.Runtime-limit.debt() && shortly <= time.Duration(s.config.CPUs)*(limit.shortly()-limit.debt())
}

// scheduleUnframed is schedule, for a set that keeps the limit only without frames.
func (s *taskSet) scheduleUnframed() (scheduler, error) {
	if s.proof.shares != nil {
		return scheduleShares(s.proof.shares)
	}
	if s.cannotReachLimit() {
		return s.planUnlimited()
	}
	if plan := s.uncut(); plan != nil {
		return plan, nil
	}
	// Admission has seen the plan without margins keep the limit.
	return s.withoutMargin().uncut(), nil
}

func scheduleShares(shares []cpuShare) (scheduler, error) {
	whole := &clustered{watch: newStopwatch()}
	for _, share := range shares {
		plan, err := share.schedule()
		if err != nil {
			return nil, err
		}
		whole.parts = append(whole.parts, clusterPlan{scheduler: plan, members: share.members, firstCPU: share.cpu})
	}
	return whole, nil
}
