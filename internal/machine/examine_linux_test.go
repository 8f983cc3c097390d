package machine

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

func TestExamineFindsWhatIsGranted(t *testing.T) {
	rttest.Privileged(t, 1)
	before, err := affinity.Get(0)
	require.NoError(t, err)
	found, err := Examine(0)
	require.NoError(t, err)

	statuses := map[string]Status{}
	for _, check := range found.Checks {
		statuses[check.Name] = check.Status
	}
	for _, name := range []string{"realtime", "affinity", "ebpf"} {
		assert.Equal(t, OK, statuses[name], name)
	}
	assert.EqualValues(t, 500, found.TimerLatency.Count)
	assert.Positive(t, found.TimerLatency.P50)

	after, err := affinity.Get(0)
	require.NoError(t, err)
	assert.Equal(t, before, after)
	assert.Equal(t, "0", match(text("/proc/self/status"), `VmLck:\s*(\d+)`))
}

func TestEachRefusalHasItsRemedy(t *testing.T) {
	for cause, remedy := range map[error]string{
		affinity.ErrNoCapability: Grant(), affinity.ErrLowLimit: "rtprio", affinity.ErrNoRuntime: "cpu.rt_runtime_us",
	} {
		check := priorityCheck(0, 0, fmt.Errorf("wrapped: %w", cause))
		assert.Equal(t, Refused, check.Status)
		assert.Contains(t, check.Remedy, remedy)
	}
	assert.Contains(t, priorityCheck(20, 70, nil).Remedy, "raise rtprio to 70")
	assert.Equal(t, OK, priorityCheck(20, 0, nil).Status, "by default a run takes what is permitted")
}
