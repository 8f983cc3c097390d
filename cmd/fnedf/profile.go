package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/taskerr"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// profileMargin is what a suggested WCET adds to the longest job seen, in percent.
const profileMargin = 20

type profileCommand struct {
	input    inputFlags
	cpu      affinity.Set
	pids     []int
	jobs     int
	duration time.Duration
	json     bool
}

// taskProfile is what one task's jobs took when it ran alone.
type taskProfile struct {
	Name      string               `json:"name"`
	WCET      time.Duration        `json:"wcet_ns"`
	Period    time.Duration        `json:"period_ns"`
	Execution *report.Distribution `json:"execution_ns"`
	Suggested *time.Duration       `json:"suggested_wcet_ns"`
	Error     string               `json:"error,omitempty"` // why there is no suggestion
}

func newProfileCommand() *cobra.Command {
	c := profileCommand{jobs: 200, duration: 5 * time.Second}
	cmd := &cobra.Command{
		Use:   "profile {FILE | --pid N | -- COMMAND...}",
		Short: "Find the WCETs of tasks, or the task file for an application",
		Long: `Run each task in FILE alone on one CPU, show the CPU time of its jobs, and suggest
a WCET. The WCETs in FILE need only be guesses. Jobs of a long period are released
sooner, to save time, unless a program wakes itself. Programs that FILE names are
started, and an event task needs its usual requests meanwhile.

With a COMMAND after --, or with --pid, watch that unmodified application as it is,
and print its task file: each thread that recurs, whether on a timer or on events,
its period or least gap, its WCET, and how late it is now. That needs eBPF.`,
		Example: `  sudo fnedf profile tasks.yaml --jobs 1000 --duration 1m
  sudo fnedf profile -- ./control --rate 100 > tasks.yaml
  sudo fnedf profile --pid $(pidof control) > tasks.yaml`,
		Args: func(cmd *cobra.Command, args []string) error {
			oneSubject := len(args) == 1 || len(args) > 1 && cmd.ArgsLenAtDash() == 0
			if len(c.pids) > 0 {
				oneSubject = len(args) == 0
			}
			if !oneSubject {
				return errors.New("give one FILE, or --pid, or -- and a COMMAND")
			}
			return nil
		},
		RunE: c.run,
	}
	c.input.register(cmd)
	flags := cmd.Flags()
	flags.Var(parsed("cpu", &c.cpu, parseCPU), "cpu", "the CPU to run on (default: as for run)")
	flags.IntSliceVar(&c.pids, "pid", nil, "watch this running process and its children, and change nothing; may be repeated")
	flags.Var(positiveCount(&c.jobs), "jobs", "how many jobs of each task to run (default: 200)")
	flags.Var(positiveDuration(&c.duration), "duration", "the most time to spend on each task (default: 5s)")
	flags.BoolVar(&c.json, "json", false, "print the profiles as JSON")
	return cmd
}

func (c *profileCommand) run(cmd *cobra.Command, args []string) error {
	if len(c.pids) > 0 || cmd.ArgsLenAtDash() == 0 && !isTaskFile(args) {
		return c.watch(cmd, args)
	}
	in, err := c.input.readToRun(cmd.Context(), args, 1)
	if err != nil {
		return err
	}
	status := newStatus(cmd.ErrOrStderr(), in.Notes)
	defer status.clear()
	var (
		profiles []taskProfile
		notes    []string
		failure  error
	)
	for i := 0; i < len(in.Tasks) && failure == nil && cmd.Context().Err() == nil; i++ {
		options := fnedf.RunOptions{CPUs: c.cpu, Exclusive: true, AdoptAny: in.Trusted(), Output: cmd.ErrOrStderr()}
		options.Observer.Progress = status.progress(fmt.Sprintf("%s (%d of %d)", textfmt.Fit(in.Tasks[i].Name, 30), i+1, len(in.Tasks)))
		profile, more, err := c.measure(cmd.Context(), in.Tasks[i], options)
		if _, aboutTask := taskerr.Index(err); aboutTask {
			err = taskerr.About(i, err) // it ran alone, as task 0
		}
		failure = err
		if failure == nil {
			profiles = append(profiles, profile)
			notes = append(notes, slices.DeleteFunc(more, func(note string) bool { return slices.Contains(notes, note) })...)
		}
	}
	if len(profiles) == 0 {
		return in.explain(cmp.Or(failure, cmd.Context().Err()))
	}
	status.notes(notes...)
	return errors.Join(c.print(cmd.OutOrStdout(), profiles), in.explain(failure))
}

