package elastic

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/internal/rtlimit"
	"github.com/fnedf/fnedf/planner"
)

var kernelLimit = rtlimit.Default()

func plan(t *testing.T, tasks []planner.Task, config planner.Config, horizon time.Duration) *machine {
	t.Helper()
	p, err := planner.New(tasks, config)
	require.NoError(t, err)
	m := &machine{t: t, tasks: p.Tasks(), horizon: horizon, bursts: make([][]turn.Span, config.CPUs)}
	if config.Limit != (planner.Limit{}) {
		m.limit = NewLimit(kernelLimit.Runtime, kernelLimit.Period)
	}
	m.demand = func(j jobID) time.Duration { return m.tasks[j.task].Budget }
	for now := time.Duration(0); now < horizon; {
		window, err := p.Next()
		require.NoError(t, err)
		window.Slices, now = slices.Clone(window.Slices), window.End
		m.windows = append(m.windows, window)
	}
	return m
}

// forRandomSets checks a property on seeded task sets, at loads up to the most that is admitted.
func forRandomSets(t *testing.T, sets int, limited bool, check func(*testing.T, *machine, *rand.Rand)) {
	t.Helper()
	policies := []planner.Policy{planner.FnEDF, planner.FnSticky, planner.FnClustered, planner.FnIdle, planner.BF}
	periods, horizon, full := []time.Duration{1, 2, 3, 5, 8, 10, 20, 33}, 120*ms, 1.0
	if limited {
		periods, horizon, full = []time.Duration{5, 10, 20, 33, 50, 100, 400, 2000}, 2200*ms, 0.92
	}
	for seed := range uint64(sets) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 1))
			config := planner.Config{CPUs: 1 + r.IntN(3), Policy: policies[r.IntN(len(policies))], Margin: time.Duration(r.IntN(3)) * ms}
			if limited {
				config.Limit = planner.Limit(kernelLimit.ForPlan())
			}
			var tasks []planner.Task
			for left := float64(config.CPUs) * full * min(1, 0.4+0.8*r.Float64()); left > 0.02; {
				density, task := min(left, 0.05+0.7*r.Float64()), planner.Task{Period: periods[r.IntN(len(periods))] * ms}
				task.Deadline = task.Period
				if r.IntN(4) == 0 {
					task.Deadline, task.Offset = task.Period*3/4, time.Duration(r.IntN(4))*ms
				}
				task.WCET = time.Duration(density * float64(task.Deadline)).Truncate(10 * us)
				tasks, left = append(tasks, task), left-density
			}
			m := plan(t, tasks, config, horizon)
			m.lead = time.Duration(r.IntN(2)) * 100 * us
			check(t, m, r)
		})
	}
}

// varyDemands lets some tasks finish early, and others overrun.
func varyDemands(m *machine, r *rand.Rand) {
	seed, kinds := r.Uint64(), make([]int, len(m.tasks))
	for i := range kinds {
		kinds[i] = r.IntN(5)
	}
	m.demand = func(j jobID) time.Duration {
		share := rand.New(rand.NewPCG(seed+uint64(j.task), uint64(j.job))).Float64()
		share = [...]float64{1, 1, share, 2 * share, 100}[kinds[j.task]]
		return max(us, time.Duration(share*float64(m.tasks[j.task].Budget)).Truncate(us))
	}
}

// varyKinds gives each task any kind, and half of them an allowance that holds a grain.
func varyKinds(m *machine, r *rand.Rand) {
	all := kind.All()
	m.kinds = map[int]kind.Kind{}
	m.carryOn = r.IntN(2) == 0
	for i := range m.tasks {
		m.kinds[i] = all[r.IntN(len(all))]
		if task := &m.tasks[i]; r.IntN(2) == 0 {
			task.WCET = max(task.Budget/2, task.Budget-m.kinds[i].Overhead)
		}
	}
}

// disturb tries to add so many bursts, and keeps those that are allowed.
func disturb(m *machine, r *rand.Rand, count int, longest time.Duration, allowed func(cpu int) bool) {
	for range count {
		cpu, from := r.IntN(len(m.bursts)), time.Duration(r.Int64N(int64(m.horizon))).Truncate(us)
		burst, before := turn.Span{From: from, To: from + us + time.Duration(r.Int64N(int64(longest))).Truncate(us)}, m.bursts[cpu]
		if slices.ContainsFunc(before, func(s turn.Span) bool { return s.From <= burst.To && burst.From <= s.To }) {
			continue
		}
		m.bursts[cpu] = append(slices.Clone(before), burst)
		slices.SortFunc(m.bursts[cpu], func(a, b turn.Span) int { return cmp.Compare(a.From, b.From) })
		if !allowed(cpu) {
			m.bursts[cpu] = before
		}
	}
}

func (m *machine) withinSlack(int) bool {
	for job, end := range m.pushed() {
		if end > m.deadline(job) {
			return false
		}
	}
	return true
}

