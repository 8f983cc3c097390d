package taskfile

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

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
	switch kind := tag.attribute("task_type"); {
	case kind == "Sporadic":
		b.perTask.add(name, "task_type Sporadic is read as periodic at its least separation; list_activation_dates is ignored")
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
		}
	}
	return b.add(given)
}
