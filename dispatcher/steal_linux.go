package dispatcher

import (
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/fnedf/fnedf/affinity"
)

// theft counts the time that a hypervisor takes from some CPUs.
type theft struct {
	first, latest map[int]time.Duration // for each of them, since the machine started
	known         bool
}

// kernelStat returns nothing where it cannot be read, which leaves stolen time unknown.
func kernelStat() string {
	text, _ := os.ReadFile("/proc/stat")
	return string(text)
}

// countTheft begins the count at a reading of /proc/stat.
func countTheft(cpus affinity.Set, stat string) *theft {
	t := &theft{first: map[int]time.Duration{}, latest: map[int]time.Duration{}}
	stolen := stolenByCPU(stat)
	for _, cpu := range cpus.CPUs() {
		total, listed := stolen[cpu]
		if !listed {
			return &theft{}
		}
		t.first[cpu], t.latest[cpu] = total, total
	}
	return t
}

// upTo returns the time stolen up to a later reading, or nil if the kernel does not know it.
// It never falls, not even when a CPU goes offline and so drops out of the file.
func (t *theft) upTo(stat string) *time.Duration {
	stolen := stolenByCPU(stat)
	for _, total := range stolen {
		// A kernel that no hypervisor tells shows 0 for ever, on every CPU.
		t.known = t.known || total > 0
	}
	if !t.known || len(t.first) == 0 {
		return nil
	}
	var sum time.Duration
	for cpu, first := range t.first {
		t.latest[cpu] = max(t.latest[cpu], stolen[cpu])
		sum += t.latest[cpu] - first
	}
	return &sum
}

func stolenByCPU(stat string) map[int]time.Duration {
	const (
		stealField = 8
		tick       = 10 * time.Millisecond // USER_HZ is 100 wherever Go runs
	)
	stolen := map[int]time.Duration{}
	for line := range strings.Lines(stat) {
		if !strings.HasPrefix(line, "cpu") {
			continue
		}
		fields := strings.Fields(line)
		cpu, err := strconv.Atoi(strings.TrimPrefix(fields[0], "cpu"))
		if err != nil || len(fields) <= stealField { // the first line adds up all CPUs
			continue
		}
		if ticks, err := strconv.ParseInt(fields[stealField], 10, 64); err == nil {
			stolen[cpu] = time.Duration(ticks) * tick
		}
	}
	return stolen
}
