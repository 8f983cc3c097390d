package elastic

import (
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

type jobID struct {
	task int
	job  int64
}

// machine runs lanes on a simulated clock. Dispatch costs it nothing.
type machine struct {
	t           require.TestingT
	tasks       []planner.Admitted
	windows     []planner.Window
	horizon     time.Duration
	limit       Limit
	timed       bool
	lead, doubt time.Duration
	bursts      [][]turn.Span // for each CPU, in order
	demand      func(jobID) time.Duration
	kinds       map[int]kind.Kind // a task without one has no traits
	carryOn     bool
	asleep      map[int]bool   // tasks whose jobs block for good
	failed      map[jobID]bool // jobs that have no use for a turn

	now      time.Duration
	board    Board
	got      map[jobID]time.Duration
	finished map[jobID]time.Duration
	ran      []planner.Slice
	orders   []given // of turns
	skipped  []turn.Piece
	asks     int
	busy     [][]turn.Span // for each CPU: its jobs and its spinning
}

// given is an order for a turn, as it stood when the turn ended.
type given struct {
	Order
	at time.Duration
}

type cpu struct {
	*machine
	index       int
	lane        *Lane
	next, since time.Duration
	used, spun  time.Duration
	asked       time.Duration
	inTurn      bool
	sleeping    bool
}

func (c *cpu) Skipped(piece *turn.Piece) { c.skipped = append(c.skipped, *piece) }

func (c *cpu) Wake() {
	if c.sleeping {
		c.next = min(c.next, c.present(c.index, c.now))
	}
}

// present returns the first instant, from the given one, that no burst takes.
func (m *machine) present(cpu int, at time.Duration) time.Duration {
	for _, burst := range m.bursts[cpu] {
		if burst.From <= at && at < burst.To {
			at = burst.To
		}
	}
	return at
}

// after returns when a CPU has done so much work.
func (m *machine) after(cpu int, from, work time.Duration) time.Duration {
	for _, burst := range m.bursts[cpu] {
		if burst.To > from && burst.From < from+work {
			from, work = burst.To, work-max(0, burst.From-from)
		}
	}
	return from + work
}

// between returns the parts of a stretch that no burst takes.
func (m *machine) between(cpu int, from, to time.Duration) (free []turn.Span) {
	for _, burst := range m.bursts[cpu] {
		if burst.To > from && burst.From < to {
			free, from = append(free, turn.Span{From: from, To: max(from, burst.From)}), burst.To
		}
	}
	return append(free, turn.Span{From: from, To: max(from, to)})
}

func (m *machine) run() {
	m.board, m.ran, m.busy = Board{Limit: m.limit, Doubt: m.doubt}, nil, make([][]turn.Span, len(m.bursts))
	m.got, m.finished = map[jobID]time.Duration{}, map[jobID]time.Duration{}
	for i, task := range m.tasks {
		m.board.NewTask(m.kinds[i], task, m.carryOn)
	}
	m.board.Connect(m.tasks)
	cpus := make([]*cpu, len(m.bursts))
	for i := range cpus {
		cpus[i] = &cpu{machine: m, index: i, next: -ms, since: -ms}
		cpus[i].lane = m.board.NewLane(cpus[i])
	}
	draft := NewDraft(m.tasks, len(cpus), m.limit, m.timed)
	for _, window := range m.windows {
		require.NoError(m.t, draft.Add(window))
		if m.limit.Share == 0 && draft.Planned() < m.horizon {
			continue // so that the bounds are exact; under a limit they need not be
		}
		frontier := draft.Take(m.horizon, func(lane int, piece *Piece) bool { return cpus[lane].lane.Offer(piece) })
		for _, c := range cpus {
			c.lane.Promise(frontier)
		}
	}
	for steps := 0; ; steps++ {
		if steps > 5_000_000 {
			require.Fail(m.t, "the rule makes no headway")
		}
		c := cpus[0]
		for _, other := range cpus {
			letsGo := other.next == c.next && other.inTurn && !c.inTurn // before another CPU wants the task
			if other.next < c.next || letsGo {
				c = other
			}
		}
		m.now = c.next
		if m.now > m.horizon && !c.inTurn {
			return
		}
		if c.inTurn {
			c.endRound()
		} else {
			c.ask()
		}
	}
}

func (c *cpu) ask() {
	var slept time.Duration
	if c.sleeping {
		slept = c.now - c.since
	}
	c.lane.Next(c.now, slept, c.lead)
	c.asks++
	order := &c.lane.Order
	c.inTurn, c.sleeping, c.since, c.used = order.Piece.Task != Nobody, false, c.now, 0
	c.asked = c.now
	c.spun += us
	if c.inTurn || order.Until > c.now {
		c.spun = 0
	} else if c.spun > 2*(c.lead+patience) {
		require.Failf(c.t, "spinning", "CPU %d has spun for %v at %v", c.index, c.spun, c.now)
	}
	switch {
	case c.inTurn && c.failed[c.job()]:
		c.lane.Finish(c.now, 0, true)
		c.lane.Release()
		c.inTurn = false
	case c.inTurn:
		c.work(c.now, order.From)
		c.board.Tasks[order.Piece.Task].Job.Raise(order.Piece.Job) // a late job is dropped
		c.beginRound(order.From)
	case order.Until <= c.now:
		c.next = c.present(c.index, c.now+us)
		c.work(c.now, c.next)
	default:
		c.sleeping, c.next = true, c.present(c.index, order.Until)
	}
}

func (c *cpu) work(from, to time.Duration) (done time.Duration) {
	for _, span := range c.between(c.index, from, to) {
		c.busy[c.index], done = append(c.busy[c.index], span), done+span.To-span.From
	}
	return done
}

func (c *cpu) job() jobID { return jobID{int(c.lane.Order.Piece.Task), c.lane.Order.Piece.Job} }

func (c *cpu) beginRound(from time.Duration) {
	job := c.job()
	c.since, c.next = from, c.present(c.index, max(from, c.lane.Order.Until))
	if !c.asleep[job.task] {
		c.next = min(c.next, c.after(c.index, from, c.demand(job)-c.got[job]))
	}
}

func (c *cpu) endRound() {
	job := c.job()
	if !c.asleep[job.task] && c.now > c.since {
		done := c.work(c.since, c.now)
		c.used, c.got[job] = c.used+done, c.got[job]+done
		c.ran = append(c.ran, planner.Slice{Task: job.task, Job: job.job, CPU: c.index, Start: c.since, End: c.now})
	}
	if c.got[job] >= c.demand(job) {
		c.finished[job] = c.now
		c.board.Tasks[job.task].Finished(job.job)
		c.board.Tasks[job.task].Job.Swap(job.job + 1)
	} else if c.now <= c.horizon && c.lane.Prolong(c.now, c.used) {
		c.beginRound(c.now)
		return
	}
	c.lane.Finish(c.now, c.used, false)
	c.orders = append(c.orders, given{c.lane.Order, c.asked})
	c.lane.Release()
	c.inTurn = false
}

// pushed returns when each job would end if every slice got its whole length, in
// the plan's order and never early. It is the tests' own reckoning of the slack.
func (m *machine) pushed() map[jobID]time.Duration {
	ends, cpuFree, last := map[jobID]time.Duration{}, map[int]time.Duration{}, map[int]planner.Slice{}
	after := precedence.Of(m.tasks)
	for _, s := range m.slices() {
		start, before := max(s.Start, cpuFree[s.CPU]), last[s.Task]
		for _, task := range after[s.Task] {
			start = max(start, ends[jobID{task, s.Job}])
		}
		if s.Job == before.Job && before.End > 0 {
			// A burst holds a job that has stayed on, as it may up to its next start.
			start = max(start, m.present(before.CPU, before.End), m.present(before.CPU, s.Start))
		}
		s.End = m.after(s.CPU, start, s.End-s.Start)
		ends[jobID{s.Task, s.Job}], cpuFree[s.CPU], last[s.Task] = s.End, s.End, s
	}
	return ends
}

func (m *machine) deadline(j jobID) time.Duration {
	return m.tasks[j.task].Release(j.job) + m.tasks[j.task].Deadline
}
