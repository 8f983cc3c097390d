package engine_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

var (
	job    = workloads.Program{}
	capped = workloads.Program{Reserve: true}
	timer  = workloads.Program{Wakes: workloads.OnTimer}
	event  = workloads.Program{Wakes: workloads.OnEvent}

	// split is a job of 2 ms that must move half way.
	split = []planner.Slice{{CPU: 0, Start: 0, End: ms}, {CPU: 1, Start: 5 * ms, End: 6 * ms}}
)

// simulate runs a test on the simulated clock, where times are exact.
func simulate(t *testing.T, test func(*testing.T)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, test)
}

// blocker adds a task whose jobs take CPU 0 from 1 ms to 5 ms, so that none can run ahead there.
func (s *scene) blocker() planner.Slice {
	t := s.addProgram(spec(job, 4*ms), &simulated{demand: 4 * ms})
	return planner.Slice{Task: int(t.Index), Start: ms, End: 5 * ms}
}

func TestEachKindHasAWorker(t *testing.T) {
	for _, k := range kind.All() {
		assert.True(t, engine.Hired(k.Name), k.Name)
	}
}

func TestAProgramIsRaisedInItsPiecesAndNowhereElse(t *testing.T) {
	for _, work := range []workloads.Program{job, timer} {
		t.Run(work.String(), func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				s, p := plannedScene(t, 0, 1), &simulated{demand: 1500 * us}
				if work.Wakes != "" {
					p.wakes = []time.Duration{0, 10 * ms}
				}
				s.addProgram(spec(work, 2*ms), p)
				turns := s.run(2, split[0], s.blocker(), split[1])
				assert.Equal(t, []int64{0, 1}, finished(turns, 0))
				// Its second piece may start as soon as its first is over.
				assert.Equal(t, []stay{{0, 0, ms}, {1, ms, 1500 * us}, {0, 10 * ms, 11 * ms}, {1, 11 * ms, 11500 * us}}, coarsely(p.stays))
				assert.Negative(t, p.pins[0].from, "it is placed before the run")
				assert.Equal(t, stay{0, 1500 * us, 0}, coarsely(p.pins)[2], "it is sent ahead for its next job")
				assert.Equal(t, work.Wakes != "", p.terminated)
			})
		})
	}
}

func TestATimerTasksTurnWaitsForItsWakeUp(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p := plannedScene(t, 0), &simulated{demand: ms / 2, wakes: []time.Duration{300 * us, 10300 * us}}
		s.addProgram(spec(timer, ms), p)
		assert.Equal(t, []int64{0, 1}, finished(s.run(2, split[0]), 0))
		assert.Equal(t, []stay{{0, 0, 800 * us}, {0, 10 * ms, 10800 * us}}, coarsely(p.stays))
	})
}

func TestAnEventTaskGetsTurnsOnlyWhileItHasWork(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p := plannedScene(t, 0, 1), &simulated{demand: ms / 2, wakes: []time.Duration{15 * ms}}
		s.addProgram(spec(event, ms), p)
		assert.Equal(t, []int64{2}, finished(s.run(4, split[0]), 0))
		assert.Equal(t, []stay{{0, 20 * ms, 20500 * us}}, coarsely(p.stays))
		assert.Equal(t, engine.Anywhere, p.cpu)
	})
}

func TestAnEventHasIdleTimeUpToItsBudgetAndAFloodOnlyTheReserve(t *testing.T) {
	for demand, want := range map[time.Duration][]stay{
		2500 * us:   {{0, 0, 2500 * us}, {0, 20 * ms, 22500 * us}},
		time.Second: {{0, 0, 10 * ms}, {0, 10 * ms, 11 * ms}, {0, 20 * ms, 21 * ms}},
	} {
		t.Run(demand.String(), func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				s, p := plannedScene(t, 0), &simulated{demand: demand, wakes: []time.Duration{0, 15 * ms}}
				reserve := spec(event, ms)
				reserve.Own.Budget = 3 * ms
				s.addProgram(reserve, p)
				s.run(3, split[0])
				assert.Equal(t, want, coarsely(p.stays))
			})
		})
	}
}

