package elastic

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

// drafted returns the pieces of a whole plan on two CPUs.
func drafted(t require.TestingT, tasks []planner.Admitted, plan ...planner.Slice) (pieces []Piece) {
	draft := NewDraft(tasks, 2, Limit{}, false)
	require.NoError(t, draft.Add(planner.Window{End: 10 * ms, Slices: plan}))
	frontier := draft.Take(10*ms, func(_ int, piece *Piece) bool {
		pieces = append(pieces, *piece)
		return true
	})
	require.Equal(t, turn.Never, frontier)
	return pieces
}

func TestAPieceLeavesTimeForTheNextOfItsTaskAndOfItsCPU(t *testing.T) {
	pieces := drafted(t, []planner.Admitted{admitted(5*ms, 10*ms), admitted(2*ms, 7*ms)},
		slice(0, 0, 0, 2*ms), slice(1, 0, 2*ms, 4*ms), slice(0, 1, 3*ms, 6*ms))
	require.Equal(t, 7*ms, pieces[0].bound)
	require.Equal(t, 5*ms, pieces[0].latest)
	require.Equal(t, 3*ms, pieces[0].ahead, "the other CPU is not to wait for a job that runs ahead")
	require.Equal(t, 10*ms, pieces[2].latest)
}

func TestADelayedJobMovesOnInTimeForItsNextPiece(t *testing.T) {
	m := scene(t, 2, []planner.Admitted{admitted(5*ms, 10*ms), admitted(6*ms, 10*ms)},
		slice(0, 0, 0, 2*ms), slice(1, 1, 0, 2*ms), slice(0, 1, 2*ms, 5*ms), slice(1, 1, 5*ms, 9*ms))
	m.bursts[0] = []turn.Span{{From: ms, To: 2500 * us}}
	m.run()
	require.Contains(t, m.ran, slice(0, 0, 2500*us, 3*ms), "CPU 1 has 7 ms of work left at 3 ms")
	require.Contains(t, m.ran, slice(0, 1, 3*ms, 6*ms))
}

func TestSlicesThatAbutAreOnePiece(t *testing.T) {
	pieces := drafted(t, []planner.Admitted{admitted(4*ms, 10*ms)},
		slice(0, 0, 0, ms), slice(0, 0, ms, 2*ms), slice(0, 1, 2*ms, 3*ms), slice(0, 1, 4*ms, 5*ms))
	require.Len(t, pieces, 3)
	require.Equal(t, turn.Piece{End: 2 * ms}, pieces[0].Piece)
	require.Equal(t, turn.Piece{Start: 4 * ms, End: 5 * ms, Index: 2, Moves: 1, Last: true}, pieces[2].Piece)
}

func TestAJobThatLacksOnlyItsRoundingIsWhole(t *testing.T) {
	for lacks, whole := range map[time.Duration]bool{6: true, 7: false} {
		pieces := drafted(t, []planner.Admitted{admitted(2*ms, 10*ms)}, slice(0, 0, 0, ms), slice(0, 0, 2*ms, 3*ms-lacks))
		require.Equal(t, whole, pieces[1].Last, lacks)
	}
}

func TestADraftRefusesWhatALaneCannotRun(t *testing.T) {
	tasks := []planner.Admitted{admitted(2*ms, 5*ms), admitted(2*ms, 10*ms)}
	for name, bad := range map[string]planner.Slice{
		"no such task":       slice(2, 1, 2*ms, 3*ms),
		"no such CPU":        slice(1, 2, 2*ms, 3*ms),
		"no such job":        {Task: 1, Job: -1, Start: 2 * ms, End: 3 * ms},
		"before the release": {Task: 1, Job: 1, Start: 2 * ms, End: 3 * ms},
		"past the deadline":  slice(0, 1, 4*ms, 6*ms),
		"past the window":    slice(1, 1, 7*ms, 9*ms),
		"on a busy CPU":      slice(1, 0, ms, 3*ms),
		"on two CPUs":        slice(0, 1, ms, 3*ms),
		"empty":              slice(1, 1, ms, ms),
	} {
		window := planner.Window{End: 8 * ms, Slices: []planner.Slice{slice(0, 0, 0, 2*ms), bad}}
		require.ErrorIs(t, NewDraft(tasks, 2, Limit{}, false).Add(window), planner.ErrInvalid, name)
	}
	require.ErrorIs(t, NewDraft(tasks, 2, Limit{}, false).Add(planner.Window{Start: ms, End: 2 * ms}), planner.ErrInvalid)
}
