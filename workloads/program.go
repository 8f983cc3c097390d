package workloads

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
)

// Program is a command that runs as a task. It is started without a shell and
// without the caller's capabilities, and has real-time priority only in its turns.
//
// It talks on descriptor 3, also named in FNEDF_FD: it writes a line when it
// is ready for a job, then reads a line, the job's number. End of file means
// stop. Serve does that for a Go program.
type Program struct {
	// Name lets several tasks share one program: those whose programs have the same Name are
	// threads of one process. They differ only in Wakes, Thread and Nth, and each sets the first two.
	Name    string
	Command []string
	// PID, in the place of Command and its settings, adopts a process that runs already, with its
	// descendants. It is never signalled, and its threads get their settings back at the end.
	PID int
	Dir string // its working directory; default: the caller's
	// Reserve is for a program that knows nothing of the protocol. It gets its
	// budget in each period, and is stopped once it has used that, which is no miss.
	Reserve bool
	// Wakes is for an unmodified program that keeps its own time. It excludes Reserve.
	Wakes Wakes
	// Thread, with Wakes, names the thread that is the task. The program's
	// other threads stay ordinary.
	Thread string
	// Nth chooses among the threads of that name, in which * then stands for any text. Without
	// it the task is the oldest, and in a program with a Name or a PID there must be no other.
	Nth Ordinals

	Env          map[string]string // added to the caller's variables
	User         string            // who it runs as; only root may say
	Capabilities []string          // such as "net_raw"; only root may grant them
	Log          string            // a file for its output
	StartTimeout time.Duration     // how long it may take to get ready; default 5s
	StopTimeout  time.Duration     // how long it may take to end; default 1s
	OnFailure    OnFailure
}

// Ordinals are the threads from the First up to the Last by age, counted from 1. Without a
// Last they are a pool of all from the First on, those that come later too.
type Ordinals struct{ First, Last int }

// Wakes says how an unmodified program wakes itself.
type Wakes string

// The ways.
const (
	OnTimer Wakes = "timer" // every period, on an absolute timer
	OnEvent Wakes = "event" // when it likes, at least a period apart
)

// OnFailure says what happens when a program fails.
type OnFailure string

// The choices. The zero value is CarryOn.
const (
	CarryOn OnFailure = "continue" // the other tasks go on without it
	Restart OnFailure = "restart"  // it is started again, with back-off
	StopRun OnFailure = "stop"     // the run ends with an error
)

func (Program) workload() {}

func (p Program) String() string {
	what := strings.Join(p.Command, " ")
	if p.PID != 0 {
		what = "process " + strconv.Itoa(p.PID)
	}
	if shared := p.Name != "" || p.PID != 0; shared && p.Thread != "" {
		what = "thread " + p.Thread + " of " + cmp.Or(p.Name, what)
	}
	if p.Reserve {
		return "reserve: " + what
	}
	return cmp.Or(string(p.Wakes), "program") + ": " + what
}

// Serve makes the calling program a task: it calls work once for each job, and
// returns nil when the run is over, or else the first error.
func Serve(work func(job int64) error) error {
	fd, err := strconv.ParseUint(os.Getenv("FNEDF_FD"), 10, 31)
	if err != nil {
		return errors.New("FNEDF_FD names no descriptor: name this program as a task's command, and start it with fnedf run")
	}
	channel := os.NewFile(uintptr(fd), "fnedf")
	defer channel.Close()
	return serve(channel, work)
}

func serve(channel io.ReadWriter, work func(job int64) error) error {
	lines := bufio.NewScanner(channel)
	for {
		if _, err := io.WriteString(channel, "\n"); err != nil {
			return fmt.Errorf("ask for a job: %w", err)
		}
		if !lines.Scan() {
			return lines.Err()
		}
		job, err := strconv.ParseInt(lines.Text(), 10, 64)
		if err != nil {
			return fmt.Errorf("read a job's number: %w", err)
		}
		if err := work(job); err != nil {
			return err
		}
	}
}
