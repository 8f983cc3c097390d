package elastic

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

// kindsOfTurn lists a task's turns.
func (m *machine) kindsOfTurn(task int32) (kinds []turn.Kind) {
	for _, order := range m.orders {
		if order.Piece.Task == task {
			kinds = append(kinds, order.Kind)
		}
	}
	return kinds
}

// slowThenUrgent has a job of 2 ms, and behind it one of 1 ms that is due at 4 ms.
func slowThenUrgent(t *testing.T) *machine {
	return scene(t, 1, []planner.Admitted{admitted(2*ms, 10*ms), admitted(ms, 4*ms)}, slice(0, 0, 0, 2*ms), slice(1, 0, 2*ms, 3*ms))
}

func TestADelayedPieceIsResumedAfterAMoreUrgentOne(t *testing.T) {
	m := slowThenUrgent(t)
	m.bursts[0] = []turn.Span{{From: ms, To: 1500 * us}}
	m.run()
	require.Equal(t, 3*ms, m.finished[jobID{task: 1}])
	require.Equal(t, []turn.Kind{turn.Planned, turn.Resumed}, m.kindsOfTurn(0))
	require.Equal(t, 3500*us, m.finished[jobID{}])
}

func TestBeyondTheSlackTheEarliestDeadlineGoesFirst(t *testing.T) {
	// The first job is wanted on the other CPU at 2 ms, so its rest cannot simply follow.
	m := scene(t, 2, []planner.Admitted{admitted(3*ms, 10*ms), admitted(ms, 4*ms)},
		slice(0, 0, 0, 2*ms), slice(1, 0, 2*ms, 3*ms), slice(0, 1, 2*ms, 3*ms))
	m.bursts[0] = []turn.Span{{From: 100 * us, To: 1900 * us}}
	m.run()
	require.Equal(t, 3*ms, m.finished[jobID{task: 1}])
}

func TestAPieceThatAStallSwallowsIsReported(t *testing.T) {
	m := slowThenUrgent(t)
	m.bursts[0] = []turn.Span{{From: ms, To: 5 * ms}}
	m.run()
	require.Equal(t, []turn.Piece{{Task: 1, Start: 2 * ms, End: 3 * ms, Last: true}}, m.skipped)
}

func TestAnOrderSaysSinceWhenItsCPUIsBehind(t *testing.T) {
	m := scene(t, 1, []planner.Admitted{admitted(ms, 10*ms), admitted(ms, 10*ms), admitted(ms, 10*ms)},
		slice(0, 0, 0, ms), slice(1, 0, ms, 2*ms), slice(2, 0, 2*ms, 3*ms))
	m.bursts[0] = []turn.Span{{From: 1200 * us, To: 1700 * us}}
	m.run()
	require.Equal(t, 2500*us, m.orders[2].From)
	require.Equal(t, ms, m.orders[2].Behind)
}

func TestAStallDuringAProbeIsNotTakenForSleep(t *testing.T) {
	m := lossOf(300*us, ms)(t)
	m.kinds = map[int]kind.Kind{0: kind.Named("reserve")}
	m.bursts[0] = append(m.bursts[0], turn.Span{From: ms + us, To: 2 * ms})
	m.run()
	require.Equal(t, ms, m.got[jobID{}])
}

func TestAnOverrunGoesToAnIdleCPU(t *testing.T) {
	m := scene(t, 2, []planner.Admitted{admitted(ms, 10*ms), admitted(5*ms, 10*ms)}, slice(0, 0, 0, ms), slice(1, 0, ms, 6*ms))
	m.needs(2*ms, 5*ms)
	m.run()
	require.Contains(t, m.ran, slice(0, 1, ms, 2*ms))
}

func TestAnOverrunPushesAPieceByAQuarterOfItsSlackAtMost(t *testing.T) {
	m := scene(t, 1, []planner.Admitted{admitted(ms, 2*ms), admitted(ms, 2200*us)}, slice(0, 0, 0, ms), slice(1, 0, ms, 2*ms))
	m.doubt = 100 * us
	m.needs(time.Hour, ms)
	m.run()
	require.Equal(t, 2*ms+50*us, m.finished[jobID{task: 1}])
}

