package fnedf

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

func TestTheAllowanceGrowsOnlyWhereThereIsRoom(t *testing.T) {
	const us = time.Microsecond
	tight := planner.Limit{Runtime: 850 * time.Millisecond, Period: time.Second}
	for name, test := range map[string]struct {
		wcet, period, tick, want time.Duration
		work                     workloads.Workload
		limit                    planner.Limit
	}{
		"room":          {wcet: 5500 * us, period: 10000 * us, want: 100 * us},
		"nearly full":   {wcet: 6000 * us, period: 10000 * us, want: 30 * us},
		"short periods": {wcet: 100 * us, period: 1000 * us, want: 30 * us},
		"a low limit":   {wcet: 5470 * us, period: 10000 * us, want: 30 * us, limit: tight},
		"a tick more":   {wcet: 1950 * us, period: 10000 * us, tick: 1000 * us, want: 30 * us},
		"programs":      {wcet: 1000 * us, period: 10000 * us, want: 60 * us, work: workloads.Program{}},
	} {
		request, err := resolveRun(slices.Repeat([]Task{{WCET: test.wcet, Period: test.period, Work: test.work}}, 3), planner.Config{Tick: test.tick, Limit: test.limit})
		require.NoError(t, err, name)
		schedule, err := request.admit(affinity.Of(0, 1))
		require.NoError(t, err, name)
		assert.Equal(t, test.want, schedule.config.Overhead, name)
	}
}
