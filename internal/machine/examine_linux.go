package machine

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/render/textfmt"
)

// Examine tries what a run needs, on throwaway threads, and reads the settings
// that bear on timing. It changes nothing. A refusal is a finding, not an error.
// wanted is the highest priority of the run in question, or 0 for the default.
func Examine(wanted int) (*Examination, error) {
	if err := Supported(); err != nil {
		return nil, err
	}
	t, err := look()
	if err != nil {
		return nil, err
	}
	b, done, claimsErr := openBoard(boardPaths)
	if claimsErr == nil {
		t.claims, claimsErr = b.read(t.usable)
		done()
		b.close()
	}
	suggested := t.suggest()
	usable, workers := t.usable, suggested.Workers
	_, isolatedErr := affinity.Isolated()
	described := Describe(workers.CPUs()[0])
	found := &Examination{
		Format: 1, Version: described.Version, Kernel: described.Kernel, CPUModel: described.CPUModel,
		OnlineCPUs: described.OnlineCPUs, UsableCPUs: usable.String(), Isolated: described.Isolated,
		SuggestedCPUs: workers.String(),
	}
	if suggested.Planner.Len() > 0 {
		found.SuggestedPlannerCPU = &suggested.Planner.CPUs()[0]
	}
	// The timer is measured as a run would find it.
	release, idleErr := HoldShallowIdle()
	defer release()
	top := cmp.Or(wanted, TopPriority)
	priority, priorityErr := affinity.RealTimePriority(LeastPriority, top)
	found.Checks = []Check{
		priorityCheck(priority, wanted, priorityErr),
		outrankingCheck(cmp.Or(priority, top), usable),
		tryAffinity(usable, described.OnlineCPUs),
		tryTracer(),
		tryMemoryLock(),
		found.readLimit(),
		quotaCheck(cpuQuota(os.DirFS("/"))),
		t.claimsCheck(claimsErr),
		isolationCheck(t.isolated, usable, isolatedErr),
		readPreemption(os.DirFS("/")).check(),
		t.siblingCheck(),
		t.capacityCheck(),
		governorCheck(workers),
		idleCheck(deepestIdle(os.DirFS("/"), workers), idleErr),
		found.measureTimer(workers.CPUs()[0], priority),
	}
	return found, nil
}

var plainWord = regexp.MustCompile(`^[\w./+-]+$`)

// Grant returns the remedy for a missing capability. It names them all, since each setcap replaces the last.
func Grant() string {
	path, err := os.Executable()
	switch {
	case err != nil:
		path = "fnedf"
	case !plainWord.MatchString(path):
		path = "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	if os.Geteuid() == 0 {
		return "start the container with the capabilities SYS_NICE, BPF, PERFMON and IPC_LOCK, and without a user namespace"
	}
	return "use sudo, or: sudo setcap cap_sys_nice,cap_bpf,cap_perfmon,cap_ipc_lock+ep " + path
}

func priorityCheck(priority, wanted int, err error) Check {
	check := Check{Name: "realtime", Status: Refused}
	raiseLimit := fmt.Sprintf("raise rtprio to %d in /etc/security/limits.conf, and log in again", cmp.Or(wanted, TopPriority))
	switch {
	case err == nil && priority < wanted:
		check.Detail = fmt.Sprintf("SCHED_FIFO was granted only up to priority %d, which runs will take", priority)
		check.Remedy = raiseLimit
		return check
	case err == nil:
		return Check{Name: check.Name, Status: OK, Detail: fmt.Sprintf("SCHED_FIFO was granted at priority %d", priority)}
	case errors.Is(err, affinity.ErrNoRuntime):
		check.Remedy = "give the cgroup some cpu.rt_runtime_us (Docker: --cpu-rt-runtime), or run in the root cgroup"
	case errors.Is(err, affinity.ErrLowLimit):
		check.Remedy = raiseLimit
	case errors.Is(err, affinity.ErrNoCapability):
		check.Remedy = Grant()
	}
	check.Detail = fmt.Sprintf("%v; runs will have ordinary priority", err)
	return check
}

