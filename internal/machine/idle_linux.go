package machine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strconv"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/render/textfmt"
)

const latencyDevice = "/dev/cpu_dma_latency"

// HoldShallowIdle keeps all CPUs out of idle states that take time to leave, until
// release is called or the process ends. Release may be called after an error too.
func HoldShallowIdle() (release func(), err error) {
	device, err := os.OpenFile(latencyDevice, os.O_WRONLY, 0)
	if err != nil {
		return func() {}, err
	}
	_, err = device.Write(make([]byte, 4)) // 0 µs, in 32 bits
	return func() { _ = device.Close() }, err
}

// IdleWarning says what it costs that a run cannot hold shallow idle, or returns "".
func IdleWarning() string {
	online, _ := affinity.Online() // without /sys, no idle state is known either
	device, err := os.OpenFile(latencyDevice, os.O_WRONLY, 0)
	if err == nil {
		_ = device.Close() // nothing was written
	}
	check := idleCheck(deepestIdle(os.DirFS("/"), online), err)
	if check.Status != Refused {
		return ""
	}
	return check.Detail + "; " + check.Remedy
}

// idleState is a way to sleep, and how long waking from it takes.
type idleState struct {
	name string
	exit time.Duration
}

// deepestIdle returns the enabled state that is slowest to leave.
func deepestIdle(root fs.FS, cpus affinity.Set) (deepest idleState) {
	for _, cpu := range cpus.CPUs() {
		states, _ := fs.Glob(root, fmt.Sprintf("sys/devices/system/cpu/cpu%d/cpuidle/state*", cpu))
		for _, state := range states {
			micros, _ := strconv.Atoi(textIn(root, path.Join(state, "latency")))
			if exit := time.Duration(micros) * time.Microsecond; exit > deepest.exit && textIn(root, path.Join(state, "disable")) != "1" {
				deepest = idleState{textIn(root, path.Join(state, "name")), exit}
			}
		}
	}
	return deepest
}

func idleCheck(deepest idleState, held error) Check {
	check := Check{Name: "idle", Status: OK, Detail: "the kernel lists no idle state that takes time to leave"}
	if deepest.exit > 0 {
		check.Detail = fmt.Sprintf("leaving idle state %s takes up to %s", deepest.name, textfmt.Duration(deepest.exit))
	}
	switch {
	case held == nil:
		check.Detail += "; a run holds " + latencyDevice + " at 0, which keeps CPUs out of such states"
	case deepest.exit == 0:
		check.Detail += ", so a run can do without " + latencyDevice
	case errors.Is(held, fs.ErrPermission):
		check.Status, check.Remedy = Refused, "use sudo, or let your group write to "+latencyDevice
		check.Detail += ", and a run may not prevent that"
	default:
		check.Status, check.Remedy = Refused, "in a container, pass the device "+latencyDevice+" in"
		check.Detail += fmt.Sprintf(", and a run cannot prevent that: %v", held)
	}
	return check
}
