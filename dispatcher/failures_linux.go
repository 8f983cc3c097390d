package dispatcher

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/realtime/engine"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

func (t *task) onFailure() workloads.OnFailure {
	work, _ := t.Workload.(workloads.Program)
	return cmp.Or(work.OnFailure, workloads.CarryOn)
}

// announce tells of the failures since it last looked. It returns the first
// that must stop the run.
func (r *run) announce() (fault error) {
	news := map[engine.Life][]program.Failure{} // a program's failure is that of each of its tasks
	for i, t := range r.tasks {
		if _, asked := news[t.Life]; !asked {
			news[t.Life] = t.Life.Failures()
		}
		for _, failure := range news[t.Life] {
			t.failures++
			r.tell(report.Failure{Task: i, At: max(0, failure.At-r.epoch), Cause: failure.Cause, Restart: failure.Delay > 0})
			if t.onFailure() == workloads.StopRun && fault == nil {
				fault = fmt.Errorf("task %q failed, and its on_failure is stop: %s", t.Name, failure.Cause)
			}
		}
	}
	return fault
}

func (r *run) tell(failure report.Failure) {
	if r.Observer.Failure != nil {
		r.Observer.Failure(failure)
	}
}

// patience is how long a job may last before it counts as hung: far more than any stall explains.
func (t *task) patience() time.Duration { return max(time.Second, 10*t.Period, 10*t.Own.Period) }

// hungJob returns the job of a running task that hangs, if one does.
func (r *run) hungJob(t *task, now time.Duration) (job int64, hung bool) {
	canHang := t.Traits.Blocks && !t.Traits.Endless
	switch {
	case !canHang || t.Life.Condition().State != report.Running:
		return 0, false
	case t.Witness == nil:
		return r.ledger.Hung(int(t.Index), now-t.patience())
	}
	job, since, working := t.Witness.Working()
	return job, working && since < r.epoch+now-t.patience()
}

func neverFinished(job int64) string { return fmt.Sprintf("it never finished job %d", job) }

// findHung deals with each job that has come to hang. That fails a program whose failures
// have consequences, unless it may only be flooded. Any other job may yet end.
func (r *run) findHung(now time.Duration) {
	for i, t := range r.tasks {
		job, hung := r.hungJob(t, now)
		isNews, strict := hung && !t.hung, t.onFailure() != workloads.CarryOn
		cause := "job %[1]d has not ended in %[2]v"
		if t.Traits.OnDemand {
			cause = "it has not been back in its wait for %[2]v, so it is flooded or hangs"
		}
		switch {
		case !isNews:
		case !strict || t.Traits.OnDemand:
			r.tell(report.Failure{Task: i, At: now, Cause: fmt.Sprintf(cause, job, t.patience()), Hung: true})
		case t.Witness != nil:
			t.Process.Fail(neverFinished(job))
		default:
			t.Process.Fail(fmt.Sprintf(cause, job, t.patience()))
		}
		t.hung = hung
	}
}

// recover gives the programs their priorities back, if the guardian has taken them.
func (r *run) recover() error {
	if !r.guardian.Lowered() || !r.enlisted.Load() {
		return nil
	}
	const note = "fnedf was stopped, or got no CPU for seconds, so its programs lost their real-time priority until it was back."
	if !slices.Contains(r.result.Notes, note) {
		r.note(note)
	}
	for _, p := range r.processes {
		if err := r.restore(p); err != nil {
			return err
		}
		p.Regained()
	}
	return nil
}

// supervise reports whether its tasks end the run, and if so for which fault.
func (r *run) supervise() (end bool, fault error) {
	fault = cmp.Or(r.announce(), r.guardian.Fault(), r.recover())
	if fault != nil || r.Duration > 0 {
		return fault != nil, fault
	}
	// An endless run without a task would look healthy for ever.
	for i := range r.Tasks {
		switch r.state(i) {
		case report.Failed:
			fault = errors.New("no task is left to run: each has failed or finished")
		case report.Finished:
		default:
			return false, nil
		}
	}
	return true, fault
}

func (r *run) state(task int) report.TaskState {
	if r.tasks[task].hung {
		return report.Hung
	}
	return r.tasks[task].Life.Condition().State
}
