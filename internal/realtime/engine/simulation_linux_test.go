package engine_test

import (
	"cmp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/elastic"
	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/planned"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/internal/realtime/standing"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
	// step is what each reading of the clock costs, so that a thread that spins gets somewhere.
	step = 2 * us
	// epoch is long after all threads are in place.
	epoch = time.Second
)

// kernel is a simulated one, on the clock of package synctest. Each thread has a CPU to itself.
type kernel struct {
	began      time.Time
	mutex      sync.Mutex
	sleepers   map[*detached.Word]chan struct{}
	cpus       map[int]int
	slept      map[detached.Clock]time.Duration
	asleep     map[detached.Clock]time.Duration // since when
	priorities map[int][]int                    // each thread's, in order
}

func (k *kernel) locked(access func()) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	access()
}

func (k *kernel) clock() time.Duration { return time.Since(k.began) }

func (k *kernel) Run(body detached.Body) { body.Detached() }

func (k *kernel) Now() time.Duration {
	time.Sleep(step)
	return k.clock()
}

func (k *kernel) CPUTime(clock detached.Clock) (used time.Duration) {
	if clock == detached.OwnClock {
		clock = detached.ThreadClock(unix.Gettid())
	}
	k.locked(func() { used = cmp.Or(k.asleep[clock], k.clock()) - k.slept[clock] })
	return used
}

func (k *kernel) CPU() (cpu int) {
	k.locked(func() { cpu = k.cpus[unix.Gettid()] })
	return cpu
}

func (k *kernel) Confine(id int, cpus affinity.Set) error {
	k.locked(func() { k.cpus[id] = cpus.CPUs()[0] })
	return nil
}

func (k *kernel) Pin(id int, mask *unix.CPUSet) { k.locked(func() { k.cpus[id] = only(mask) }) }

func (k *kernel) SetPriority(id, priority int) unix.Errno {
	k.locked(func() { k.priorities[id] = append(k.priorities[id], priority) })
	return 0
}

func (k *kernel) Wait(word *detached.Word, value int64, until time.Duration) {
	var woken chan struct{}
	k.locked(func() {
		if k.sleepers[word] == nil {
			k.sleepers[word] = make(chan struct{})
		}
		woken = k.sleepers[word]
	})
	if word.Load() != value {
		return
	}
	began, own := k.clock(), detached.ThreadClock(unix.Gettid())
	k.locked(func() { k.asleep[own] = began })
	select {
	case <-woken:
	case <-time.After(until - began):
	}
	k.locked(func() {
		k.slept[own] += k.clock() - began
		delete(k.asleep, own)
	})
}

func (k *kernel) Wake(word *detached.Word) {
	k.locked(func() {
		if woken := k.sleepers[word]; woken != nil {
			close(woken)
		}
		delete(k.sleepers, word)
	})
}

// only returns the one CPU in the mask, or else Anywhere.
func only(mask *unix.CPUSet) int {
	for cpu := range 8 {
		if mask.IsSet(cpu) && mask.Count() == 1 {
			return cpu
		}
	}
	return engine.Anywhere
}

// scene is a run on the simulated kernel. Its tasks have a period of 10 ms.
type scene struct {
	*testing.T
	*engine.Engine
	kernel *kernel
	plan   *planned.Way // nil under the kernel's policy
	way    interface {
		engine.Way
		Open() error
		Enlist(t *engine.Task) error
	}
}

func newScene(t *testing.T, cpus ...int) *scene {
	k := &kernel{
		began: time.Now(), sleepers: map[*detached.Word]chan struct{}{}, cpus: map[int]int{},
		slept: map[detached.Clock]time.Duration{}, asleep: map[detached.Clock]time.Duration{}, priorities: map[int][]int{},
	}
	return &scene{T: t, Engine: engine.New(engine.Config{Kernel: k, CPUs: affinity.Of(cpus...), Priority: 42}), kernel: k}
}

func plannedScene(t *testing.T, cpus ...int) *scene {
	s := newScene(t, cpus...)
	s.plan = planned.New(s.Engine, s.CPUs, elastic.Limit{}, 0)
	s.way = s.plan
	return s
}

