package planner

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"sort"
	"strconv"
	"strings"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/planner/internal/witness"
)

// hintShare cuts the effort of each of the many tests behind a remedy. What passes
// with less effort passes with more.
const hintShare = 4

// largestScale returns the largest scale of three significant digits, below the
// present one, at which the set fits.
func (s *taskSet) largestScale(cpus int) (scale float64, found bool) {
	const perDecade, decades = 900, 18
	top := min(int(math.Floor(math.Log10(s.config.Scale))), 14)
	candidate := func(i int) float64 {
		value, _ := strconv.ParseFloat(fmt.Sprintf("%de%d", 999-i%perDecade, top-2-i/perDecade), 64)
		return value
	}
	i := sort.Search(perDecade*decades, func(i int) bool { return s.scaled(candidate(i)).fits(cpus, s.effort()/hintShare) })
	// A smaller scale would only take budgets further below what rounding allows.
	return candidate(i), i < perDecade*decades && s.scaled(candidate(i)).checkRounding() == nil
}

func scaleOption(scale float64) option.Text {
	return option.Textf("%s %s", option.Scale, strconv.FormatFloat(scale, 'f', -1, 64))
}

func (s *taskSet) tooLong(index int) error {
	task, limit := s.tasks[index], "deadline"
	if task.Deadline == task.Period {
		limit = "period"
	}
	what := fmt.Sprintf("WCET %v", s.given[index].WCET)
	if s.config.Scale != 1 {
		what += fmt.Sprintf(" scaled by %v", s.config.Scale)
	}
	kind, remedy := ErrInvalid, option.Textf("shorten the WCET or lengthen the %s", limit)
	if task.Blocking > 0 {
		what += fmt.Sprintf(" plus the blocking %v", task.Blocking)
		remedy = option.Textf("shorten the WCET or the blocking, or lengthen the %s", limit)
	}
	if task.WCET+task.Blocking <= task.Deadline {
		// Both the deadline and the budget are on the tick, so only the overhead
		// can have tipped it.
		what += fmt.Sprintf(" plus the overhead %v", s.config.Overhead)
		kind, remedy = ErrInadmissible, option.Textf("lower %s", option.Overhead)
	}
	if scale, found := s.largestScale(cmp.Or(s.config.CPUs, maxCPUs)); found {
		remedy = option.Textf("%s, or use %s", remedy, scaleOption(scale))
	}
	return option.Errorf("%w: %s: %s is above the %s %v, and a job runs on one CPU at a time; %s",
		kind, task.label(index), what, limit, task.Deadline, remedy)
}

// overload is the refusal of a set that prove has failed for the given reason.
func (s *taskSet) overload(reason error) error {
	if s.hasTies(s.config.CPUs) {
		return s.overTied()
	}
	return option.Errorf("%w: %s; %s", ErrInadmissible, s.figures(reason), s.remedy())
}

// figures says why a set without tied tasks does not fit.
func (s *taskSet) figures(reason error) string {
	if errors.Is(reason, errUtilisation) {
		return s.overUtilisation()
	}
	return s.overDensity(reason)
}

func (s *taskSet) overUtilisation() string {
	cpus, utilisation := s.config.CPUs, totalLoad(s.tasks, Admitted.utilisation).approx
	if s.config.Limit.binds() {
		return fmt.Sprintf("it is impossible: its utilisation is %.4f%s, but %s", utilisation, s.allowances(), s.room())
	}
	return fmt.Sprintf("it is impossible: its utilisation is %s%s, more than %s", above(utilisation, cpus), s.allowances(), countCPUs(cpus))
}

// room says what the limit leaves of the CPUs.
func (s *taskSet) room() string {
	limit, cpus := s.config.Limit, s.config.CPUs
	return fmt.Sprintf("the kernel's real-time limit, taken as %v in every %v, leaves %.4f of %s",
		limit.Runtime, limit.Period, float64(cpus)-limit.frame().idle(cpus).float(), countCPUs(cpus))
}

