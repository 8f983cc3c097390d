// Package reaction finds the reaction times of chains, as report.Chain defines them, from the
// starts and ends of jobs. Its memory does not grow with the length of a run.
//
// A job that never ends writes nothing, so the data waits for that task's next job that does.
package reaction

import (
	"math"
	"sort"
	"time"

	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// longestQueue holds over a second of the fastest task that can run, which
// outlasts the time by which one task's jobs are told later than another's.
const longestQueue = 1 << 16

// Meter follows chains.
type Meter struct {
	chains []*chain
	stages [][]*stage // by task
}

type chain struct {
	report.Chain
	first           *stage
	times           stats.Histogram
	misses, givenUp int64
}

// A stage is one place in a chain. Tasks' jobs are told in any order, so either
// reactions wait there for a job, or jobs wait for reactions that are yet to be told.
type stage struct {
	chain     *chain
	task      int
	next      *stage // nil for the last
	waiting   []underWay
	jobs      []span
	forgotten time.Duration // jobs that started before this found no room
}

// underWay is a reaction that goes on with the first job to start once it is ready.
type underWay struct{ began, ready time.Duration }

type span struct{ start, end time.Duration }

// New returns a Meter for chains that have passed Check.
func New(chains []report.Chain, tasks []planner.Admitted) *Meter {
	m := &Meter{stages: make([][]*stage, len(tasks))}
	named := indexByName(tasks)
	for _, given := range chains {
		c := &chain{Chain: given}
		link := &c.first
		for _, name := range given.Tasks {
			s := &stage{chain: c, task: named[name], forgotten: math.MinInt64}
			m.stages[s.task] = append(m.stages[s.task], s)
			*link = s
			link = &s.next
		}
		m.chains = append(m.chains, c)
	}
	return m
}

// Add takes a job that started, and its end if it had one. Each task's jobs must come in order.
func (m *Meter) Add(task int, start, end time.Duration, ended bool) {
	for _, s := range m.stages[task] {
		if ended {
			s.jobs = append(s.jobs, span{start, end})
		}
		if s == s.chain.first { // what comes just too late for this job is the next one's to read
			s.waiting = append(s.waiting, underWay{began: start, ready: start + 1})
		}
		s.advance()
	}
}

// advance hands on each reaction whose job is known, and keeps the queues short.
func (s *stage) advance() {
	for len(s.waiting) > 0 && len(s.jobs) > 0 {
		switch reaction, job := s.waiting[0], s.jobs[0]; {
		case reaction.ready < s.forgotten:
			s.waiting = s.waiting[1:]
			s.chain.givenUp++
		case job.start < reaction.ready:
			s.jobs = s.jobs[1:]
		default:
			s.waiting = s.waiting[1:]
			s.handOn(underWay{began: reaction.began, ready: job.end})
		}
	}
	if len(s.jobs) > longestQueue {
		s.forgotten = s.jobs[0].start + 1
		s.jobs = s.jobs[1:]
	}
	if len(s.waiting) > longestQueue {
		s.chain.givenUp++
		s.chain.judge(s.waiting[longestQueue].ready - s.waiting[0].began)
		s.waiting = s.waiting[1:]
	}
}

func (s *stage) handOn(reaction underWay) {
	if s.next != nil {
		s.next.waiting = append(s.next.waiting, reaction)
		s.next.advance()
		return
	}
	s.chain.times.Add(reaction.ready - reaction.began)
	s.chain.judge(reaction.ready - reaction.began)
}

func (c *chain) judge(took time.Duration) {
	if c.tooLong(took) {
		c.misses++
	}
}

func (c *chain) tooLong(took time.Duration) bool { return c.Deadline > 0 && took > c.Deadline }

// Summary returns each chain's reactions so far. All jobs of a task that ended by known(task) must have been
// added. So a reaction that still waits for that task has missed, if its deadline came before then.
func (m *Meter) Summary(known func(task int) time.Duration) (all []report.Reactions) {
	for _, c := range m.chains {
		misses := c.misses
		for s := c.first; s != nil; s = s.next {
			until := known(s.task)
			overdue := sort.Search(len(s.waiting), func(i int) bool { return !c.tooLong(until - s.waiting[i].began) })
			misses += int64(overdue)
		}
		all = append(all, report.Reactions{Name: c.Name, Time: c.times.Detailed(), Misses: &misses, GivenUp: c.givenUp})
	}
	return all
}
