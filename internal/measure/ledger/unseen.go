package ledger

import (
	"cmp"
	"fmt"
	"time"

	"github.com/fnedf/fnedf/report"
)

// CPU time outside jobs is work, rather than a runtime's housekeeping, only above all three of these.
const (
	// A collector or a compiler works in proportion to the program, and stays well below it.
	outsideOfProgram = 0.2
	// A runtime's monitor threads tick however little the program does, at under a hundredth of a CPU.
	outsideOfCPU = 0.01
	// The end of a start-up, or one collection, can fill a short run.
	outsideAtOnce = 30 * time.Millisecond
)

// unseen lists what the ledger cannot vouch for, in a run that it has followed up to the given time.
func (l *Ledger) unseen(until time.Duration, lostEvents int64) []report.Unseen {
	list := []report.Unseen{}
	if lostEvents > 0 {
		list = append(list, report.Unseen{Thread: "fnedf-reader", Reason: fmt.Sprintf(
			"fell behind and lost events, %d in all, so the measured figures are incomplete: leave a CPU free for it and the planner", lostEvents)})
	}
	for _, t := range l.tasks {
		if reason := cmp.Or(t.outOfStep(until), t.unseen(until)); reason != "" {
			list = append(list, report.Unseen{Task: t.Name, Reason: reason})
		}
	}
	return list
}

// unseen says why the task's jobs do not account for its program, or is empty.
func (t *task) unseen(until time.Duration) string {
	switch due := t.Jobs(max(0, until-max(t.Period, t.Deadline))); {
	case due > 0 && t.silent():
		return fmt.Sprintf("ran no job that was seen, though %d came due: keep its program in the foreground, and check its mode with fnedf profile", due)
	case !t.worksOutside(until):
		return ""
	}
	remedy := "check its mode and thread with fnedf profile, or cap it with mode: reserve"
	if !t.Kind.WakesItself() {
		remedy = "have it end each job only when all its threads are done, or cap it with mode: reserve"
	}
	return fmt.Sprintf("used %v of CPU time outside any job, %.0f%% of all that it used, and no deadline was checked for that work: %s",
		t.outside.Round(time.Millisecond), 100*float64(t.outside)/float64(t.used()), remedy)
}

// silent reports whether a task that should have had jobs has shown none, not even as a miss.
func (t *task) silent() bool {
	// Only a timer or a capped program can go without misses then. Without eBPF a timer shows no job anyway, and its watch says so.
	wouldShow := t.Kind.Endless || t.Kind.Phased && t.config.Traced
	started := t.anyStarted || t.open.started || t.unsettled().started
	broken := t.failed && !t.ranToItsEnd()
	return wouldShow && !started && !broken && t.result.Misses == 0
}

// worksOutside reports whether a real share of the program's work lies in none of its jobs.
func (t *task) worksOutside(elapsed time.Duration) bool {
	// Each job has a way in and a way out, which the allowance for dispatch is for.
	work := t.outside - time.Duration(t.result.Jobs)*t.Kind.Overhead
	// A job that began before the run is none of the run's.
	atOnce := outsideAtOnce + t.Budget
	return !t.Kind.Endless && work > atOnce && float64(work) > outsideOfProgram*float64(t.used()) && float64(work) > outsideOfCPU*float64(elapsed)
}

// used returns the task's CPU time, with that of the jobs that are not yet settled.
func (t *task) used() time.Duration {
	used := t.result.CPUTime + t.open.cpuTime
	for i := range t.closed {
		used += t.closed[i].first.cpuTime
	}
	return used
}

// down reports whether the task's latest job went without a program. What runs then is a new one's start-up.
func (t *task) down() bool {
	if last := len(t.closed) - 1; last >= 0 {
		return t.failed || t.closed[last].first.failed
	}
	return t.failed || t.lastMiss.Cause == report.MissFailed
}
