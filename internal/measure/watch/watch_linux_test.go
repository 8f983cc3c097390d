package watch

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/workloads"
)

const (
	ms     = time.Millisecond
	period = 10 * ms
	// The loop's thread, as the kernel and as system calls know it.
	kernelID, localID = 1007, 7
)

// loop is a program with one thread on a timer, and all that its watch did about it.
type loop struct {
	*Watch
	now     time.Duration
	shift   time.Duration // of its phase
	failed  bool
	claimed []int32
	eased   []bool
}

func (l *loop) Failed() bool        { return l.failed }
func (*loop) Lead() int             { return localID }
func (*loop) IDs() []int            { return []int{localID} }
func (*loop) SetLead(int32, uint64) {}

func newLoop(thread string) *loop {
	l := &loop{now: time.Second}
	l.watch(workloads.Program{Wakes: workloads.OnTimer, Thread: thread})
	l.step(tracer.Born)
	l.step(tracer.Slept)
	return l
}

func (l *loop) watch(work workloads.Program) {
	l.Watch = NewProgram().Watch(Config{
		Work: work, Period: period, Threads: l, Board: l,
		Fail: func(string) { l.failed = true }, Paced: func(int) {},
		Claim: func(id int32) { l.claimed = append(l.claimed, id) },
		Ease:  func(_ int, raised bool) { l.eased = append(l.eased, raised) },
	})
}

func (l *loop) step(step tracer.Step) {
	wait := tracer.Wait{Step: step, Site: 0x1000, Timer: step == tracer.Woke, LocalID: localID}
	l.program.Event(&tracer.Event{Time: l.now, Kind: tracer.Waiting, Next: tracer.Thread{ID: kernelID}, Wait: wait})
}

// cycle runs so many jobs of 1 ms, and reports whether start-up is over then.
func (l *loop) cycle(jobs int) (settled bool) {
	for range jobs {
		l.now = l.now.Truncate(period) + period + l.shift
		l.step(tracer.Woke)
		l.now += ms
		l.step(tracer.Slept)
		settled = l.Look(l.now)
	}
	return settled
}

func (l *loop) jobs() (jobs []rhythm.Job) {
	for job, _, over := l.Oldest(l.now); over; job, _, over = l.Oldest(l.now) {
		jobs = append(jobs, job)
		l.Drop()
	}
	return jobs
}

func TestStartUpLastsUntilTheLoopShowsItsPeriod(t *testing.T) {
	l := newLoop("")
	require.False(t, l.cycle(1))
	require.True(t, l.cycle(1))
	phase, fixed := l.Phase()
	assert.True(t, fixed)
	assert.Zero(t, phase%period)
	l.Relax()
	assert.Equal(t, []bool{true, false}, l.eased)
	assert.Empty(t, l.claimed, "all its threads are the task's from their birth")
}

func TestANamedThreadIsClaimed(t *testing.T) {
	l := newLoop("control")
	l.cycle(5)
	assert.Equal(t, []int32{kernelID}, l.claimed)
}

func TestAProgramThatNeverWakesFailsAtItsTimeout(t *testing.T) {
	l := newLoop("")
	require.False(t, l.Look(l.now))
	require.False(t, l.Look(l.now+4*time.Second))
	require.True(t, l.Look(l.now+5*time.Second))
	assert.True(t, l.failed)
}

func TestEachPeriodOfADeadLoopIsALostJob(t *testing.T) {
	l := newLoop("")
	l.cycle(2)
	first := l.now.Truncate(period) + period
	l.Begin(first)
	l.cycle(3)
	l.step(tracer.Ended)
	l.failed = true
	l.now += 5 * period
	l.Look(l.now)
	jobs := l.jobs()
	require.Len(t, jobs, 7)
	for i, job := range jobs {
		assert.Equal(t, first+time.Duration(i)*period, job.Release)
		assert.Equal(t, i >= 2, job.Lost, i)
	}
}

func TestALoopIsOutOfPhaseOnlyWhileItKeepsAnother(t *testing.T) {
	l := newLoop("")
	l.cycle(2)
	l.Begin(l.now.Truncate(period) + period)
	l.cycle(5)
	require.False(t, l.OutOfPhase())
	l.shift = 3 * ms
	l.cycle(5)
	require.True(t, l.OutOfPhase())
	l.AnyPhase = true
	require.False(t, l.OutOfPhase(), "a standing priority needs no phase")
	require.Empty(t, l.Remarks(l.now))
	l.AnyPhase = false
	l.shift = 0
	l.cycle(3)
	require.False(t, l.OutOfPhase())
}
