package rtlimit

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

func TestTheDefaultLimitGivesTheManualsFigures(t *testing.T) {
	plan := Default().ForPlan()
	require.Equal(t, Limit{945 * ms, time.Second}, plan)
	length, quota := plan.Frame()
	require.Equal(t, 140*ms, length)
	require.Equal(t, 140*ms*75/1000, quota)
	require.Equal(t, Pace{Share: 0.075, Debt: 20 * ms, Headroom: 4 * ms, Spin: 21 * ms, Overhang: 2 * ms, Most: 75 * ms}, Default().Pace())
}

func TestNoLimitDemandsNothing(t *testing.T) {
	require.Zero(t, Limit{Runtime: -1}.ForPlan())
	require.Zero(t, Limit{}.Pace())
	require.Zero(t, Limit{time.Second, time.Second}.Pace())
}

func TestATightLimitLeavesThePlanHalf(t *testing.T) {
	require.Equal(t, Limit{2 * ms, time.Second}, Limit{4 * ms, time.Second}.ForPlan())
}

// Dispatch must allow all that a plan may do, and nothing that the kernel does not.
func TestPlanAndDispatchKeepOnePace(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		period := 100 * ms << r.IntN(10)
		kernel := Limit{Runtime: period / 1000 * time.Duration(10+r.IntN(990)), Period: period}
		plan, pace := kernel.ForPlan(), kernel.Pace()

		due := pace.Share * float64(period)
		furthest := max(pace.Spin, pace.Debt+pace.Headroom)
		require.Greater(t, due-float64(furthest), float64(period-kernel.Runtime), kernel)

		length, quota := plan.Frame()
		planned := float64(quota) / float64(length)
		require.LessOrEqual(t, 2*planned*float64(length-quota), float64(pace.Debt)+1, kernel)
		if tight := kernel.Runtime < period/10; tight {
			// The debt is a part of the runtime here, of which the plan has less.
			require.InDelta(t, pace.Share, planned, 0.0013, kernel)
		} else {
			require.InDelta(t, pace.Share, planned, 1e-6, kernel)
			require.Equal(t, pace.Debt, plan.Debt(), kernel)
		}
	}
}
