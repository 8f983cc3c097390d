// Package page writes a run as one HTML page that needs nothing else.
package page

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	_ "embed" // for the page's parts
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/internal/render/flows"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

var (
	//go:embed page.html
	markup string
	//go:embed page.css
	styles string
	//go:embed model.js
	modelScript string
	//go:embed draw.js
	drawScript string
	//go:embed controls.js
	controlsScript string
)

// content is what page.html shows.
type content struct {
	Styles     template.CSS
	ScriptHash string

	Policy   string
	Verdict  summary.Verdict
	Failures []summary.Caveat
	Notes    []string
	Reasons  []summary.Caveat
	Remarks  []string
	Costs    []string
	Charts   []chart

	Compared    bool // whether there is a ledger, and a simulation for it to compare with
	HasTimeline bool
	HasFlows    bool
	Excerpted   string // what part of the run the timeline holds, if not all

	Chains, Graphs                                   summary.Table
	Counts, Ledger, Unplanned, MissCauses, Intruders summary.Table
	Tasks, Execution, Idle, Settings                 summary.Table
}

// Write writes the page, with a timeline of the given stretch of the run.
func Write(w io.Writer, run runfile.Run, stretch timeline.Stretch) error {
	layout, err := template.New("page").Parse(markup)
	if err != nil {
		return err
	}
	parts, excerpted := bound(run, stretch)
	script := "'use strict';\n" + modelScript + drawScript + controlsScript
	hash := sha256.Sum256([]byte(script))

	shown := describe(run.Report)
	shown.ScriptHash = base64.StdEncoding.EncodeToString(hash[:])
	shown.HasTimeline, shown.Excerpted = run.Detail.Pieces() > 0 && len(parts) > 0, excerpted

	out := bufio.NewWriterSize(w, 64<<10)
	if err := layout.Execute(out, shown); err != nil {
		return err
	}
	// The data is streamed, so it cannot go through the template.
	if shown.HasTimeline {
		fmt.Fprint(out, `<script type="application/json" id="data">`)
		err = writeData(out, run, parts)
		fmt.Fprint(out, "</script>\n<script>", script, "</script>\n")
	}
	fmt.Fprint(out, "</body>\n</html>\n")
	return cmp.Or(err, out.Flush())
}

func describe(r *report.Report) content {
	c := content{
		Styles: template.CSS(styles),
		Policy: textfmt.Text(string(r.Policy)), Verdict: summary.Judge(r), Failures: summary.Failures(r), Costs: summary.Costs(r),
		Counts: summary.Counts(r), Ledger: summary.Ledger(r), MissCauses: summary.MissCauses(r), Intruders: summary.Intruders(r),
		Unplanned: summary.Unplanned(r), Tasks: summary.Tasks(r, len(r.Tasks), func(summary.Table) bool { return true }),
		Reasons: summary.Reasons(r, len(r.Tasks)), Remarks: summary.Remarks(r),
		Execution: summary.Execution(r), Idle: summary.Idle(r), Settings: summary.Settings(r),
		Chains: summary.Chains(r), Graphs: summary.Graphs(r), HasFlows: drawsFlows(r),
	}
	c.Compared = r.Simulated != nil && len(c.Ledger.Rows) > 0
	for _, note := range r.Notes {
		if !slices.ContainsFunc(c.Failures, func(failure summary.Caveat) bool { return strings.Contains(note, failure.Text) }) {
			c.Notes = append(c.Notes, textfmt.Lines(note))
		}
	}
	for _, timing := range append(summary.Latencies(r), summary.Overheads(r)...) {
		c.Charts = append(c.Charts, newChart(timing))
	}
	return c
}

// drawsFlows is false for a run without eBPF, which has no measured pieces for its jobs' arrows to join.
func drawsFlows(r *report.Report) bool {
	return flows.Any(r) && (r.Measured == nil || r.Measured.Source == report.EBPF)
}