// requireSound checks what must hold whatever happens.
func (m *machine) requireSound(t *testing.T) {
	t.Helper()
	busyUntil, after := map[int]time.Duration{}, precedence.Of(m.tasks)
	for _, s := range slices.SortedFunc(slices.Values(m.ran), func(a, b planner.Slice) int { return cmp.Compare(a.Start, b.Start) }) {
		if s.Start < max(m.tasks[s.Task].Release(s.Job), busyUntil[s.Task]) {
			require.Failf(t, "too soon", "%+v is before its release, or on two CPUs", s)
		}
		busyUntil[s.Task] = s.End
		for _, before := range after[s.Task] {
			if end, done := m.finished[jobID{before, s.Job}]; !done || end > s.Start {
				require.Failf(t, "broken edge", "%+v starts before task %d has finished", s, before)
			}
		}
	}
	for _, order := range m.orders {
		traits := m.kinds[int(order.Piece.Task)]
		if traits.Capped && order.Kind == turn.Spare {
			require.Failf(t, "not capped", "%+v is idle time", order)
		}
		if traits.OnDemand && order.From > order.at {
			require.Failf(t, "hurried", "%+v is given ahead of its start", order)
		}
	}
	if m.limit.Share == 0 {
		return
	}
	for cpu, spans := range m.busy {
		var busy time.Duration
		first := 0
		for _, s := range spans { // the fullest stretch ends with a span
			busy += s.To - s.From
			for from := s.To - kernelLimit.Period; spans[first].To <= from; first++ {
				busy -= spans[first].To - spans[first].From
			}
			if got := busy - max(0, s.To-kernelLimit.Period-spans[first].From); got > kernelLimit.Runtime {
				require.Failf(t, "over the limit", "CPU %d is busy for %v of the second up to %v", cpu, got, s.To)
			}
		}
	}
}

// requireDone checks that each job that keeps to its budget has ended in time. One
// that follows its own task's overrun may have to wait for that, as may one that descends from such a job.
func (m *machine) requireDone(t *testing.T, by func(jobID) time.Duration) {
	t.Helper()
	after := precedence.Of(m.tasks)
	var kept func(jobID) bool
	kept = func(j jobID) bool {
		withinBudget := max(m.demand(j), m.demand(jobID{j.task, max(0, j.job-1)})) <= m.tasks[j.task].Budget
		heldBack := slices.ContainsFunc(after[j.task], func(before int) bool { return !kept(jobID{before, j.job}) })
		return withinBudget && !heldBack && !m.asleep[j.task] && !m.failed[j]
	}
	for i, task := range m.tasks {
		for job := (jobID{task: i}); m.deadline(job) <= m.horizon; job.job++ {
			if end, done := m.finished[job]; kept(job) && (!done || end > by(job)) {
				require.Failf(t, "late", "%+v of %+v ended at %v (%v), not by %v", job, task, end, done, by(job))
			}
		}
	}
}

func TestNoDelayWithinTheSlackCostsADeadline(t *testing.T) {
	bursts := 0
	forRandomSets(t, 150, false, func(t *testing.T, m *machine, r *rand.Rand) {
		varyDemands(m, r)
		disturb(m, r, 60, 2*ms, m.withinSlack)
		m.run()
		m.requireSound(t)
		m.requireDone(t, m.deadline)
		bursts += len(slices.Concat(m.bursts...))
	})
	require.Greater(t, bursts, 1500, "too few delays fitted the slack to show anything")
}

func TestEveryKindGetsItsWCETBesideEveryOther(t *testing.T) {
	forRandomSets(t, 80, false, func(t *testing.T, m *machine, r *rand.Rand) {
		varyKinds(m, r)
		m.carryOn = false
		varyDemands(m, r)
		varied := m.demand
		m.demand = func(j jobID) time.Duration {
			if demand := varied(j); demand > m.tasks[j.task].Budget {
				return demand
			}
			return min(varied(j), m.tasks[j.task].WCET)
		}
		m.run()
		m.requireSound(t)
		m.requireDone(t, m.deadline)
	})
}

func TestUnderTheLimitSomeSlackIsAlwaysLeft(t *testing.T) {
	forRandomSets(t, 40, true, func(t *testing.T, m *machine, r *rand.Rand) {
		varyDemands(m, r)
		disturb(m, r, 3, ms, m.withinSlack)
		m.run()
		m.requireSound(t)
		m.requireDone(t, m.deadline)
	})
}

func TestNoDelayAtAllBreaksTheLimit(t *testing.T) {
	forRandomSets(t, 40, true, func(t *testing.T, m *machine, r *rand.Rand) {
		varyDemands(m, r)
		varyKinds(m, r)
		disturb(m, r, 30, time.Duration(1+r.IntN(60))*ms, func(int) bool { return true })
		m.run()
		m.requireSound(t)
	})
}

func TestOverrunsLeaveOthersTheirMargin(t *testing.T) {
	forRandomSets(t, 100, false, func(t *testing.T, m *machine, r *rand.Rand) {
		varyDemands(m, r)
		m.run()
		planned := m.pushed()
		m.requireDone(t, func(j jobID) time.Duration { return planned[j] })
	})
}