func TestAWokenStageGetsItsTurnOnceItsPredecessorRests(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := plannedScene(t, 0, 1)
		first, second := spec(timer, 2*ms), spec(event, 2*ms)
		first.Name, second.After = "first", &[]string{"first"}
		s.addProgram(first, &simulated{demand: ms, wakes: []time.Duration{0, 10 * ms}})
		// It is woken early, needs more than its budget, and is not woken in the second period.
		stage := &simulated{demand: 3 * ms, wakes: []time.Duration{ms / 2}}
		s.addProgram(second, stage)
		s.run(2, planner.Slice{End: 2 * ms}, planner.Slice{Task: 1, CPU: 1, Start: 2 * ms, End: 4 * ms})
		assert.Equal(t, []stay{{1, ms, 4 * ms}}, coarsely(stage.stays))
	})
}

func TestEachEventHasItsWholeBudget(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p := plannedScene(t, 0), &simulated{demand: 2500 * us, wakes: []time.Duration{0, 15 * ms, 35 * ms}}
		reserve := spec(event, ms)
		reserve.Own.Budget = 3 * ms
		s.addProgram(reserve, p)
		other := s.addProgram(spec(job, ms), &simulated{demand: ms})
		// The other task's turn divides each event's job.
		s.run(5, split[0], planner.Slice{Task: int(other.Index), Start: 8 * ms, End: 9 * ms})
		assert.Equal(t, 7500*us, p.used)
	})
}

func TestAThreadThatSharesLocksMayUseAnyCPUBetweenItsTurns(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p := plannedScene(t, 0, 1), &simulated{demand: ms / 2, wakes: []time.Duration{0, 10 * ms}}
		sharer := spec(timer, ms)
		sharer.SharesLocks = true
		s.addProgram(sharer, p)
		s.run(2, split[0])
		assert.Equal(t, []stay{{0, 0, 500 * us}, {0, 10 * ms, 10500 * us}}, coarsely(p.stays))
		assert.Contains(t, coarsely(p.pins), stay{engine.Anywhere, 500 * us, 0})
	})
}

func TestACappedProgramsJobEndsWithItsAllowanceOrItsPlan(t *testing.T) {
	for allowance, length := range map[time.Duration]time.Duration{ms / 2: ms / 2, 5 * ms: ms} {
		t.Run(allowance.String(), func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				s, p := plannedScene(t, 0), &simulated{demand: allowance}
				s.addProgram(spec(capped, ms), p)
				assert.Equal(t, []int64{0, 1}, finished(s.run(2, split[0]), 0))
				assert.Equal(t, []stay{{0, 0, length}, {0, 10 * ms, 10*ms + length}}, coarsely(p.stays))
				assert.Equal(t, []time.Duration{epoch}, p.enforced)
				assert.Equal(t, 2, p.stops)
			})
		})
	}
}

func TestAJobThatEndsBetweenTurnsIsLoggedAndTheNextIsOffered(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s, p := plannedScene(t, 0), &simulated{demand: 2 * ms, sneaky: true}
		s.addProgram(spec(job, ms), p)
		rest := s.addProgram(spec(job, 9*ms), &simulated{demand: 9 * ms})
		turns := s.run(2, split[0], planner.Slice{Task: int(rest.Index), Start: ms, End: 10 * ms})
		assert.Equal(t, []int64{0, 1}, p.offers)
		assert.Equal(t, []int64{0, 1}, finished(turns, 0), "the last is taken in when the run closes")
		loose := turns[slices.IndexFunc(turns, func(r turn.Turn) bool { return r.Kind == turn.Loose })]
		assert.Equal(t, 1100*us, loose.Last.Round(ms/10))
	})
}

