package tracer_test

import (
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

func TestAFamilyHasItsOwnBirthsAndItsChildrensTime(t *testing.T) {
	trace := rttest.Tracer(t, 1<<20)
	family, err := trace.Births(300)
	require.NoError(t, err)
	other, err := trace.Births(2)
	require.NoError(t, err)
	command := exec.CommandContext(t.Context(), "sh", "-c", `echo $$; sh -c 'echo $$; i=0; while [ $i -lt 20000 ]; do i=$((i+1)); done'; true`)
	var ids []byte
	require.NoError(t, thread.Try(func() error {
		if err := trace.EnrolChildren(300, 300); err != nil {
			return err
		}
		ids, err = command.Output()
		return err
	}))
	var born []string
	for id, _ := family.Next(); id != 0; id, _ = family.Next() {
		born = append(born, strconv.Itoa(id))
	}
	require.Subset(t, born, strings.Fields(string(ids)))
	require.Greater(t, trace.Usage(300).CPUTime(), (command.ProcessState.UserTime()+command.ProcessState.SystemTime())/2)
	count, _ := other.Count()
	require.Zero(t, count)
	require.Zero(t, trace.Usage(2).CPUTime())
}
