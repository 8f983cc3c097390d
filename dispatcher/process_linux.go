package dispatcher

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
)

// helperNiceness keeps a crowd of ordinary threads from starving the planner of
// the little time that the jobs leave on a shared CPU.
const helperNiceness = -15

// helper is an ordinary thread that serves the run: the planner, or the reader
// of events.
type helper struct {
	thread *thread.Thread
	err    error

	mu           sync.Mutex
	clock        detached.Clock // its thread's, while the body runs
	began, ended time.Duration  // on that clock
}

func (h *helper) start(name string, cpu affinity.Set, body func() error) {
	h.thread = thread.Start(func() {
		thread.Name(name)
		if cpu.Len() > 0 {
			_ = affinity.Pin(0, cpu) // it was tried before the run; if the CPU has gone since, any will do
		}
		_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), helperNiceness) // where it is permitted
		h.mu.Lock()
		h.clock, h.began = detached.ThreadClock(unix.Gettid()), detached.OwnClock.Read()
		h.mu.Unlock()
		h.err = body()
		h.mu.Lock()
		h.clock, h.ended = 0, detached.OwnClock.Read()
		h.mu.Unlock()
	})
}

// used returns the helper's CPU time so far. Any thread may call it.
func (h *helper) used() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.clock != 0 {
		return h.clock.Read() - h.began
	}
	return h.ended - h.began
}

// takeOverProcess readies this process for the run.
func (r *run) takeOverProcess(context.Context) error {
	output, closeOutput, err := asFile(r.Output)
	if err != nil {
		return err
	}
	r.output = output
	r.cleanups = append(r.cleanups, closeOutput)
	functions := slices.DeleteFunc(slices.Clone(r.Tasks), func(t Task) bool { return !kind.Of(t.Work).Blocks || kind.Of(t.Work).Program })
	if extra := min(len(functions), maxExtraProcs); extra > 0 {
		addProcs(extra)
		r.cleanups = append(r.cleanups, func() { addProcs(-extra) })
	}
	if r.PlannerCPU.Len() == 0 {
		return nil
	}
	if err := thread.Try(func() error { return affinity.Pin(0, r.PlannerCPU) }); err != nil || !r.Exclusive {
		return err
	}
	r.cleanups = append(r.cleanups, func() { _ = confine(r.inherited) }) // it has just worked
	return confine(r.PlannerCPU)
}

// confine moves every thread of the process, and so all that they start, to
// the given CPUs. It looks again until it finds no new one.
func confine(cpus affinity.Set) error {
	moved := map[int]bool{}
	for found := true; found; {
		entries, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return fmt.Errorf("list the process's threads: %w", err)
		}
		found = false
		for _, entry := range entries {
			// Under another PID namespace's /proc, an id may be a stranger's.
			if id, err := strconv.Atoi(entry.Name()); err == nil && !moved[id] && unix.Tgkill(os.Getpid(), id, 0) == nil {
				_ = affinity.Pin(id, cpus) // it may just have ended
				moved[id] = true
				found = true
			}
		}
	}
	return nil
}

// maxExtraProcs bounds what addProcs adds, since the collector's threads grow with it.
const maxExtraProcs = 64

var procsMutex sync.Mutex // GOMAXPROCS is shared by all runs in the process

// addProcs changes GOMAXPROCS. A sleeping function keeps its P until sysmon, an
// ordinary thread, takes it away, so without one each they wait for each other.
func addProcs(count int) {
	procsMutex.Lock()
	defer procsMutex.Unlock()
	runtime.GOMAXPROCS(max(1, runtime.GOMAXPROCS(0)+count))
}

// asFile returns a file whose content reaches the writer, and what closes it.
func asFile(to io.Writer) (*os.File, func(), error) {
	if to == nil {
		to = os.Stderr
	}
	if file, ok := to.(*os.File); ok {
		return file, func() {}, nil
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, nil, fmt.Errorf("make a pipe for the programs' output: %w", err)
	}
	copied := make(chan struct{})
	go func() {
		defer close(copied)
		if _, err := io.Copy(to, reader); err != nil {
			_, _ = io.Copy(io.Discard, reader) // a program must not block on a broken writer
		}
	}()
	return writer, func() {
		_ = writer.Close()
		_ = reader.SetReadDeadline(time.Now().Add(time.Second)) // a daemon may have kept the other end
		<-copied
		_ = reader.Close()
	}, nil
}
