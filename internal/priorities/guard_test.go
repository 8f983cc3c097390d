package priorities

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const (
	us   = time.Microsecond
	ms   = time.Millisecond
	step = 5 * us
)

// shortLimit is the default one at a tenth of its period, so that a short trial reaches it.
var shortLimit = planner.Limit{Runtime: 94500 * us, Period: 100 * ms}

func steps(random *rand.Rand, most time.Duration) time.Duration {
	return step * time.Duration(random.Int64N(int64(most/step)+1))
}

// randomTasks are guarded, and fill one CPU about as far as priorities can.
func randomTasks(random *rand.Rand) []Task {
	tasks := make([]Task, 2+random.IntN(4))
	load := (0.3 + 0.8*random.Float64()) / float64(len(tasks))
	for i := range tasks {
		period := []time.Duration{ms, 2 * ms, 3 * ms, 5 * ms, 10 * ms, 10 * ms, 25 * ms}[random.IntN(7)]
		task := Task{Guarded: true, Floods: random.IntN(3) == 0}
		if i > 0 && random.IntN(4) == 0 {
			period, task.After = tasks[i-1].Period, &[]string{tasks[i-1].Name}
		}
		task.Name, task.Period, task.Deadline = fmt.Sprint("t", i), period, period
		task.Budget = step + steps(random, min(period/2, time.Duration(2*load*float64(period))))
		if random.IntN(3) == 0 {
			task.Deadline = period - steps(random, (period-task.Budget)/2)
		}
		tasks[i] = task
	}
	return tasks
}

// trialTask is a thread on a simulated CPU under SCHED_FIFO.
type trialTask struct {
	Task
	standing *report.Standing
	account  Account
	reading  Reading
	wrong    bool // it runs away or floods
	next     *trialTask
	graph    *trialTask // its first task
	doubtful bool       // of a first task: more than one of its graph go wrong, so the others are promised nothing

	due     time.Duration   // its next release, unless it is a stage
	pending []time.Duration // the releases of its unfinished jobs, or of their graphs'
	left    time.Duration   // of the first of them
	queued  time.Duration   // since when it has waited at its priority
}

func (t *trialTask) wake(random *rand.Rand, now, release time.Duration) {
	t.pending = append(t.pending, release)
	if len(t.pending) == 1 {
		t.reading.Released, t.reading.UsedBefore = now, t.reading.Used
		t.queued = now
		t.left = t.demand(random)
	}
}

func (t *trialTask) demand(random *rand.Rand) time.Duration {
	switch draw := random.IntN(8); {
	case t.wrong && draw == 0:
		return t.Budget + steps(random, 30*ms)
	case t.wrong && draw < 3:
		return t.Budget + steps(random, t.standing.Grace)
	case draw == 3:
		return step + steps(random, t.Budget-step)
	}
	return t.Budget
}

func (t *trialTask) gap(random *rand.Rand) time.Duration {
	switch draw := random.IntN(6); {
	case t.wrong && t.Floods && t.After == nil && draw < 4:
		return step + steps(random, t.Period/2)
	case draw == 5:
		return t.Period + steps(random, t.Period)
	}
	return t.Period
}

func (t *trialTask) priority() int {
	if t.account.Lowered {
		return 0
	}
	return t.standing.Priority
}

// trial runs the tasks of one CPU under their guard, and returns how often that lowered one.
func trial(t *testing.T, random *rand.Rand, tasks []*trialTask) (lowered int) {
	const length = 300 * ms
	var lookAt, lookEnds time.Duration
	busy := make([]time.Duration, length/step+1) // at real-time priority, up to each step
	for now := time.Duration(0); now < length; now += step {
		var running *trialTask
		for _, task := range tasks {
			if task.After == nil && now >= task.due {
				task.wake(random, now, now)
				task.due = now + task.gap(random)
			}
		}
		if now >= lookAt {
			lookAt, lookEnds = length, now+lookCost
			for _, task := range tasks {
				was := task.account.Lowered
				task.reading.Now = lookEnds
				lookAt = min(lookAt, task.account.Look(&task.reading))
				if task.account.Lowered != was {
					task.queued = now
					lowered++
				}
				require.False(t, task.account.Lowered && !task.wrong && !task.graph.doubtful, "%s was lowered at %v, though it kept to its times", task.Name, now)
			}
			lookAt = max(lookAt, lookEnds) + steps(random, lookLag-step)
		}
		for _, task := range tasks {
			first := running == nil || task.priority() > running.priority() || task.priority() == running.priority() && task.queued < running.queued
			if len(task.pending) > 0 && first && now >= lookEnds {
				running = task
			}
		}
		at := now / step
		busy[at+1] = busy[at]
		if now < lookEnds || running != nil && !running.account.Lowered {
			busy[at+1] += step
		}
		if lately := busy[at+1] - busy[max(0, at+1-shortLimit.Period/step)]; lately > shortLimit.Runtime {
			require.Failf(t, "over the limit", "%v by %v", lately, now)
		}
		if running != nil {
			running.run(t, random, now+step)
		}
	}
	return lowered
}

