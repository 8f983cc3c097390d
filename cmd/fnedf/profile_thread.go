package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// threadProfile is what one recurring thread of a watched program did, or one pool of them.
type threadProfile struct {
	Name   string          `json:"name"`
	Thread string          `json:"thread,omitempty"` // unless the task is the whole program
	Mode   workloads.Wakes `json:"mode"`
	After  []string        `json:"after,omitempty"` // the tasks that wake it once for each of their jobs
	// Period is a timer's period, or the least gap between events, but for the rare ones.
	Period    time.Duration        `json:"period_ns"`
	Execution *report.Distribution `json:"execution_ns"` // with the waits on the way, but those for a lock
	Blocked   *report.Distribution `json:"blocked_ns"`   // those waits, of the jobs that had any
	Locked    *report.Distribution `json:"locked_ns"`    // the waits for a priority-inheritance lock, likewise
	Response  *report.Distribution `json:"response_ns"`
	Late      int64                `json:"late"` // jobs that outlasted the task's deadline, and a timer's periods that they ran into
	Suggested time.Duration        `json:"suggested_wcet_ns"`
	found     rhythm.Profile
	due       int64 // its jobs, and those periods
}

func (p threadProfile) onDemand() bool { return kind.Named(kind.Name(p.Mode)).OnDemand }

func describeThread(found rhythm.Profile) threadProfile {
	p := threadProfile{Name: found.Name, Mode: workloads.OnTimer, Period: found.Rhythm.Period, found: found}
	if found.Alone {
		p.Thread = found.Name
	}
	if !found.Timer() {
		p.Mode = workloads.OnEvent
		p.Period = twoDigits(shortestUsual(found.Gaps()))
	}
	var execution, blocked, locked, response stats.Histogram
	demands := found.Demands()
	for i, job := range found.Jobs {
		execution.Add(demands[i])
		response.Add(job.Finish - job.Release)
		if job.Blocked > job.Locked {
			blocked.Add(job.Blocked - job.Locked)
		}
		if job.Locked > 0 {
			locked.Add(job.Locked)
		}
	}
	p.Execution, p.Blocked = execution.Summary(), blocked.Summary()
	p.Locked, p.Response = locked.Summary(), response.Summary()
	p.Suggested = suggestWCET(longestUsual(demands))
	p.judge(p.Period)
	return p
}

// judge counts the jobs that were late for the deadline.
func (p *threadProfile) judge(deadline time.Duration) {
	p.due, p.Late = 0, 0
	for _, job := range p.found.Jobs {
		p.due += 1 + job.Skipped
		p.Late += job.Late(deadline)
	}
}

// comment says in a few lines what was seen.
func (p threadProfile) comment() []string {
	subject := fmt.Sprintf("Thread %q", p.Name)
	if nth := p.found.Nth; nth.Last > nth.First {
		subject = fmt.Sprintf("The pool of %d threads %q", nth.Last-nth.First+1, p.Name)
	}
	lines := []string{
		fmt.Sprintf("%s wakes %s.", subject, p.wakes()),
		fmt.Sprintf("%s took %s.", textfmt.Plural(p.Execution.Count, "job"), spread(p.Execution)),
	}
	if p.Blocked != nil {
		lines = append(lines, fmt.Sprintf("That counts waits on the way, in %s, of up to %s.", textfmt.Plural(p.Blocked.Count, "job"), textfmt.Duration(p.Blocked.Max)))
	}
	if p.Locked != nil {
		lines = append(lines, fmt.Sprintf("Besides, %s waited up to %s for a lock.", textfmt.Plural(p.Locked.Count, "job"), textfmt.Duration(p.Locked.Max)))
	}
	return lines
}

func (p threadProfile) lateness() string {
	return fmt.Sprintf("As it runs now, it is late %s of %s times. It responds in %s.", textfmt.Count(p.Late), textfmt.Count(p.due), spread(p.Response))
}

func spread(d *report.Distribution) string {
	return fmt.Sprintf("%s at p50, %s at p99 and %s at most", textfmt.Duration(d.P50), textfmt.Duration(d.P99), textfmt.Duration(d.Max))
}

func (p threadProfile) wakes() string {
	gap := ": at least " + textfmt.Duration(p.Period) + " apart"
	switch r := p.found.Rhythm; {
	case p.After != nil:
		return "once for each job of " + strings.Join(p.After, " and ")
	case r.Kind == rhythm.Drifting:
		return "after a fixed sleep, and so drifts" + gap
	case p.onDemand() && r.Timer:
		return "on a timer, but at no fixed phase" + gap
	case p.onDemand():
		return "on events" + gap
	case r.Kind == rhythm.Coarse:
		return fmt.Sprintf("on a timer, every %v, but up to %s late, which its jobs include", p.Period, textfmt.Duration(r.Jitter()))
	}
	return "on a timer, every " + p.Period.String()
}
