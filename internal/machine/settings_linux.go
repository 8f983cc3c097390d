package machine

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fnedf/fnedf/affinity"
)

func cpuSetting(cpu int, name string) string {
	return text(fmt.Sprintf("/sys/devices/system/cpu/cpu%d/%s", cpu, name))
}

func (t *topology) siblingCheck() Check {
	shared := t.sharedCores(t.usable)
	switch unknown := where(t.usable, func(cpu int) bool { return t.siblings[cpu].Len() == 0 }); {
	case unknown.Len() > 0:
		return Check{Name: "smt", Status: Unknown, Detail: "/sys does not show the siblings of " + named(unknown)}
	case len(shared) == 0:
		return Check{Name: "smt", Status: OK, Detail: "no two usable CPUs share a core"}
	}
	return Check{
		Name: "smt", Status: Info, Detail: "these CPUs share a core, and slow each other down: " + listed(shared),
		Remedy: "use one CPU of each core, as a run does by default, or allow for it in the WCETs",
	}
}

func (t *topology) capacityCheck() Check {
	kinds := t.kinds(t.usable)
	if len(kinds) == 1 {
		return Check{Name: "capacity", Status: OK, Detail: "the kernel shows no usable CPU as slower than another"}
	}
	return Check{
		Name: "capacity", Status: Info, Detail: "the CPUs are not all equally fast: " + t.describeKinds(kinds),
		Remedy: "profile and run on one kind; a run keeps to one by default",
	}
}

func (t *topology) claimsCheck(err error) Check {
	switch holders := t.holders(t.usable, asWorker); {
	case err != nil:
		return Check{Name: "other-runs", Status: Unknown, Detail: err.Error()}
	case holders != "":
		return Check{Name: "other-runs", Status: Info, Detail: holders + "; a new run takes other CPUs if it can"}
	}
	return Check{Name: "other-runs", Status: OK, Detail: "no run is using these CPUs"}
}

func isolationCheck(isolated, usable affinity.Set, err error) Check {
	switch withheld := isolated.Without(usable); {
	case err != nil:
		return Check{Name: "isolation", Status: Unknown, Detail: err.Error()}
	case isolated.Len() == 0:
		return Check{
			Name: "isolation", Status: Info, Detail: "no CPU is isolated, so kernel threads and interrupts can cut in",
			Remedy: "for the least jitter, boot with isolcpus= and irqaffinity=",
		}
	case withheld.Len() > 0:
		return Check{
			Name: "isolation", Status: Info, Detail: fmt.Sprintf("CPUs %s are isolated, but %s cannot be used", isolated, withheld),
			Remedy: "add them to this process's cpuset",
		}
	}
	return Check{Name: "isolation", Status: OK, Detail: fmt.Sprintf("CPUs %s are isolated", isolated)}
}

func governorCheck(cpus affinity.Set) Check {
	var governors []string
	for _, cpu := range cpus.CPUs() {
		if governor := cpuSetting(cpu, "cpufreq/scaling_governor"); governor != "" && !slices.Contains(governors, governor) {
			governors = append(governors, governor)
		}
	}
	switch all := strings.Join(governors, ", "); all {
	case "":
		return Check{Name: "governor", Status: Info, Detail: "none: the kernel does not control the CPUs' frequency"}
	case "performance":
		return Check{Name: "governor", Status: OK, Detail: all}
	default:
		return Check{Name: "governor", Status: Info, Detail: all + ": a job's length varies with the frequency", Remedy: "sudo cpupower frequency-set -g performance"}
	}
}
