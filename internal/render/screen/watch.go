package screen

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// Escape sequences for a screen that is drawn again and again.
const (
	enterWatch = "\x1b[?1049h\x1b[?25l\x1b[?7l" // another buffer, no cursor, no wrapping
	leaveWatch = "\x1b[?7h\x1b[?25h\x1b[?1049l"
	home       = "\x1b[H"
	clearLine  = "\x1b[2K"
	clearBelow = "\x1b[J"
)

const (
	// unboundedHeight is that of a frame that goes to no terminal.
	unboundedHeight = 1 << 20
	maxEvents       = 6 // lines
)

// Watch takes the terminal over for frames, if there is one, and returns what gives it back.
func (s *Screen) Watch() (restore func()) {
	if !Interactive(s.out) {
		return func() {}
	}
	fmt.Fprint(s.out, enterWatch)
	return func() { fmt.Fprint(s.out, leaveWatch) }
}

// Frame replaces what a watch shows, to fit the terminal as it is now. Without
// one it adds to the output. A warning says why the status is not current.
func (s *Screen) Frame(now *live.Status, warning string) error {
	width, height := columns, unboundedHeight
	descriptor, interactive := terminal(s.out)
	if w, h, err := term.GetSize(descriptor); interactive && err == nil && h > 0 {
		width, height = w, h
	}
	lines := s.frame(now, warning, width, height)
	text := strings.Join(lines, "\n") + "\n\n"
	if interactive {
		text = home + clearLine + strings.Join(lines, "\n"+clearLine) + clearBelow
	}
	_, err := fmt.Fprint(s.out, text)
	return err
}

// LastFrame leaves a frame among the terminal's ordinary output.
func (s *Screen) LastFrame(now *live.Status, warning string) error {
	const prompt = 2
	s.add(s.frame(now, warning, columns, max(cmp.Or(s.height, unboundedHeight)-prompt, 1)))
	return s.Flush()
}

// Status shows one frame, with room for all tasks.
func (s *Screen) Status(now *live.Status) {
	s.add(s.frame(now, "", columns, unboundedHeight))
}

func (s *Screen) frame(now *live.Status, warning string, width, height int) []string {
	top, events := s.heading(now, warning, width, height/3), s.events(now, width, min(maxEvents, height/4))
	for _, paths := range []summary.Table{summary.Chains(now.Report), summary.Graphs(now.Report)} {
		if len(paths.Rows) > 0 {
			top = slices.Concat(top, []string{""}, s.table(abridge(paths, max(1, height/12)), width))
		}
	}
	window := textfmt.Duration(live.Window)
	key := s.paint(dim, textfmt.Fit("now: the last "+window+". margin: least time to spare. budget: most that a job used.", width))
	rows := max(1, height-len(top)-len(events)-len([]string{"gap", "header", "key"}))
	lines := slices.Concat(top, []string{""}, s.table(watchedTasks(now, rows), width), []string{key}, events)
	return lines[:min(len(lines), height)]
}

// heading has the verdict, and up to room lines that explain it.
func (s *Screen) heading(now *live.Status, warning string, width, room int) []string {
	verdict := summary.Judge(now.Report)
	tone := map[summary.Tone]style{summary.Good: green, summary.Caution: yellow, summary.Bad: red}[verdict.Tone]
	var recent live.Recent
	for _, task := range now.Tasks {
		recent.Jobs, recent.Misses = recent.Jobs+task.Recent.Jobs, recent.Misses+task.Recent.Misses
	}
	line := func(look style, text string) string { return s.paint(look, textfmt.Fit(text, width)) }
	lines := []string{
		line(tone, verdict.Headline),
		line(plain, fmt.Sprintf("%s, %s, up %s. Now: %s in %s.", now.Report.Policy, textfmt.Plural(len(now.Tasks), "task"),
			textfmt.Clock(now.Report.Horizon), textfmt.Plural(recent.Misses, "miss"), textfmt.Plural(recent.Jobs, "job"))),
	}
	if warning != "" {
		lines = append(lines, line(red, warning))
	}
	if now.Stalled != "" {
		lines = append(lines, line(red, "Stalled: "+now.Stalled+"."))
	}
	var labels []string
	for _, caveat := range verdict.Caveats {
		if !caveat.NamesTasks() { // the others get a sentence
			labels = append(labels, caveat.Label)
		}
	}
	if len(labels) > 0 {
		lines = append(lines, line(yellow, strings.Join(labels, ". ")+"."))
	}
	details := explanations(now.Report, verdict, width)
	if len(details) > room {
		details = append(details[:max(0, room-1)], "… status without --watch says more.")
	}
	for _, detail := range details {
		lines = append(lines, line(plain, detail))
	}
	return lines
}

