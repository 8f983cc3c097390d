package machine

import (
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fnedf/fnedf/internal/render/textfmt"
)

// cpuQuota returns how many CPUs' worth of time the process's cgroups allow
// ordinary threads, or 0 if none that is visible sets a limit.
func cpuQuota(root fs.FS) (cpus float64) {
	for _, dir := range cpuGroups(root) {
		read := func(name string) string { return textIn(root, path.Join(dir, name)) }
		// A group has either the file of cgroup v2, or the two of v1.
		setting := read("cpu.max") + " " + read("cpu.cfs_quota_us") + " " + read("cpu.cfs_period_us")
		var quota, period float64
		if _, err := fmt.Sscan(setting, &quota, &period); err == nil && quota > 0 && (cpus == 0 || quota/period < cpus) {
			cpus = quota / period
		}
	}
	return cpus
}

// cpuGroups returns the folders of the process's cgroups that may limit CPU time, and
// those of their ancestors, as far as they are mounted.
func cpuGroups(root fs.FS) (dirs []string) {
	memberships := textIn(root, "proc/self/cgroup")
	own := map[string]string{
		"cgroup2": match(memberships, `(?m)^0::(.*)`),
		"cgroup":  match(memberships, `(?m)^\d+:(?:[^:]*,)?cpu(?:,[^:]*)?:(.*)`),
	}
	for line := range strings.Lines(textIn(root, "proc/self/mountinfo")) {
		var skipped, top, mountPoint, kind, options string
		mount, system, _ := strings.Cut(line, " - ")
		_, _ = fmt.Sscan(mount, &skipped, &skipped, &skipped, &top, &mountPoint) // what is missing matches nothing
		_, _ = fmt.Sscan(system, &kind, &skipped, &options)
		controlsCPU := kind == "cgroup2" || kind == "cgroup" && slices.Contains(strings.Split(options, ","), "cpu")
		// A container's mount begins at its own group.
		group, err := filepath.Rel(top, own[kind])
		if !controlsCPU || err != nil || !filepath.IsLocal(group) {
			continue
		}
		for ; group != "."; group = path.Dir(group) {
			dirs = append(dirs, path.Join(".", mountPoint, group))
		}
		dirs = append(dirs, path.Join(".", mountPoint))
	}
	return dirs
}

func quotaCheck(cpus float64) Check {
	if cpus == 0 {
		return Check{Name: "cpu-quota", Status: OK, Detail: "no visible cgroup caps the CPU time of ordinary threads"}
	}
	return Check{
		Name: "cpu-quota", Status: Info, Detail: fmt.Sprintf("a cgroup caps ordinary threads at %s of one CPU, which can stall the planner", textfmt.Percent(cpus)),
		Remedy: "confine the container by a cpuset instead of cpu.max",
	}
}
