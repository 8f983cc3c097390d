package main

import (
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/render/screen"
)

func newDoctorCommand() *cobra.Command {
	var asJSON bool
	var priority int
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Try what this machine allows, and say how to get the rest",
		Long: `Doctor tries real-time priority, affinity, eBPF and memory locking, shows the
settings that bear on timing, names the real-time threads that would outrank a
run, measures timer latency, and suggests CPUs to use.
It changes nothing, and exits 0 even if the kernel refuses something.`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			found, err := machine.Examine(priority)
			if err != nil {
				return err
			}
			if !asJSON {
				return showExamination(cmd.OutOrStdout(), found)
			}
			return printJSON(cmd.OutOrStdout(), found)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the findings as JSON")
	registerPriority(cmd, &priority, "judge a run with this highest priority")
	return cmd
}

func showExamination(out io.Writer, found *machine.Examination) error {
	planner := "shared"
	if found.SuggestedPlannerCPU != nil {
		planner = strconv.Itoa(*found.SuggestedPlannerCPU)
	}
	terminal := screen.New(out)
	terminal.Examination(found)
	terminal.Text("Suggested: fnedf run --cpus " + found.SuggestedCPUs + " --planner-cpu " + planner)
	return terminal.Flush()
}