func TestTheBenefitOfTheDoubtCostsNoDeadline(t *testing.T) {
	forRandomSets(t, 60, false, func(t *testing.T, m *machine, r *rand.Rand) {
		varyDemands(m, r)
		m.doubt = 100 * us
		m.run()
		m.requireDone(t, m.deadline)
	})
}

func (m *machine) counts(of []planner.Slice) planner.Counts {
	var counter planner.Counter
	for _, s := range of {
		if s.Start < m.horizon {
			counter.Add(s)
		}
	}
	return counter.Counts
}

func (m *machine) slices() (all []planner.Slice) {
	for _, window := range m.windows {
		all = append(all, window.Slices...)
	}
	return all
}

func TestEarlyFinishesAddNoPreemption(t *testing.T) {
	forRandomSets(t, 100, false, func(t *testing.T, m *machine, r *rand.Rand) {
		varyDemands(m, r)
		varied := m.demand
		m.demand = func(j jobID) time.Duration { return min(varied(j), m.tasks[j.task].Budget) }
		m.run()
		planned, measured := m.counts(m.slices()), m.counts(m.ran)
		require.LessOrEqual(t, measured.Preemptions, planned.Preemptions)
		require.LessOrEqual(t, measured.Migrations, planned.Migrations)
	})
}

func TestTimedDispatchKeepsThePlannedInstants(t *testing.T) {
	forRandomSets(t, 50, false, func(t *testing.T, m *machine, _ *rand.Rand) {
		m.timed = true
		m.demand = func(j jobID) time.Duration { return m.tasks[j.task].Budget - us }
		m.run()
		planned := m.pushed()
		for job, end := range m.finished {
			if m.deadline(job) <= m.horizon {
				require.Equal(t, planned[job]-us, end, job)
			}
		}
		m.requireDone(t, m.deadline)
	})
}

// fastAndSlow is a 1 kHz loop beside a long job, which it cuts every millisecond.
func fastAndSlow(t *testing.T) *machine {
	t.Helper()
	tasks := []planner.Task{{WCET: 200 * us, Period: ms}, {WCET: 8 * ms, Period: 20 * ms}}
	return plan(t, tasks, planner.Config{CPUs: 1, Margin: 2 * ms}, 20*ms)
}

func TestALongJobMakesUpForLostTimeWithoutPushingAFastOne(t *testing.T) {
	m := fastAndSlow(t)
	m.bursts[0] = []turn.Span{{From: 1300 * us, To: 1900 * us}, {From: 4300 * us, To: 4900 * us}, {From: 9300 * us, To: 9900 * us}}
	m.run()
	m.requireDone(t, m.deadline)
	for job := range int64(20) {
		require.Equal(t, time.Duration(job)*ms+200*us, m.finished[jobID{0, job}])
	}
}

func TestAJobOutlivesAStallFarBeyondTheSlack(t *testing.T) {
	m := fastAndSlow(t)
	m.bursts[0] = []turn.Span{{From: 2500 * us, To: 9500 * us}}
	m.run()
	require.Contains(t, m.finished, jobID{1, 0})
	require.Len(t, m.finished, 1+20-6, "only the jobs that lay within the stall are lost")
}

func TestAFastJobThatOverrunsALittleIsNotLeftWaiting(t *testing.T) {
	m := fastAndSlow(t)
	m.doubt = 100 * us
	// The first has only the doubt. By the seventh, the long job is ahead.
	fast := map[int64]time.Duration{0: 280 * us, 6: 500 * us}
	m.demand = func(j jobID) time.Duration { return [...]time.Duration{cmp.Or(fast[j.job], 100*us), 8 * ms}[j.task] }
	m.run()
	require.Equal(t, 280*us, m.finished[jobID{0, 0}])
	require.Equal(t, 6*ms+500*us, m.finished[jobID{0, 6}])
}

func TestASleepingJobIsNotWaitedFor(t *testing.T) {
	m := plan(t, []planner.Task{{WCET: 2 * ms, Period: 10 * ms}, {WCET: 2 * ms, Period: 10 * ms}}, planner.Config{CPUs: 1}, 10*ms)
	sleeper := m.windows[0].Slices[0].Task
	m.asleep = map[int]bool{sleeper: true}
	m.kinds = map[int]kind.Kind{sleeper: kind.Named("job")}
	m.run()
	require.Equal(t, 4*ms+probe, m.finished[jobID{1 - sleeper, 0}])
}

func TestALongJobThatStartsALittleLateEndsWhereItIs(t *testing.T) {
	config := planner.Config{CPUs: 2, Limit: planner.Limit(kernelLimit.ForPlan())}
	m := plan(t, []planner.Task{{WCET: 500 * ms, Period: time.Second}}, config, time.Second)
	m.bursts[m.slices()[0].CPU] = []turn.Span{{From: -us, To: 300 * us}}
	m.run()
	m.requireSound(t)
	require.Equal(t, 500*ms+300*us, m.finished[jobID{}])
	require.Zero(t, m.counts(m.ran).Migrations)
}
