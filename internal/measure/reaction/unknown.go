package reaction

import (
	"fmt"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/report"
)

// Withhold takes out of a report the figures of each chain that has a task whose real jobs are
// not known, and says why. It has a run count a deadline that went unchecked among what was unseen.
func Withhold(r *report.Report) {
	named := map[string]report.Task{}
	for _, task := range r.Tasks {
		named[task.Name] = task
	}
	for i, chain := range r.Chains {
		for _, name := range chain.Tasks {
			if r.Simulated != nil {
				withhold(&r.Simulated.Chains[i], name, notSimulated(named[name]))
			}
			if r.Measured != nil {
				withhold(&r.Measured.Chains[i], name, notMeasured(named[name], r.Measured.Source))
			}
		}
		if r.Measured == nil || chain.Deadline == 0 {
			continue
		}
		if why := unchecked(r.Measured.Chains[i]); why != "" {
			reason := fmt.Sprintf("begins chain %q, whose deadline could not be checked, since %s", chain.Name, why)
			r.Measured.Unseen = append(r.Measured.Unseen, report.Unseen{Task: chain.Tasks[0], Reason: reason})
		}
	}
}

func withhold(figures *report.Reactions, task, why string) {
	if why != "" {
		*figures = report.Reactions{Name: figures.Name, Unknown: fmt.Sprintf("task %q %s", task, why)}
	}
}

const capped = "is a capped program, whose jobs have no end: give it another mode"

func notSimulated(task report.Task) string {
	switch traits := kind.Reported(task); {
	case traits.Endless:
		return capped
	case traits.OnDemand && len(task.Predecessors()) == 0:
		return "wakes on events, which no plan knows: measure it in a run, or give it after"
	}
	return ""
}

func notMeasured(task report.Task, source report.Source) string {
	switch traits := kind.Reported(task); {
	case traits.Endless:
		return capped
	case traits.WakesItself() && source != report.EBPF:
		return "has jobs that only the kernel's events show: run with eBPF"
	}
	return ""
}

func unchecked(figures report.Reactions) string {
	if figures.GivenUp > 0 {
		return fmt.Sprintf("%d reactions took too many jobs to follow: see to a task that has stopped, or bring the rates closer", figures.GivenUp)
	}
	return figures.Unknown
}
