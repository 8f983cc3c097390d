package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const ms = time.Millisecond

// The cast of these scenes.
var (
	worker   = tracer.Thread{ID: 10, Role: 0, Class: tracer.RealTime}
	ours     = tracer.Thread{ID: 11, Role: tracer.Dispatcher, Class: tracer.RealTime}
	stranger = tracer.Thread{ID: 12, Role: tracer.Foreign, Class: tracer.RealTime}
	idle     = tracer.Thread{Role: tracer.Idle}

	// The plan for the one job: 2 ms on CPU 0, then 2 ms on CPU 1.
	first  = turn.Piece{Start: 0, End: 2 * ms}
	second = turn.Piece{Start: 5 * ms, End: 7 * ms, Index: 1, Moves: 1, Last: true}
)

type scene struct {
	*Ledger
	jobs *[]report.Job // as they are settled
}

// newScene has one task of the named kind, with 4 ms in every 10, for one period.
func newScene(name kind.Name, changes ...func(*Config, *Task)) scene {
	jobs := new([]report.Job)
	task := Task{Kind: kind.Named(name)}
	task.Admitted = planner.Admitted{Task: planner.Task{Name: "task", WCET: 4 * ms, Period: 10 * ms, Deadline: 10 * ms}, Budget: 4 * ms}
	task.CarryOn = task.Kind.Program && !task.Kind.Endless
	config := Config{Horizon: 10 * ms, Traced: true, Planned: true, PlanMisses: func() bool { return false }}
	config.Observer.Job = func(job report.Job) { *jobs = append(*jobs, job) }
	for _, change := range changes {
		change(&config, &task)
	}
	config.Tasks = []Task{task}
	return scene{New(config), jobs}
}

func lasting(horizon time.Duration) func(*Config, *Task) {
	return func(c *Config, _ *Task) { c.Horizon = horizon }
}

func unplannedRun(c *Config, _ *Task) { c.Planned = false }

func (s scene) switchAt(at time.Duration, cpu int, prev, next tracer.Thread, runnable bool) {
	event := tracer.Event{Time: at, CPU: cpu, Prev: prev, Next: next, Runnable: runnable, Ran: 2 * ms}
	if on := s.cpus[cpu]; on != nil && on.task != nil {
		event.Ran = at - on.stretch.start
	}
	copy(event.Name[:], "stranger")
	s.Event(&event)
}

// ran has the kernel see the worker on a CPU, undisturbed.
func (s scene) ran(cpu int, from, to time.Duration) {
	s.switchAt(from, cpu, ours, worker, true)
	s.switchAt(to, cpu, worker, ours, false)
}

func (s scene) granted(cpu int16, piece turn.Piece, cpuTime time.Duration, finished bool) {
	s.Turn(&turn.Turn{Piece: piece, CPU: cpu, Granted: piece.Start, Exhausted: piece.Last, Work: turn.Work{First: piece.Start, Last: piece.End, CPUTime: cpuTime, Finished: finished}})
}

func (s scene) finish() (*report.Measured, []string) {
	return s.Finish(planner.Counts{Preemptions: 1, Migrations: 1}, 0)
}

func TestAJobThatFinishesEarlySkipsItsMigration(t *testing.T) {
	s := newScene("function")
	s.ran(0, 0, 2*ms)
	s.granted(0, first, 2*ms, true)
	m, notes := s.finish()
	require.Empty(t, notes)
	require.Equal(t, report.Ledger{Preemptions: report.Causes{Skipped: 1}, Migrations: report.Causes{Skipped: 1}}, *m.Ledger)
	require.Zero(t, m.Misses)
}

func TestEachBreakAndMissGetsItsCause(t *testing.T) {
	for name, test := range map[string]struct {
		next     tracer.Thread
		runnable bool
		want     report.Causes
		miss     report.MissCount
	}{
		"intruder": {stranger, true, report.Causes{Planned: 1, Foreign: 1}, report.MissCount{Cause: report.MissForeign, Thread: "stranger", Count: 1}},
		"throttle": {idle, true, report.Causes{Planned: 1, Foreign: 1}, report.MissCount{Cause: report.MissThrottle, Count: 1}},
		"sleep":    {idle, false, report.Causes{Planned: 1, Blocked: 1}, report.MissCount{Cause: report.MissBlocked, Count: 1}},
		"ours":     {ours, true, report.Causes{Planned: 1, Dispatcher: 1}, report.MissCount{Cause: report.MissOverhead, Count: 1}},
	} {
		s := newScene("function")
		s.ran(0, 0, 2*ms)
		s.switchAt(5*ms, 1, ours, worker, true)
		s.switchAt(5*ms+ms/2, 1, worker, test.next, test.runnable)
		s.switchAt(6*ms+ms/2, 1, test.next, worker, false)
		s.switchAt(7*ms, 1, worker, ours, false)
		s.granted(0, first, 2*ms, false)
		s.granted(1, second, ms, false)
		m, _ := s.finish()
		require.Equal(t, test.want, m.Ledger.Preemptions, name)
		require.Equal(t, report.Causes{Planned: 1}, m.Ledger.Migrations, name)
		require.Equal(t, []report.MissCount{test.miss}, m.MissCauses, name)
	}
}

