package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/internal/render/screen"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/service/control"
	"github.com/fnedf/fnedf/internal/service/metrics"
)

const (
	watchInterval = time.Second
	// httpPatience is how long a client of --listen may take over anything.
	httpPatience = 30 * time.Second
)

type statusCommand struct {
	path, address string
	json, watch   bool
}

func newStatusCommand() *cobra.Command {
	var c statusCommand
	cmd := &cobra.Command{
		Use:   "status --control PATH",
		Short: "Show how a run is doing, or serve its metrics",
		Long: `Ask the run that was started with --control PATH for its report so far. This
needs no privilege, and can change nothing.`,
		Example: `  fnedf status --control run.sock --watch
  fnedf status --control run.sock --listen 127.0.0.1:9464`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.Var(socketPath(&c.path), "control", "the run's socket")
	flags.BoolVar(&c.json, "json", false, "print the report so far as JSON")
	flags.BoolVar(&c.watch, "watch", false, "keep the screen up to date")
	flags.Var(parsed("addr", &c.address, parseAddress), "listen", "serve Prometheus metrics at this HOST:PORT")
	_ = cmd.MarkFlagRequired("control") // it exists
	cmd.MarkFlagsMutuallyExclusive("json", "watch", "listen")
	return cmd
}

func parseAddress(text string) (string, error) {
	if _, port, err := net.SplitHostPort(text); err != nil || port == "" {
		return "", errors.New("give a host and a port, as in 127.0.0.1:9464")
	}
	return text, nil
}

func (c *statusCommand) run(cmd *cobra.Command, _ []string) error {
	if c.address != "" {
		return c.serve(cmd.Context(), cmd.ErrOrStderr())
	}
	now, err := control.Fetch(cmd.Context(), c.path)
	if err != nil {
		return err
	}
	terminal := screen.New(cmd.OutOrStdout())
	switch {
	case c.json:
		return runfile.Run{Report: now.Report}.Write(cmd.OutOrStdout(), runfile.ReportOnly)
	case c.watch:
		return c.follow(cmd.Context(), terminal, now)
	}
	terminal.Status(now)
	defer newStatus(cmd.ErrOrStderr(), nil).notes(now.Report.Notes...)
	return terminal.Flush()
}

// follow shows frames until it is interrupted or the run ends. It then leaves
// the last one on the screen.
func (c *statusCommand) follow(ctx context.Context, terminal *screen.Screen, now *live.Status) error {
	restore := sync.OnceFunc(terminal.Watch())
	defer restore()
	for warning := ""; ; {
		if err := terminal.Frame(now, warning); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-time.After(watchInterval):
		}
		switch next, err := control.Fetch(ctx, c.path); {
		case ctx.Err() != nil:
			return nil // that is how a watch is left
		case errors.Is(err, control.ErrNoRun):
			restore()
			return terminal.LastFrame(now, "The run has ended. This is the last that it told.")
		case err != nil:
			warning = "Not current: " + err.Error()
		default:
			now, warning = next, ""
		}
	}
}

// serve outlasts runs: between them, the metrics say that none is up.
func (c *statusCommand) serve(ctx context.Context, log io.Writer) error {
	if err := caller.DropPrivileges(); err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", c.address)
	if err != nil {
		return err
	}
	var (
		mu     sync.Mutex
		failed bool
	)
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", metrics.Handler(func(ctx context.Context) (*live.Status, error) {
		now, err := control.Fetch(ctx, c.path)
		mu.Lock()
		defer mu.Unlock()
		if err != nil && !failed && ctx.Err() == nil {
			fmt.Fprintln(log, "note:", textfmt.Text(err.Error()))
		}
		failed = err != nil
		return now, err
	}))
	routes.Handle("GET /{$}", http.RedirectHandler("/metrics", http.StatusFound))
	server := &http.Server{Handler: routes, ReadTimeout: httpPatience, WriteTimeout: httpPatience}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	fmt.Fprintf(log, "Serving http://%s/metrics\n", listener.Addr())
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
