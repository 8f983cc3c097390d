package machine

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
)

// Supported returns why this binary cannot run tasks, or nil.
func Supported() error {
	if detached.Supported {
		return nil
	}
	remedy := "simulate, compare, convert and report work here"
	if runtime.GOARCH == "arm" {
		remedy += "; on a 64-bit kernel, build with GOARCH=arm64"
	}
	return fmt.Errorf("%w: running tasks needs amd64 or arm64, and this binary is for %s: %s", errors.ErrUnsupported, runtime.GOARCH, remedy)
}

// Choose checks the CPUs that the request names, and picks the rest. Other runs
// avoid them until release is called or the process ends.
func Choose(request Request) (choice Choice, release func(), err error) {
	t, err := look()
	if err != nil {
		return choice, nil, err
	}
	release = func() {}
	b, done, blind := openBoard(boardPaths)
	if blind == nil {
		defer done()
		release = b.close
		t.claims, blind = b.read(t.usable)
	}
	choice, err = t.choose(request, acceptsDeadline)
	if err != nil {
		release()
		return choice, nil, err
	}
	if blind == nil {
		blind = errors.Join(b.post(choice.Workers, asWorker), b.post(choice.Planner, asPlanner))
	}
	if blind != nil {
		choice.Notes = append(choice.Notes, fmt.Sprintf("Other runs cannot be kept off these CPUs: %v.", blind))
	}
	return choice, release, nil
}

// look reads all but the claims.
func look() (*topology, error) {
	usable, err := affinity.Usable()
	if err != nil {
		return nil, fmt.Errorf("find the usable CPUs: %w", err)
	}
	inherited, err := affinity.Get(os.Getpid())
	if err != nil {
		return nil, err
	}
	return readTopology(os.DirFS("/sys/devices"), usable, inherited), nil
}

// acceptsDeadline asks the kernel, since only debugfs shows root domains. A domain
// that is full refuses with another error.
func acceptsDeadline(cpus affinity.Set) bool {
	err := thread.Try(func() error {
		if err := affinity.Pin(0, cpus); err != nil {
			return err
		}
		defer detached.SetPriority(0, 0)
		return affinity.SetDeadline(0, time.Millisecond, 100*time.Millisecond, 100*time.Millisecond)
	})
	return err == nil || errors.Is(err, unix.EBUSY)
}