func TestTimeThatTheKernelDidNotSeeIsAStall(t *testing.T) {
	s := newScene("function")
	s.ran(0, 0, 2*ms)
	s.granted(0, first, 2*ms, false)
	s.Turn(&turn.Turn{Piece: second, CPU: 1, Kind: turn.Skipped, Stall: turn.Span{From: 5 * ms, To: 9 * ms}, Work: turn.Work{First: 9 * ms}})
	s.Settle(time.Hour) // the evidence must outlast a stall of any length
	m, _ := s.finish()
	require.Equal(t, 4*ms, m.Lateness.Max)
	require.Equal(t, []report.MissCount{{Cause: report.MissStall, Count: 1}}, m.MissCauses)
}

func TestTheKernelsWordStandsAgainstThePlan(t *testing.T) {
	s := newScene("function")
	s.ran(0, 0, 2*ms)
	s.ran(2, 5*ms, 7*ms)
	s.granted(0, first, 2*ms, false)
	s.granted(1, second, 2*ms, true)
	m, notes := s.finish()
	require.Equal(t, report.Causes{Skipped: 1, Unexplained: 1}, m.Ledger.Migrations)
	require.Contains(t, notes[0], "another CPU")
}

func TestATurnThatTheKernelDoesNotShowIsNotCounted(t *testing.T) {
	s := newScene("function")
	s.ran(0, 0, 2*ms)
	s.granted(0, first, 2*ms, false)
	s.granted(1, second, 2*ms, true)
	m, notes := s.finish()
	require.Zero(t, *m.Preemptions)
	require.EqualValues(t, 1, m.CrossCheck.UnseenTurns)
	require.Contains(t, notes[0], "do not show it")
}

func TestAMissingSwitchInIsInferredFromTheRunTime(t *testing.T) {
	s := newScene("function")
	var pieces []planner.Slice
	s.config.Observer.Measured = func(piece planner.Slice) { pieces = append(pieces, piece) }
	s.switchAt(7*ms, 1, worker, ours, false)
	s.granted(1, second, 2*ms, true)
	require.Equal(t, []planner.Slice{{CPU: 1, Start: 5 * ms, End: 7 * ms}}, pieces)
	require.EqualValues(t, 1, s.check.InferredSwitchIns)
}

func TestAStallUnderTheKernelsPolicyIsSeenPastAPreemption(t *testing.T) {
	s := newScene("synthetic", unplannedRun, lasting(40*ms))
	s.Event(&tracer.Event{Time: 31 * ms, Kind: tracer.Wakeup, Next: worker})
	s.switchAt(31*ms+ms/100, 0, idle, worker, true)
	s.switchAt(31*ms+ms/50, 0, worker, ours, true)
	s.ran(0, 32*ms, 37*ms)
	s.Turn(&turn.Turn{Kind: turn.Released, Work: turn.Work{Job: 3, First: 33 * ms, Last: 36 * ms, CPUTime: 3 * ms, Finished: true}})
	m, _ := s.finish()
	require.Equal(t, []report.MissCount{{Cause: report.MissStall, Count: 3}}, m.MissCauses)
}

func TestTheTailOfAnExitOnTheOldCPUIsNoPiece(t *testing.T) {
	child := tracer.Thread{ID: 13, Role: worker.Role, Class: tracer.RealTime}
	for _, ended := range []bool{true, false} {
		s := newScene("job")
		s.ran(0, 0, 2*ms)
		s.switchAt(5*ms-ms/100, 0, ours, child, false)
		s.Event(&tracer.Event{Time: 5*ms + ms/100, Prev: child, Next: idle, Stopping: true, Ended: ended})
		s.ran(1, 5*ms+ms/50, 7*ms)
		s.granted(0, first, 2*ms, false)
		s.granted(1, second, 2*ms, true)
		m, notes := s.finish()
		require.Equal(t, ended, len(notes) == 0, notes)
		require.Equal(t, ended, *m.Preemptions == 1)
	}
}

