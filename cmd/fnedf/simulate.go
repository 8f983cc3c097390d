package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/planner"
)

// simulationFlags say what to simulate on, for simulate and compare.
type simulationFlags struct {
	cpus    int
	horizon time.Duration
	asRun   bool
}

func (f *simulationFlags) register(cmd *cobra.Command) {
	cmd.Flags().VarP(positiveCount(&f.cpus), "cpu-count", "m", "how many CPUs (default: FILE's, or the fewest that admit the set)")
	cmd.Flags().Var(positiveDuration(&f.horizon), "horizon", "how long to simulate (default: FILE's, or one hyperperiod,\nbut at most 10,000 times the shortest period)")
	cmd.Flags().BoolVar(&f.asRun, "as-run", false, "plan as run would under the kernel's default real-time\nlimit, with its overhead and margin")
}

func (f *simulationFlags) options(plan planFlags, in input) fnedf.SimulateOptions {
	return fnedf.SimulateOptions{
		Policy: plan.policyFor(in), Layout: planner.Layout(plan.layout), Tick: plan.tick, Scale: plan.scale,
		Overhead: plan.overhead, Margin: plan.margin, AsRun: f.asRun, Chains: in.Chains,
		CPUs: cmp.Or(f.cpus, in.CPUs), Horizon: cmp.Or(f.horizon, in.Duration),
	}
}

type simulateCommand struct {
	input      inputFlags
	plan       planFlags
	simulation simulationFlags
	output     outputFlags
	dimacs     string
	seed       uint64
}

func newSimulateCommand() *cobra.Command {
	var c simulateCommand
	cmd := &cobra.Command{
		Use:   "simulate [FILE]",
		Short: "Plan a task set, and count what the plan would cost",
		Long: `Plan the tasks in FILE, or a built-in set, and count the preemptions, migrations
and misses if every job used its whole budget. It needs no privilege, and starts
no program. FILE may be "-" for standard input.`,
		Example: `  fnedf simulate tasks.csv -m 4
  fnedf simulate tasks.csv --as-run
  fnedf simulate tasks.csv --policy fn-sticky --horizon 10s --out results`,
		Args: cobra.MaximumNArgs(1),
		RunE: c.run,
	}
	c.input.register(cmd)
	c.plan.register(cmd, "0", "0")
	c.plan.registerPolicy(cmd)
	c.simulation.register(cmd)
	c.output.register(cmd)
	cmd.Flags().Uint64Var(&c.seed, "seed", 0, "the seed for releases that are drawn")
	cmd.Flags().Var(directory(&c.dimacs), "dimacs", "save each solved network here, as a DIMACS file")
	return cmd
}

func (c *simulateCommand) run(cmd *cobra.Command, args []string) error {
	in, err := c.input.read(cmd.Context(), args, c.simulation.cpus)
	if err != nil {
		return err
	}
	out, err := c.output.open(cmd, in)
	if err != nil {
		return err
	}
	defer out.close()

	options := c.simulation.options(c.plan, in)
	options.Seed, options.Observer = c.seed, out.observer("simulating")
	options.Observer.Progress = warnIfLong(options.Observer.Progress, out.status.notes, time.Now)
	networks := networkFolder{dir: c.dimacs}
	if c.dimacs != "" {
		if err := networks.check(c.output.force); err != nil {
			return err
		}
		options.DIMACS = networks.save
	}
	result, err := fnedf.Simulate(cmd.Context(), in.Tasks, options)
	if err != nil {
		return in.explain(err)
	}
	if c.dimacs != "" && networks.saved == 0 {
		out.status.notes(fmt.Sprintf("--dimacs saved nothing: %s solved no min-cost-flow network.", result.Policy))
	}
	return out.deliver(result)
}

// networkFolder takes the files of --dimacs.
type networkFolder struct {
	dir     string
	earlier []string // the files of another simulation, which must not mix with ours
	saved   int
}

const networkPrefix, networkSuffix = "network-", ".min"

func (f *networkFolder) check(force bool) error {
	entries, err := os.ReadDir(f.dir)
	if err != nil && !os.IsNotExist(err) {
		return err
	}
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, networkPrefix) && strings.HasSuffix(name, networkSuffix) {
			f.earlier = append(f.earlier, filepath.Join(f.dir, name))
		}
	}
	if len(f.earlier) > 0 && !force {
		return usagef("%s already exists; choose another --dimacs, or replace its networks with --force", f.earlier[0])
	}
	return nil
}

// save touches the folder only once there is a network, so that a refused set
// changes nothing.
func (f *networkFolder) save(network []byte) error {
	if f.saved == 0 {
		if err := os.MkdirAll(f.dir, 0o777); err != nil {
			return err
		}
		for _, path := range f.earlier {
			if err := os.Remove(path); err != nil {
				return err
			}
		}
	}
	f.saved++
	return os.WriteFile(filepath.Join(f.dir, fmt.Sprintf("%s%06d%s", networkPrefix, f.saved, networkSuffix)), network, 0o666)
}
