package main

import (
	"cmp"
	"errors"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/render/export"
	"github.com/fnedf/fnedf/internal/taskfile"
)

type convertCommand struct {
	input          inputFlags
	format, output string
	force          bool
	cpus           int
	duration       time.Duration
}

func newConvertCommand() *cobra.Command {
	var c convertCommand
	cmd := &cobra.Command{
		Use:   "convert FILE",
		Short: "Write a task set as CSV, YAML, or for rt-app or SimSo",
		Long: `Convert reads a task file of any format and writes it in another. Notes tell
what the new format cannot hold. With no flag, it shows how FILE was understood.`,
		Example: `  fnedf convert tasks.csv
  fnedf convert tasks.csv --to rt-app -o tasks.json
  fnedf convert tasks.csv -m 2 -o tasks.xml`,
		Args: cobra.ExactArgs(1),
		RunE: c.run,
	}
	c.input.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&c.format, "to", "", "the `format`: csv, yaml, rt-app or simso\n(default: by the output's ending, or else yaml)")
	flags.StringVarP(&c.output, "output", "o", "-", "the `file` to write; - is standard output")
	flags.BoolVar(&c.force, "force", false, "replace the output if it exists")
	flags.VarP(positiveCount(&c.cpus), "cpu-count", "m", "how many CPUs, for yaml and simso (default: FILE's)")
	flags.Var(positiveDuration(&c.duration), "duration", "how long to run (default: FILE's; rt-app and simso\nneed one, and get 10s)")
	var formats []string
	for _, format := range taskfile.Formats() {
		formats = append(formats, string(format))
	}
	complete(cmd, "to", formats...)
	return cmd
}

func (c *convertCommand) run(cmd *cobra.Command, args []string) error {
	if c.output == "" {
		return usagef("--output is empty: name a file")
	}
	in, err := c.input.read(cmd.Context(), args, 0)
	if err != nil {
		return err
	}
	in.CPUs, in.Duration = cmp.Or(c.cpus, in.CPUs), cmp.Or(c.duration, in.Duration)
	dir, err := filepath.Abs(filepath.Dir(c.output))
	if err != nil {
		return err
	}
	data, lost, err := taskfile.Encode(in.File, cmp.Or(taskfile.Format(c.format), taskfile.FormatOf(c.output), taskfile.YAML), dir)
	if err != nil {
		return err
	}
	if c.output == "-" {
		_, err = cmd.OutOrStdout().Write(data)
	} else {
		err = export.WriteFile(c.output, data, c.force)
	}
	if errors.Is(err, export.ErrOccupied) {
		return usagef("%w; choose another --output, or replace it with --force", err)
	}
	if err == nil {
		newStatus(cmd.ErrOrStderr(), in.Notes).notes(lost...)
	}
	return err
}
