package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/bench/benchdispatch"
	"github.com/fnedf/fnedf/internal/render/plot"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

func printDispatch(out io.Writer, results *benchdispatch.Results) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "CPUs %s, priority %d, Linux %s\n", affinity.Of(results.CPUs...), results.Machine.Priority, textfmt.Text(results.Machine.Kernel))
	if results.Lateness != nil {
		printLateness(table, results.Lateness)
		printOverhead(table, results)
	}
	printStanding(table, results.Standing)
	printPrograms(table, results.Programs)
	printGraphs(table, results.Graphs)
	printSweep(table, results.Sweep)
	printBursts(table, results.Bursts)
	if results.Bursts != nil && results.Machine.Priority > benchdispatch.BurstPriority {
		fmt.Fprintf(table, "The bursts have priority %d, which is below that of these runs.\n", benchdispatch.BurstPriority)
	}
	return table.Flush()
}

func printOverhead(table io.Writer, results *benchdispatch.Results) {
	fmt.Fprintln(table, "\nOverhead\tp50\tp99\tmax")
	costs := results.Overhead
	for _, row := range []struct {
		name string
		cost *report.Distribution
	}{
		{"solve", results.Planner.Solve}, {"layout", results.Planner.Layout}, {"timer wake-up", costs.Timer}, {"sched_setaffinity", costs.Affinity},
		{"hand-over", costs.HandOver}, {"release to first instruction", costs.Release}, {"early-wake spin", costs.Spin},
	} {
		if row.cost != nil {
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", row.name, textfmt.Duration(row.cost.P50), textfmt.Duration(row.cost.P99), textfmt.Duration(row.cost.Max))
		}
	}
	fmt.Fprintf(table, "In all: %s of the worker CPUs' time.\n", textfmt.Percent(costs.Share))
	if t := results.Tracing; t != nil {
		fmt.Fprintf(table, "Tracing: a wake-up and switch takes %s with it, and %s without.\n", textfmt.Duration(t.Traced), textfmt.Duration(t.Untraced))
	}
}

// printLateness gives ratios to the last row that was measured, the best peer.
func printLateness(table io.Writer, rows []benchdispatch.Lateness) {
	var peer benchdispatch.Lateness
	for _, row := range rows {
		if row.P50 != nil {
			peer = row
		}
	}
	fmt.Fprintf(table, "\nLateness\tp50\tp99\tmax\tp50, p99 over %s\n", peer.Name)
	for _, row := range rows {
		if row.P50 == nil {
			fmt.Fprintf(table, "%s\tnot measured: %s\n", row.Name, textfmt.Text(row.Error))
			continue
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%.3f, %.2f\n", row.Name, textfmt.Duration(*row.P50), textfmt.Duration(*row.P99), textfmt.Duration(*row.Max),
			float64(*row.P50)/float64(*peer.P50), float64(*row.P99)/float64(*peer.P99))
	}
}

func printStanding(table io.Writer, found *benchdispatch.Standing) {
	if found == nil {
		return
	}
	if found.Auto == nil {
		fmt.Fprintf(table, "\nStanding priorities were not measured: %s\n", textfmt.Text(found.Error))
		return
	}
	row := func(figure string, auto, peer time.Duration, peerName string) {
		fmt.Fprintf(table, "%s\t%s\t%s\t%.2f\t%s\n", figure, textfmt.Duration(auto), textfmt.Duration(peer), float64(auto)/float64(peer), peerName)
	}
	fmt.Fprintln(table, "\nStanding priorities\tauto\tpeer\tratio\tThe peer")
	row("1 kHz loop: start, p50", found.Auto.StartP50, found.Peer.StartP50, "chrt -f and taskset")
	row("1 kHz loop: start, p90", found.Auto.StartP90, found.Peer.StartP90, "chrt -f and taskset")
	row("eight 1 ms tasks: overhead a job", found.Auto.Overhead, found.Peer.Overhead, "sched-fifo")
}

func printGraphs(table io.Writer, points []benchdispatch.GraphPoint) {
	if len(points) > 0 {
		fmt.Fprintln(table, "\nDriving stack\tNode\thot path p50\tp99\tp50 over its work\tmisses")
	}
	for _, p := range points {
		hot := "-\t-\t-"
		if p.HotPath != nil {
			hot = fmt.Sprintf("%s\t%s\t%.3f", textfmt.Duration(p.HotPath.P50), textfmt.Duration(p.HotPath.P99), float64(p.HotPath.P50)/float64(p.Bound))
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", p.Name, textfmt.Duration(p.Work), hot, missCell(p.Misses))
	}
}

func printSweep(table io.Writer, points []benchdispatch.Point) {
	if len(points) > 0 {
		fmt.Fprintln(table, "\nTasks\tPeriod\tUtilisation\tfn-edf misses\tauto misses\tsched-deadline misses")
	}
	refusal := ""
	for _, p := range points {
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\t%s\n", p.Tasks, textfmt.Duration(p.Period), textfmt.Percent(p.Utilization),
			missCell(p.FnEDF), missCell(p.Auto), missCell(p.Deadline))
		if refusal == "" {
			refusal = p.Deadline.Refusal
		}
	}
	if refusal != "" {
		fmt.Fprintf(table, "The first refusal of sched-deadline: %s\n", textfmt.Text(refusal))
	}
}