type taskData struct {
	Name     string        `json:"name"`
	Colour   string        `json:"colour"`
	Period   time.Duration `json:"period"`
	Deadline time.Duration `json:"deadline"`
	Offset   time.Duration `json:"offset"` // its first release
	// A sporadic task's jobs that the page shows, and their releases. An event task has none.
	Jobs     []int64         `json:"jobs,omitzero"`
	Releases []time.Duration `json:"releases,omitzero"`
}

func newTaskData(index int, task report.Task, parts []timeline.Stretch) taskData {
	data := taskData{Name: textfmt.Text(task.Name), Colour: timeline.Colour(index), Period: task.Period, Deadline: task.Deadline, Offset: task.Offset}
	if atWill := kind.Reported(task).OnDemand && len(task.Predecessors()) == 0; task.Sporadic == nil && !atWill {
		return data
	}
	if task.Sporadic != nil && len(task.Sporadic.Releases) > 0 {
		data.Offset = task.Sporadic.Releases[0]
	}
	data.Jobs, data.Releases = []int64{}, []time.Duration{}
	var covered time.Duration
	for _, part := range parts {
		part.From, covered = max(part.From-task.Deadline, covered), part.To+1
		first, releases := part.Releases(task, maxPieces-len(data.Jobs))
		for i, release := range releases {
			data.Jobs, data.Releases = append(data.Jobs, first+int64(i)), append(data.Releases, release)
		}
	}
	return data
}

// writeData writes the object that model.js reads. All text in it passes
// through json.Marshal, which escapes "<", so none can end the script element.
func writeData(out *bufio.Writer, run runfile.Run, parts []timeline.Stretch) error {
	var failure error
	quote := func(value any) []byte {
		encoded, err := json.Marshal(value)
		failure = cmp.Or(failure, err)
		return encoded
	}
	r := run.Report
	tasks := make([]taskData, len(r.Tasks))
	for i, task := range r.Tasks {
		tasks[i] = newTaskData(i, task, parts)
	}
	fmt.Fprintf(out, `{"from":%d,"to":%d,"parts":%s,"opening":%d,"cpus":%s,"tasks":%s`,
		parts[0].From, parts[len(parts)-1].To, quote(parts), timeline.OpeningOf(r).Length(), quote(r.CPUs), quote(tasks))

	// Each list is flat: a record is a fixed number of its values.
	var separator string
	record := func(format string, values ...any) {
		fmt.Fprint(out, separator)
		fmt.Fprintf(out, format, values...)
		separator = ",\n"
	}
	list := func(key string, records report.Observer) {
		separator = ""
		fmt.Fprintf(out, ",\n%q:[", key)
		failure = cmp.Or(run.Detail.Replay(timeline.Filter(parts, records)), failure)
		fmt.Fprint(out, "]")
	}
	piece := func(p planner.Slice) { record("%d,%d,%d,%d,%d", p.Task, p.Job, p.CPU, p.Start, p.End-p.Start) }
	list("simulated", report.Observer{Simulated: piece})
	list("measured", report.Observer{Measured: piece})
	list("intrusions", report.Observer{Intrusion: func(i report.Intrusion) {
		record("%s,%d,%d,%d", quote(textfmt.Text(i.Name)), i.CPU, i.Start, i.End-i.Start)
	}})
	list("misses", report.Observer{Job: func(job report.Job) {
		if job.Outcome == report.Late || job.Outcome == report.Dropped {
			record("%d,%d,%d,%s,%s", job.Task, job.Job, job.Deadline, quote(job.Outcome), quote(summary.Cause(job.Cause, job.Thread)))
		}
	}})
	separator = ""
	fmt.Fprint(out, ",\n\"flows\":[")
	if room := maxPieces; drawsFlows(r) {
		err := flows.Replay(run, timeline.Stretch{From: parts[0].From, To: parts[len(parts)-1].To}, func(flow flows.Flow) {
			if room > 0 {
				record("%d,%d,%d,%d,%t", flow.From.Task, flow.To.Task, *flow.From.Finish, *flow.To.Start-*flow.From.Finish, flow.Edge)
			}
			room--
		})
		failure = cmp.Or(failure, err)
	}
	fmt.Fprint(out, "]}")
	return failure
}
