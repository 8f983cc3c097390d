package planner

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/periods"
	"github.com/fnedf/fnedf/planner/internal/margin"
	"github.com/fnedf/fnedf/planner/internal/witness"
)

const (
	// marginGrain is how finely margins are shared out, unless a tick is given.
	marginGrain = 10 * time.Microsecond
	// worthMigrating is the least gain in margin for which a partition is given
	// up. It is about what moving a job there and back costs.
	worthMigrating = 100 * time.Microsecond
	// worthMigratingShare raises that for a frugal policy, to a quarter of the margin that a task has.
	worthMigratingShare = 4
	// negligibleShare is the part of the margin that a frugal policy lets all tasks lack
	// alike. To give it to some, it would have to preempt the others.
	negligibleShare = 16
	// roughProbes is among how many tries a coarse search divides its effort.
	roughProbes = 8
	// maxMarginCells bounds a table that is solved for one margin after another.
	maxMarginCells = 250_000
	// maxMarginSteps bounds the boundaries a second that margins add, times the
	// tasks that each concerns. It comes to about a tenth of a core.
	maxMarginSteps = 400_000
	// slotPartitionShare cuts short the search for a partition of slots, which seldom have one.
	slotPartitionShare = 16
)

// marginSearch finds each task's margin. A job is then planned against a deadline
// that much earlier, under a proof like any other, so no deadline can be lost.
type marginSearch struct {
	set *taskSet
	margin.Search
}

// grain is how finely a search may cut time.
func (s *taskSet) grain() time.Duration {
	return cmp.Or(s.givenTick, periods.GCD(s.config.Tick, s.config.Margin, marginGrain))
}

func (s *taskSet) marginSearch() marginSearch {
	grain := s.grain()
	m := marginSearch{s, margin.Search{Grain: grain, Step: roundUp(s.marginStep(), grain), Order: indices(len(s.tasks))}}
	// Tasks that can use less than a step share one margin, and so their boundaries.
	small := m.Step
	if s.policy.frugal {
		// So does any task that rounding would leave with less than the tightest can use.
		small = roundUp(s.config.Margin, grain)
		m.Enough = s.config.Margin - s.config.Margin/negligibleShare
	}
	for i, task := range s.tasks {
		if want := min(roundUp(s.lacks(i), grain), task.Deadline-task.Budget); want > 0 {
			small = min(small, want)
		}
	}
	for i, task := range s.tasks {
		slack := task.Deadline - task.Budget
		want := min(roundUp(s.lacks(i), m.Step), slack/m.Step*m.Step)
		if s.lacks(i) > 0 {
			want = max(want, min(small, slack))
		}
		m.Wants = append(m.Wants, want)
	}
	slices.SortStableFunc(m.Order, func(a, b int) int {
		first, second := &s.tasks[a], &s.tasks[b]
		return cmp.Or(cmp.Compare(first.Deadline, second.Deadline), cmp.Compare(first.Period, second.Period), cmp.Compare(first.Budget, second.Budget))
	})
	return m
}

// lacks returns how much of the margin a task has yet to get.
func (s *taskSet) lacks(task int) time.Duration {
	if s.held == nil {
		return s.config.Margin
	}
	return max(0, s.config.Margin-s.held[task])
}

func roundUp(value, unit time.Duration) time.Duration { return (value + unit - 1) / unit * unit }

// marginStep is how far apart margins must be. That matters for a set so large that
// a boundary for each job would keep the planner from running in real time.
func (s *taskSet) marginStep() time.Duration {
	width := len(s.tasks)
	if s.policy.partitions {
		width = min(width, width/s.config.CPUs+s.config.CPUs)
	}
	if s.steps(width) <= maxMarginSteps {
		return time.Nanosecond
	}
	// Round figures fall on other tasks' boundaries, as most periods are round too.
	least := time.Duration(width) * time.Second / maxMarginSteps
	var coarse time.Duration
	for _, coarse = range []time.Duration{20, 50, 100, 250, 500, 1000, 2000} {
		coarse *= time.Microsecond
		if coarse >= least {
			break
		}
	}
	return coarse
}

// steps is the jobs in a second, times the tasks that each one's boundaries concern.
func (s *taskSet) steps(width int) float64 {
	var jobs float64
	for i := range s.tasks {
		jobs += 1 / s.tasks[i].Period.Seconds()
	}
	return jobs * float64(width)
}

