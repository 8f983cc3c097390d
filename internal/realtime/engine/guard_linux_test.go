package engine_test

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/realtime/standing"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

func TestTheGuardLowersAJobThatOverrunsAndRaisesTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := baselineScene(t)
		for _, load := range []float64{0.9, 1.9} {
			guarded := spec(workloads.Synthetic{Load: load}, 2*ms)
			guarded.Offset = 8500 * us // by the guard's own periods, half of each job would fall into the next
			guarded.Standing = &report.Standing{Priority: 30, Grace: 500 * us}
			s.add(guarded)
		}
		turns := s.run(2)
		healthy, greedy := s.Tasks[0], s.Tasks[1]
		assert.Equal(t, []int{30}, s.kernel.priorities[healthy.Body.Lead()])
		assert.Equal(t, []int{30, 0, 30, 0}, s.kernel.priorities[greedy.Body.Lead()], "the last is for the end of the run")
		assert.Equal(t, int64(1), s.way.(*standing.Way).Lowered(greedy))
		assert.Equal(t, []int64{0}, finished(turns, 1), "it goes on at ordinary priority")
	})
}