func TestARestartedProgramBeginsWithAWholeJob(t *testing.T) {
	simulate(t, func(t *testing.T) {
		// It is ready again between the two pieces of job 2.
		s, p := plannedScene(t, 0), &simulated{demand: 1500 * us, down: turn.Span{From: ms / 2, To: 15500 * us}, startUp: 8 * ms}
		s.addProgram(spec(job, 2*ms), p)
		turns := s.run(4, split[0], s.blocker(), planner.Slice{Start: 5 * ms, End: 6 * ms})
		assert.Equal(t, []int64{0, 3}, p.offers)
		assert.Equal(t, []int64{3}, finished(turns, 0))
		assert.Equal(t, 20*ms, coarsely(p.stays)[1].from, "it starts up in its turns")
		assert.Equal(t, []int64{0, 1, 2, 3}, finished(turns, 1))
	})
}

func TestASyntheticJobBurnsItsDemandWhereThePlanSays(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := plannedScene(t, 0, 1)
		task := s.add(spec(workloads.Synthetic{Load: 0.75}, 2*ms))
		turns := slices.DeleteFunc(s.run(1, split[0], s.blocker(), split[1]), func(r turn.Turn) bool { return r.Piece.Task != 0 })
		require.Len(t, turns, 2)
		assert.Equal(t, []int16{0, 1}, []int16{turns[0].FirstCPU, turns[1].FirstCPU})
		assert.Equal(t, []bool{false, true}, []bool{turns[0].Finished, turns[1].Finished})
		assert.Equal(t, 1500*us, (turns[0].CPUTime + turns[1].CPUTime).Round(ms/10))
		assert.Equal(t, []int{42}, s.kernel.priorities[task.Body.Lead()])
	})
}

func TestALateJobIsDroppedOrGoesOn(t *testing.T) {
	for name, test := range map[string]struct {
		carryOn bool
		want    []int64
	}{"drop": {false, nil}, "continue": {true, []int64{0}}} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				s, late := plannedScene(t, 0), spec(workloads.Synthetic{Load: 1.5}, ms/2)
				late.CarryOn = test.carryOn
				s.add(late)
				s.addProgram(spec(job, 9500*us), &simulated{demand: time.Second})
				turns := s.run(2, planner.Slice{End: ms / 2}, planner.Slice{Task: 1, Start: ms / 2, End: 10 * ms})
				assert.Equal(t, test.want, finished(turns, 0))
			})
		})
	}
}

func TestAFunctionThatDoesNotYieldLosesItsPriority(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := plannedScene(t, 0)
		task := s.add(spec(workloads.Func(func(job workloads.Job) {
			if job.Number() == 0 {
				time.Sleep(3 * ms)
			}
		}), ms))
		s.addProgram(spec(job, 9*ms), &simulated{demand: time.Second})
		turns := s.run(2, split[0], planner.Slice{Task: 1, Start: ms, End: 10 * ms})
		assert.True(t, turns[0].Unyielding)
		assert.Equal(t, []int64{0, 1}, finished(turns, 0))
		assert.Equal(t, []int{40, 0, 40}, s.kernel.priorities[task.Body.Lead()][:3], "its next turn gives that back")
	})
}

func TestUnderTheKernelsPolicyJobsBeginAtTheirReleases(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := baselineScene(t)
		s.add(spec(workloads.Synthetic{Load: 0.2}, ms))
		s.add(spec(workloads.Func(func(job workloads.Job) {
			if job.Number() == 2 {
				panic("boom")
			}
		}), ms))
		p := &simulated{demand: ms, unraised: true, down: turn.Span{From: 5 * ms, To: 15 * ms}}
		s.addProgram(spec(job, ms), p)
		s.addProgram(spec(capped, ms), &simulated{demand: time.Second})
		turns := s.run(4)
		for task, want := range [][]int64{{0, 1, 2, 3}, {0, 1}, {0, 2, 3}, {0, 1, 2}} {
			assert.Equal(t, want, finished(turns, int32(task)), task)
		}
		for _, r := range turns {
			if r.Kind == turn.Released {
				assert.Equal(t, time.Duration(r.Job)*10*ms, r.First.Round(ms/10))
			}
		}
		assert.Empty(t, p.stays)
		assert.Contains(t, s.Tasks[1].Life.Condition().Failure, "panicked: boom")
	})
}