// shortened returns the tasks with their deadlines earlier by the margins.
func (s *taskSet) shortened(margins []time.Duration) []Admitted {
	tasks := slices.Clone(s.tasks)
	for i := range tasks {
		tasks[i].Deadline -= margins[i]
	}
	return tasks
}

// tickOf refines a tick until it divides the times of margins, fillers and stages too.
func tickOf(tasks []witness.Task, tick time.Duration) time.Duration {
	for _, task := range tasks {
		tick = periods.GCD(tick, task.Budget, task.Deadline, task.Period, task.Offset)
	}
	return tick
}

// partitionEffort returns what a set that has a proof may spend on finding a partition too.
func (s *taskSet) partitionEffort(effort witness.Effort) *witness.Effort {
	if s.held != nil {
		effort /= slotPartitionShare
	}
	return &effort
}

// withoutMargin returns the set as it would have been admitted without one.
func (s taskSet) withoutMargin() *taskSet {
	plain, _ := s.policy.name.entry()
	plain.pastDensity = s.policy.pastDensity // which sporadic tasks may have taken away
	s.policy, s.config.Margin = plain, 0
	return &s
}

// withMargins returns the set with the earliest deadlines that it can prove.
func (s *taskSet) withMargins(effort witness.Effort) *taskSet {
	if s.config.Margin == 0 {
		return s
	}
	m, cpus := s.marginSearch(), s.config.CPUs
	best, margins := s, make([]time.Duration, len(s.tasks))
	var reserves []reserve
	if s.proof.apart {
		reserves = s.ownReserves(cpus)
	} else if s.policy.pastDensity {
		reserves = s.reserves(cpus)
	}
	if s.held != nil && slices.Max(m.Wants) == 0 {
		return s
	}
	found, reserve := findPartition(s.witnessed(), s.masks(cpus), reserves, cpus, s.partitionEffort(effort))
	if found != nil {
		margins = m.onPartition(found, reserve, effort)
		best = s.with(s.shortened(margins), cpus)
		best.proof = proof{partition: found.CPUs, reserve: reserve, apart: s.proof.apart}
	}

	// Tasks that migrate may get more.
	floor := slices.Clone(margins)
	if found != nil {
		floor = m.worthMore(margins)
		if floor == nil || s.proof.apart && s.policy.partitions {
			return best
		}
	}
	for _, prove := range m.provers(reserves) {
		if slices.Equal(margins, m.Wants) {
			break
		}
		if set, raised := m.migrating(floor, prove, effort/2); set != nil && margin.Better(raised, margins) {
			best, margins = set, raised
		}
	}
	return best
}

// A prover proves a set whose jobs may migrate. It draws on the whole effort of a
// search, but gives a step that could use up any effort only a share.
type prover func(trial *taskSet, effort *witness.Effort, share witness.Effort) (proof, error)

// provers lists those that the set and its policy allow, the cheapest first.
func (m marginSearch) provers(reserves []reserve) []prover {
	switch {
	case m.set.proof.apart:
		return []prover{m.splitting(reserves)}
	case !m.set.policy.pastDensity:
		return []prover{proveByDensity}
	case m.set.policy.frugal:
		return []prover{proveByDensity, m.searching(reserves), m.splitting(reserves)}
	}
	return []prover{proveByDensity, m.searching(reserves)}
}

func proveByDensity(trial *taskSet, _ *witness.Effort, _ witness.Effort) (proof, error) {
	if trial.ratesFit(Admitted.density, trial.config.CPUs) {
		return proof{}, nil
	}
	return proof{}, errUnproved
}

// searching goes on from the densities to a table or, where that is too large, to stages.
func (m marginSearch) searching(reserves []reserve) prover {
	cpus := m.set.config.CPUs
	stager := stager{reserves: reserves, cpus: cpus, tick: m.Grain}
	return func(trial *taskSet, effort *witness.Effort, share witness.Effort) (proof, error) {
		if trial.ratesFit(Admitted.density, cpus) {
			return proof{}, nil
		}
		if _, impossible := witness.FindExcess(trial.witnessed(), cpus, effort); impossible {
			return proof{}, witness.ErrNoSchedule
		}
		if proved, err := trial.findTable(reserves, cpus, maxMarginCells, effort); !errors.Is(err, witness.ErrTooLarge) {
			return proved, err
		}
		left, repay := borrow(effort, share)
		defer repay()
		return stager.prove(trial.witnessed(), left)
	}
}

