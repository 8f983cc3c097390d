package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/bench/benchplan"
	"github.com/fnedf/fnedf/internal/render/plot"
	"github.com/fnedf/fnedf/internal/render/textfmt"
)

const (
	paperTable      = "paper.csv"
	preemptionsPlot = "preemptions.svg"
	migrationsPlot  = "migrations.svg"
)

type benchPaperCommand struct {
	experiment benchplan.Paper
	plans      []string // as the user names them
	folder     folderFlags
}

func newBenchPaperCommand() *cobra.Command {
	c := benchPaperCommand{experiment: benchplan.Paper{Sets: 100, Ticks: 1000}, folder: folderFlags{dir: "bench-paper"}}
	cmd := &cobra.Command{
		Use:   "paper",
		Short: "Repeat the paper's experiment: preemptions and migrations per job",
		Long: `Repeat the experiment of Figure 12 in Cho and Easwaran's paper, on all cores:
M = 2, 4, 6 and 8 CPUs, 2M to 4M tasks, periods of 5 to 20 ticks, and a
utilisation of M before WCETs are rounded down. Every policy plans the same sets.

The paper compares bf:wrap and fn-edf:wrap. Ratios are to the first policy.`,
		Example: `  fnedf bench paper
  fnedf bench paper --policies bf:wrap,fn-edf-continuous:wrap,fn-sticky --out more`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&c.plans, "policies", []string{"bf:wrap", "fn-edf:wrap", "fn-edf:stable", "u-edf", "run"}, plansHelp)
	flags.Var(positiveCount(&c.experiment.Sets), "sets", "task sets for each point (default 100)")
	flags.Var(positiveCount(&c.experiment.Ticks), "ticks", "the horizon, where the hyperperiod is longer\n(default 1000; 600000 covers every hyperperiod)")
	flags.Uint64Var(&c.experiment.Seed, "seed", 1, "the `number` that picks the sets")
	c.folder.register(cmd, "save "+paperTable+" and the plots here (default bench-paper)")
	return cmd
}

func (c *benchPaperCommand) run(cmd *cobra.Command, _ []string) (err error) {
	c.experiment.Plans, err = parsePlans(c.plans)
	if err != nil {
		return err
	}
	if err := c.folder.prepare(paperTable, preemptionsPlot, migrationsPlot); err != nil {
		return err
	}
	defer c.folder.close()
	status := newStatus(cmd.ErrOrStderr(), nil)
	c.experiment.Progress = func(done, total int) {
		if status.due() {
			status.show(fmt.Sprintf("planned %s of %s", textfmt.Count(int64(done)), textfmt.Plural(total, "set")))
		}
	}
	points, err := c.experiment.Run(cmd.Context())
	status.clear()
	if err != nil {
		return err
	}
	c.print(cmd.OutOrStdout(), points)
	err = errors.Join(
		c.folder.save(paperTable, c.table(points)),
		c.folder.save(preemptionsPlot, c.figure(points, "Preemptions", func(p benchplan.PaperPoint) benchplan.Estimate { return p.Preemptions })),
		c.folder.save(migrationsPlot, c.figure(points, "Migrations", func(p benchplan.PaperPoint) benchplan.Estimate { return p.Migrations })),
	)
	if err == nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "Saved in %s: %s, %s, %s\n", textfmt.Text(c.folder.dir), paperTable, preemptionsPlot, migrationsPlot)
	}
	return err
}

func (c *benchPaperCommand) method() string {
	return fmt.Sprintf("%s a point, horizon min(hyperperiod, %s), 95%% intervals",
		textfmt.Plural(c.experiment.Sets, "set"), textfmt.Plural(c.experiment.Ticks, "tick"))
}

// print shows the fewest and the most tasks for each number of CPUs.
func (c *benchPaperCommand) print(out io.Writer, points []benchplan.PaperPoint) {
	against := func(value, first benchplan.Estimate) string {
		ratio := "-"
		if first.Mean > 0 {
			ratio = fmt.Sprintf("%.2f", value.Mean/first.Mean)
		}
		return fmt.Sprintf("%.3f ± %.3f %6s", value.Mean, value.Margin, ratio)
	}
	fmt.Fprintf(out, "Per job: %s.\n%s also has the points in between.\n\n", c.method(), paperTable)
	fmt.Fprintf(out, "CPUs Tasks  %-24s %13s %6s  %13s %6s\n", "Policy", "Preemptions", "Ratio", "Migrations", "Ratio")
	for size := range slices.Chunk(points, len(c.plans)) {
		first := size[0]
		if first.Tasks != 2*first.CPUs && first.Tasks != 4*first.CPUs {
			continue
		}
		label := fmt.Sprintf("%4d %5d", first.CPUs, first.Tasks)
		for _, point := range size {
			fmt.Fprintf(out, "%10s  %-24s %s  %s\n", label, c.plans[point.Plan],
				against(point.Preemptions, first.Preemptions), against(point.Migrations, first.Migrations))
			label = ""
		}
	}
}

func (c *benchPaperCommand) table(points []benchplan.PaperPoint) []byte {
	table := bytes.NewBufferString("cpus,tasks,policy,layout,sets,max_ticks," +
		"preemptions,preemptions_ci95,migrations,migrations_ci95,task_migrations,task_migrations_ci95\n")
	for _, point := range points {
		plan := c.experiment.Plans[point.Plan]
		fmt.Fprintf(table, "%d,%d,%s,%s,%d,%d", point.CPUs, point.Tasks, plan.Policy, plan.Layout, c.experiment.Sets, c.experiment.Ticks)
		for _, count := range []benchplan.Estimate{point.Preemptions, point.Migrations, point.TaskMigrations} {
			fmt.Fprintf(table, ",%.4f,%.4f", count.Mean, count.Margin)
		}
		table.WriteByte('\n')
	}
	return table.Bytes()
}

func (c *benchPaperCommand) figure(points []benchplan.PaperPoint, name string, count func(benchplan.PaperPoint) benchplan.Estimate) []byte {
	figure := plot.Figure{Title: name + " per job (" + c.method() + ")", XLabel: "tasks", Series: c.plans}
	for i, point := range points {
		if i == 0 || point.CPUs != points[i-1].CPUs {
			figure.Panels = append(figure.Panels, plot.Panel{Title: textfmt.Plural(point.CPUs, "CPU"), Lines: make([][]plot.Point, len(c.plans))})
		}
		line := &figure.Panels[len(figure.Panels)-1].Lines[point.Plan]
		*line = append(*line, plot.Point{X: float64(point.Tasks), Y: count(point).Mean, Margin: count(point).Margin})
	}
	return figure.SVG()
}
