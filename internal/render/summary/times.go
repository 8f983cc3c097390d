package summary

import (
	"fmt"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// Timing is one of a report's run-wide distributions.
type Timing struct {
	Label, Hint string
	*report.Distribution
}

// Latencies returns how late jobs started, and how long planning took, as far
// as that was measured.
func Latencies(r *report.Report) []Timing {
	var all []Timing
	if m := r.Measured; m != nil && !hasPlan(r) {
		all = append(all, Timing{"lateness", "release to running", m.Lateness})
	} else if m != nil {
		all = append(all,
			Timing{"lateness", "planned start to running", m.Lateness},
			Timing{"release", "lateness at a release", m.Overhead.Release})
	}
	if p := r.Planner; p != nil && hasPlan(r) {
		all = append(all,
			Timing{"solve", "one window's amounts", p.Solve},
			Timing{"layout", "placing them on CPUs", p.Layout})
	}
	return slices.DeleteFunc(all, unmeasured)
}

// Overheads returns what each step of dispatch cost, as far as that was measured.
func Overheads(r *report.Report) []Timing {
	if r.Measured == nil {
		return nil
	}
	overhead := r.Measured.Overhead
	return slices.DeleteFunc([]Timing{
		{"hand-over", "one job to the next", overhead.HandOver},
		{"timer", "expiry to wake-up", overhead.Timer},
		{"affinity", "moving a task", overhead.Affinity},
		{"spin", "after an early wake", overhead.Spin},
	}, unmeasured)
}

func unmeasured(timing Timing) bool { return timing.Distribution == nil || timing.Count == 0 }

// Times makes a table of timings.
func Times(title string, timings []Timing) Table {
	t := Table{Header: []string{title, "p50", "p99", "max"}}
	for _, timing := range timings {
		d := timing.Distribution
		t.add(timing.Hint, false, timing.Label, figure(d, p50), figure(d, p99), figure(d, worst))
	}
	return t
}

// Costs says in a sentence each what dispatch and planning cost.
func Costs(r *report.Report) (costs []string) {
	if r.Measured != nil {
		overhead := r.Measured.Overhead
		costs = append(costs, fmt.Sprintf("Dispatch took %s, or %s of the worker CPUs' time.",
			textfmt.Duration(overhead.Total), textfmt.Percent(overhead.Share)))
		if early := r.Measured.EarlyPieces; early > 0 && hasPlan(r) {
			costs = append(costs, textfmt.Plural(early, "piece")+" began ahead of the plan; lateness is that of the others.")
		}
	}
	if p := r.Planner; p != nil && hasPlan(r) {
		text := "The planner solved " + textfmt.Plural(p.Solves, "window")
		switch {
		case r.Measured == nil:
		case p.CPU == nil:
			text += " on a shared core"
		default:
			text += fmt.Sprintf(" on its own core, CPU %d", *p.CPU)
		}
		if r.Simulated.ShortestPiece != nil {
			text += "; shortest piece " + textfmt.Duration(*r.Simulated.ShortestPiece)
		}
		costs = append(costs, text+".")
	}
	return costs
}

// Idle sums up the stretches in which the simulation leaves each CPU idle.
func Idle(r *report.Report) Table {
	t := Table{Header: []string{"Simulated idle", "stretches", "mean", "longest"}}
	if r.Simulated == nil || r.Horizon == 0 {
		return t
	}
	for _, idle := range r.Simulated.Idle {
		average, longest := Unknown, Unknown
		if idle.Stretches > 0 {
			average, longest = textfmt.Duration(idle.Total/time.Duration(idle.Stretches)), textfmt.Duration(idle.Longest)
		}
		label := fmt.Sprintf("CPU %d, %s", idle.CPU, textfmt.Percent(float64(idle.Total)/float64(r.Horizon)))
		t.add("", false, label, textfmt.Count(idle.Stretches), average, longest)
	}
	return t
}

// Execution sets the mean CPU time of jobs that migrated beside that of jobs
// that did not, for the tasks that have both. It leaves out those that spin,
// whose CPU time is fixed.
func Execution(r *report.Report) Table {
	t := Table{Header: []string{"Mean CPU time of jobs", "stayed", "jobs", "migrated", "jobs", "change"}}
	if r.Measured == nil {
		return t
	}
	for i, task := range r.Measured.Tasks {
		stayed, migrated := task.Stayed, task.Migrated
		if stayed == nil || migrated == nil || stayed.Mean <= 0 || r.Tasks[i].Workload == string(workloads.Spin) {
			continue
		}
		t.add("", false, name(r.Tasks[i].Name), figure(stayed, mean), textfmt.Count(stayed.Count), figure(migrated, mean),
			textfmt.Count(migrated.Count), fmt.Sprintf("%+.1f%%", 100*(float64(migrated.Mean)/float64(stayed.Mean)-1)))
	}
	return t
}
