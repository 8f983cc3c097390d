package dispatcher

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/measure/reaction"
	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// finish ends the tasks and completes the report.
func (r *run) finish() error {
	horizon, result := r.engine.Horizon(), r.result
	stolen := r.theft.upTo(kernelStat()) // ending the programs can take seconds, which are no part of the run
	for _, t := range r.tasks {
		if job, hung := r.hungJob(t, horizon); hung && t.Witness != nil {
			t.failure = neverFinished(job)
		}
	}
	r.shutDown()
	for i, t := range r.tasks {
		if !t.Traits.Blocks {
			r.ledger.CheckUpTo(i, t.Thread.Last)
		}
	}
	err := cmp.Or(r.drain(turn.Never), r.announce())
	for i, t := range r.tasks {
		if t.failure != "" || t.Life.Condition().State != report.Running {
			r.ledger.Fail(i)
		}
	}
	var simulated planner.Counts
	if r.feeder != nil {
		r.feeder.finish(result, horizon)
		simulated = result.Simulated.Counts
	}
	lost, lostErr := r.lost()
	measured, notes := r.ledger.Finish(simulated, lost)
	measured.Steal = stolen
	measured.Interrupted = r.Duration > 0 && horizon < r.Duration
	r.complete(result, horizon, measured, notes)
	if events := measured.Overhead.TracedEvents; events != nil && *events == 0 && measured.Lateness != nil {
		lostErr = option.Errorf("the tracer saw no event, so nothing was measured: %s counts with getrusage instead", option.NoTrace)
	}
	return cmp.Or(err, lostErr)
}

// soFar is finish for a run that goes on.
func (r *run) soFar(now time.Duration) *report.Report {
	result := new(*r.result)
	result.CPUs, result.Tasks, result.Machine = slices.Clone(result.CPUs), slices.Clone(result.Tasks), new(*result.Machine)
	var simulated planner.Counts
	if r.feeder != nil {
		r.feeder.soFar(result, r.ledger.Planned())
		simulated = result.Simulated.Counts
	}
	lost, _ := r.lost() // finish reports the error
	measured, notes := r.ledger.SoFar(now, simulated, lost)
	measured.Steal = r.theft.upTo(kernelStat())
	r.complete(result, now, measured, notes)
	return result
}

// lost returns how many turns and events found no room.
func (r *run) lost() (events int64, err error) {
	if r.tracer != nil {
		events, err = r.tracer.Lost()
	}
	return events + r.engine.Lost(), err
}

// complete gives a report the ledger's figures, and what the ledger cannot know.
func (r *run) complete(result *report.Report, horizon time.Duration, measured *report.Measured, notes []string) {
	result.Horizon, result.Measured = horizon, measured
	result.Notes = slices.Concat(result.Notes, notes)
	measured.RealTime = r.Priority > 0
	overhead := r.engine.Overhead()
	if r.PlannerCPU.Len() == 0 {
		overhead += r.reader.used() + r.planner.used()
	}
	for i, t := range r.tasks {
		figures := &measured.Tasks[i]
		if !t.Traits.Blocks { // all else that its thread ran was dispatch
			overhead += max(0, t.Body.CPUTime()-figures.CPUTime)
		}
		for _, remark := range r.describeTask(t, figures, horizon) {
			result.Notes = append(result.Notes, fmt.Sprintf("Task %q %s.", t.Name, remark))
		}
	}
	for _, t := range r.watched {
		for _, unseen := range t.watch.Unseen(r.epoch + horizon) {
			unseen.Task = t.Name
			measured.Unseen = append(measured.Unseen, unseen)
		}
	}
	result.Chains = r.Chains
	reaction.Withhold(result)
	measured.Overhead.Total = overhead
	measured.Overhead.Share = float64(overhead) / float64(max(1, horizon)) / float64(r.CPUs.Len())
}

// describeTask adds how the task has fared to its figures, and returns remarks that can follow its name.
func (r *run) describeTask(t *task, figures *report.MeasuredTask, horizon time.Duration) (remarks []string) {
	condition := t.Life.Condition()
	figures.TID, figures.Restarts = condition.PID, condition.Restarts
	figures.Failure = cmp.Or(t.failure, condition.Failure)
	figures.State = r.state(int(t.Index))
	figures.Failures = t.failures
	figures.Lowered = r.standing.Lowered(t.Task)
	if t.failure != "" {
		figures.State = report.Failed
		figures.Failures++
	}
	if figures.Restarts > 0 {
		remarks = append(remarks, fmt.Sprintf("failed (restarts: %d). The last time, %s", figures.Restarts, figures.Failure))
	} else if figures.Failure != "" {
		remarks = append(remarks, "failed: "+figures.Failure)
	}
	if t.Threads != nil {
		remarks = append(remarks, t.Threads.Remarks()...)
	}
	if t.watch == nil {
		return remarks
	}
	figures.OutOfPhase = t.watch.OutOfPhase()
	if r.tracer == nil {
		figures.CPUTime = max(0, t.Body.CPUTime()-t.usedBefore)
	}
	return append(remarks, t.watch.Remarks(r.epoch+horizon)...)
}
