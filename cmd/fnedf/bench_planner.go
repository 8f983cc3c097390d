package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/bench/benchplan"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/planner"
)

func newBenchPlannerCommand() *cobra.Command {
	var experiment benchplan.Planner
	var plans []string
	var reading inputFlags
	cmd := &cobra.Command{
		Use:   "planner [FILE...]",
		Short: "Time the planner, and count preemptions, as task sets grow",
		Long: `Measure the time for one boundary, and the counts per job, from 8 tasks on 2 CPUs
to 1,024 tasks on 128. Periods are whole milliseconds, log-uniform from 5 to 200;
the tick is 1 µs. Each size has as many sets as make 512 tasks, the same for
every policy. Core is the share of one core that planning them live would take.
A second table times admission, for sets of those sizes with short deadlines.

Given task files, it measures those instead, each planned as a run would be.`,
		Example: `  fnedf bench planner
  fnedf bench planner --policies fn-edf:wrap,fn-sticky --sizes 8x32,8x64 --load 1
  fnedf bench planner tasks.csv`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			experiment.Plans, err = parsePlans(plans)
			if err != nil {
				return err
			}
			if len(args) > 0 {
				if slices.ContainsFunc([]string{"sizes", "load", "seed"}, cmd.Flags().Changed) {
					return usagef("--sizes, --load and --seed are for generated sets; leave them out, or the files")
				}
				files := make([]input, len(args))
				for i := range args {
					files[i], err = reading.read(cmd.Context(), args[i:i+1], 0)
					if err != nil {
						return err
					}
				}
				return benchFiles(cmd.Context(), cmd.OutOrStdout(), files, experiment.Plans, plans, cmp.Or(experiment.Horizon, 10*time.Second))
			}
			status := newStatus(cmd.ErrOrStderr(), nil)
			experiment.Progress = func(done, total int) {
				if status.due() {
					status.show(fmt.Sprintf("measured %d of %s", done, textfmt.Plural(total, "point")))
				}
			}
			points, err := experiment.Run(cmd.Context())
			status.clear()
			if err != nil {
				return err
			}
			if err := printPlannerPoints(cmd.OutOrStdout(), points, plans); err != nil {
				return err
			}
			admissions, err := experiment.Admission(cmd.Context())
			status.clear()
			if err != nil {
				return err
			}
			return printAdmissionPoints(cmd.OutOrStdout(), admissions)
		},
	}
	reading.register(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&plans, "policies", []string{"fn-edf", "fn-sticky", "fn-clustered"}, plansHelp)
	flags.Var(parsed("list", &experiment.Sizes, parseSizes), "sizes", "sizes of task set, each as CPUSxTASKS, such as 8x32")
	flags.Var(positiveNumber(&experiment.Load), "load", "the utilisation of each CPU (default 0.95)")
	flags.Var(positiveDuration(&experiment.Horizon), "horizon", "how long each set is planned (default 1s; 10s for a file)")
	flags.Uint64Var(&experiment.Seed, "seed", 1, "the `number` that picks the sets")
	return cmd
}

const plansHelp = "a `list` of policies, each as NAME or NAME:LAYOUT\n"

// parsePlans reads the entries of --policies.
func parsePlans(plans []string) (configs []planner.Config, err error) {
	for _, plan := range plans {
		policy, layout, _ := strings.Cut(plan, ":")
		config := planner.Config{Policy: planner.Policy(policy), Layout: cmp.Or(planner.Layout(layout), planner.Stable)}
		if policy == "" {
			return nil, usagef("--policies has an entry without a name")
		}
		if _, err := planner.Admit([]planner.Task{{WCET: time.Millisecond, Period: time.Millisecond}}, config); err != nil {
			return nil, err
		}
		configs = append(configs, config)
	}
	return configs, nil
}

func parseSizes(text string) (sizes []benchplan.Size, err error) {
	for entry := range strings.SplitSeq(text, ",") {
		cpusText, tasksText, _ := strings.Cut(strings.TrimSpace(entry), "x")
		cpus, cpusErr := strconv.Atoi(cpusText)
		tasks, tasksErr := strconv.Atoi(tasksText)
		if cpusErr != nil || tasksErr != nil {
			return nil, errors.New("give CPUs and tasks for each size, as in 2x8,8x32")
		}
		sizes = append(sizes, benchplan.Size{CPUs: cpus, Tasks: tasks})
	}
	return sizes, nil
}

func printPlannerPoints(out io.Writer, points []benchplan.PlannerPoint, plans []string) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "\t\t\tSolve\tSolve\tLayout\t\tPreemptions\tMigrations\tTask migr.\t")
	fmt.Fprintln(table, "CPUs\tTasks\tPolicy\tmean\tp99\tmean\tCore\tper job\tper job\tper job\t")
	for _, point := range points {
		jobs := float64(point.Jobs)
		fmt.Fprintf(table, "%d\t%d\t%s\t%s\t%s\t%s\t%.2f%%\t%.4f\t%.4f\t%.4f\t\n", point.CPUs, point.Tasks, plans[point.Plan],
			textfmt.Duration(point.Solve.Mean), textfmt.Duration(point.Solve.P99), textfmt.Duration(point.Layout.Mean), 100*point.CoreShare,
			float64(point.Preemptions)/jobs, float64(point.Migrations)/jobs, float64(point.TaskMigrations)/jobs)
	}
	return table.Flush()
}

func printAdmissionPoints(out io.Writer, points []benchplan.AdmissionPoint) error {
	fmt.Fprintln(out, "\nAdmission, with deadlines between the WCET and the period, under the real-time limit:")
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "\t\t\tFewest\tFind\tAdmit\tStart, with\tRefuse on\t")
	fmt.Fprintln(table, "Tasks\tUtilisation\tDensity\tCPUs\tthem\ton them\tmargins\tone fewer\t")
	for _, point := range points {
		refuse := "-"
		if point.Refuse > 0 {
			refuse = textfmt.Duration(point.Refuse)
		}
		fmt.Fprintf(table, "%d\t%.1f\t%.1f\t%d\t%s\t%s\t%s\t%s\t\n", point.Tasks, point.Utilisation, point.Density, point.CPUs,
			textfmt.Duration(point.Search), textfmt.Duration(point.Admit), textfmt.Duration(point.Start), refuse)
	}
	return table.Flush()
}
