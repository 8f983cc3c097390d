package machine

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"io"
	"io/fs"
	"slices"
	"strings"
)

// preemption is when the kernel lets a job cut into another thread's system call.
type preemption struct {
	model   string // empty if the kernel names none
	dynamic bool   // it can be chosen at boot
	ignored string // a boot option that had no effect
}

func readPreemption(root fs.FS) preemption {
	built := match(textIn(root, "proc/sys/kernel/version"), `\b(PREEMPT\w*)`)
	var asked string
	for _, option := range strings.Fields(textIn(root, "proc/cmdline")) {
		if option == "--" { // the rest is for init
			break
		}
		if value, ok := strings.CutPrefix(option, "preempt="); ok {
			asked = value
		}
	}
	current := match(textIn(root, "sys/kernel/debug/sched/preempt"), `\((\w+)\)`)
	switch {
	case built == "PREEMPT_RT":
		return preemption{model: built}
	case current != "":
		return preemption{model: current, dynamic: true}
	case built != "PREEMPT_DYNAMIC":
		return preemption{model: built, ignored: asked}
	}
	config := kernelConfig(root)
	if slices.Contains([]string{"none", "voluntary", "full"}, asked) || asked == "lazy" && (config == "" || strings.Contains(config, "CONFIG_ARCH_HAS_PREEMPT_LAZY=y")) {
		return preemption{model: asked, dynamic: true}
	}
	standard := strings.ToLower(match(config, `(?m)^CONFIG_PREEMPT_(NONE|VOLUNTARY|LAZY)=y`))
	if strings.Contains(config, "\nCONFIG_PREEMPT=y") {
		standard = "full"
	}
	return preemption{model: cmp.Or(standard, built), dynamic: true, ignored: asked}
}

// kernelConfig returns the options that the kernel was built with, or "".
func kernelConfig(root fs.FS) string {
	file, _ := fs.ReadFile(root, "proc/config.gz")
	if packed, err := gzip.NewReader(bytes.NewReader(file)); err == nil {
		config, _ := io.ReadAll(packed) // part of it is better than none
		return string(config)
	}
	return textIn(root, "boot/config-"+textIn(root, "proc/sys/kernel/osrelease"))
}

func (p preemption) check() Check {
	const waits = ": a job can wait for another thread's system call"
	check := Check{Name: "preemption", Status: Info, Detail: p.model + waits, Remedy: "boot a PREEMPT or PREEMPT_RT kernel"}
	if p.dynamic {
		check.Remedy = "boot with preempt=full, or a PREEMPT_RT kernel"
	}
	switch p.model {
	case "PREEMPT_RT":
		return Check{
			Name: check.Name, Status: OK, Remedy: "for those, raise the threads ktimers/N and irq_work/N above 42, with chrt -f -p 45",
			Detail: "PREEMPT_RT. Its threads for timerfds, POSIX timers and news of a program's new threads have priority 1 by default, and then wait for the end of any turn",
		}
	case "PREEMPT", "PREEMPT_LAZY", "full", "lazy":
		return Check{Name: check.Name, Status: OK, Detail: p.model}
	case "":
		check.Status, check.Detail = Unknown, "the kernel names no model, so it is probably not preemptible"
	case "PREEMPT_DYNAMIC":
		check.Detail = "PREEMPT_DYNAMIC, at the kernel's default, which only debugfs shows"
	}
	if p.ignored != "" {
		check.Detail += "; this kernel ignores preempt=" + p.ignored
	}
	return check
}