func (c *profileCommand) measure(ctx context.Context, task fnedf.Task, options fnedf.RunOptions) (profile taskProfile, notes []string, err error) {
	profile = taskProfile{Name: task.Name, WCET: task.WCET, Period: task.Period}
	traits := kind.Of(task.Work)
	if traits.Endless {
		profile.Error = "a reserved program has no jobs to measure"
		return profile, nil, nil
	}
	if program, isProgram := task.Work.(workloads.Program); isProgram {
		program.OnFailure = workloads.CarryOn // the other tasks are still to be measured
		task.Work = program
	}
	task, options.Overhead = alone(task, traits)
	options.Duration = task.Period * time.Duration(max(1, min(int64(c.jobs), int64(c.duration/task.Period))))
	if traits.OnDemand { // nobody knows when they will come
		options.Duration = c.duration
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var unfinished report.Job
	options.Observer.Job = func(job report.Job) {
		if job.Finish == nil && job.CPUTime > unfinished.CPUTime {
			unfinished = job
		}
		if traits.OnDemand && job.Job+1 >= int64(c.jobs) {
			stop()
		}
	}
	result, err := fnedf.Run(ctx, []fnedf.Task{task}, options)
	if err != nil {
		return profile, nil, err
	}
	measured := result.Measured.Tasks[0]
	profile.Execution = measured.Execution
	switch {
	case measured.Failure != "":
		profile.Error = measured.Failure
	case traits.WakesItself() && result.Measured.Source != report.EBPF:
		profile.Error = "only eBPF shows the jobs of a program that wakes itself"
	case measured.Execution == nil && traits.OnDemand:
		profile.Error = "no job finished: send it its usual requests meanwhile"
	case measured.Execution == nil:
		profile.Error = "no job finished: give it a longer --duration"
	case unfinished.CPUTime > measured.Execution.Max:
		profile.Error = fmt.Sprintf("job %d was the longest, and still unfinished after %s: give it more --jobs and --duration",
			unfinished.Job, textfmt.Duration(unfinished.CPUTime))
	default:
		profile.Suggested = new(suggestWCET(measured.Execution.Max))
	}
	return profile, result.Notes, nil
}

// alone returns the times and the overhead with which a task is measured. Its
// budget is most of its period, so that a wrong guess cuts no job short. A fifth
// is left for the kernel's real-time limit, and a quarter where a reserve adds to the cost.
func alone(task fnedf.Task, traits kind.Kind) (_ fnedf.Task, overhead time.Duration) {
	const roomy = 20 * time.Millisecond
	task.Deadline, task.Offset, task.Blocking = 0, 0, 0
	task.Sporadic, task.After = nil, nil
	task.Overrun = workloads.Continue
	switch {
	case traits.Phased: // the period is the program's own
		task.WCET = task.Period * 4 / 5
		return task, fnedf.Off
	case traits.OnDemand: // a reserve pays the overhead in each of its short periods
		task.Period = max(task.Period, roomy)
		task.WCET = task.Period * 3 / 4
		return task, 0
	}
	task.Period = max(min(task.Period, max(4*task.WCET, roomy)), 2*task.WCET)
	return task, task.Period*4/5 - task.WCET
}

// suggestWCET adds the margin, and rounds up to two digits, or to a microsecond.
func suggestWCET(longest time.Duration) time.Duration {
	padded := longest + longest*profileMargin/100
	step := secondDigit(padded)
	return max(1, (padded+step-1)/step) * step
}

// secondDigit returns the unit of a time's second digit, or a microsecond.
func secondDigit(d time.Duration) time.Duration {
	step := time.Microsecond
	for d > 100*step {
		step *= 10
	}
	return step
}

// isTaskFile keeps "profile -- FILE" working, for a name that begins with a dash.
func isTaskFile(args []string) bool {
	if findCommand(args[0]) == nil || len(args) > 1 {
		return false
	}
	_, err := caller.Get(func() (os.FileInfo, error) { return os.Stat(args[0]) })
	return err == nil || args[0] == "-"
}

// findCommand looks with the caller's rights, so that it tells nothing of a folder that is closed to them.
func findCommand(name string) error {
	_, err := caller.Get(func() (string, error) { return exec.LookPath(name) })
	return err
}

type profileJSON struct {
	Format int           `json:"format"`
	Tasks  []taskProfile `json:"tasks"`
}

func (c *profileCommand) print(out io.Writer, profiles []taskProfile) error {
	if c.json {
		return printJSON(out, profileJSON{report.Format, profiles})
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "CPU time\tjobs\tmean\tp50\tp99\tmax\tWCET now\tsuggested")
	var remarks string
	for _, p := range profiles {
		name := textfmt.Fit(p.Name, 16)
		if p.Suggested == nil {
			remarks += fmt.Sprintf("%s: %s.\n", name, textfmt.Text(p.Error))
			continue
		}
		fmt.Fprintf(table, "%s\t%d", name, p.Execution.Count)
		for _, value := range []time.Duration{p.Execution.Mean, p.Execution.P50, p.Execution.P99, p.Execution.Max, p.WCET, *p.Suggested} {
			fmt.Fprint(table, "\t", textfmt.Duration(value))
		}
		fmt.Fprintln(table)
		if *p.Suggested > p.Period {
			remarks += fmt.Sprintf("%s: that is more than its period of %s.\n", name, textfmt.Duration(p.Period))
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(out, "\n%sA suggestion is the longest job plus %d%%. It is no bound: other inputs, and\ncaches shared with other tasks, can make a job slower.\n", remarks, profileMargin)
	return err
}