// borrow sets a share of the effort aside for one step. Repay gives back what is left of it.
func borrow(effort *witness.Effort, share witness.Effort) (left *witness.Effort, repay func()) {
	left = new(min(share, *effort))
	*effort -= *left
	return left, func() { *effort += *left }
}

// splitting cuts jobs into stages that are made to measure.
func (m marginSearch) splitting(reserves []reserve) prover {
	cpus, stages := m.set.config.CPUs, max(marginStages, m.set.proof.deepestCut())
	return func(trial *taskSet, effort *witness.Effort, _ witness.Effort) (proof, error) {
		if m.set.proof.apart {
			return trial.splitApart(reserves, cpus, stages, effort)
		}
		return trial.splitAsGuide(reserves, cpus, effort)
	}
}

// migrating raises margins from a floor. It returns nil if it can prove nothing.
func (m marginSearch) migrating(floor []time.Duration, prove prover, effort witness.Effort) (best *taskSet, margins []time.Duration) {
	// Most probes fail, and one that does could use up any effort.
	const probes = 32
	cpus, share := m.set.config.CPUs, effort/probes
	m.Effort, m.Tolerance = &effort, 1.0/512
	m.Fits = func(margins []time.Duration) bool {
		trial := m.set.with(m.set.shortened(margins), cpus)
		effort.Spend(4 * len(floor))
		var err error
		trial.proof, err = prove(trial, &effort, share)
		if err == nil {
			best = trial
		}
		return err == nil
	}
	margins = slices.Clone(floor)
	if slices.Max(floor) == 0 || m.Fits(margins) {
		m.Raise(margins)
	}
	return best, margins
}

// worthMore returns the least margins for which it pays to give up those that a
// partition has, or nil if there are none.
func (m marginSearch) worthMore(margins []time.Duration) []time.Duration {
	level := time.Duration(0)
	for task, got := range margins {
		gain := worthMigrating
		if m.set.policy.frugal {
			gain = max(gain, got/worthMigratingShare)
		}
		if more := roundUp(got+gain, m.Step); more <= m.Wants[task] && (level == 0 || more < level) {
			level = more
		}
	}
	if level == 0 {
		return nil
	}
	better := make([]time.Duration, len(margins))
	for task, want := range m.Wants {
		better[task] = level
		if want < level {
			better[task] = margins[task]
		}
	}
	return better
}

// onPartition moves tasks to where margins can be largest, and returns those.
func (m marginSearch) onPartition(found *witness.Partition, reserve reserve, effort witness.Effort) []time.Duration {
	margins := make([]time.Duration, len(m.Wants))
	if rough := m.Search; len(found.CPUs) > 1 {
		rough.Effort, rough.Tolerance = new(effort/2), 1.0/16
		share := *rough.Effort
		if m.set.policy.frugal && m.Step > m.Grain {
			// In a large set, one margin that does not fit would use up all the effort.
			share /= roughProbes
		}
		rough.Fits = func(margins []time.Duration) bool {
			left, repay := borrow(rough.Effort, share)
			defer repay()
			return found.Refit(witnessTasks(m.set.shortened(margins)), left)
		}
		rough.Raise(margins)
		if m.set.policy.partitions {
			found.Calm(new(effort / 4))
		}
	}
	for _, members := range found.CPUs {
		m.onCPU(margins, members, reserve, effort/witness.Effort(len(found.CPUs)))
	}
	return margins
}

// onCPU shares one CPU's spare time out exactly, unless the margins that its tasks
// have are better than it can find with the effort.
func (m marginSearch) onCPU(margins []time.Duration, members []int, reserve reserve, effort witness.Effort) {
	members = slices.DeleteFunc(slices.Clone(m.Order), func(task int) bool { return !slices.Contains(members, task) })
	tasks := witnessTasks(append(cluster{members: members}.own(m.set.tasks), reserve.fillers(1)...))
	exact := margin.Search{Grain: m.Step, Step: m.Step, Enough: m.Enough, Order: indices(len(members)), Effort: &effort}
	var before []time.Duration
	for _, task := range members {
		exact.Wants, before = append(exact.Wants, m.Wants[task]), append(before, margins[task])
	}
	exact.Fits = func(margins []time.Duration) bool {
		for i, task := range members {
			tasks[i].Deadline = m.set.tasks[task].Deadline - margins[i]
		}
		return witness.FitsOneCPU(tasks, &effort)
	}
	after := make([]time.Duration, len(members))
	exact.Raise(after)
	if !margin.Better(before, after) {
		for i, task := range members {
			margins[task] = after[i]
		}
	}
}
