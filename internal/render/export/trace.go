package export

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/fnedf/fnedf/internal/render/flows"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// Viewers show a process as a group of tracks, and a thread as a track. Ids
// start at 1, since Perfetto takes 0 for the idle task.
const (
	cpuGroup = iota + 1
	taskGroup
)

// Each CPU has a track for each of these.
const (
	simulatedTrack = iota
	measuredTrack
	intruderTrack
	tracksPerCPU
)

// event is a record of the Chrome trace-event format. Times are microseconds.
type event struct {
	Phase    string    `json:"ph"`
	Name     string    `json:"name"`
	Category string    `json:"cat,omitempty"`
	Group    int       `json:"pid"`
	Track    int       `json:"tid"`
	Start    float64   `json:"ts"`
	Length   *float64  `json:"dur,omitempty"`
	Details  arguments `json:"args"`
	// Both ends of a flow have its id. "e" binds an end to the span around it.
	ID      int64  `json:"id,omitempty"`
	Binding string `json:"bp,omitempty"`
}

type arguments struct {
	Name    string         `json:"name,omitempty"`
	Job     *int64         `json:"job,omitempty"`
	Outcome report.Outcome `json:"outcome,omitempty"`
	Cause   string         `json:"cause,omitempty"`
}

type trace struct {
	out       *bufio.Writer // keeps its first error until Flush
	tasks     []report.Task
	named     map[int]bool // tracks
	flows     int64        // so far
	separator string
	err       error
}

// writeTrace writes the tracks of each CPU, and for each task a track on which
// a job lasts from its release to its end or deadline. Flows join those jobs.
func writeTrace(w io.Writer, run runfile.Run, stretch timeline.Stretch) error {
	t := &trace{out: bufio.NewWriterSize(w, bufferSize), tasks: run.Report.Tasks, named: map[int]bool{}}
	fmt.Fprint(t.out, `{"displayTimeUnit":"ns","traceEvents":[`)
	t.emit(event{Phase: "M", Name: "process_name", Group: cpuGroup, Details: arguments{Name: "CPUs"}})
	t.emit(event{Phase: "M", Name: "process_name", Group: taskGroup, Details: arguments{Name: "Jobs"}})
	err := run.Detail.Replay(stretch.Filter(report.Observer{
		Simulated: func(piece planner.Slice) { t.piece(piece, simulatedTrack, "simulated") },
		Measured:  func(piece planner.Slice) { t.piece(piece, measuredTrack, "measured") },
		Job:       t.job,
		Intrusion: func(intrusion report.Intrusion) {
			t.span(t.onCPU(intrusion.CPU, intruderTrack, "intruders", intrusion.Name), intrusion.Start, intrusion.End)
		},
	}))
	err = cmp.Or(err, flows.Replay(run, stretch, t.flow))
	fmt.Fprint(t.out, "\n]}\n")
	return cmp.Or(err, t.err, t.out.Flush())
}

func (t *trace) piece(piece planner.Slice, track int, side string) {
	e := t.onCPU(piece.CPU, track, side, t.tasks[piece.Task].Name)
	e.Details.Job = &piece.Job
	t.span(e, piece.Start, piece.End)
}

func (t *trace) onCPU(cpu, track int, side, name string) event {
	e := event{Name: name, Category: side, Group: cpuGroup, Track: taskGroup + 1 + len(t.tasks) + cpu*tracksPerCPU + track}
	if !t.named[e.Track] {
		t.nameTrack(e, fmt.Sprintf("CPU %d %s", cpu, side))
	}
	return e
}

func (t *trace) job(job report.Job) {
	e := event{
		Name: t.tasks[job.Task].Name, Category: "job", Group: taskGroup, Track: jobTrack(job),
		Details: arguments{Job: &job.Job, Outcome: job.Outcome, Cause: summary.Cause(job.Cause, job.Thread)},
	}
	if !t.named[e.Track] {
		t.nameTrack(e, e.Name)
	}
	t.span(e, job.Release, spanEnd(job))
	if job.Outcome == report.Late || job.Outcome == report.Dropped {
		e.Phase, e.Name, e.Start = "i", "deadline missed", microseconds(job.Deadline)
		t.emit(e)
	}
}

func jobTrack(job report.Job) int { return taskGroup + 1 + job.Task }

// spanEnd stops a late job's span at its deadline, since spans on one track must not overlap.
func spanEnd(job report.Job) time.Duration {
	if job.Finish == nil {
		return job.Deadline
	}
	return min(job.Deadline, *job.Finish)
}

// flow keeps each end just within its job's span, which is how a viewer finds that.
func (t *trace) flow(flow flows.Flow) {
	t.flows++
	e := event{Name: "chain", Category: "flow", Group: taskGroup, ID: t.flows}
	if flow.Edge {
		e.Name = "after"
	}
	from, to := e, e
	from.Phase, from.Track, from.Start = "s", jobTrack(flow.From), microseconds(spanEnd(flow.From)-1)
	to.Phase, to.Track, to.Start = "f", jobTrack(flow.To), microseconds(min(*flow.To.Start, spanEnd(flow.To)-1))
	to.Binding = "e"
	t.emit(from)
	t.emit(to)
}

func (t *trace) nameTrack(of event, name string) {
	t.named[of.Track] = true
	t.emit(event{Phase: "M", Name: "thread_name", Group: of.Group, Track: of.Track, Details: arguments{Name: name}})
}

func (t *trace) span(e event, start, end time.Duration) {
	start = max(start, 0) // viewers drop what comes before 0
	e.Phase, e.Start, e.Length = "X", microseconds(start), new(microseconds(max(end-start, 0)))
	t.emit(e)
}

func (t *trace) emit(e event) {
	encoded, err := json.Marshal(e)
	t.err = cmp.Or(t.err, err)
	fmt.Fprintf(t.out, "%s\n%s", t.separator, encoded)
	t.separator = ","
}

func microseconds(d time.Duration) float64 {
	return float64(d) / float64(time.Microsecond)
}
