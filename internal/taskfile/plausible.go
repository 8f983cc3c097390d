package taskfile

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/render/textfmt"
)

// isBare reports whether a time is a number that nothing in its file gives a unit.
func (v value) isBare() bool {
	_, suffix, isNumber := splitQuantity(v.text)
	return isNumber && suffix == "" && v.unit == ""
}

// likelyUnit is the unit that makes a bare period, read as milliseconds, a usual one.
func likelyUnit(period time.Duration) time.Duration {
	switch {
	case period < time.Millisecond:
		return time.Second
	case period < 500*time.Second:
		return time.Microsecond
	}
	return time.Nanosecond
}

func spelledUnit(unit time.Duration) string {
	return map[time.Duration]string{time.Second: "seconds", time.Microsecond: "microseconds", time.Nanosecond: "nanoseconds"}[unit]
}

// doubtUnit speaks up where milliseconds were assumed, and give a set that nobody runs.
func (b *builder) doubtUnit() {
	if b.unit != 0 || len(b.barePeriods) == 0 {
		return
	}
	shortest, longest := slices.Min(b.barePeriods), slices.Max(b.barePeriods)
	longJob := slices.ContainsFunc(b.Tasks, func(task fnedf.Task) bool { return task.WCET >= time.Second })
	if shortest >= 10*time.Second || shortest >= time.Second && longJob || shortest < 100*time.Microsecond || longest < time.Millisecond {
		unit := likelyUnit(shortest)
		meant := time.Duration(float64(shortest) / float64(time.Millisecond) * float64(unit))
		b.note("a shortest period of %s is implausible: the numbers are probably %s, which makes it %s; if so, pass --unit %s",
			textfmt.Duration(shortest), spelledUnit(unit), textfmt.Duration(meant), unitName(unit))
	}
}

// doubtDuration does the same for the length of a run, which other tools count in seconds.
func (b *builder) doubtDuration(written value) {
	if written.isBare() && b.Duration > 0 && b.Duration < time.Second {
		b.note("a duration of %s is implausible: seconds were probably meant; if so, write duration: %ss", textfmt.Duration(b.Duration), written.text)
	}
}

// lastDigit returns a step of a number's last digit, as a share of the number.
func lastDigit(text string) float64 {
	mantissa, _, _ := strings.Cut(strings.ToLower(text), "e")
	digits := 0.0
	for _, char := range mantissa {
		if '0' <= char && char <= '9' {
			digits = 10*digits + float64(char-'0')
		}
	}
	return 1 / max(digits, 1)
}

// isUtilisation reports whether a load is its task's share of a CPU, as a fraction or in percent.
func isUtilisation(load string, task fnedf.Task) bool {
	share, err := parseShare(load)
	near := func(want float64) bool {
		return math.Abs(share-want) <= max(want/100, min(share*lastDigit(load)*0.51, want/4))
	}
	utilisation := float64(task.WCET) / float64(task.Period)
	const roundsToZero = 0.005
	return err == nil && (share == 0 && utilisation < roundsToZero || near(utilisation) || near(100*utilisation) && !strings.Contains(load, "%"))
}

// maxBelievedLoad is the most that a job is taken to overrun by, in a file of another tool.
const maxBelievedLoad = 5

// doubtLoad says why a load is not meant as the share of its WCET that a job
// uses, or returns "". In a file with this package's own names, one task proves nothing.
func (b *builder) doubtLoad(own bool, given []entry) string {
	var loads, matches, absurd int
	for _, task := range given {
		load := task.values[keyLoad].text
		var timed fnedf.Task
		if load == "" || b.setTimes(&timed, task) != nil {
			continue
		}
		loads++
		if isUtilisation(load, timed) {
			matches++
		}
		if share, err := parseShare(load); err != nil || share > maxBelievedLoad {
			absurd++
		}
	}
	switch {
	case matches > 0 && matches == len(given) && (!own || matches > 1 || absurd > 0), !own && matches > 1 && 2*matches > loads:
		return "is the utilisation here"
	case !own && absurd > 0:
		return fmt.Sprintf("is no share of a WCET up to %d, and may be the utilisation", maxBelievedLoad)
	}
	return ""
}

// settleLoad leaves out a load that is in doubt.
func (b *builder) settleLoad(title string, own bool, given []entry) {
	reason := b.doubtLoad(own, given)
	if reason == "" {
		return
	}
	for _, task := range given {
		delete(task.values, keyLoad)
	}
	b.note("%s %s, so it is left out; for the share of its WCET that a job uses, call it %s", quote(title), reason, unmistakableLoad)
}

// unmistakableLoad is the name of a load that is never taken for a utilisation.
const unmistakableLoad = "wcet_share"
