package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func TestOnlyARealShareOfWorkOutsideJobsIsUnseen(t *testing.T) {
	const us = time.Microsecond
	for name, c := range map[string]struct {
		periods, inside, outside time.Duration
		lost                     bool
		want                     string
	}{
		"callbacks":               {periods: 100, inside: ms, outside: 3 * ms, want: "used 300ms of CPU time outside any job, 75% of all"},
		"a collector":             {periods: 100, inside: 4 * ms, outside: 900 * us},
		"a monitor thread":        {periods: 1000, inside: 100 * us, outside: 150 * us},
		"the end of start-up":     {periods: 10, inside: ms, outside: 3 * ms},
		"the start of a new life": {periods: 100, outside: 3 * ms, lost: true},
	} {
		jobs := &script{}
		s, _ := selfTimedScene(c.periods*10*ms, jobs)
		for at := time.Duration(0); at < c.periods*10*ms; at += 10 * ms {
			jobs.over = append(jobs.over, rhythm.Job{Release: at, Woke: at, Finish: at + c.inside, Finished: !c.lost, Lost: c.lost})
			s.ran(0, at, at+c.inside+c.outside)
		}
		m, _ := s.finish()
		if c.want == "" {
			assert.Empty(t, m.Unseen, name)
		} else if assert.Len(t, m.Unseen, 1, name) {
			assert.Equal(t, "task", m.Unseen[0].Task)
			assert.Contains(t, m.Unseen[0].Reason, c.want)
		}
	}
}

func TestACappedProgramHasNoWorkOutsideItsJobs(t *testing.T) {
	for name, unseen := range map[kind.Name]int{"job": 1, "reserve": 0} {
		s := newScene(name, lasting(time.Second), func(_ *Config, task *Task) { task.Offset = time.Hour })
		s.ranLowered(0, 0, time.Second)
		m, _ := s.finish()
		assert.Len(t, m.Unseen, unseen, name)
	}
}

func TestATaskWhoseJobsCameDueAndWereNotSeenIsUnseen(t *testing.T) {
	for name, unseen := range map[kind.Name]int{"timer": 1, "reserve": 1, "event": 0} {
		s := newScene(name, lasting(time.Second), func(config *Config, task *Task) {
			task.Own = &script{}
			config.Finished = func(int) bool { return true }
		})
		s.Fail(0)
		early, _ := s.SoFar(evidenceDelay, planner.Counts{}, 0)
		assert.Empty(t, early.Unseen, "its first job may be on its way")
		m, _ := s.finish()
		require.Len(t, m.Unseen, unseen, name)
		for _, entry := range m.Unseen {
			assert.Contains(t, entry.Reason, "ran no job that was seen, though 99 came due")
		}
	}
}

func TestLostEventsAreUnseenAndNoNote(t *testing.T) {
	m, notes := newScene("function").Finish(planner.Counts{}, 12)
	require.Len(t, m.Unseen, 1)
	assert.Equal(t, report.Unseen{Thread: "fnedf-reader", Reason: m.Unseen[0].Reason}, m.Unseen[0])
	assert.Contains(t, m.Unseen[0].Reason, "12 in all")
	assert.Empty(t, notes)
}
