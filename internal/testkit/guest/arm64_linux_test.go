//go:build qemu

package guest

import (
	"encoding/binary"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/render/summary"
)

func TestArm64Doctor(t *testing.T) {
	found, checks := user{}.doctor(t)
	for _, name := range []string{"realtime", "affinity", "ebpf", "memlock", "capacity", "idle"} {
		assert.Equal(t, machine.OK, checks[name].Status, checks[name].Detail)
	}
	assert.Contains(t, checks["preemption"].Remedy, "ktimers", "PREEMPT_RT")
	assert.Contains(t, found.CPUModel, "cortex-a72")
	assert.Equal(t, "1-3", found.SuggestedCPUs)
}

func TestArm64TasksMigrate(t *testing.T) {
	for _, dispatch := range []string{"elastic", "timed"} {
		got := user{}.run(t, heavyTasks(t, 4), "--dispatch", dispatch, "--duration", "4s")
		assertTraced(t, got, 1, 2, 3)
		assert.Positive(t, *got.Measured.Migrations)
		assert.Equal(t, new(0), got.Planner.CPU)
	}
}

func TestArm64DeepIdleIsHeldOffOnlyDuringARun(t *testing.T) {
	held := func() bool {
		device, err := os.Open("/dev/cpu_dma_latency")
		require.NoError(t, err)
		defer device.Close()
		var micros int32
		require.NoError(t, binary.Read(device, binary.NativeEndian, &micros))
		return micros == 0
	}
	tasks := taskFile(t, lightTask)
	assert.False(t, user{}.run(t, tasks, "--deep-idle", "--no-trace", "--duration", "200ms").Machine.ShallowIdle)
	require.False(t, held())
	s := user{}.start(t, "run", tasks, "--duration", "5m", "--no-trace")
	assert.Eventually(t, held, time.Minute, 100*time.Millisecond)
	require.NoError(t, s.Process.Kill())
	s.status()
	assert.False(t, held())
}

// Raspberry Pi OS also comes as 32-bit programs on a 64-bit kernel.
func TestArm64With32BitsPlansAlikeAndRunsNothing(t *testing.T) {
	narrow := user{binary: "/bin/fnedf-arm"}
	// Its times, in nanoseconds, do not fit in 32 bits.
	tasks := taskFile(t, "wcet,period,deadline\n3s,5s,5s\n4.5s,8s,8s\n6s,10s,10s\n2.1s,20s,12s\n")
	plan := func(u user) []summary.Result {
		return result[struct{ Results []summary.Result }](t, u.start(t, "compare", tasks, "-m", "2", "--json")).Results
	}
	want, got := plan(user{}), plan(narrow)
	require.Len(t, got, len(want))
	for i, row := range got {
		if assert.Equal(t, want[i].Error, row.Error, row.Policy) && row.Report != nil {
			assert.Equal(t, want[i].Report.Simulated, row.Report.Simulated, row.Policy)
		}
	}

	s := narrow.start(t, "run")
	assert.Equal(t, 1, s.status())
	assert.Contains(t, s.stderr.String(), "GOARCH=arm64")
}
