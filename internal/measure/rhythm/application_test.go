package rhythm_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/rhythm/rhythmtest"
	"github.com/fnedf/fnedf/internal/measure/tracer"
)

const workerSite = 0x7000

// crew is a loop of 10 ms whose job is to wake its workers. In a series each wakes the next instead.
func crew(first int32, lead string, series bool, workers ...string) []*rhythmtest.Actor {
	all := []*rhythmtest.Actor{rhythmtest.New(first, lead)}
	for i, name := range workers {
		all = append(all, all[i].Start(first+int32(i)+1, name))
	}
	all[0].Loop(100, rhythmtest.Every(10*time.Millisecond), func(int) {
		all[0].Now += time.Millisecond
		for i, worker := range all[1:] {
			waker := all[0]
			if series {
				waker = all[i]
			}
			worker.Await(workerSite, waker)
			worker.Now += time.Millisecond
		}
	})
	return all
}

func tasksOf(whole rhythm.Application) (tasks []string) {
	for _, p := range whole.Tasks {
		tasks = append(tasks, fmt.Sprintf("%s %d-%d %t", p.Name, p.Nth.First, p.Nth.Last, p.Timer()))
	}
	return tasks
}

func TestThreadsAreSharedOutAmongTasksByNameAndRole(t *testing.T) {
	for name, c := range map[string]struct {
		actors []*rhythmtest.Actor
		want   []string
	}{
		"numbered workers are a pool": {crew(1, "loop", false, "work-1", "work-2"), []string{"loop 0-0 true", "work-* 1-2 false"}},
		"numbered stages are not":     {crew(1, "loop", true, "s1", "s2"), []string{"loop 0-0 true", "s1 0-0 false", "s2 0-0 false"}},
		"namesakes help their loop":   {append(crew(1, "a", false, "a", "a"), crew(5, "b", false)...), []string{"a 1-3 true", "b 0-0 true"}},
		"loops of one name are apart": {append(crew(1, "a", false), crew(5, "a", false)...), []string{"a 1-1 true", "a 2-2 true"}},
		"one loop is no application":  {crew(1, "a", false, "a", "a"), nil},
	} {
		assert.Equal(t, c.want, tasksOf(rhythm.Whole(rhythmtest.Merge(c.actors...))), name)
	}
}

func TestStartUpAndHousekeepingAreNoTasksAndASpinnerIsNamed(t *testing.T) {
	main, poller, spinner := rhythmtest.New(7, "main"), rhythmtest.New(8, "poller"), rhythmtest.New(9, "spinner")
	for range 20 {
		main.Wait(tracer.Slept, workerSite, main.Now+time.Millisecond, false)
		main.Now += time.Millisecond
		poller.Nap(workerSite, 50*time.Millisecond)
		poller.Now += time.Microsecond
		spinner.Spin(50 * time.Millisecond)
	}
	main.Leave(tracer.Slept, workerSite)
	whole := rhythm.Whole(rhythmtest.Merge(append(crew(1, "loop", false, "worker"), main, poller, spinner)...))
	assert.Equal(t, []string{"loop 0-0 true", "worker 0-0 false"}, tasksOf(whole))
	assert.Equal(t, []string{"poller"}, whole.LeftOut)
	assert.Equal(t, []string{"spinner"}, whole.Restless)
}

func TestALoopThatIsAlwaysBehindStillShowsItsJobs(t *testing.T) {
	behind := rhythmtest.New(5, "behind")
	for job := range 100 {
		behind.Until(time.Second + time.Duration(job)*10*time.Millisecond)
		behind.Spin(10050 * time.Microsecond)
	}
	whole := rhythm.Whole(rhythmtest.Merge(append(crew(1, "loop", false), behind)...))
	require.Equal(t, []string{"loop 0-0 true", "behind 0-0 true"}, tasksOf(whole))
	assert.EqualValues(t, 1, whole.Tasks[1].Jobs[50].Late(10*time.Millisecond))
	assert.Zero(t, whole.Tasks[0].Jobs[50].Late(10*time.Millisecond))
}

func TestAWaitForALockIsNoDemandAndNamesItsHolder(t *testing.T) {
	holder, waiter := crew(1, "holder", false), rhythmtest.New(5, "waiter")
	waiter.Loop(100, rhythmtest.Every(10*time.Millisecond), func(int) {
		waiter.Now += time.Millisecond
		waiter.Wait(tracer.Held, workerSite, waiter.Now+3*time.Millisecond, false)
		waiter.Events[len(waiter.Events)-3].Wait.Waker = 1
	})
	p := rhythm.Whole(rhythmtest.Merge(append(holder, waiter)...)).Tasks[1]
	assert.Equal(t, "holder", p.Jobs[50].Holder)
	assert.Equal(t, 3*time.Millisecond, p.LockWaits()[50])
	assert.Equal(t, time.Millisecond, p.Demands()[50])
}

