package watch

import (
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

const (
	// The figures may be off by one part in errorShare, or by edgeJobs at a run's two ends, before they are in doubt.
	errorShare, edgeJobs = 20, 3
	// strayShare of a timer's jobs may be out of phase before that is worth a remark.
	strayShare = 100
)

// OutOfPhase reports whether a timer task now wakes at other times than those that it
// was planned with, and so has lost its guarantee.
func (w *Watch) OutOfPhase() bool { return w.strays() && !w.AnyPhase }

func (w *Watch) strays() bool { return w.timer && w.count.strayInARow > strayByStall }

// Unseen says what the task's figures cannot vouch for. It leaves the task's name to the
// caller. A program's first task also speaks for the threads that are no task's.
func (w *Watch) Unseen(now time.Duration) (unseen []report.Unseen) {
	for _, reason := range w.doubts(now) {
		unseen = append(unseen, report.Unseen{Reason: reason})
	}
	if w != w.program.watches[0] {
		return unseen
	}
	for _, thread := range w.program.Uncovered(now - w.count.first) {
		explains := func(other *Watch) bool { return thread.Thread == other.task.Lead && len(other.doubts(now)) > 0 }
		if !slices.ContainsFunc(w.program.watches, explains) {
			unseen = append(unseen, report.Unseen{Thread: thread.Name, Reason: Describe(thread)})
		}
	}
	return unseen
}

func (w *Watch) doubts(now time.Duration) []string {
	switch {
	case w.Board == nil:
		reason := "wakes itself, and only eBPF shows when: its jobs, response times and misses were not measured"
		if _, fixed := w.Phase(); w.timer && w.following && (!fixed || !w.task.Rhythm.Keeps(w.Period)) {
			reason += ". Nor was its period found, so its turns may have come at the wrong time"
		}
		return []string{reason + ". Run it with sudo, or with the capabilities that doctor names"}
	case w.finder == nil:
		return []string{"was never followed, so none of its work was measured: it must stay alive, and sleep between its jobs"}
	}
	c := w.count
	if job, found := w.inHand(now); found {
		c.add(job, w.task.Rhythm)
	}
	if w.timer {
		c.listen(now, w.task.Rhythm)
		return append(c.describeSilences(w.Epoch), w.timerDoubts(c, now)...)
	}
	if w.restless && c.jobs == 0 {
		return []string{"never slept, so its jobs could not be told apart: give it less to do if it cannot keep up, or use mode: reserve"}
	}
	if c.flooded > (now-c.first)/errorShare {
		return []string{fmt.Sprintf("worked for %s in stretches of several periods without a sleep. Each counts as one job, however "+
			"many it held: give it less to do, or a longer wcet and period", textfmt.Duration(c.flooded))}
	}
	return nil
}

func (c count) describeSilences(epoch time.Duration) (reasons []string) {
	const remedy = "and no job is counted for that time: use mode: event if it pauses by design, or give it less to do if it cannot keep up"
	for _, s := range c.silences {
		reasons = append(reasons, fmt.Sprintf("was silent for %s from %s into the run, %s", textfmt.Duration(s.length), textfmt.Duration(s.from-epoch), remedy))
	}
	if c.unnamed > 0 {
		reasons = append(reasons, fmt.Sprintf("was silent %d times in all, for %s, and last from %s into the run, %s",
			len(c.silences)+c.unnamed, textfmt.Duration(c.silent.length), textfmt.Duration(c.silent.from-epoch), remedy))
	}
	return reasons
}

// timerDoubts sets the count against the periods that were not silent.
func (w *Watch) timerDoubts(c count, now time.Duration) []string {
	periods := int64((now - c.first - c.silent.length) / w.Period)
	slack := max(edgeJobs, periods/errorShare)
	switch {
	case c.jobs == 0 && now > c.first+w.Period && len(c.silences) == 0:
		return []string{"ran no job, though its timer was due: if it pauses by design, use mode: event"}
	case c.jobs > periods+slack || c.jobs < periods-slack:
		return []string{fmt.Sprintf("had %s in %s, so they are not those of a timer of %v: "+
			"correct its period, give it less to do if it cannot keep up, or use mode: event",
			textfmt.Plural(c.jobs, "job"), textfmt.Plural(periods, "period"), w.Period)}
	case c.skipped > slack && w.task.Rhythm.Kind != rhythm.Exact:
		return []string{fmt.Sprintf("worked on into %s without a sleep. Each counts as a miss, though the loop may have "+
			"skipped it or caught up in time: give it less to do, or have it sleep until an absolute time", textfmt.Plural(c.skipped, "period"))}
	}
	return nil
}

// Remarks say what is wrong with the program's rhythm. Each can follow the task's name.
func (w *Watch) Remarks(now time.Duration) []string {
	if w.Board == nil || !w.timer || w.task.Lead == nil {
		return nil
	}
	c, read := w.count, w.task.Rhythm
	strayed := c.stray > c.jobs/strayShare
	// The jobs bear out an inexact reading better than the wake-ups can, which a plan delays.
	if read.Kind != rhythm.Exact && read.Keeps(w.Period) && !strayed && !w.unphased {
		return nil
	}
	seen := w.program.Reread(w.task, w.Period)
	if complaint := seen.Complaint(w.Period, now-c.first); complaint != "" {
		return []string{complaint}
	}
	switch {
	case w.AnyPhase:
	case w.unphased && seen.OnGrid():
		return []string{"showed its period only after its start-up, so it was planned without its phase: raise start_timeout"}
	case strayed:
		return []string{fmt.Sprintf("left the phase that it was planned with, in %d of %d jobs, as a loop does that starts afresh "+
			"after an overrun or a restart: keep it to one grid of absolute times, or use mode: event", c.stray, c.jobs)}
	}
	return nil
}
