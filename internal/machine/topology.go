package machine

import (
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/numbering"
)

// topology is what the choice of CPUs depends on.
type topology struct {
	usable    affinity.Set // what the cpuset allows
	inherited affinity.Set // what the process was started on
	isolated  affinity.Set
	siblings  map[int]affinity.Set // each CPU's whole core; missing where /sys does not say
	capacity  map[int]int          // comparable among CPUs; 0 where /sys does not say
	efficient affinity.Set         // Intel's slower kind of core
	claims    []claim              // of other runs
}

// readTopology takes /sys/devices. Without it, all CPUs are equal cores.
func readTopology(devices fs.FS, usable, inherited affinity.Set) *topology {
	read := func(format string, values ...any) string { return textIn(devices, fmt.Sprintf(format, values...)) }
	t := &topology{usable: usable, inherited: inherited, siblings: map[int]affinity.Set{}, capacity: map[int]int{}}
	t.isolated, _ = affinity.Parse(read("system/cpu/isolated"))
	t.efficient, _ = affinity.Parse(read("cpu_atom/cpus"))
	capacity := "cpu_capacity"
	if t.efficient.Len() > 0 {
		capacity = "cpufreq/cpuinfo_max_freq" // most kernels give Intel's two kinds of core one capacity
	}
	for _, cpu := range usable.CPUs() {
		if core, _ := affinity.Parse(read("system/cpu/cpu%d/topology/thread_siblings_list", cpu)); core.Has(cpu) {
			t.siblings[cpu] = core
		}
		t.capacity[cpu], _ = strconv.Atoi(read("system/cpu/cpu%d/%s", cpu, capacity))
	}
	return t
}

// textIn returns a small file's content, or "" if it cannot be read.
func textIn(root fs.FS, path string) string {
	content, _ := fs.ReadFile(root, path)
	return strings.TrimSpace(string(content))
}

// offered returns the CPUs to choose from. Isolated ones are missing from the
// inherited mask, unless taskset has named some of them.
func (t *topology) offered() affinity.Set {
	if numbering.Common(t.inherited, t.isolated).Len() > 0 {
		return numbering.Common(t.inherited, t.usable)
	}
	return numbering.Common(numbering.Union(t.inherited, t.isolated), t.usable)
}

// crowd counts the CPUs of busy that share a core with cpu.
func (t *topology) crowd(cpu int, busy affinity.Set) int {
	return numbering.Common(t.siblings[cpu], busy).Without(affinity.Of(cpu)).Len()
}

// sharedCores returns those cores, cut down to cpus, that have several of them.
func (t *topology) sharedCores(cpus affinity.Set) (cores []affinity.Set) {
	for _, cpu := range cpus.CPUs() {
		if core := numbering.Common(t.siblings[cpu], cpus); core.Len() > 1 && core.CPUs()[0] == cpu {
			cores = append(cores, core)
		}
	}
	return cores
}

// kinds groups CPUs by design and capacity, the fastest first. Cores of one design
// differ by a few percent where some may boost higher.
func (t *topology) kinds(cpus affinity.Set) (kinds []affinity.Set) {
	const alike = 0.9
	for _, left := range []affinity.Set{cpus.Without(t.efficient), numbering.Common(cpus, t.efficient)} {
		for left.Len() > 0 {
			most := t.capacity[slices.MaxFunc(left.CPUs(), t.byCapacity)]
			kind := where(left, func(cpu int) bool { return float64(t.capacity[cpu]) >= alike*float64(most) })
			kinds = append(kinds, kind)
			left = left.Without(kind)
		}
	}
	return kinds
}

func (t *topology) byCapacity(a, b int) int { return t.capacity[a] - t.capacity[b] }

// taken returns the CPUs that other runs use in the given way.
func (t *topology) taken(as use) affinity.Set {
	var cpus []int
	for _, c := range t.claims {
		if c.use == as {
			cpus = append(cpus, c.cpu)
		}
	}
	return affinity.Of(cpus...)
}

func where(cpus affinity.Set, keep func(cpu int) bool) affinity.Set {
	return affinity.Of(slices.DeleteFunc(cpus.CPUs(), func(cpu int) bool { return !keep(cpu) })...)
}

// named writes "CPU 1" or "CPUs 1-2".
func named(cpus affinity.Set) string {
	if cpus.Len() == 1 {
		return "CPU " + cpus.String()
	}
	return "CPUs " + cpus.String()
}