func baselineScene(t *testing.T) *scene {
	s := newScene(t, 0)
	s.way = standing.New(s.Engine, standing.Other)
	return s
}

func spec(work workloads.Workload, budget time.Duration) engine.Spec {
	times := planner.Admitted{Task: planner.Task{WCET: budget, Period: 10 * ms, Deadline: 10 * ms}, Budget: budget}
	return engine.Spec{Admitted: times, Own: times, Workload: work}
}

func (s *scene) add(spec engine.Spec) *engine.Task {
	spec.Way, spec.Allowed = s.way, cmp.Or(spec.Allowed, s.CPUs)
	t, err := s.Add(spec)
	require.NoError(s, err)
	return t
}

func (s *scene) addProgram(spec engine.Spec, p *simulated) *engine.Task {
	process, err := program.New(program.Config{})
	require.NoError(s, err)
	s.Cleanup(func() { process.Close() })
	p.kernel, p.cpu = s.kernel, engine.Anywhere
	spec.Process, spec.Board, spec.CarryOn = process, new(tracer.Board), !spec.Workload.(workloads.Program).Reserve
	spec.Way, spec.Allowed = s.way, cmp.Or(spec.Allowed, s.CPUs)
	t, err := s.AddSimulated(spec, p)
	require.NoError(s, err)
	return t
}

// run repeats the slices in each of so many periods, and returns the turns.
func (s *scene) run(periods int64, each ...planner.Slice) []turn.Turn {
	require.NoError(s, s.way.Open())
	horizon := time.Duration(periods) * 10 * ms
	for _, t := range s.Tasks {
		if t.Standing != nil {
			require.NoError(s, s.way.Enlist(t))
		}
	}
	if s.plan != nil {
		s.offer(periods, each)
	}
	s.Release(epoch, horizon)
	time.Sleep(epoch + horizon - s.kernel.clock())
	s.Close()
	return s.Drain(nil)
}

func (s *scene) offer(periods int64, each []planner.Slice) {
	var tasks []planner.Admitted
	for _, t := range s.Tasks {
		require.NoError(s, s.plan.Enlist(t))
		tasks = append(tasks, t.Admitted)
	}
	draft := elastic.NewDraft(tasks, s.CPUs.Len(), elastic.Limit{}, false)
	for job := range periods {
		start := time.Duration(job) * 10 * ms
		window := planner.Window{Start: start, End: start + 10*ms}
		for _, slice := range each {
			slice.Job, slice.Start, slice.End = job, start+slice.Start, start+slice.End
			window.Slices = append(window.Slices, slice)
		}
		require.NoError(s, draft.Add(window))
	}
	s.plan.Promise(draft.Take(draft.Planned(), s.plan.Offer))
	s.plan.Arrange()
}

// finished lists the jobs of a task that the turns end.
func finished(turns []turn.Turn, task int32) (jobs []int64) {
	for _, r := range turns {
		if r.Piece.Task == task && r.Finished && r.Kind != turn.Failed {
			jobs = append(jobs, r.Job)
		}
	}
	return jobs
}

// stay is a time for which a program was raised, counted from the epoch.
type stay struct {
	cpu      int
	from, to time.Duration
}

// simulated is a program on a machine so busy that it gets on only while it is raised. Only
// the holder of its task uses it, but the race detector cannot see how tasks change hands.
type simulated struct {
	demand   time.Duration   // of each job
	wakes    []time.Duration // when it wakes itself
	down     turn.Span       // it has failed from the first time, and is started again at the second
	startUp  time.Duration   // how long that takes
	unraised bool            // it gets on without being raised, as under the kernel's policies
	sneaky   bool            // it ends each job as soon as it is lowered

	kernel     *kernel
	cpu        int
	pins       []stay // to where, and when
	stays      []stay
	offers     []int64
	left, used time.Duration
	rested     time.Duration
	allowance  time.Duration
	enforced   []time.Duration
	stops      int
	terminated bool
}