func TestASwitchBetweenStrangersChangesNothing(t *testing.T) {
	other := tracer.Thread{ID: 15, Role: tracer.Foreign}
	play := func(strangers bool) *report.Measured {
		s := newScene("job")
		s.switchAt(0, 0, ours, worker, true)
		s.switchAt(ms/2, 0, worker, stranger, true)
		if strangers {
			s.switchAt(ms, 0, stranger, other, true)
			s.switchAt(ms, 7, other, stranger, false)
		}
		s.switchAt(3*ms/2, 0, other, worker, true)
		s.switchAt(2*ms, 0, worker, ours, false)
		s.granted(0, first, ms, true)
		m, notes := s.finish()
		require.Empty(t, notes)
		m.Overhead.TracedEvents = nil
		return m
	}
	require.Equal(t, []report.Intruder{{Name: "stranger", Preemptions: 1, Time: ms}}, play(true).Intruders)
	require.Equal(t, play(false), play(true))
}

func TestOnlyAThreadThatNeverBlocksIsCrossChecked(t *testing.T) {
	for name, want := range map[kind.Name]report.CrossCheck{
		"synthetic": {TracedSwitches: 2, KernelSwitches: 3, TracedMoves: 1},
		"function":  {},
	} {
		s := newScene(name, func(_ *Config, task *Task) { task.Mark = turn.Mark{At: 1, Switches: 4} })
		s.CheckUpTo(0, turn.Mark{At: 8 * ms, Switches: 7})
		s.ran(0, 0, 2*ms)
		s.ran(1, 5*ms, 7*ms)
		s.ran(1, 8*ms, 9*ms)
		m, notes := s.finish()
		require.Equal(t, want, *m.CrossCheck, name)
		require.Equal(t, want.TracedSwitches != want.KernelSwitches, len(notes) == 1, name)
	}
}

func TestAPieceThatRanEarlyIsUnplannedIfTheRunEndsBeforeItIsDue(t *testing.T) {
	for horizon, want := range map[time.Duration]report.Causes{5 * ms: {Skipped: 1, Overrun: 1}, 6 * ms: {Planned: 1}} {
		s := newScene("synthetic")
		s.ran(0, 0, 2*ms)
		s.ran(1, 3*ms, 4*ms)
		s.granted(0, first, 2*ms, false)
		s.Turn(&turn.Turn{Piece: second, CPU: 1, Granted: 3 * ms, Work: turn.Work{First: 3 * ms, Last: 4 * ms, CPUTime: ms}})
		s.Settle(4 * ms)
		s.Interrupt(horizon)
		m, _ := s.finish()
		require.Equal(t, report.Ledger{Preemptions: want, Migrations: want}, *m.Ledger, horizon)
	}
}

func TestWithoutEventsTheThreadsOwnCountsAreUsed(t *testing.T) {
	s := newScene("synthetic", func(c *Config, _ *Task) { c.Traced = false })
	s.Turn(&turn.Turn{Piece: first, Work: turn.Work{Last: 2 * ms, FirstSwitches: 10, LastSwitches: 11}})
	s.Turn(&turn.Turn{Piece: second, CPU: 1, Work: turn.Work{First: 5 * ms, Last: 7 * ms, FirstSwitches: 12, LastSwitches: 13, FirstCPU: 1, LastCPU: 1, Finished: true}})
	m, _ := s.finish()
	require.Equal(t, []int64{3, 1, 0}, []int64{*m.Preemptions, *m.Migrations, *m.TaskMigrations})
	require.Nil(t, m.Ledger)
}

func TestJobsBehindOneThatHangsAreMissesBeforeTheRunEnds(t *testing.T) {
	inHand := &script{inHand: &rhythm.Job{Finish: 35 * ms, Skipped: 3, Period: 10 * ms}}
	for _, name := range []kind.Name{"job", "timer"} {
		s := newScene(name, lasting(time.Second), func(_ *Config, task *Task) { task.Own = inHand })
		s.ran(0, 0, 2*ms)
		s.granted(0, first, 2*ms, false)
		now := 35*ms + evidenceDelay
		s.Settle(now)
		jobs, misses := s.Settled(now)
		m, _ := s.SoFar(now, planner.Counts{}, 0)
		require.Equal(t, []int64{3, 3, 3, 3, 3}, []int64{jobs, misses, m.Jobs, m.Tasks[0].Dropped, m.MissCauses[0].Count}, name)
		again, _ := s.SoFar(now, planner.Counts{}, 0)
		require.Equal(t, m, again, name)
		_, hung := s.Hung(0, now)
		require.True(t, hung, name)
	}
}
