package taskfile

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// element is an XML start tag and its line.
type element struct {
	xml.StartElement
	line int
}

func (e element) attribute(name string) string {
	for _, attr := range e.Attr {
		if attr.Name.Local == name {
			return strings.TrimSpace(attr.Value)
		}
	}
	return ""
}

// differs reports whether an attribute is given, and is not the number that has no effect.
func (e element) differs(name string, neutral float64) bool {
	number, err := strconv.ParseFloat(e.attribute(name), 64)
	return e.attribute(name) != "" && (err != nil || number != neutral)
}

func (b *builder) readSimSo(text string) error {
	decoder := xml.NewDecoder(strings.NewReader(text))
	// The text is UTF-8 by now, whatever it declares.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	for depth := 0; ; {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			line, err = syntax.Line, errors.New(syntax.Msg)
		}
		if err != nil {
			return errorAt(line, "not valid XML (%.200s): check the tags and quotes near here", err)
		}
		switch tag := token.(type) {
		case xml.EndElement:
			depth--
		case xml.StartElement:
			depth++
			if depth > maxDepth {
				return tooDeep(line)
			}
			if depth == 1 && tag.Name.Local != "simulation" {
				return errorAt(line, "the only XML read here is SimSo's, which begins with <simulation>: write the tasks as a table")
			}
			if err := b.readSimSoElement(element{tag, line}); err != nil {
				return err
			}
		}
	}
}

func (b *builder) readSimSoElement(tag element) error {
	seen := map[xml.Name]bool{}
	for _, attr := range tag.Attr {
		if seen[attr.Name] {
			return errorAt(tag.line, "the attribute %s is repeated: keep one", quote(attr.Name.Local))
		}
		seen[attr.Name] = true
	}
	for _, overhead := range strings.Fields("overhead overhead_activate overhead_terminate cl_overhead cs_overhead migration_overhead") {
		if tag.differs(overhead, 0) {
			b.note("%s is ignored; --overhead adds time to every job", overhead)
		}
	}
	switch tag.Name.Local {
	case "simulation":
		return b.readSimSoRoot(tag)
	case "sched":
		b.note("the file's scheduler is ignored; --policy chooses one")
	case "processor":
		b.CPUs++
		if b.CPUs > maxCPUs {
			return errorAt(tag.line, "more processors than the limit of %d: remove some", maxCPUs)
		}
		if tag.differs("speed", 1) {
			return errorAt(tag.line, "processor %s has speed %s, but all CPUs are taken as alike: set it to 1, and use --scale for slower or faster ones", quote(tag.attribute("name")), quote(tag.attribute("speed")))
		}
	case "task":
		return b.readSimSoTask(tag)
	}
	return nil
}

func (b *builder) readSimSoRoot(tag element) error {
	if model := tag.attribute("etm"); model != "" && model != "wcet" {
		b.note("the execution time model (etm) is ignored: every job is planned for its WCET")
	}
	if tag.attribute("duration") == "" {
		return nil
	}
	cycles, cyclesErr := strconv.ParseFloat(tag.attribute("duration"), 64)
	perMilli, rateErr := strconv.ParseFloat(cmp.Or(tag.attribute("cycles_per_ms"), "1000000"), 64)
	nanos := math.Round(cycles / perMilli * float64(time.Millisecond))
	if cyclesErr != nil || rateErr != nil || !(nanos >= 0 && nanos < math.MaxInt64) {
		return errorAt(tag.line, "duration and cycles_per_ms give no usable time: make both positive numbers of cycles")
	}
	b.Duration = time.Duration(nanos)
	return nil
}

