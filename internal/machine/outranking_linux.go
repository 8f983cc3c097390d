package machine

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/numbering"
	"github.com/fnedf/fnedf/internal/realtime/kin"
)

// aboveAll stands for the priority of SCHED_DEADLINE.
const aboveAll = MostPriority + 1

// rival is a thread of somebody else's that has a real-time policy.
type rival struct {
	name     string // a kernel thread's own, or else its process's
	ofKernel bool
	priority int
	cpus     affinity.Set
}

// findRivals lists the real-time threads that /proc shows to the caller. It has shown all only if the kernel's are among them.
func findRivals() (rivals []rival, sawAll bool, err error) {
	if !kin.OwnProc() {
		return nil, false, errors.New("/proc is missing, or belongs to another PID namespace")
	}
	err = caller.Do(func() error {
		entries, err := os.ReadDir("/proc")
		for _, entry := range entries {
			pid, _ := strconv.Atoi(entry.Name()) // anything else is no process
			if process, found := kin.Describe(pid); found && pid != os.Getpid() {
				sawAll = sawAll || process.Kernel
				rivals = append(rivals, rivalsIn(process)...)
			}
		}
		return err
	})
	return rivals, sawAll, err
}

func rivalsIn(process kin.Thread) (rivals []rival) {
	for _, id := range slices.Compact(slices.Sorted(slices.Values(kin.Threads([]int{int(process.ID)})))) {
		attr, attrErr := unix.SchedGetAttr(id, 0)
		cpus, cpusErr := affinity.Get(id)
		if attrErr != nil || cpusErr != nil { // it has ended
			continue
		}
		found := rival{name: process.Name, ofKernel: process.Kernel, priority: int(attr.Priority), cpus: cpus}
		if attr.Policy == unix.SCHED_DEADLINE {
			found.priority = aboveAll
		}
		if found.priority > 0 {
			rivals = append(rivals, found)
		}
	}
	return rivals
}

// group is the name under which a rival is listed. The kernel has a thread of each kind for every CPU or interrupt.
func (r rival) group() string {
	family, _, _ := strings.Cut(r.name, "/")
	switch {
	case !r.ofKernel:
		return strconv.Quote(r.name)
	case family == "irq":
		return "threaded interrupts"
	}
	return "the kernel's " + strings.TrimRight(family, ":0123456789")
}

// isStopper reports whether it is the thread by which the kernel moves others. That outranks everything, for microseconds.
func (r rival) isStopper() bool { return r.ofKernel && strings.HasPrefix(r.name, "migration/") }

// outrankingCheck names the threads that can keep a task of a run at the given priority from one of the usable CPUs.
func outrankingCheck(priority int, usable affinity.Set) Check {
	rivals, sawAll, err := findRivals()
	if err != nil {
		return Check{Name: "outranking", Status: Unknown, Detail: err.Error(), Remedy: "mount /proc"}
	}
	check := judgeRivals(rivals, priority, usable)
	if !sawAll {
		check.Detail += "; but /proc hides the threads of the kernel, and perhaps those of other users or containers"
		if check.Status == OK {
			check.Status = Unknown
		}
	}
	return check
}

func judgeRivals(rivals []rival, priority int, usable affinity.Set) Check {
	// A thread does not preempt one of its own priority, so it must be below the lowest of the run's.
	lowest := priority - (LeastPriority - 1)
	rivals = slices.DeleteFunc(slices.Clone(rivals), func(r rival) bool {
		return r.priority < lowest || r.isStopper() || numbering.Common(r.cpus, usable).Len() == 0
	})
	run := fmt.Sprintf("a run at priorities %d to %d", lowest, priority)
	if len(rivals) == 0 {
		return Check{Name: "outranking", Status: OK, Detail: "no real-time thread can hold up " + run}
	}
	slices.SortFunc(rivals, func(a, b rival) int { return cmp.Or(b.priority-a.priority, cmp.Compare(a.group(), b.group())) })
	return Check{
		Name: "outranking", Status: Info, Detail: "these can hold up " + run + ": " + listRivals(rivals, usable), Remedy: rivalsRemedy(rivals, usable),
	}
}

// listRivals takes them in order, and names each group once for each priority.
func listRivals(rivals []rival, usable affinity.Set) string {
	var parts []string
	for len(rivals) > 0 {
		first, threads := rivals[0], 0
		var cpus affinity.Set
		for len(rivals) > 0 && rivals[0].group() == first.group() && rivals[0].priority == first.priority {
			cpus = numbering.Union(cpus, numbering.Common(rivals[0].cpus, usable))
			threads++
			rivals = rivals[1:]
		}
		part := fmt.Sprintf("%s at %d", first.group(), first.priority)
		if first.priority == aboveAll {
			part = first.group() + " under SCHED_DEADLINE"
		}
		if cpus != usable {
			part += " on " + named(cpus)
		}
		if threads > 1 {
			part += fmt.Sprintf(" (%d threads)", threads)
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, "; ")
}

// rivalsRemedy takes them with the highest first.
func rivalsRemedy(rivals []rival, usable affinity.Set) string {
	var remedies []string
	free := usable
	for _, r := range rivals {
		free = free.Without(r.cpus)
	}
	if free.Len() > 0 {
		remedies = append(remedies, "choose from "+named(free)+", which they cannot use")
	}
	beatable := slices.IndexFunc(rivals, func(r rival) bool { return r.priority+LeastPriority <= MostPriority })
	if beatable >= 0 { // auto may need a priority for each task of a CPU
		top := rivals[beatable].priority
		remedies = append(remedies, fmt.Sprintf("outrank those up to %d with --priority %d (more under auto), if no task waits for them", top, top+LeastPriority))
	}
	if beatable != 0 && free.Len() == 0 {
		remedies = append(remedies, "keep the highest off the run's CPUs with a cpuset")
	}
	return strings.Join(remedies, "; or ")
}
