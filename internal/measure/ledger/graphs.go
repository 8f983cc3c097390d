package ledger

import (
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// A later burst is part of a stage's job only if it adds more than one part in afterthought.
const afterthought = 4

// legacy is what a job's successors must know of it.
type legacy struct {
	release, began, finish time.Duration
	cpus                   cpuMask          // of it and its ancestors
	blame                  report.MissCount // for a successor's miss, if it or an ancestor missed or overran
}

// connect gives the tasks their edges, and the order in which their jobs are followed.
func (l *Ledger) connect(admitted []planner.Admitted) {
	after := precedence.Of(admitted)
	for _, i := range precedence.Order(after) {
		t := l.tasks[i]
		l.ordered = append(l.ordered, t)
		for _, before := range after[i] {
			t.after = append(t.after, l.tasks[before])
			l.tasks[before].leads = true
		}
		if !t.woken() {
			continue
		}
		for _, before := range t.after {
			t.Offset = max(t.Offset, before.Offset)
		}
		t.Own = &stageJobs{task: t, bursts: t.Own, held: rhythm.Job{Release: -turn.Never}}
	}
}

// woken reports whether the task is a stage that its predecessors wake.
func (t *task) woken() bool { return t.after != nil && t.Kind.WakesItself() }

// legacyOf returns that of the job which was released within half a period of the given time, or nil.
func (t *task) legacyOf(release time.Duration) *legacy {
	i := sort.Search(len(t.legacies), func(i int) bool { return t.legacies[i].release > release-t.Period/2 })
	if i == len(t.legacies) || t.legacies[i].release > release+t.Period/2 {
		return nil
	}
	return &t.legacies[i]
}

// bequeath returns where to note what is known of a job.
func (t *task) bequeath(release time.Duration) *legacy {
	if !t.leads {
		return &t.ledger.unread
	}
	if known := t.legacyOf(release); known != nil {
		return known
	}
	i := sort.Search(len(t.legacies), func(i int) bool { return t.legacies[i].release > release })
	t.legacies = slices.Insert(t.legacies, i, legacy{release: release, began: turn.Never})
	return &t.legacies[i]
}

// forgetLegacies keeps those that a successor may still need, whose verdicts wait for evidence.
func (t *task) forgetLegacies(now time.Duration) {
	for len(t.legacies) > 1 && t.legacies[0].release < now-3*(evidenceDelay+t.Period) {
		t.legacies = t.legacies[1:]
	}
}

// inheritance sums up the jobs that one of the task's comes after.
func (t *task) inheritance(j *job) (all legacy) {
	for _, before := range t.after {
		one := before.legacyOf(j.release - t.Offset + before.Offset)
		if one == nil {
			continue
		}
		all.finish = max(all.finish, one.finish)
		all.cpus |= one.cpus
		if one.blame.Cause != "" {
			all.blame = one.blame
		}
	}
	return all
}

// stageJobs are those of a stage. It may wake several times for one, as for each input of a join,
// and each counts from the release of the jobs that it comes after.
type stageJobs struct {
	task        *task
	bursts      Jobs
	held        rhythm.Job // the bursts so far of the oldest job, or else the job that was dropped last
	holds, over bool
}

func (s *stageJobs) Oldest(now time.Duration) (job rhythm.Job, found, over bool) {
	for !s.over {
		next, found, over := s.bursts.Oldest(now)
		if !found || next.Woke > now {
			s.over = s.holds && now > s.held.Finish+s.task.Period
			break
		}
		next.Release, next.Period = s.date(next), s.task.Period
		if s.holds && next.Release != s.held.Release {
			s.over = true
			break
		}
		if !over || next.Finish > now {
			return s.join(next), true, false
		}
		s.held = s.join(next)
		s.holds = true
		s.bursts.Drop()
	}
	return s.held, s.holds, s.over
}

func (s *stageJobs) Drop() { s.holds, s.over = false, false }

func (s *stageJobs) join(burst rhythm.Job) rhythm.Job {
	switch {
	case !s.holds:
		return burst
	case burst.Finished && burst.CPUTime < s.held.CPUTime/afterthought:
		return s.held
	}
	burst.Woke = s.held.Woke
	burst.CPUTime += s.held.CPUTime
	return burst
}

// date returns the release of the job that a burst is for. If it is for no new one, it belongs to the job in hand, or stands alone.
func (s *stageJobs) date(burst rhythm.Job) time.Duration {
	release := s.newJobBy(burst.Woke)
	awaitsInput := s.holds && s.held.CPUTime < s.task.WCET/afterthought
	if release == turn.Never && !awaitsInput { // it may have been up for a poll when its input came
		release = s.newJobBy(burst.Finish)
	}
	trails := burst.Woke < s.held.Woke+s.task.Period/2 || burst.CPUTime < s.held.CPUTime/afterthought
	switch {
	case release != turn.Never:
		return release
	case awaitsInput || s.holds && trails:
		return s.held.Release
	}
	return burst.Woke
}

// newJobBy returns the oldest release that is new to the stage, among the jobs that its predecessors began last, or else Never.
func (s *stageJobs) newJobBy(at time.Duration) time.Duration {
	t, release := s.task, turn.Never
	for _, before := range t.after {
		for _, begun := range slices.Backward(before.legacies) {
			if begun.began > at-t.config.Epoch {
				continue
			}
			if own := t.config.Epoch + begun.release + t.Offset - before.Offset; own > s.held.Release+t.Period/2 {
				release = min(release, own)
			}
			break
		}
	}
	return release
}

// outOfStep says why a stage's jobs are not one for each of its predecessors', or is empty.
func (t *task) outOfStep(until time.Duration) string {
	// Of the jobs, one in errorShare may be amiss, besides those at the ends of the run.
	const errorShare, edgeJobs = 20, 3
	if !t.woken() || !t.config.Traced {
		return ""
	}
	expected := t.after[0].result.Jobs
	for _, before := range t.after {
		expected = min(expected, before.result.Jobs-before.result.Dropped)
	}
	slack := expected/errorShare + edgeJobs
	if until < t.config.Horizon { // some await evidence
		slack += int64(evidenceDelay / t.Period)
	}
	if jobs := t.result.Jobs; jobs < expected-slack || jobs > expected+slack {
		return fmt.Sprintf("had %d jobs for %d of the tasks that it comes after, so they do not wake it once for each: "+
			"correct after, or give it less to do if it cannot keep up", jobs, expected)
	}
	return ""
}
