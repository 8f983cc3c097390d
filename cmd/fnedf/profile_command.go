package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/measure/rhythm"
	"github.com/fnedf/fnedf/internal/measure/watch"
	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/taskfile"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// mostThreads is how many recurring threads are described, of a program that is one task.
const mostThreads = 12

// commandProfileJSON is what --json prints of a watched application.
type commandProfileJSON struct {
	Format int             `json:"format"`
	Tasks  []threadProfile `json:"tasks"`
	Notes  []string        `json:"notes,omitempty"`
	File   string          `json:"file"`
}

// draft is a task file in the making.
type draft struct {
	tasks  []*fitting
	others []threadProfile // recurring threads that are no task
	notes  []string
}

// watch follows a command or running processes as they are, and prints their task file.
func (c *profileCommand) watch(cmd *cobra.Command, command []string) error {
	works, err := c.subjects(cmd, command)
	if err != nil {
		return err
	}
	tell := newStatus(cmd.ErrOrStderr(), nil).notes
	tell(fmt.Sprintf("Watching it for %s. If it waits for requests, send it some now.", textfmt.Duration(c.duration)))
	records, err := watch.Record(cmd.Context(), works, c.cpu, c.duration)
	if err != nil {
		return err
	}
	var d draft
	for i, record := range records {
		if err := d.addProgram(works[i], record); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(d.tasks, func(f *fitting) bool { return f.seen.found.Crowded() && !f.seen.found.Exact() }) {
		tell("Its jobs waited long for a CPU, which hides a phase and makes them look longer: profile it on a quieter machine.")
	}
	verdict, err := d.fit(context.WithoutCancel(cmd.Context()), records[0].CPUs)
	if err != nil {
		return err
	}
	return d.print(cmd.OutOrStdout(), verdict, c.json)
}

// subjects returns the programs to watch.
func (c *profileCommand) subjects(cmd *cobra.Command, command []string) (works []workloads.Program, err error) {
	switch {
	case cmd.Flags().Changed("jobs"):
		return nil, usagef("--jobs is for a FILE: --duration says how long to watch an application")
	case len(c.pids) > 0 && c.cpu.Len() > 0:
		return nil, usagef("--pid changes nothing of a process: leave --cpu out")
	case slices.ContainsFunc(c.pids, func(pid int) bool { return pid < 1 }):
		return nil, usagef("--pid needs the id of a process, which is 1 or more")
	}
	for _, pid := range c.pids {
		works = append(works, workloads.Program{PID: pid, Wakes: workloads.OnEvent})
	}
	if works != nil {
		return works, nil
	}
	if err := findCommand(command[0]); err != nil {
		return nil, usagef("%w: name an executable after --, with each argument as a word of its own", err)
	}
	dir, err := os.Getwd()
	return []workloads.Program{{Command: command, Dir: dir, Wakes: workloads.OnEvent}}, err
}

// addProgram makes a task of each of the program's recurring threads, or one of them all if they serve one loop.
func (d *draft) addProgram(work workloads.Program, record watch.Recording) error {
	name := record.Name
	if work.PID == 0 {
		name = filepath.Base(work.Command[0])
	}
	whole := rhythm.Whole(record.Events)
	if work.PID != 0 || whole.Tasks != nil {
		work.Name = d.unused(cmp.Or(name, "program"), func(f *fitting) string { return f.task.Work.(workloads.Program).Name })
	}
	if record.Ending != "" {
		d.notes = append(d.notes, fmt.Sprintf("After %s %s. In a run, that is a failure.", textfmt.Duration(record.Length), record.Ending))
	}
	if whole.Tasks == nil {
		return d.addLoop(name, work, record)
	}
	for _, found := range whole.Tasks {
		d.addTask(strings.TrimRight(found.Name, "*-_ "), work, found)
	}
	for _, thread := range whole.Restless {
		d.notes = append(d.notes, fmt.Sprintf("Thread %q works, but sleeps too seldom for its jobs to be seen. It is no task, and a run will not vouch for it.", thread))
	}
	for _, thread := range whole.LeftOut {
		d.notes = append(d.notes, fmt.Sprintf("Thread %q recurs too, but does next to nothing, and is no task.", thread))
	}
	return nil
}

func (d *draft) addLoop(name string, work workloads.Program, record watch.Recording) error {
	found := rhythm.Profiles(record.Events, mostThreads)
	subject := "it"
	if work.PID != 0 {
		subject = fmt.Sprintf("process %d", work.PID)
	}
	switch {
	case len(found) == 0 && record.Ending != "":
		return errors.New(record.Ending + ", before any of its threads had recurred: it must stay in the foreground, and loop")
	case len(found) == 0:
		return fmt.Errorf("no thread of %s kept waking and sleeping in %s: give it a longer --duration, or requests to serve. "+
			"A program that never sleeps, as when its work outlasts its period, needs less to do or mode: reserve", subject, textfmt.Duration(record.Length))
	}
	d.addTask(name, work, found[0])
	for _, other := range found[1:] {
		d.others = append(d.others, describeThread(other))
	}
	for _, other := range found[0].Uncovered {
		d.notes = append(d.notes, fmt.Sprintf("Thread %q %s.", other.Name, watch.Describe(other)))
	}
	return nil
}

func (d *draft) addTask(name string, work workloads.Program, found rhythm.Profile) {
	seen := describeThread(found)
	work.Wakes, work.Thread, work.Nth = seen.Mode, seen.Thread, found.Nth
	name = d.unused(cmp.Or(strings.TrimSpace(textfmt.Text(name)), "task"), func(f *fitting) string { return f.task.Name })
	d.tasks = append(d.tasks, newFitting(name, work, seen))
}

// fit makes stages of the tasks that others wake, unless the file is admitted only without that.
func (d *draft) fit(ctx context.Context, cpus int) (verdict string, err error) {
	var found []rhythm.Profile
	var linked []*fitting
	for _, f := range d.tasks {
		found = append(found, f.seen.found)
		linked = append(linked, new(*f))
	}
	after := rhythm.Link(found)
	for _, i := range precedence.Order(after) {
		for _, before := range after[i] {
			linked[i].follow(linked[before])
		}
	}
	verdict, err = makeFit(ctx, linked, cpus)
	if hasStages := slices.ContainsFunc(linked, (*fitting).isStage); err != nil && hasStages {
		d.notes = append(d.notes, "Some of its threads wake each other, but do not fit into one period that way. They are event tasks instead.")
		return makeFit(ctx, d.tasks, cpus)
	}
	d.tasks = linked
	return verdict, err
}

// unused returns the name, with a number if some task has that one already.
func (d *draft) unused(name string, of func(*fitting) string) string {
	free := name
	for number := 2; slices.ContainsFunc(d.tasks, func(f *fitting) bool { return of(f) == free }); number++ {
		free = fmt.Sprintf("%s-%d", name, number)
	}
	return free
}

func (d *draft) print(out io.Writer, verdict string, asJSON bool) error {
	file := taskfile.File{Policy: fnedf.Auto}
	var remarks []string
	var threads []threadProfile
	for _, f := range d.tasks {
		f.seen.judge(f.task.Period)
		threads = append(threads, f.seen)
		file.Tasks = append(file.Tasks, f.task)
		described := f.describe()
		file.Comments = append(file.Comments, strings.Join(slices.Concat(f.seen.comment(), []string{f.seen.lateness()}, described), "\n"))
		remarks = append(remarks, described...)
	}
	notes := append([]string{verdict}, d.notes...)
	if slices.ContainsFunc(d.tasks, (*fitting).awaitsEvents) {
		notes = append(notes, "An event task's deadline is its period, unless you add a shorter one.")
	}
	text, _, err := taskfile.Encode(file, taskfile.YAML, "")
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(out, commandProfileJSON{report.Format, append(threads, d.others...), append(remarks, notes...), string(text)})
	}
	for _, other := range d.others {
		if d.tasks[0].seen.found.Alone { // or else they are part of the task
			notes = append(notes, other.comment()...)
		}
	}
	var heading strings.Builder
	for _, line := range notes {
		heading.WriteString("# " + textfmt.Text(line) + "\n")
	}
	_, err = io.WriteString(out, heading.String()+string(text))
	return err
}
