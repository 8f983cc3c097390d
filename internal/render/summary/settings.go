package summary

import (
	"cmp"
	"fmt"
	"time"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// Settings lists how the report came about, and on which machine.
func Settings(r *report.Report) Table {
	t := Table{Header: []string{"Machine and settings", ""}}
	row := func(label, value string) { t.add("", false, label, textfmt.Text(value)) }
	row("policy", string(r.Policy))
	if hasPlan(r) {
		row("layout", cmp.Or(string(r.Layout), "the policy's own"))
		row("tick", textfmt.Duration(r.Tick))
		row("margin asked for", textfmt.Duration(r.Margin))
	}
	if r.AsRun {
		row("real-time limit", "the kernel's default, as in a run")
	}
	if r.Dispatch != "" {
		row("dispatch", r.Dispatch)
	}
	row("overhead allowance", textfmt.Duration(r.Overhead)+" in each budget")
	if m := r.Measured; m != nil {
		row("counts from", string(m.Source))
		row("events traced, lost", count(m.Overhead.TracedEvents)+", "+count(m.LostEvents))
		stolen := "not known to the kernel"
		if m.Steal != nil {
			stolen = textfmt.Duration(*m.Steal) + ", " + stolenShare(r) + " of the worker CPUs' time"
		}
		row("stolen by a hypervisor", stolen)
		if check := m.CrossCheck; check != nil {
			row("switches", textfmt.Count(check.TracedSwitches)+" traced, "+textfmt.Count(check.KernelSwitches)+" by getrusage")
			row("switch-ins inferred", textfmt.Count(check.InferredSwitchIns))
			row("changes of CPU", textfmt.Count(check.TracedMoves)+" traced, "+textfmt.Count(check.KernelMoves)+" by sched_migrate_task")
		}
	}
	m := r.Machine
	if m == nil {
		return t
	}
	priority, limit, memory := "ordinary", "none", "not locked"
	if m.Priority > 0 {
		priority = fmt.Sprintf("real-time, up to %d", m.Priority)
	}
	if m.RealTimePeriod > 0 {
		limit = textfmt.Duration(m.RealTimeRuntime) + " in each " + textfmt.Duration(m.RealTimePeriod)
	}
	idle := "may sleep deeply"
	if m.ShallowIdle {
		idle = "kept out of deep sleep"
	}
	if m.MemoryLocked {
		memory = "locked"
	}
	row("priority", priority)
	if hasPlan(r) {
		row("early wake, at most", textfmt.Duration(m.EarlyWake))
	}
	row("memory", memory)
	row("idle CPUs", idle)
	row("processor", cmp.Or(m.CPUModel, "unknown"))
	row("online CPUs", m.OnlineCPUs)
	row("isolated CPUs", cmp.Or(m.Isolated, "none"))
	row("governor", cmp.Or(m.Governor, "none"))
	row("kernel", m.Kernel)
	row("preemption model", cmp.Or(m.Preemption, "unknown"))
	row("real-time limit", limit)
	row("fnedf", m.Version)
	row("started", m.Started.Format(time.RFC3339))
	return t
}
