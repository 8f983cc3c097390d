package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/bench/benchdispatch"
	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/render/textfmt"
)

const burstsPlot = "bursts.svg"

type benchDispatchCommand struct {
	experiment    benchdispatch.Experiment
	parts         []benchdispatch.Part
	json, noSweep bool
	folder        folderFlags
}

func newBenchDispatchCommand() *cobra.Command {
	c := benchDispatchCommand{
		experiment: benchdispatch.Experiment{CPUs: affinity.Of(0, min(2, runtime.NumCPU())-1), Duration: 2 * time.Second, Rounds: 3},
		parts:      benchdispatch.Parts(),
	}
	cmd := &cobra.Command{
		Use:   "dispatch",
		Short: "Measure lateness, overhead and misses beside the kernel's own",
		Long: `Measure dispatch beside its peers. It needs real-time priority and a quiet
machine, and takes about seven minutes. The parts:

  lateness   beside a plain timer and cyclictest; what dispatch and tracing cost
  standing   auto beside chrt -f and sched-fifo: a 1 kHz loop's start, and overhead
  programs   a robot's four programs by their own clocks, beside chrt -f
  graphs     a driving stack's hot path, beside priorities by period
  sweep      misses beside sched-deadline, over utilisations and periods
  bursts     misses beside sched-fifo and sched-deadline, while a thread takes
             5% of each CPU in bursts of 0.1 to 3 ms`,
		Example: `  sudo fnedf bench dispatch --only lateness,programs --duration 5s
  sudo fnedf bench dispatch --only bursts --out figures`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.Var(parsed("list", &c.experiment.CPUs, affinity.Parse), "cpus", "the worker CPUs (default: 0-1)")
	flags.Var(positiveDuration(&c.experiment.Duration), "duration", "the length of each run (default: 2s)")
	flags.Var(positiveCount(&c.experiment.Rounds), "rounds", "the rounds of lateness, standing and programs (default: 3)")
	registerPriority(cmd, &c.experiment.Priority, "the highest real-time priority to use")
	flags.Var(parsed("list", &c.parts, parseParts), "only", "the parts to run, with commas (default: all)")
	flags.BoolVar(&c.noSweep, "no-sweep", false, "leave out the long parts, sweep and bursts")
	flags.BoolVar(&c.json, "json", false, "print the results as JSON")
	c.folder.register(cmd, "save the plot "+burstsPlot+" here")
	cmd.MarkFlagsMutuallyExclusive("only", "no-sweep")
	complete(cmd, "only", partNames()...)
	return cmd
}

func partNames() (names []string) {
	for _, part := range benchdispatch.Parts() {
		names = append(names, string(part))
	}
	return names
}

func parseParts(text string) (parts []benchdispatch.Part, err error) {
	for name := range strings.SplitSeq(text, ",") {
		name = strings.TrimSpace(name)
		if !slices.Contains(partNames(), name) {
			return nil, errors.New("choose from " + strings.Join(partNames(), ", "))
		}
		parts = append(parts, benchdispatch.Part(name))
	}
	return parts, nil
}

func (c *benchDispatchCommand) run(cmd *cobra.Command, _ []string) error {
	if c.noSweep {
		c.parts = []benchdispatch.Part{benchdispatch.PartLateness, benchdispatch.PartStanding, benchdispatch.PartPrograms, benchdispatch.PartGraphs}
	}
	if c.folder.dir != "" {
		if !slices.Contains(c.parts, benchdispatch.PartBursts) {
			return usagef("--out saves the plot of the bursts, which are left out: add them with --only bursts")
		}
		if err := c.folder.prepare(burstsPlot); err != nil {
			return err
		}
		defer c.folder.close()
	}
	// cyclictest is found in PATH, and runs as root.
	if err := caller.ForgetEnvironment(); err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	status := newStatus(cmd.ErrOrStderr(), nil)
	c.experiment.ProbeCommand = []string{self, "bench", "probe"}
	c.experiment.Progress = func(step string) {
		if status.due() {
			status.show(step)
		}
	}
	results, err := c.experiment.Run(cmd.Context(), c.parts)
	status.clear()
	if results == nil {
		return err
	}
	defer status.notes(results.Notes...)
	return errors.Join(c.deliver(cmd, results), err)
}

// deliver prints the results and saves their plot. A failure of one does not stop the other.
func (c *benchDispatchCommand) deliver(cmd *cobra.Command, results *benchdispatch.Results) (err error) {
	if c.json {
		err = printJSON(cmd.OutOrStdout(), results)
	} else {
		err = printDispatch(cmd.OutOrStdout(), results)
	}
	if c.folder.dir == "" || results.Bursts == nil {
		return err
	}
	if unsaved := c.folder.save(burstsPlot, burstsFigure(results.Bursts)); unsaved != nil {
		return errors.Join(err, unsaved)
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Saved in %s: %s\n", textfmt.Text(c.folder.dir), burstsPlot)
	return err
}

// newBenchProbeCommand is the program that bench dispatch runs as a task.
func newBenchProbeCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "probe SETTINGS",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var probe benchdispatch.Probe
			if err := json.Unmarshal([]byte(args[0]), &probe); err != nil {
				return usageError{err}
			}
			return probe.Work(cmd.Context(), cmd.OutOrStdout())
		},
	}
}