// explanations returns the lines that say what is wrong with a run, and what helps.
func explanations(r *report.Report, verdict summary.Verdict, width int) []string {
	lostGuarantees := slices.DeleteFunc(slices.Clone(verdict.Caveats), func(c summary.Caveat) bool { return !c.NamesTasks() })
	lines := wrap(verdict.Cause, "  ", width)
	for _, caveat := range slices.Concat(verdict.Unseen, summary.Failures(r), lostGuarantees) {
		lines = append(lines, wrap(caveat.Label+": "+caveat.Text, "  ", width)...)
	}
	return lines
}

// watchedTasks keeps the file's order if all tasks fit, so that rows stay put.
func watchedTasks(now *live.Status, room int) summary.Table {
	r, order := now.Report, make([]int, len(now.Tasks))
	for i := range order {
		order[i] = i
	}
	t := summary.Table{Header: []string{"Task", "state", "misses", "now", "margin", "now", "budget", "now"}}
	hidden := 0
	if len(order) > room {
		slices.SortStableFunc(order, func(a, b int) int { return slices.Compare(trouble(now, b), trouble(now, a)) })
		t.Header[0], hidden = "Worst first", len(order)-max(1, room-1)
	}
	for _, i := range order[:len(order)-hidden] {
		task, measured, recent := r.Tasks[i], r.Measured.Tasks[i], now.Tasks[i].Recent
		margin, recentMargin, budget, recentBudget := summary.Unknown, summary.Unknown, summary.Unknown, summary.Unknown
		if measured.Response != nil {
			margin = textfmt.Duration(task.Deadline - measured.Response.Max)
		}
		if recent.Finished > 0 {
			recentMargin = textfmt.Duration(recent.Margin)
		}
		if measured.Execution != nil {
			budget = share(max(measured.Execution.Max, recent.CPUTime), task.Budget)
		}
		if recent.CPUTime > 0 {
			recentBudget = share(recent.CPUTime, task.Budget)
		}
		t.Rows = append(t.Rows, summary.Row{
			Cells: []string{
				textfmt.Text(task.Name), state(now, i), textfmt.Count(measured.Misses), textfmt.Count(recent.Misses),
				margin, recentMargin, budget, recentBudget,
			},
			Alert: recent.Misses > 0 || down(now.Tasks[i]),
		})
	}
	if hidden > 0 {
		t.Rows = append(t.Rows, summary.Row{Cells: []string{"… " + textfmt.Count(int64(hidden)) + " more"}})
	}
	return t
}

func share(used, budget time.Duration) string {
	return fmt.Sprintf("%.0f%%", 100*float64(used)/float64(budget))
}

func down(task live.Task) bool {
	return task.State != report.Running && task.State != report.Finished
}

func state(now *live.Status, task int) string {
	return textfmt.Fit(string(now.Tasks[task].State), len(report.Restarting))
}

// trouble ranks a task: being down, recent misses, any misses, and then how
// close it comes to its deadline.
func trouble(now *live.Status, i int) []float64 {
	task := now.Tasks[i]
	rank := []float64{0, float64(task.Recent.Misses), float64(now.Report.Measured.Tasks[i].Misses), -1}
	if down(task) {
		rank[0] = 1
	}
	if task.Recent.Finished > 0 {
		rank[3] = -float64(task.Recent.Margin) / float64(now.Report.Tasks[i].Deadline)
	}
	return rank
}

// events lists the latest misses and failures, newest first. Of a task's
// failures it shows the last.
func (s *Screen) events(now *live.Status, width, room int) []string {
	type event struct {
		at   time.Duration
		task int
		text string
	}
	var all []event
	for _, failure := range slices.Backward(now.Failures) {
		if !slices.ContainsFunc(all, func(e event) bool { return e.task == failure.Task }) {
			what := "failed: "
			if failure.Hung {
				what = "overdue: "
			}
			all = append(all, event{failure.At, failure.Task, what + failure.Cause})
		}
	}
	for _, misses := range now.Misses {
		all = append(all, event{misses.At, misses.Task, textfmt.Plural(misses.Count, "miss") + ", " + summary.Cause(misses.Cause, misses.Thread)})
	}
	if len(all) == 0 || room == 0 {
		return nil
	}
	slices.SortStableFunc(all, func(a, b event) int { return cmp.Compare(b.at, a.at) })
	all = all[:min(len(all), room)]

	const nameColumns = 16
	name := func(e event) string { return textfmt.Fit(now.Report.Tasks[e.task].Name, nameColumns) }
	nameWidth, clockWidth := 0, len(textfmt.Clock(all[0].at))
	for _, e := range all {
		nameWidth = max(nameWidth, textfmt.Width(name(e)))
	}
	lines := []string{"", s.paint(bold, "Latest causes")}
	for _, e := range all {
		label := fmt.Sprintf("%*s", clockWidth, textfmt.Clock(e.at)) + gap + name(e) + padding(name(e), nameWidth) + gap
		indent := textfmt.Width(label)
		for _, part := range wrap(textfmt.Text(e.text), "  ", width-indent) {
			lines, label = append(lines, textfmt.Fit(label+part, width)), padding("", indent)
		}
	}
	return lines[:min(len(lines), 2+room)]
}