func (b *builder) readSimSoTask(tag element) error {
	name := tag.attribute("name")
	dates := strings.FieldsFunc(tag.attribute("list_activation_dates"), func(char rune) bool { return char == ',' || unicode.IsSpace(char) })
	switch kind := tag.attribute("task_type"); {
	case kind == "Sporadic" && len(dates) == 0:
		b.perTask.add(name, "task_type Sporadic is read as periodic at its least separation, since list_activation_dates is empty")
	case kind == "Sporadic":
	case kind != "" && kind != "Periodic", kind == "" && tag.attribute("periodic") == "no":
		return errorAt(tag.line, "task %s: task_type %s has no period to plan with: make it Periodic or Sporadic, or remove it", quote(name), quote(cmp.Or(kind, "APeriodic")))
	}
	if follower := tag.attribute("followed_by"); follower != "" && follower != "-1" {
		return errorAt(tag.line, "task %s: followed_by ties it to another task, and only independent ones can be planned: remove it", quote(name))
	}
	given := entry{line: tag.line, values: map[key]value{keyName: {text: name}}}
	times := map[string]key{"WCET": keyWCET, "period": keyPeriod, "deadline": keyDeadline, "activationDate": keyOffset}
	// These are read above, or matter only to a model that has had its note.
	settled := strings.Fields("name id task_type periodic followed_by list_activation_dates ACET et_stddev base_cpi instructions mix stack")
	for _, attr := range tag.Attr {
		switch title := attr.Name.Local; {
		case times[title] != "":
			given.values[times[title]] = value{text: strings.TrimSpace(attr.Value), line: tag.line, unit: "ms"}
		case title == "abort_on_miss":
			if attr.Value != "yes" {
				given.values[keyOverrun] = value{text: string(workloads.Continue)}
			}
		case slices.Contains(settled, title), title == "preemption_cost" && !tag.differs(title, 0):
		default:
			b.perTask.add(name, "%s is ignored", quote(title))
			b.leaveOut(constraintOf(title), title, strings.TrimSpace(attr.Value))
			b.passOverSimSoRival(tag, title)
		}
	}
	if tag.attribute("task_type") == "Sporadic" && len(dates) > 0 {
		if err := b.listSimSoReleases(given, dates); err != nil {
			return inTask(name, tag.line, err)
		}
	}
	return b.add(given)
}

// passOverSimSoRival holds an attribute of the user's own against the task's times.
func (b *builder) passOverSimSoRival(tag element, title string) {
	titles := []string{"WCET", "period", "deadline", title}
	var task row
	for _, name := range titles {
		task.cells = append(task.cells, tag.attribute(name))
	}
	head, _ := b.known.asHeader(row{cells: titles[:3]}, "")
	b.passOverRival(head, column{index: 3, title: title}, []row{task})
}

// listSimSoReleases gives a task its dates as releases. In SimSo they alone release it, so they decide its least gap.
func (b *builder) listSimSoReleases(given entry, dates []string) error {
	var releases []time.Duration
	for _, date := range dates {
		release, err := ParseDuration(date, time.Millisecond)
		if err != nil {
			return fmt.Errorf("in list_activation_dates, %w", err)
		}
		releases = append(releases, release)
	}
	slices.Sort(releases)
	name := given.values[keyName].text
	// A fault in one of these shows when the task is added.
	period, periodErr := ParseDuration(cmp.Or(given.values[keyPeriod].text, "0"), time.Millisecond)
	deadline, _ := ParseDuration(given.values[keyDeadline].text, time.Millisecond)
	gap := max(period, deadline)
	listed := value{line: given.line}
	for i, release := range releases {
		if i > 0 && release == releases[i-1] {
			return fmt.Errorf("list_activation_dates has %s twice, and a task's jobs run one after another: remove one", formatTime(release))
		}
		if i > 0 {
			gap = min(gap, release-releases[i-1])
		}
		listed.list = append(listed.list, formatTime(release))
	}
	given.values[keyReleases] = listed
	if periodErr == nil && gap != period {
		given.values[keyPeriod] = value{text: formatTime(gap), line: given.line}
		b.perTask.add(name, "the period is replaced by what list_activation_dates and the deadline allow")
	}
	if offset := given.values[keyOffset]; offset.text != "" && !zero.MatchString(offset.text) {
		b.perTask.add(name, "activationDate is ignored, since list_activation_dates gives every release")
	}
	delete(given.values, keyOffset)
	b.Policy = planner.FnEDFContinuous
	b.note("list_activation_dates is read as releases, which %s does not take, so the policy is %s; --policy chooses another", planner.FnEDF, b.Policy)
	return nil
}