func tryAffinity(usable affinity.Set, online string) Check {
	err := thread.Try(func() error {
		for _, cpu := range usable.CPUs() {
			if err := affinity.Pin(0, affinity.Of(cpu)); err != nil {
				return err
			}
		}
		return nil
	})
	check := Check{Name: "affinity", Status: OK, Detail: "a thread was pinned to each of CPUs " + usable.String()}
	switch {
	case err != nil:
		check.Status, check.Detail, check.Remedy = Refused, err.Error(), "allow sched_setaffinity in the sandbox, and keep the cpuset steady"
	case online != "" && online != usable.String():
		check.Detail += "; the cpuset withholds the rest of " + online
	case usable.Len() == 1:
		check.Detail = "the only CPU is " + usable.String() + ", so no job can migrate"
	}
	return check
}

func tryTracer() Check {
	trace, err := tracer.Open(uint32(os.Getpagesize()))
	if err == nil {
		err = trace.Close()
	}
	if err == nil {
		return Check{Name: "ebpf", Status: OK, Detail: "the tracer was loaded and attached"}
	}
	check := Check{Name: "ebpf", Status: Refused, Detail: fmt.Sprintf("%v; counts will come from getrusage", err)}
	switch {
	case errors.Is(err, tracer.ErrNotPermitted):
		check.Remedy = Grant()
	case errors.Is(err, tracer.ErrMemlock):
		check.Remedy = "use sudo, or raise memlock in /etc/security/limits.conf (Docker: --ulimit memlock=-1)"
	case errors.Is(err, tracer.ErrNoBTF):
		check.Remedy = "in a container, make the host's /sys/kernel/btf visible; otherwise boot a kernel that has BTF"
	default:
		check.Remedy = "boot a newer kernel, with CONFIG_BPF_EVENTS"
	}
	return check
}

func tryMemoryLock() Check {
	err := unix.Mlockall(unix.MCL_CURRENT | unix.MCL_ONFAULT)
	if err == nil {
		err = unix.Munlockall()
	}
	if err != nil {
		return Check{Name: "memlock", Status: Refused, Detail: fmt.Sprintf("mlockall needs CAP_IPC_LOCK or a higher RLIMIT_MEMLOCK (%v); a page fault can delay a job", err), Remedy: Grant()}
	}
	return Check{Name: "memlock", Status: OK, Detail: "all memory was locked"}
}

func (e *Examination) readLimit() Check {
	limit, err := affinity.RealTimeLimit()
	if err != nil {
		return Check{Name: "rt-limit", Status: Unknown, Detail: err.Error(), Remedy: "mount /proc"}
	}
	e.RealTimeRuntime, e.RealTimePeriod = &limit.Runtime, &limit.Period
	if limit.Period == 0 {
		return Check{Name: "rt-limit", Status: OK, Detail: "real-time threads may use all of each CPU"}
	}
	check := Check{Name: "rt-limit", Status: Info, Detail: fmt.Sprintf("real-time threads may use %s of each CPU in every %s; plans keep within that",
		textfmt.Duration(limit.Runtime), textfmt.Duration(limit.Period))}
	if limit.Runtime < limit.Period/100*95 {
		check.Remedy = "raise the sysctl kernel.sched_rt_runtime_us, or the cgroup's cpu.rt_runtime_us"
	}
	return check
}

func (e *Examination) measureTimer(cpu, priority int) Check {
	const sleeps = 500
	var late stats.Histogram
	overshoots, err := Oversleeps(cpu, priority, sleeps)
	for _, overshoot := range overshoots {
		late.Add(overshoot)
	}
	if err != nil {
		return Check{Name: "timer", Status: Unknown, Detail: err.Error()}
	}
	e.TimerLatency = late.Summary()
	how := "real-time"
	if priority == 0 {
		how = "ordinary"
	}
	return Check{Name: "timer", Status: Info, Detail: fmt.Sprintf("%d wake-ups on CPU %d at %s priority were late by %s (p50), %s (p99), %s (max)",
		sleeps, cpu, how, textfmt.Duration(e.TimerLatency.P50), textfmt.Duration(e.TimerLatency.P99), textfmt.Duration(e.TimerLatency.Max))}
}
