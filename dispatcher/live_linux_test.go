package dispatcher

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// pulseLog keeps the reports so far of a run of three tasks.
type pulseLog struct {
	reports []*report.Report
	ended   bool
}

func (l *pulseLog) add(pulse report.Pulse) {
	l.reports = append(l.reports, pulse.SoFar())
	l.ended = pulse.Last
}

func (l *pulseLog) check(t *testing.T, final *report.Report) {
	t.Helper()
	require.True(t, l.ended)
	var jobs int64
	for _, soFar := range append(l.reports, final) {
		m := soFar.Measured
		assert.GreaterOrEqual(t, m.Jobs, jobs)
		assert.Equal(t, m.Jobs, m.Tasks[0].Jobs+m.Tasks[1].Jobs+m.Tasks[2].Jobs)
		assert.GreaterOrEqual(t, m.Ledger.Migrations.Skipped, int64(0))
		assert.Equal(t, soFar.Simulated.Migrations, m.Ledger.Migrations.Planned+m.Ledger.Migrations.Skipped)
		assert.Equal(t, final.Measured.Tasks[0].TID, m.Tasks[0].TID)
		jobs = m.Jobs
	}
	assert.Less(t, l.reports[0].Measured.Jobs, jobs)
}

// stuckPlan hangs after the start of the run is planned, until it is freed.
type stuckPlan struct {
	Plan
	freed chan struct{}
}

func (p stuckPlan) Next() (planner.Window, error) {
	window, err := p.Plan.Next()
	if window.Start > 2*lead {
		<-p.freed
	}
	return window, err
}

func TestAStuckPlannerShowsInThePulse(t *testing.T) {
	r := prepare(t, 1, ms, 20*ms, workloads.Synthetic{})
	freed := make(chan struct{})
	r.Plan, r.Duration = stuckPlan{r.Plan, freed}, 0
	ctx, stop := context.WithTimeout(t.Context(), 30*time.Second)
	defer stop()
	seen := false
	r.Observer.Pulse = func(pulse report.Pulse) {
		if !seen && (pulse.Stalled == "the planner does not keep ahead" && pulse.Elapsed > 2*lead || pulse.Last) {
			seen = true
			assert.False(t, pulse.Last)
			close(freed)
			stop()
		}
	}
	_, err := Run(ctx, r.Config)
	require.NoError(t, err)
	assert.True(t, seen)
}

func TestAHungProgramIsAnnouncedAndItsMissesCounted(t *testing.T) {
	r := prepare(t, 1, 5*ms, 20*ms, workloads.Program{Command: []string{"sh", "-c", "echo >&3; read job <&3; exec sleep 99"}, StopTimeout: 10 * ms})
	r.Duration = 0
	ctx, stop := context.WithTimeout(t.Context(), 30*time.Second)
	defer stop()
	var failures []report.Failure
	var soFar *report.Report
	r.Observer.Failure = func(failure report.Failure) { failures = append(failures, failure) }
	r.Observer.Pulse = func(pulse report.Pulse) {
		if pulse.State(0) == report.Hung {
			soFar = pulse.SoFar()
			stop()
		}
	}
	_, err := Run(ctx, r.Config)
	require.NoError(t, err)
	require.Len(t, failures, 1)
	assert.Contains(t, failures[0].Cause, "has not ended in 1s")
	assert.True(t, failures[0].Hung)
	require.NotNil(t, soFar)
	assert.Greater(t, soFar.Measured.Tasks[0].Misses, int64(time.Second/2/(20*ms)))
}
