package taskfile

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/workloads"
)

const (
	// defaultDuration is for tools that need one, where the source gave none.
	defaultDuration = 10 * time.Second
	// defaultLoad is fnedf run's, so that both tools do the same work.
	defaultLoad = 0.9
)

var (
	letterFirst = regexp.MustCompile(`^[A-Za-z]`)
)

// portableNames returns names of letters, digits, spaces and the given signs.
// SimSo takes no others, and rt-app puts them in its logs' file names.
func (e *encoder) portableNames(signs string) []string {
	unportable := regexp.MustCompile(`[^A-Za-z0-9 ` + signs + `]`)
	const longest = 100
	taken := map[string]bool{}
	for _, task := range e.Tasks {
		taken[task.Name] = true
	}
	names := make([]string, len(e.Tasks))
	for i, task := range e.Tasks {
		name := unportable.ReplaceAllString(task.Name, "_")
		if !letterFirst.MatchString(name) {
			name = "task" + name
		}
		name = strings.TrimSpace(name[:min(len(name), longest)])
		if name != task.Name {
			for taken[name] {
				name += fmt.Sprint("-", i+1)
			}
			taken[name] = true
			e.lost.add(task.Name, "renamed, to begin with a letter and hold only letters, digits, spaces and %s", signs)
		}
		names[i] = name
	}
	return names
}

// rtApp writes SCHED_DEADLINE threads, each woken by an absolute timer.
func (e *encoder) rtApp() error {
	if e.CPUs != 0 {
		e.notes = append(e.notes, "the number of CPUs is left out: SCHED_DEADLINE uses every CPU of its root domain")
	}
	var threads []string
	for i, name := range e.portableNames("_.-") {
		settings, err := e.rtAppTask(e.Tasks[i])
		if err != nil {
			return err
		}
		threads = append(threads, fmt.Sprintf("    %q: {\n      %s\n    }", name, strings.Join(settings, ",\n      ")))
	}
	seconds := math.Ceil(cmp.Or(e.Duration, defaultDuration).Seconds())
	if e.Duration%time.Second != 0 {
		e.notes = append(e.notes, "the duration is rounded up, since rt-app counts it in seconds")
	}
	fmt.Fprintf(&e.text, "{\n  \"tasks\": {\n%s\n  },\n", strings.Join(threads, ",\n"))
	fmt.Fprintf(&e.text, "  \"global\": {\"duration\": %.0f, \"calibration\": \"CPU0\"}\n}\n", seconds)
	return nil
}

func (e *encoder) rtAppTask(task fnedf.Task) ([]string, error) {
	e.lose(task, RTApp, keyMaxPeriod, keyReleases, keyWorkload, keyWorkingSet, keySpread, keyDistribution, keyOverrun)
	// Round towards the harder task.
	wcet := (task.WCET + time.Microsecond - 1).Microseconds()
	period, deadline := task.Period.Microseconds(), cmp.Or(task.Deadline, task.Period).Microseconds()
	if slices.ContainsFunc([]time.Duration{task.WCET, task.Period, task.Deadline, task.Offset}, func(span time.Duration) bool { return span%time.Microsecond != 0 }) {
		e.lost.add(task.Name, "times are rounded, since rt-app counts in microseconds")
	}
	work, _ := task.Work.(workloads.Synthetic)
	run := int64(math.Ceil(float64(wcet)*cmp.Or(work.Load, defaultLoad) - 1e-6))
	if wcet > deadline || max(period, run, task.Offset.Microseconds()) > math.MaxInt32 {
		return nil, fmt.Errorf("task %s: its times do not fit rt-app's whole microseconds of 32 bits: round or shorten them", quote(task.Name))
	}
	if period > math.MaxInt32/1000 {
		e.lost.add(task.Name, "rt-app 1.0 overflows on a dl-period above 2.1 s, and the kernel refuses one above 4.2 s by default")
	}
	settings := []string{
		`"policy": "SCHED_DEADLINE"`,
		fmt.Sprintf(`"dl-runtime": %d, "dl-period": %d, "dl-deadline": %d`, wcet, period, deadline),
	}
	if task.Offset != 0 {
		settings = append(settings, fmt.Sprintf(`"delay": %d`, task.Offset.Microseconds()))
	}
	return append(settings,
		fmt.Sprintf(`"run": %d`, run),
		fmt.Sprintf(`"timer": {"ref": "unique", "period": %d, "mode": "absolute"}`, period)), nil
}

// simSo writes every attribute that SimSo's parser demands. A cycle is a nanosecond.
func (e *encoder) simSo() error {
	// SimSo's RUN rounds, and misses deadlines where periods are no whole milliseconds.
	scheduler, density := "U_EDF", 0.0
	for _, task := range e.Tasks {
		if task.Deadline != 0 || task.Offset != 0 || len(listedReleases(task)) > 0 {
			scheduler = "EDF" // its U-EDF takes none of them
		}
		density += float64(task.WCET) / float64(cmp.Or(task.Deadline, task.Period))
	}
	cpus := e.CPUs
	if cpus == 0 {
		const roundingError = 1e-9
		cpus = max(1, int(math.Ceil(density-roundingError)))
		if cpus > maxCPUs {
			return fmt.Errorf("the set needs more CPUs than the limit of %d: split it", maxCPUs)
		}
	}
	fmt.Fprintf(&e.text, `<?xml version="1.0" ?>
<simulation duration="%d" cycles_per_ms="1000000" etm="wcet">
  <sched class="simso.schedulers.%s"/>
  <caches/>
  <processors>
`, cmp.Or(e.Duration, defaultDuration).Nanoseconds(), scheduler)
	for cpu := 1; cpu <= cpus; cpu++ {
		fmt.Fprintf(&e.text, "    <processor id=\"%d\" name=\"CPU %[1]d\"/>\n", cpu)
	}
	e.text.WriteString("  </processors>\n  <tasks>\n")
	millis := func(span time.Duration) string { return inUnit(span, time.Millisecond) }
	for i, name := range e.portableNames("_-") {
		task, abort := e.Tasks[i], "yes"
		e.lose(task, SimSo, keyMaxPeriod, keyWorkload, keyWorkingSet, keyLoad, keySpread, keyDistribution)
		if task.Overrun == workloads.Continue {
			abort = "no"
		}
		var dates []string
		for _, release := range listedReleases(task) {
			dates = append(dates, millis(release))
		}
		releases := `task_type="Periodic"`
		if dates != nil {
			releases = fmt.Sprintf(`task_type="Sporadic" list_activation_dates=%q`, strings.Join(dates, ", "))
		}
		fmt.Fprintf(&e.text, `    <task id="%d" name=%q %s WCET=%q period=%q deadline=%q activationDate=%q abort_on_miss=%q instructions="0" mix="0.5" base_cpi="1.0"/>`+"\n",
			i+1, name, releases, millis(task.WCET), millis(task.Period), millis(cmp.Or(task.Deadline, task.Period)), millis(task.Offset), abort)
	}
	e.text.WriteString("  </tasks>\n</simulation>\n")
	return nil
}
