package engine_test

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/realtime/standing"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

func TestTheGuardLowersAJobThatOverrunsAndRaisesTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := baselineScene(t)
		for _, load := range []float64{0.9, 3} {
			guarded := spec(workloads.Synthetic{Load: load}, 2*ms)
			guarded.Standing = &report.Standing{Priority: 30, Grace: 500 * us}
			s.add(guarded)
		}
		turns := s.run(3)
		healthy, greedy := s.Tasks[0], s.Tasks[1]
		assert.Equal(t, []int{30}, s.kernel.priorities[healthy.Body.Lead()])
		require.GreaterOrEqual(t, len(s.kernel.priorities[greedy.Body.Lead()]), 6)
		assert.Equal(t, []int{30, 0, 30, 0, 30, 0}, s.kernel.priorities[greedy.Body.Lead()][:6])
		assert.Equal(t, int64(3), s.way.(*standing.Way).Lowered(greedy))
		assert.Equal(t, []int64{0, 1, 2}, finished(turns, 1), "it goes on at ordinary priority")
	})
}
