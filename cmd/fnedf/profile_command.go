package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/internal/measure/watch"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/taskfile"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// mostThreads is how many of a program's recurring threads are described.
const mostThreads = 12

// threadProfile is what one recurring thread of a watched program did.
type threadProfile struct {
	Name   string          `json:"name"`
	Thread string          `json:"thread,omitempty"` // if it is the task alone
	Mode   workloads.Wakes `json:"mode"`
	// Period is a timer's period, or the least gap between events, but for the rare ones.
	Period    time.Duration        `json:"period_ns"`
	Execution *report.Distribution `json:"execution_ns"` // with the waits on the way
	Blocked   *report.Distribution `json:"blocked_ns"`   // those waits, of the jobs that had any
	Suggested time.Duration        `json:"suggested_wcet_ns"`
	found     rhythm.Profile
}

func (p threadProfile) onDemand() bool { return kind.Named(kind.Name(p.Mode)).OnDemand }

// commandProfileJSON is what --json prints of a watched program.
type commandProfileJSON struct {
	Format int             `json:"format"`
	Tasks  []threadProfile `json:"tasks"`
	Notes  []string        `json:"notes,omitempty"`
	File   string          `json:"file"`
}

// watch runs a command as it is, and prints its task file.
func (c *profileCommand) watch(cmd *cobra.Command, command []string) error {
	if cmd.Flags().Changed("jobs") {
		return usagef("--jobs is for a FILE: --duration says how long to watch a COMMAND")
	}
	if _, err := exec.LookPath(command[0]); err != nil {
		return usagef("%w: name an executable after --, with each argument as a word of its own", err)
	}
	dir, err := os.Getwd()
	if err != nil {
		return err
	}
	work := workloads.Program{Command: command, Dir: dir, Wakes: workloads.OnEvent}
	newStatus(cmd.ErrOrStderr(), nil).notes(fmt.Sprintf("Watching %s for %s. If it waits for requests, send it some now.",
		textfmt.Fit(command[0], 40), textfmt.Duration(c.duration)))
	record, err := watch.Record(cmd.Context(), work, c.cpu, c.duration)
	if err != nil {
		return err
	}
	var threads []threadProfile
	for _, found := range rhythm.Profiles(record.Events, mostThreads) {
		threads = append(threads, describeThread(found))
	}
	switch {
	case len(threads) == 0 && record.Ending != "":
		return fmt.Errorf("%s, before any of its threads had recurred: it must stay in the foreground, and loop", record.Ending)
	case len(threads) == 0:
		return fmt.Errorf("no thread of it kept waking and sleeping in %s: give it a longer --duration, or requests to serve. "+
			"A program that never sleeps, as when its work outlasts its period, needs less to do or mode: reserve", textfmt.Duration(record.Length))
	}
	work.Wakes, work.Thread = threads[0].Mode, threads[0].Thread
	task := fnedf.Task{Name: filepath.Base(command[0]), WCET: threads[0].Suggested, Period: threads[0].Period, Work: work}
	if threads[0].found.Crowded() {
		newStatus(cmd.ErrOrStderr(), nil).notes("Its jobs waited long for a CPU, which hides a phase and makes them look longer: profile it on a quieter machine.")
	}
	remarks, err := makeFit(context.WithoutCancel(cmd.Context()), &task, threads[0])
	if err != nil {
		return err
	}
	for _, other := range threads[0].found.Uncovered {
		remarks = append(remarks, fmt.Sprintf("Thread %q %s.", other.Name, watch.Describe(other)))
	}
	if record.Ending != "" {
		remarks = append(remarks, fmt.Sprintf("After %s %s. In a run, that is a failure.", textfmt.Duration(record.Length), record.Ending))
	}
	file, _, err := taskfile.Encode(taskfile.File{Tasks: []fnedf.Task{task}}, taskfile.YAML, "")
	if err != nil {
		return err
	}
	if c.json {
		return printJSON(cmd.OutOrStdout(), commandProfileJSON{report.Format, threads, remarks, string(file)})
	}
	return printTaskFile(cmd.OutOrStdout(), threads, remarks, file)
}

func describeThread(found rhythm.Profile) threadProfile {
	var execution, blocked stats.Histogram
	demands := found.Demands()
	for i, job := range found.Jobs {
		execution.Add(demands[i])
		if job.Blocked > 0 {
			blocked.Add(job.Blocked)
		}
	}
	p := threadProfile{
		Name: found.Name, Mode: workloads.OnEvent, Period: found.Rhythm.Period, found: found,
		Execution: execution.Summary(), Blocked: blocked.Summary(), Suggested: suggestWCET(longestUsual(demands)),
	}
	if found.Alone {
		p.Thread = found.Name
	}
	if found.Timer() {
		p.Mode = workloads.OnTimer
	} else {
		p.Period = twoDigits(shortestUsual(found.Gaps()))
	}
	return p
}

func printTaskFile(out io.Writer, threads []threadProfile, remarks []string, file []byte) error {
	var lines []string
	for i, t := range threads {
		wakes := "on a timer, every " + t.Period.String()
		switch {
		case t.found.Rhythm.Kind == rhythm.Drifting:
			wakes = "after a fixed sleep, and so drifts: at least " + textfmt.Duration(t.Period) + " apart"
		case t.onDemand() && t.found.Rhythm.Timer:
			wakes = "on a timer, but at no fixed phase: at least " + textfmt.Duration(t.Period) + " apart"
		case t.onDemand():
			wakes = "on events, at least " + textfmt.Duration(t.Period) + " apart"
		case t.found.Rhythm.Kind == rhythm.Coarse:
			wakes += ", but up to " + textfmt.Duration(t.found.Rhythm.Jitter()) + " late, which its jobs include"
		}
		role := ""
		if i == 0 && len(threads) > 1 {
			role = ", the task,"
		}
		lines = append(lines, fmt.Sprintf("Thread %q%s wakes %s.", t.Name, role, wakes),
			fmt.Sprintf("  %s took %s at p50, %s at p99 and %s at most.", textfmt.Plural(t.Execution.Count, "job"),
				textfmt.Duration(t.Execution.P50), textfmt.Duration(t.Execution.P99), textfmt.Duration(t.Execution.Max)))
		if t.Blocked != nil {
			lines = append(lines, fmt.Sprintf("  That counts waits on the way, in %s, of up to %s.", textfmt.Plural(t.Blocked.Count, "job"), textfmt.Duration(t.Blocked.Max)))
		}
	}
	var text strings.Builder
	for _, line := range append(lines, remarks...) {
		text.WriteString("# " + textfmt.Text(line) + "\n")
	}
	_, err := io.WriteString(out, text.String()+string(file))
	return err
}
