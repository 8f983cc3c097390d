package machine

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
)

func TestPreemptionIsWhatTheKernelDoes(t *testing.T) {
	for _, test := range []struct {
		built, options, debug, config string
		want                          preemption
	}{
		{options: "preempt=full", want: preemption{ignored: "full"}},
		{built: "PREEMPT", options: "preempt=none", want: preemption{model: "PREEMPT", ignored: "none"}},
		{built: "PREEMPT_RT", debug: "(full) lazy", want: preemption{model: "PREEMPT_RT"}},
		{built: "PREEMPT_DYNAMIC", options: "preempt=none preempt=full", want: preemption{model: "full", dynamic: true}},
		{built: "PREEMPT_DYNAMIC", options: "preempt=full", debug: "(none) full", want: preemption{model: "none", dynamic: true}},
		{built: "PREEMPT_DYNAMIC", options: "my.preempt=full -- preempt=full", want: preemption{model: "PREEMPT_DYNAMIC", dynamic: true}},
		{built: "PREEMPT_DYNAMIC", options: "preempt=lazy", config: "CONFIG_PREEMPT_VOLUNTARY=y", want: preemption{"voluntary", true, "lazy"}},
		{built: "PREEMPT_DYNAMIC", config: "#\nCONFIG_PREEMPT=y", want: preemption{model: "full", dynamic: true}},
	} {
		assert.Equal(t, test.want, readPreemption(files(map[string]string{
			"proc/sys/kernel/version": "#1 SMP " + test.built + " Debian", "proc/sys/kernel/osrelease": "6.1", "proc/cmdline": test.options,
			"sys/kernel/debug/sched/preempt": test.debug, "boot/config-6.1": test.config,
		})), test)
	}
	check := preemption{ignored: "full"}.check()
	assert.Contains(t, check.Detail, "ignores preempt=full")
	assert.NotContains(t, check.Remedy, "preempt=full")
}

func TestAnArmCPUHasAModel(t *testing.T) {
	contents := map[string]string{
		"proc/cpuinfo": "processor\t: 1\nCPU implementer\t: 0x41\nCPU part\t: 0xd03\n\nprocessor\t: 10\nCPU implementer\t: 0x41\nCPU part\t: 0xd08",
	}
	assert.Equal(t, "implementer 0x41, part 0xd03", cpuModel(files(contents), 1))
	assert.Equal(t, "implementer 0x41, part 0xd08", cpuModel(files(contents), 10))
	contents["sys/devices/system/cpu/cpu10/of_node/compatible"] = "arm,cortex-a72\x00arm,armv8\x00"
	contents["sys/firmware/devicetree/base/model"] = "Raspberry Pi 4 Model B\x00"
	assert.Equal(t, "arm,cortex-a72 (Raspberry Pi 4 Model B)", cpuModel(files(contents), 10))
}

func TestDeepIdleIsReported(t *testing.T) {
	const dir = "sys/devices/system/cpu/cpu1/cpuidle/"
	deepest := deepestIdle(files(map[string]string{
		dir + "state1/name": "C1", dir + "state1/latency": "2",
		dir + "state2/name": "C6", dir + "state2/latency": "290",
		dir + "state3/name": "C10", dir + "state3/latency": "890", dir + "state3/disable": "1",
	}), affinity.Of(0, 1))
	assert.Equal(t, OK, idleCheck(deepest, nil).Status)
	refused := idleCheck(deepest, fs.ErrPermission)
	assert.Equal(t, Refused, refused.Status)
	assert.Contains(t, refused.Detail, "C6 takes up to 290")
	assert.Equal(t, OK, idleCheck(idleState{}, fs.ErrPermission).Status)
}

func TestClaimsLastAsLongAsTheirHolders(t *testing.T) {
	// A board of the test's own, since other tests have runs.
	paths := []string{filepath.Join(t.TempDir(), "board")}
	require.NoError(t, os.WriteFile(paths[0], nil, 0o400))
	open := func() *board {
		b, done, err := openBoard(paths)
		require.NoError(t, err)
		done()
		return b
	}
	first, second, reader := open(), open(), open()
	defer reader.close()
	read := func() *topology {
		claims, err := reader.read(list("0-1023"))
		require.NoError(t, err)
		return &topology{claims: claims}
	}
	require.NoError(t, first.post(list("1-2,1023"), asWorker))
	require.NoError(t, first.post(list("0"), asPlanner))
	require.NoError(t, second.post(list("2-3"), asWorker))
	assert.Equal(t, "1-3,1023", read().taken(asWorker).String())
	assert.Regexp(t, `^process \d+ \(machine.test\) has CPU 0$`, read().holders(list("0-3"), asPlanner))

	first.close()
	assert.Equal(t, "2-3", read().taken(asWorker).String())

	// The second claim passes to a process that is then killed.
	heir := exec.CommandContext(t.Context(), "sleep", "60")
	heir.ExtraFiles = []*os.File{second.file}
	require.NoError(t, heir.Start())
	require.NoError(t, second.file.Close())
	assert.Len(t, read().claims, 2)
	require.NoError(t, heir.Process.Kill())
	require.Error(t, heir.Wait())
	assert.Empty(t, read().claims)
}

func TestTheTightestVisibleQuotaCounts(t *testing.T) {
	const v1, v2 = " rw shared:9 - cgroup cgroup rw,cpu,cpuacct", " rw - cgroup2 cgroup2 rw"
	for name, test := range map[string]struct {
		groups, mount string
		want          float64
	}{
		"v1, its own":      {"3:cpuset:/\n2:cpu,cpuacct:/box/tight", "/ /one" + v1, 0.5},
		"v1, an ancestor":  {"2:cpu,cpuacct:/box/free", "/ /one" + v1, 2},
		"v1, none":         {"3:cpuset:/box\n2:cpu,cpuacct:/", "/ /one" + v1, 0},
		"v1, a container":  {"2:cpu,cpuacct:/docker/7/tight", "/docker/7 /one/box" + v1, 0.5},
		"v1, a stranger's": {"2:cpu,cpuacct:/docker/8", "/docker/7 /one/box" + v1, 0},
		"v1, no cpu":       {"2:cpu:/box", "/ /one rw - cgroup cgroup rw,cpuset", 0},
		"v2, an ancestor":  {"0::/box/free", "/ /two" + v2, 1.5},
	} {
		assert.Equal(t, test.want, cpuQuota(files(map[string]string{
			"proc/self/cgroup": test.groups, "proc/self/mountinfo": "1 0 8:1 / / rw - ext4 /dev/sda rw\n30 1 0:26 " + test.mount,
			"one/box/cpu.cfs_quota_us": "200000", "one/box/cpu.cfs_period_us": "100000",
			"one/box/tight/cpu.cfs_quota_us": "50000", "one/box/tight/cpu.cfs_period_us": "100000",
			"one/box/free/cpu.cfs_quota_us": "-1", "one/box/free/cpu.cfs_period_us": "100000",
			"two/box/cpu.max": "150000 100000", "two/box/free/cpu.max": "max 100000",
		})), name)
	}
}
