package summary

import (
	"slices"
	"strings"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

// reasonColumns leaves room for any reason that a run gives, with its remedy.
const reasonColumns = 600

// Unseen returns a sentence for each thing that the report cannot vouch for.
func Unseen(r *report.Report) []Caveat {
	if r.Measured == nil {
		return nil
	}
	var sentences []Caveat
	for _, unseen := range r.Measured.Unseen {
		who := subject(unseen)
		if unseen.Task != "" && unseen.Thread != "" {
			who += ", in the program of task " + name(unseen.Task) + ","
		}
		sentences = append(sentences, Caveat{"Unseen", who + " " + textfmt.Fit(unseen.Reason, reasonColumns) + "."})
	}
	return sentences
}

func subject(unseen report.Unseen) string {
	if unseen.Thread != "" {
		return "thread " + name(unseen.Thread)
	}
	return "task " + name(unseen.Task)
}

// Unvouched says in a few words what the report cannot vouch for, or is empty.
func Unvouched(r *report.Report) string {
	if r.Measured == nil {
		return ""
	}
	tasks, threads := map[report.Unseen]bool{}, map[report.Unseen]bool{}
	for _, unseen := range r.Measured.Unseen {
		unseen.Reason = "" // one may have several
		switch {
		case unseen.Task == "":
			return "this run"
		case unseen.Thread == "":
			tasks[unseen] = true
		default:
			threads[unseen] = true
		}
	}
	return strings.Join(slices.Concat(mention(tasks, "task"), mention(threads, "thread")), " and ")
}

// mention names a lone task or thread, and counts several.
func mention(all map[report.Unseen]bool, noun string) []string {
	if len(all) > 1 {
		return []string{textfmt.Plural(len(all), noun)}
	}
	for lone := range all {
		return []string{subject(lone)}
	}
	return nil
}

// whollyUnseen recognises a task whose counts are 0 only because none of its jobs was seen.
func whollyUnseen(r *report.Report, task int) bool {
	return r.Measured.Tasks[task].Jobs == 0 && slices.ContainsFunc(r.Measured.Unseen, func(unseen report.Unseen) bool {
		return unseen.Task == r.Tasks[task].Name && unseen.Thread == ""
	})
}
