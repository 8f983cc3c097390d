package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/render/export"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
)

type reportCommand struct {
	dir        string
	force, svg bool
	from, span time.Duration
}

func newReportCommand() *cobra.Command {
	var c reportCommand
	cmd := &cobra.Command{
		Use:   "report RUN.json",
		Short: "Show a saved run, and write its page, trace and table of jobs",
		Long: `Show the run that --out saved, and write report.html, trace.json and jobs.csv
from it. RUN.json may also be the directory that holds it.`,
		Example: `  fnedf report results/run.json
  fnedf report results --from 90s --span 2s --out excerpt
  fnedf report results --svg --from 1s --span 30ms > timeline.svg`,
		Args: cobra.ExactArgs(1),
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.Var(directory(&c.dir), "out", "where to write (default: beside RUN.json)")
	flags.BoolVar(&c.force, "force", false, "replace the files of another run")
	flags.BoolVar(&c.svg, "svg", false, "write no file, and print a short timeline as SVG")
	flags.Var(parsed("time", &c.from, parseTime), "from", "where the timelines, the trace and the jobs begin")
	flags.Var(positiveDuration(&c.span), "span", "how much of the run they cover")
	cmd.MarkFlagsMutuallyExclusive("svg", "out")
	return cmd
}

func (c *reportCommand) run(cmd *cobra.Command, args []string) error {
	path := args[0]
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, export.RunFile)
	}
	file, err := os.Open(path)
	if err != nil {
		return usageError{err}
	}
	defer file.Close()

	var folder *export.Folder
	spoolDir := ""
	if !c.svg {
		folder, err = c.openFolder(path)
		if err != nil {
			return err
		}
		defer folder.Close()
		spoolDir = folder.Path("")
	}
	spool, err := runfile.NewSpool(spoolDir)
	if err != nil {
		return err
	}
	defer spool.Close()
	run, err := runfile.Read(contextReader{cmd, file}, spool)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	status := newStatus(cmd.ErrOrStderr(), nil)
	if run.Recording {
		err := run.LoadRecording(filepath.Join(filepath.Dir(path), runfile.RecordingDir))
		if errors.Is(err, fs.ErrNotExist) {
			status.held = []string{fmt.Sprintf("The pieces and jobs of %s are in the folder %q, which is not beside it.", path, runfile.RecordingDir)}
		} else if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	excerpt, err := c.excerpt(run)
	if err != nil {
		return err
	}
	if c.svg {
		return printSVG(cmd.OutOrStdout(), run, excerpt)
	}

	unprinted := showReport(cmd.OutOrStdout(), run.Report, excerpt)
	status.notes(append(run.Report.Notes, keptNotes(run)...)...)
	if spool.Pieces() == 0 && !run.Recording {
		status.notes(path + " holds no slices, so there is no timeline; --out saves a run with them.")
	}
	stretch := timeline.Stretch{From: c.from, To: timeline.All().To}
	if c.span > 0 {
		stretch = timeline.Starting(c.from, c.span)
	}
	written, err := folder.Derive(run, stretch)
	announce(cmd.ErrOrStderr(), folder, written)
	return errors.Join(unprinted, err)
}

// openFolder lets the files beside a run.json be rebuilt from it without --force.
func (c *reportCommand) openFolder(path string) (*export.Folder, error) {
	dir := c.dir
	if dir == "" {
		dir = filepath.Dir(path)
	}
	source, err := os.Stat(path)
	resident, absent := os.Stat(filepath.Join(dir, export.RunFile))
	return openFolder(dir, c.force || err == nil && absent == nil && os.SameFile(source, resident))
}

// excerpt returns the stretch that the screen or the picture shows.
func (c *reportCommand) excerpt(run runfile.Run) (*timeline.Excerpt, error) {
	if c.from > 0 && c.from >= run.Report.Horizon {
		return nil, usagef("--from %s is past the end: the run lasts %s", textfmt.Duration(c.from), textfmt.Duration(run.Report.Horizon))
	}
	stretch := timeline.OpeningOf(run.Report)
	length := stretch.Length()
	if c.span > 0 && (c.svg || c.span < length) {
		length = c.span
	}
	if c.from > 0 || c.span > 0 {
		stretch = timeline.Starting(c.from, length)
	}
	if c.from == 0 && len(run.Kept) > 0 && run.Kept[0].From > stretch.From {
		stretch = timeline.Starting(run.Kept[0].From, length)
	}
	excerpt := &timeline.Excerpt{Stretch: stretch}
	return excerpt, run.Detail.Replay(excerpt.Observer())
}

func printSVG(out io.Writer, run runfile.Run, excerpt *timeline.Excerpt) error {
	switch {
	case run.Detail.Pieces() == 0:
		return usagef("this report holds no slices to draw; --out saves a run with them")
	case excerpt.Overflowed:
		return usagef("that stretch has over %s pieces, too many for a picture; give a shorter --span", textfmt.Count(timeline.MaxRecords))
	}
	_, err := out.Write(excerpt.SVG(run.Report))
	return err
}

// contextReader lets Ctrl-C end the reading of a long run.
type contextReader struct {
	cmd *cobra.Command
	io.Reader
}

func (r contextReader) Read(buffer []byte) (int, error) {
	if err := r.cmd.Context().Err(); err != nil {
		return 0, err
	}
	return r.Reader.Read(buffer)
}
