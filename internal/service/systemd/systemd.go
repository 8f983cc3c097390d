// Package systemd keeps the service manager informed about a run.
package systemd

import (
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

const (
	// statusInterval is how often the line of systemctl status is renewed.
	statusInterval = time.Second
	// feedsPerTimeout lets a few feeds be late or lost.
	feedsPerTimeout = 4
	closePatience   = time.Second
)

// Notifier speaks for one run. It sends from a goroutine of its own, since
// systemd's queue can be full.
type Notifier struct {
	interval time.Duration
	messages chan string
	sent     chan struct{}

	ready    bool
	next     time.Duration
	progress report.Progress
}

// New returns nil unless systemd waits to hear from this process. Close it.
func New() (*Notifier, error) {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return nil, nil
	}
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		return nil, fmt.Errorf("read systemd's watchdog settings: %w", err)
	}
	n := &Notifier{interval: statusInterval, messages: make(chan string, 8), sent: make(chan struct{})}
	if timeout > 0 {
		n.interval = min(n.interval, timeout/feedsPerTimeout)
	}
	go func() {
		defer close(n.sent)
		for message := range n.messages {
			_ = caller.Do(func() error { // systemd reports our silence, with a timeout
				_, err := daemon.SdNotify(false, message)
				return err
			})
		}
	}()
	return n, nil
}

// Observer returns the observer that reports readiness and feeds the watchdog.
func (n *Notifier) Observer() report.Observer {
	return report.Observer{Progress: func(p report.Progress) { n.progress = p }, Pulse: n.pulse}
}

func (n *Notifier) pulse(pulse report.Pulse) {
	switch {
	case pulse.Last:
		// This turns the watchdog off: ending programs and saving may take longer than it allows.
		n.send(daemon.SdNotifyStopping, "STATUS=Stopping")
		return
	case pulse.Elapsed < n.next:
		return
	case pulse.Stalled != "":
		n.send("STATUS=Stalled: " + pulse.Stalled)
	case !n.ready:
		n.ready = n.send(daemon.SdNotifyReady, daemon.SdNotifyWatchdog, "STATUS=Releasing jobs")
	default:
		n.send(daemon.SdNotifyWatchdog, "STATUS="+textfmt.Plural(n.progress.Jobs, "job")+", "+textfmt.Plural(n.progress.Misses, "miss"))
	}
	n.next = pulse.Elapsed + n.interval
}

func (n *Notifier) send(lines ...string) (queued bool) {
	select {
	case n.messages <- strings.Join(lines, "\n"):
		return true
	default:
		return false
	}
}

// Close waits briefly for what is yet to be sent.
func (n *Notifier) Close() {
	close(n.messages)
	select {
	case <-n.sent:
	case <-time.After(closePatience):
	}
}