// printPrograms gives ratios to the last row, the peer.
func printPrograms(table io.Writer, rows []benchdispatch.Programs) {
	if len(rows) == 0 {
		return
	}
	peer := rows[len(rows)-1]
	fmt.Fprintf(table, "\nPrograms\t1 kHz: start spread\tover %s\tmisses\tOther tasks: misses\n", peer.Name)
	for _, row := range rows {
		if row.Tasks == nil {
			fmt.Fprintf(table, "%s\tnot measured: %s\n", row.Name, textfmt.Text(row.Error))
			continue
		}
		fastest, spread, ratio := row.Tasks[0], summary.Unknown, summary.Unknown
		if fastest.StartSpread != nil {
			spread = textfmt.Duration(*fastest.StartSpread)
			if peer.Tasks != nil && peer.Tasks[0].StartSpread != nil {
				ratio = fmt.Sprintf("%.2f", float64(*fastest.StartSpread)/float64(*peer.Tasks[0].StartSpread))
			}
		}
		var jobs, misses int64
		for _, task := range row.Tasks[1:] {
			jobs, misses = jobs+task.Jobs, misses+task.Misses
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", row.Name, spread, ratio, missShare(fastest.Misses, fastest.Jobs), missShare(misses, jobs))
	}
	fmt.Fprintln(table, "By the programs' own clocks. A spread runs from p1 to p99.")
}

func missShare(misses, jobs int64) string {
	if jobs == 0 {
		return summary.Unknown
	}
	return textfmt.Percent(float64(misses) / float64(jobs))
}

func missCell(outcome benchdispatch.Misses) string {
	if outcome.Misses == nil {
		return "refused"
	}
	return missShare(*outcome.Misses, outcome.Jobs)
}

func burstLength(point benchdispatch.BurstPoint) string {
	if point.Length == 0 {
		return "none"
	}
	return textfmt.Duration(point.Length)
}

func printBursts(table io.Writer, points []benchdispatch.BurstPoint) {
	if len(points) == 0 {
		return
	}
	fmt.Fprint(table, "\nMisses\tBursts\tTook")
	for _, outcome := range points[0].Outcomes {
		fmt.Fprint(table, "\t", outcome.Name)
	}
	refusal := ""
	for _, point := range points {
		fmt.Fprintf(table, "\n%s\t%s\t%.1f%%", point.Set, burstLength(point), 100*point.Share)
		for _, outcome := range point.Outcomes {
			fmt.Fprint(table, "\t", missCell(outcome.Misses))
			refusal = cmp.Or(refusal, outcome.Refusal)
		}
	}
	fmt.Fprintln(table, "\nTimed is --dispatch timed --margin 0. A burst is a SCHED_FIFO thread, which\n"+
		"sched-deadline outranks: its misses are those of a run without bursts.")
	if refusal != "" {
		fmt.Fprintf(table, "The first refusal: %s\n", textfmt.Text(refusal))
	}
}

// burstsFigure has a panel for each set, and a line for each contender.
func burstsFigure(points []benchdispatch.BurstPoint) []byte {
	figure := plot.Figure{Title: "Misses (% of jobs) while bursts take about 5% of each CPU", XLabel: "length of a burst", OwnAxes: true}
	for _, outcome := range points[0].Outcomes {
		if outcome.Name == string(fnedf.SchedDeadline) {
			outcome.Name += " (outranks the bursts)"
		}
		figure.Series = append(figure.Series, outcome.Name)
	}
	for i, point := range points {
		if i == 0 || point.Set != points[i-1].Set {
			figure.Panels = append(figure.Panels, plot.Panel{Title: "The " + point.Set + " set", Lines: make([][]plot.Point, len(figure.Series))})
		}
		if !slices.Contains(figure.Ticks, burstLength(point)) {
			figure.Ticks = append(figure.Ticks, burstLength(point))
		}
		x, lines := float64(slices.Index(figure.Ticks, burstLength(point))), figure.Panels[len(figure.Panels)-1].Lines
		for series, outcome := range point.Outcomes {
			if run := outcome.Misses; run.Misses != nil && run.Jobs > 0 {
				lines[series] = append(lines[series], plot.Point{X: x, Y: 100 * float64(*run.Misses) / float64(run.Jobs)})
			}
		}
	}
	return figure.SVG()
}
