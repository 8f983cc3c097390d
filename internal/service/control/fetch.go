package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/report"
)

const (
	// patience outlasts a program's default time to get ready, and stays within
	// Prometheus's default time for a scrape.
	patience  = 8 * time.Second
	maxAnswer = 64 << 20
)

// ErrNoRun means that no run is listening, or that it has just ended.
var ErrNoRun = errors.New("no run answers")

// Fetch asks the run that listens at path. What it returns can be shown
// without further checks.
func Fetch(ctx context.Context, path string) (*live.Status, error) {
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s, err := fetch(waiting, address(path))
	switch {
	case err == nil:
		return s, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case waiting.Err() != nil:
		return nil, fmt.Errorf("the run at %s gave no answer in %v: it is still starting its programs, or frozen", path, patience)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ECONNRESET), errors.Is(err, io.EOF):
		return nil, fmt.Errorf("%w at %s: start one with fnedf run --control, or check the path", ErrNoRun, path)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("cannot open %s: only the user who started the run may", path)
	}
	return nil, fmt.Errorf("cannot get a run's status from %s: %w", path, plain(err))
}

func fetch(ctx context.Context, path string) (*live.Status, error) {
	connection, err := dial(ctx, path)
	if err != nil {
		return nil, err
	}
	defer connection.Close()
	defer context.AfterFunc(ctx, func() { _ = connection.Close() })()

	s := new(live.Status)
	if err := json.NewDecoder(io.LimitReader(connection, maxAnswer)).Decode(s); err != nil {
		return nil, err
	}
	if !sound(s) {
		return nil, errors.New("its answer makes no sense; use the same version of fnedf for both")
	}
	runfile.Migrate(s.Report) // the run may be an earlier release's
	return s, nil
}

func dial(ctx context.Context, path string) (net.Conn, error) {
	for ; ; time.Sleep(20 * time.Millisecond) {
		connection, err := caller.Get(func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", path) })
		if !errors.Is(err, syscall.EAGAIN) { // its queue is full
			return connection, err
		}
	}
}

func sound(s *live.Status) bool {
	r := s.Report
	if r == nil || r.Format != report.Format || r.Measured == nil || r.Machine == nil || runfile.Check(r) != nil {
		return false
	}
	unknown := func(task int) bool { return task < 0 || task >= len(r.Tasks) }
	return len(s.Tasks) == len(r.Tasks) &&
		!slices.ContainsFunc(s.Misses, func(m live.Misses) bool { return unknown(m.Task) }) &&
		!slices.ContainsFunc(s.Failures, func(f report.Failure) bool { return unknown(f.Task) })
}