func (p *simulated) now() time.Duration { return p.kernel.clock() - epoch }

//go:norace
func (p *simulated) raised() bool {
	return len(p.stays) > 0 && p.stays[len(p.stays)-1].to == turn.Never
}

//go:norace
func (p *simulated) wake() {
	for len(p.wakes) > 0 && p.wakes[0] <= p.now() {
		p.left += p.demand
		p.wakes = p.wakes[1:]
	}
}

//go:norace
func (p *simulated) Sleep(until time.Duration, descriptor int) (readable, timeUp bool) {
	p.wake()
	span, working := until-epoch-p.now(), p.left > 0 && (p.raised() || p.unraised)
	if span <= 0 {
		return false, true
	}
	for _, change := range append(slices.Clone(p.wakes), p.down.From) {
		if change > p.now() {
			span = min(span, change-p.now())
		}
	}
	if working {
		span = min(span, p.left)
		p.left -= span
		p.used += span
	}
	time.Sleep(span)
	if working && p.left == 0 {
		p.rested = p.kernel.clock()
		return descriptor >= 0, false
	}
	return false, false
}

//go:norace
func (p *simulated) Pin(mask *unix.CPUSet) {
	p.cpu = only(mask)
	p.pins = append(p.pins, stay{cpu: p.cpu, from: p.now()})
}

//go:norace
func (p *simulated) Raise(time.Duration) {
	if p.pins != nil {
		p.stays = append(p.stays, stay{p.cpu, p.now(), turn.Never})
	}
}

//go:norace
func (p *simulated) Lower() {
	if p.raised() {
		p.stays[len(p.stays)-1].to = p.now()
	}
}

//go:norace
func (p *simulated) Offer(_, job int64) {
	p.offers = append(p.offers, job)
	p.left = p.demand
}

//go:norace
func (p *simulated) Resume(int64) {
	p.left = turn.Never
	p.allowance = p.used + p.demand
}

//go:norace
func (p *simulated) Resting() bool {
	p.wake()
	return p.left == 0
}

func (p *simulated) Serving() (life int64, ready bool) {
	if p.down.To == 0 || p.now() < p.down.To {
		return 0, !p.Failed()
	}
	return 1, p.now() >= p.down.To+p.startUp
}

func (p *simulated) Failed() bool {
	return p.down.To > 0 && p.down.From <= p.now() && p.now() < p.down.To
}

//go:norace
func (p *simulated) Collect() (time.Duration, bool) {
	return epoch + p.stays[len(p.stays)-1].to + ms/10, p.sneaky
}

//go:norace
func (p *simulated) Enforce(from time.Duration) { p.enforced = append(p.enforced, from) }

//go:norace
func (p *simulated) StopIfSpent() { p.stops++ }

//go:norace
func (p *simulated) Terminate() { p.terminated = true }

//go:norace
func (p *simulated) Allowed() time.Duration { return p.allowance - p.used }

//go:norace
func (p *simulated) CPUTime() time.Duration { return p.used }

//go:norace
func (p *simulated) LeadRested() time.Duration { return p.rested }

func (*simulated) Ended() bool           { return true }
func (*simulated) Descriptor() int       { return 0 }
func (*simulated) Listen() int           { return 0 }
func (*simulated) Lead() int             { return 1 }
func (*simulated) IDs() []int            { return nil }
func (*simulated) TakeTurns(int) error   { return nil }
func (*simulated) Upkeep() time.Duration { return 0 }
func (*simulated) Favour(int)            {}
func (*simulated) Watch()                {}
func (*simulated) Ignore()               {}

// coarsely rounds the stays to tenths of a millisecond, which hides what dispatch costs.
func coarsely(stays []stay) (rounded []stay) {
	for _, s := range stays {
		rounded = append(rounded, stay{s.cpu, s.from.Round(ms / 10), s.to.Round(ms / 10)})
	}
	return rounded
}

func (p *simulated) Keep(*unix.CPUSet, int, bool) unix.Errno { return 0 }