// byHand returns a lane that has all of a scene's pieces, for the test to be its host.
func byHand(m *machine) (*Lane, *bell) {
	for i, task := range m.tasks {
		m.board.NewTask(m.kinds[i], task, false)
	}
	host := new(bell)
	lane := m.board.NewLane(host)
	for _, piece := range drafted(m.t, m.tasks, m.slices()...) {
		lane.Offer(&piece)
	}
	lane.Promise(turn.Never)
	return lane, host
}

type bell struct{ rung int }

func (b *bell) Skipped(*turn.Piece) {}
func (b *bell) Wake()               { b.rung++ }

func TestAUselessTurnEndsItsPieceAndItsClaimToIdleTime(t *testing.T) {
	lane, _ := byHand(overrun(t))
	for _, want := range []turn.Kind{turn.Planned, turn.Spare} {
		lane.Next(0, 0, 0)
		require.Equal(t, want, lane.Order.Kind)
		lane.Finish(0, 0, true)
		lane.Release()
	}
	lane.Next(0, 0, 0)
	require.EqualValues(t, Nobody, lane.Order.Piece.Task)
}

func TestOverrunsTakeTurnsAtIdleTime(t *testing.T) {
	lane, _ := byHand(scene(t, 1, []planner.Admitted{admitted(ms, 10*ms), admitted(ms, 10*ms)}, slice(0, 0, 0, ms), slice(1, 0, ms, 2*ms)))
	for i, want := range []int32{0, 1, 0, 1, 0} {
		now := time.Duration(i) * ms
		lane.Next(now, 0, 0)
		require.Equal(t, want, lane.Order.Piece.Task)
		lane.Finish(now+ms, ms, false)
		lane.Release()
	}
}

func TestATaskThatIsLetGoJustBeforeTheRequestStillWakesTheLane(t *testing.T) {
	lane, host := byHand(overrun(t))
	lane.await(lane.head(), 0)
	require.Equal(t, 1, host.rung)
}

func TestAPieceThatItsOwnOverrunHoldsUpIsNotMadeUp(t *testing.T) {
	m := lossOf(0, 2*ms)(t)
	lane, _ := byHand(m)
	task := m.board.Tasks[0]
	task.held.Swap(forIdleTime)
	lane.Next(patience, 0, 0)
	require.Equal(t, ms, lane.Order.Until)
	task.held.Swap(forNothing)
	lane.Next(ms, 0, 0)
	require.EqualValues(t, 1, lane.Order.Piece.Task)
	require.Equal(t, ms, task.got.Load(), "the piece counts as given")
}

func TestAJobThatHasStoppedIsNotWokenOnlyToRunAhead(t *testing.T) {
	m := lossOf(0, 2*ms)(t)
	m.tasks[1].Offset = 3 * ms
	m.windows[0].Slices = []planner.Slice{slice(0, 0, 0, ms), slice(1, 0, 3*ms, 4*ms), slice(0, 0, 4*ms, 5*ms)}
	lane, _ := byHand(m)
	lane.Next(0, 0, 0)
	require.Equal(t, 2*ms, lane.Order.Until)
	lane.Finish(ms, ms, false)
	lane.Release()
	lane.Next(ms, 0, 0)
	require.EqualValues(t, Nobody, lane.Order.Piece.Task)
}

func TestMakingUpStopsWhereTheHeadroomEnds(t *testing.T) {
	m := plan(t, []planner.Task{{WCET: 100 * ms, Period: time.Second}}, planner.Config{CPUs: 1}, time.Second)
	m.limit = NewLimit(kernelLimit.Runtime, kernelLimit.Period)
	m.asleep = map[int]bool{0: true} // so the job never gets its time
	m.run()
	require.InDelta(t, 320*ms, m.orders[0].Until, float64(us), "7.5% of that is 20 ms of debt and 4 ms of headroom")
}