func (t *trialTask) run(test *testing.T, random *rand.Rand, until time.Duration) {
	t.reading.Used += step
	t.left -= step
	if response := until - t.pending[0]; response > t.standing.Bound && !t.wrong && !t.graph.doubtful {
		require.Failf(test, "beyond its bound", "%s has taken %v of %v at %v", t.Name, response, t.standing.Bound, until)
	}
	if t.left > 0 {
		return
	}
	if t.next != nil {
		t.next.wake(random, until, t.pending[0])
	}
	t.pending = t.pending[1:]
	t.left = t.demand(random)
}

func TestTheBoundsHoldForAnyArrivalsThoughOneTaskGoesWrong(t *testing.T) {
	var proved, lowered int
	for seed := range uint64(600) {
		random := rand.New(rand.NewPCG(seed, 24))
		tasks := randomTasks(random)
		share := first(tasks, Machine{CPUs: 1, Priority: 3 + random.IntN(6), Limit: shortLimit})
		if len(share.Planned) > 0 {
			continue
		}
		proved++
		tried := make([]*trialTask, len(tasks))
		for i, task := range tasks {
			standing := share.Standing[i]
			require.LessOrEqual(t, standing.Bound, task.Deadline)
			tried[i] = &trialTask{Task: task, standing: standing, account: NewAccount(task.Admitted, standing, Reading{Now: -1, Released: -1})}
			tried[i].graph = tried[i]
			tried[i].due = steps(random, task.Period) * time.Duration(seed%2)
			if task.After != nil {
				tried[i-1].next = tried[i]
				tried[i].graph = tried[i-1].graph
			}
		}
		for culprit := tried[random.IntN(len(tried))]; culprit != nil; culprit = culprit.next {
			culprit.wrong = true
			culprit.graph.doubtful = culprit.graph.doubtful || culprit.next != nil
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) { lowered += trial(t, random, tried) })
	}
	require.Greater(t, proved, 150)
	require.Greater(t, lowered, proved)
}

func TestADebtIsPaidOffByWholeBudgets(t *testing.T) {
	task := planner.Admitted{Task: planner.Task{Period: 10 * ms, Deadline: 10 * ms}, Budget: ms}
	account := NewAccount(task, &report.Standing{Grace: 2500 * us}, Reading{})
	require.Equal(t, 3500*us, account.Look(&Reading{}))
	require.Equal(t, 30*ms, account.Look(&Reading{Now: 3500 * us, Used: 3500 * us}))
	require.True(t, account.Lowered)
	// What it ran at ordinary priority costs nothing.
	require.Equal(t, 30*ms+500*us+2500*us, account.Look(&Reading{Now: 30 * ms, Used: 20 * ms}))
	require.False(t, account.Lowered)
}

func TestATaskThatHasGoneOnToItsNextJobsIsPardoned(t *testing.T) {
	task := planner.Admitted{Task: planner.Task{Period: 10 * ms, Deadline: 10 * ms}, Budget: 100 * us}
	for _, released := range []time.Duration{0, 40 * ms} {
		account := NewAccount(task, &report.Standing{Grace: 16 * ms, Pardon: 32 * ms}, Reading{})
		require.Equal(t, 48*ms, account.Look(&Reading{Now: 16 * ms, Used: 16 * ms}))
		account.Look(&Reading{Now: 47 * ms, Used: 30 * ms, Released: released, UsedBefore: 30 * ms})
		require.True(t, account.Lowered)
		account.Look(&Reading{Now: 48 * ms, Used: 30 * ms, Released: released, UsedBefore: 30 * ms})
		require.Equal(t, released == 0, account.Lowered)
	}
}

func TestNoTwoBudgetsComeCloserThanAPeriodAfterAnOverrun(t *testing.T) {
	task := planner.Admitted{Task: planner.Task{Period: 10 * ms, Deadline: 10 * ms}, Budget: 4 * ms}
	overrun := func() *Account {
		account := NewAccount(task, &report.Standing{Grace: ms}, Reading{})
		require.Equal(t, 10*ms, account.Look(&Reading{Now: 5 * ms, Used: 5 * ms}))
		return &account
	}
	late := overrun()
	late.Look(&Reading{Now: 12 * ms, Used: 5 * ms})
	require.Equal(t, 22*ms, late.Look(&Reading{Now: 16 * ms, Used: 9 * ms}), "a period after it was raised")

	afresh := overrun()
	afresh.Look(&Reading{Now: 10 * ms, Used: 5 * ms})
	afresh.Look(&Reading{Now: 16 * ms, Used: 9 * ms, Released: 15 * ms, UsedBefore: 8 * ms})
	require.True(t, afresh.Lowered, "the new release has brought no budget")
}

func TestAFloodGetsNoMoreThanItsExcess(t *testing.T) {
	const length, grace = 10 * ms, 500 * us
	flood := member{Task: Task{Admitted: planner.Admitted{Task: planner.Task{Period: length, Deadline: length}, Budget: 4 * ms}, Guarded: true, Floods: true}}
	account := NewAccount(flood.Admitted, &report.Standing{Grace: grace}, Reading{})
	var r Reading
	for again := time.Duration(0); r.Now < length; r.Now += step {
		r.Released, r.UsedBefore = r.Now, r.Used // it rests for an instant after each step
		if r.Now >= again {
			again = account.Look(&r)
		}
		if !account.Lowered {
			r.Used += step
		}
	}
	require.Greater(t, r.Used, flood.Budget+4*grace, "it earns as it goes")
	require.LessOrEqual(t, r.Used, flood.demand(length)+flood.excess(grace, length))
}
