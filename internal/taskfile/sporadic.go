package taskfile

import (
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/planner"
)

// The keys that make a task sporadic. Admission checks them against its period.
const (
	keyMaxPeriod key = "max_period"
	keyReleases  key = "releases"
)

func (b *builder) setReleases(task *fnedf.Task, given entry) error {
	var sporadic planner.Sporadic
	longest, listed := given.values[keyMaxPeriod], given.values[keyReleases]
	if longest.isEmpty() && listed.isEmpty() {
		return nil
	}
	if !longest.isEmpty() {
		var err error
		sporadic.MaxPeriod, err = b.readTime(keyMaxPeriod, longest)
		if err != nil {
			return errorAt(longest.line, "%s %w", keyMaxPeriod, err)
		}
		if sporadic.MaxPeriod < task.Period {
			return errorAt(longest.line, "%s %s is below the period %s: lengthen it, or leave it out", keyMaxPeriod, formatTime(sporadic.MaxPeriod), formatTime(task.Period))
		}
	}
	for _, text := range listed.list {
		release, err := b.readTime(keyReleases, value{text: text, unit: listed.unit})
		if err != nil {
			return errorAt(listed.line, "the release %w", err)
		}
		sporadic.Releases = append(sporadic.Releases, release)
	}
	task.Sporadic = &sporadic
	return nil
}

func listedReleases(task fnedf.Task) []time.Duration {
	if task.Sporadic == nil {
		return nil
	}
	return task.Sporadic.Releases
}

func sporadicProperties(sporadic *planner.Sporadic) map[key]value {
	if sporadic == nil {
		return nil
	}
	var longest, listed value
	if sporadic.MaxPeriod != 0 {
		longest.text = formatTime(sporadic.MaxPeriod)
	}
	for _, release := range sporadic.Releases {
		listed.list = append(listed.list, formatTime(release))
	}
	return map[key]value{keyMaxPeriod: longest, keyReleases: listed}
}