// overDensity says whether a set whose utilisation fits is impossible or unproved.
func (s *taskSet) overDensity(reason error) string {
	cpus, effort := s.config.CPUs, s.effort()
	if firstSporadic(s.tasks) >= 0 {
		return "it is unproved: a set with sporadic tasks is admitted by density alone, and " + s.density()
	}
	if excess, found := witness.FindExcess(s.witnessed(), cpus, &effort); found {
		return fmt.Sprintf("it is impossible: %v of work%s must be done within %v of the tasks' release, on %s",
			excess.Work, s.allowances(), excess.Within, countCPUs(cpus))
	}
	if s.edges.any() {
		return fmt.Sprintf("it is unproved, and may yet be possible: every path fits its deadline, but no order was found for all of them "+
			"on %s, at a utilisation of %.3f%s", countCPUs(cpus), totalLoad(s.tasks, Admitted.utilisation).approx, s.allowances())
	}
	free := s.unlimited()
	free.policy.pastDensity = true
	unlimited := reason
	if s.config.Limit.binds() || !s.policy.pastDensity {
		_, unlimited = free.prove(cpus, s.effort())
	}
	if errors.Is(unlimited, witness.ErrNoSchedule) {
		return fmt.Sprintf("it is impossible: no schedule on %s meets every deadline%s, though its utilisation is only %.3f",
			countCPUs(cpus), s.allowances(), totalLoad(s.tasks, Admitted.utilisation).approx)
	}
	switch {
	case !s.policy.pastDensity:
		return fmt.Sprintf("it is unproved: policy %s admits by density alone, and %s", s.policy.name, s.density())
	case unlimited == nil:
		return fmt.Sprintf("it is unproved: it has a schedule on %s%s, but none was found that leaves the idle time for "+
			"the kernel's real-time limit", countCPUs(cpus), s.allowances())
	}
	return fmt.Sprintf("it is unproved, and may yet be possible: %s; no way was found to share the tasks out among the CPUs, "+
		"and the hyperperiod is too large to search", s.density())
}

// density says by how much the densities do not fit.
func (s *taskSet) density() string {
	cpus, density := s.config.CPUs, totalLoad(s.tasks, Admitted.density).approx
	if s.config.Limit.binds() {
		return fmt.Sprintf("its density (budget over deadline) is %.4f%s, and %s", density, s.allowances(), s.room())
	}
	return fmt.Sprintf("its density (budget over deadline) is %s%s, more than %s", above(density, cpus), s.allowances(), countCPUs(cpus))
}

// allowances names what makes the budgets larger than the WCETs.
func (s *taskSet) allowances() string {
	var parts []string
	if s.config.Overhead > 0 {
		parts = append(parts, fmt.Sprintf("%v of overhead a job", s.config.Overhead))
	}
	for _, task := range s.tasks {
		if task.Budget > task.WCET+task.Blocking+s.config.Overhead {
			parts = append(parts, fmt.Sprintf("budgets rounded up to the %v tick", s.config.Tick))
			break
		}
	}
	if parts == nil {
		return ""
	}
	return " (with " + strings.Join(parts, " and ") + ")"
}

// remedy says what would make an overloaded set fit.
func (s *taskSet) remedy() option.Text {
	others := ""
	if s.fitsDefaultPolicy() {
		others += "policy " + string(defaultPolicy) + ", or "
	}
	if cpus, found := s.fewestCPUs(s.config.CPUs+1, s.effort()/hintShare); found {
		others += countCPUs(cpus) + ", or "
	}
	if scale, found := s.largestScale(s.config.CPUs); found {
		return option.Textf("use %s%s", others, scaleOption(scale))
	}
	smaller := option.Textf("use %sa smaller %s or %s", others, option.Overhead, option.Tick)
	if s.policy.rounds {
		return option.Textf("%s, or policy %s, since no %s fits %s", smaller, defaultPolicy, option.Scale, s.policy.name)
	}
	return option.Textf("%s, since no %s fits", smaller, option.Scale)
}

// fitsDefaultPolicy reports whether the default policy's stronger proofs admit
// a set that its own policy judged by density alone.
func (s *taskSet) fitsDefaultPolicy() bool {
	if s.policy.pastDensity || firstSporadic(s.tasks) >= 0 {
		return false
	}
	other := *s
	other.policy, _ = defaultPolicy.entry()
	return other.fits(s.config.CPUs, s.effort()/hintShare)
}

// above prints a load with enough digits to show that it exceeds the CPUs.
func above(value float64, cpus int) string {
	excess := value - float64(cpus)
	if excess < loadMargin {
		return fmt.Sprintf("just over %d", cpus)
	}
	return strconv.FormatFloat(value, 'f', max(3, int(math.Ceil(-math.Log10(excess)))), 64)
}

func countCPUs(cpus int) string {
	if cpus == 1 {
		return "1 CPU"
	}
	return fmt.Sprintf("%d CPUs", cpus)
}