func TestAWakeUpThatWasNotShownIsDatedByTheSleepsOwnTimer(t *testing.T) {
	a := rhythmtest.New(5, "a")
	a.Loop(100, rhythmtest.Every(10*time.Millisecond), func(int) { a.Now += time.Millisecond })
	due := a.Now - a.Events[len(a.Events)-2].Wait.Delay + 10*time.Millisecond
	a.Leave(tracer.Slept, rhythmtest.LoopSite)
	a.Events[len(a.Events)-1].Wait = tracer.Wait{Step: tracer.Slept, Site: rhythmtest.LoopSite, Timer: true, Delay: a.Now - due}
	a.Events = append(a.Events, tracer.Event{Time: due + 35*time.Millisecond, Next: tracer.Thread{ID: 5}})
	a.Now = due + 36*time.Millisecond
	a.Until(due + 40*time.Millisecond)
	jobs := rhythm.Profiles(a.Events, 1)[0].Jobs
	assert.Equal(t, due, jobs[len(jobs)-1].Release)
	assert.EqualValues(t, 3, jobs[len(jobs)-1].Skipped)
}

func TestAPoolsJobGoesOnWhileOneOfItsThreadsWakesAnother(t *testing.T) {
	all := crew(1, "loop", true, "worker", "worker")
	whole := rhythm.Whole(rhythmtest.Merge(all...))
	require.Equal(t, []string{"loop 0-0 true", "worker 1-2 false"}, tasksOf(whole))
	assert.Equal(t, 2*time.Millisecond, whole.Tasks[1].Demands()[50].Round(time.Microsecond))
}

func TestAWakeUpThatHandsOverNoWorkIsNoJob(t *testing.T) {
	loop := rhythmtest.New(1, "loop")
	worker := loop.Start(2, "worker")
	loop.Loop(100, rhythmtest.Every(10*time.Millisecond), func(int) {
		for _, work := range []time.Duration{10 * time.Microsecond, 10 * time.Microsecond, 3 * time.Millisecond} {
			loop.Now += 100 * time.Microsecond
			worker.Await(workerSite, loop)
			worker.Now += work
		}
	})
	assert.Equal(t, 10*time.Millisecond, slices.Min(rhythm.Whole(rhythmtest.Merge(loop, worker)).Tasks[1].Gaps()[20:]).Round(time.Millisecond))
}

func TestStagesAreLinkedToThoseThatWakeThemOnceForEachJob(t *testing.T) {
	link := func(actors ...*rhythmtest.Actor) [][]int {
		return rhythm.Link(rhythm.Whole(rhythmtest.Merge(actors...)).Tasks)
	}
	assert.Equal(t, [][]int{nil, {0}, {1}}, link(crew(1, "loop", true, "filter", "act")...))
	assert.Equal(t, [][]int{nil, {0}, {0}}, link(crew(1, "loop", false, "left", "right")...))

	for name, body := range map[string]func(job int, loop, worker *rhythmtest.Actor){
		"at half the rate": func(job int, loop, worker *rhythmtest.Actor) {
			if job%2 == 0 {
				worker.Await(workerSite, loop)
				worker.Now += time.Millisecond
			}
		},
		"waited for": func(_ int, loop, worker *rhythmtest.Actor) {
			worker.Await(workerSite, loop)
			worker.Now += time.Millisecond
			loop.Await(workerSite, worker)
		},
	} {
		loop := rhythmtest.New(1, "loop")
		worker := loop.Start(2, "worker")
		loop.Loop(100, rhythmtest.Every(10*time.Millisecond), func(job int) {
			loop.Now += time.Millisecond
			body(job, loop, worker)
		})
		assert.Equal(t, [][]int{nil, nil}, link(loop, worker), name)
	}
}

func TestTimeoutsBeforeTheFirstInputAreNoLoop(t *testing.T) {
	loop := rhythmtest.New(1, "loop")
	worker := loop.Start(2, "worker")
	worker.Loop(15, rhythmtest.Every(20*time.Millisecond), func(int) {})
	loop.Loop(100, rhythmtest.Every(10*time.Millisecond), func(job int) {
		loop.Now += time.Millisecond + loop.Jitter(time.Millisecond)
		if job > 35 {
			worker.Await(workerSite, loop)
			worker.Now += time.Millisecond
		}
	})
	assert.Equal(t, []string{"loop 0-0 true", "worker 0-0 false"}, tasksOf(rhythm.Whole(rhythmtest.Merge(loop, worker))))
}

func TestTheStartUpsOfAThreadThatComesAgainAndAgainAreNotUncovered(t *testing.T) {
	program := rhythm.NewProgram()
	program.Follow(rhythm.Task{Members: func(*rhythm.Thread) bool { return false }}, nil)
	for life := range int32(4) {
		a := crew(life+1, "loop", false)[0]
		a.Leave(tracer.Ended, 0)
		for i := range a.Events {
			program.Event(&a.Events[i])
			if lead := program.Thread(life + 1); i == 40 {
				program.Follow(rhythm.Task{Lead: lead, Rhythm: lead.Rhythm(0), Members: func(t *rhythm.Thread) bool { return t == lead }}, func(rhythm.Job) {})
			}
		}
	}
	assert.Empty(t, program.Uncovered(time.Second))
}
