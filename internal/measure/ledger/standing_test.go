package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func TestAStandingTasksPreemptionsArePlannedAsFarAsTheSimulationHasThem(t *testing.T) {
	task := Task{Kind: kind.Named("synthetic"), Standing: true}
	task.Admitted = planner.Admitted{Task: planner.Task{WCET: 4 * ms, Period: 10 * ms, Deadline: 10 * ms}, Budget: 4 * ms}
	s := scene{Ledger: New(Config{
		Tasks: []Task{task, task}, Horizon: 10 * ms, Traced: true, Planned: true,
		PlanMisses: func() bool { return false }, Simulated: func(task int) int64 { return []int64{1, 5}[task] },
	})}
	urgent := tracer.Thread{ID: 20, Role: 1, Class: tracer.RealTime}
	s.switchAt(0, 0, idle, worker, false)
	for i, other := range []tracer.Thread{urgent, ours, urgent} {
		at := ms + 2*ms*time.Duration(i)
		s.switchAt(at, 0, worker, other, true)
		s.switchAt(at+ms, 0, other, worker, false)
	}
	s.switchAt(7*ms, 0, worker, idle, false)
	s.Turn(&turn.Turn{Kind: turn.Released, Work: turn.Work{Last: 7 * ms, CPUTime: 4 * ms, Finished: true}})

	measured, _ := s.Finish(planner.Counts{Preemptions: 6}, 0)
	assert.Equal(t, report.Causes{Planned: 1, Skipped: 5, Dispatcher: 1, Overrun: 1}, measured.Ledger.Preemptions)
	assert.Equal(t, []report.UnplannedCount{{Cause: report.UnplannedPriority, Preemptions: 1}}, measured.Unplanned)
}

func TestAMissAtOrdinaryPriorityIsLaidToTheOverrunThatLoweredIt(t *testing.T) {
	for class, want := range map[tracer.Class]report.MissCause{tracer.Ordinary: report.MissOverrun, tracer.RealTime: report.MissUnknown} {
		s := newScene("synthetic", func(c *Config, task *Task) {
			c.Simulated = func(int) int64 { return 0 }
			task.Standing, task.Guarded = true, true
		})
		thread := worker
		thread.Class = class
		s.switchAt(9*ms, 0, idle, thread, false)
		s.switchAt(10*ms, 0, thread, idle, false)
		s.Turn(&turn.Turn{Kind: turn.Released, Work: turn.Work{First: 9 * ms, Last: 10 * ms, CPUTime: ms}})
		measured, _ := s.Finish(planner.Counts{}, 0)
		assert.Equal(t, []report.MissCount{{Cause: want, Count: 1}}, measured.MissCauses)
	}
}
