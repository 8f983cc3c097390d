//go:build qemu

package guest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// underAuto has a tied runaway and one heavy task keep priorities, while three more need a plan on the other two CPUs.
func underAuto(t *testing.T, tiedTo int, workers string) outcome {
	t.Helper()
	tasks := fmt.Sprintf("format: 2\npolicy: auto\ntasks:\n- {name: wild, wcet: 10ms, period: 100ms, load: 8, cpus: %d}\n", tiedTo)
	tasks += strings.Repeat("- {wcet: 110ms, period: 200ms}\n", 4)
	got := user{}.run(t, taskFile(t, tasks), "--cpus", workers)
	require.NotNil(t, got.Tasks[0].Standing)
	assert.Equal(t, tiedTo, got.Tasks[0].Standing.CPU)
	assert.Positive(t, got.Measured.Tasks[0].Lowered)
	for _, piece := range got.Measured.Slices {
		require.Equal(t, got.Tasks[piece.Task].Standing != nil, piece.CPU == tiedTo, piece)
	}
	return got
}

func TestFiveCPUsAutoOnScatteredCPUs(t *testing.T) {
	assertTraced(t, underAuto(t, 3, "1,3,4"), 1, 3, 4)
}

func TestArm64Auto(t *testing.T) { assertTraced(t, underAuto(t, 2, "0,2,3"), 0, 2, 3) }
