package machine

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

func TestRivalsAreGroupedAndHaveARemedy(t *testing.T) {
	all := list("0-3")
	stopper, elsewhere := rival{"migration/0", true, 99, list("0")}, rival{"jackd", false, 95, list("4")}
	interrupts := []rival{stopper, elsewhere, {"irq/24-eth0", true, 50, list("0")}, {"irq/25-nvme", true, 50, list("1")}}
	sound, reserved := rival{"pipewire", false, 88, all}, rival{"migration/9", false, aboveAll, all}
	for _, test := range []struct {
		rivals         []rival
		priority       int
		detail, remedy string
	}{
		{interrupts, 53, "no real-time thread can hold up a run at priorities 51 to 53", ""},
		{
			interrupts, 52, "these can hold up a run at priorities 50 to 52: threaded interrupts at 50 on CPUs 0-1 (2 threads)",
			"choose from CPUs 2-3, which they cannot use; or outrank those up to 50 with --priority 53 (more under auto), if no task waits for them",
		},
		{
			[]rival{{"rcub/1", true, 45, all}, sound, reserved}, 42,
			`these can hold up a run at priorities 40 to 42: "migration/9" under SCHED_DEADLINE; "pipewire" at 88; the kernel's rcub at 45`,
			"outrank those up to 88 with --priority 91 (more under auto), if no task waits for them; or keep the highest off the run's CPUs with a cpuset",
		},
	} {
		check := judgeRivals(test.rivals, test.priority, all)
		assert.Equal(t, test.detail, check.Detail)
		assert.Equal(t, test.remedy, check.Remedy)
	}
}

func TestASleepingRealTimeProcessIsFound(t *testing.T) {
	const priority = 57
	sleeper := exec.CommandContext(t.Context(), "sleep", "60")
	require.NoError(t, sleeper.Start())
	t.Cleanup(func() { _ = sleeper.Wait() })
	rttest.Need(t, "real-time priority", affinity.SetFIFO(sleeper.Process.Pid, priority))
	usable, err := affinity.Usable()
	require.NoError(t, err)
	assert.Contains(t, outrankingCheck(TopPriority, usable).Detail, `"sleep" at 57`)
	assert.NotContains(t, outrankingCheck(priority+LeastPriority, usable).Detail, `"sleep" at 57`)
}
