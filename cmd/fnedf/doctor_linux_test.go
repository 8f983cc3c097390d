package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

func TestDoctorShowsWhatItsJSONHolds(t *testing.T) {
	rttest.Lock(t)
	found := decode[machine.Examination](t, succeed(t, "doctor", "--json", "--priority", "30"))
	var text strings.Builder
	require.NoError(t, showExamination(&text, &found))
	shown := text.String()
	require.NotEmpty(t, found.Checks)
	for _, check := range found.Checks {
		assert.Regexp(t, `(?m)^`+check.Name+` +`+string(check.Status)+` +\S`, shown)
		assert.Contains(t, shown, check.Remedy)
	}
	assert.Regexp(t, `priorities\s+28\s+to\s+30`, shown)
	assert.Contains(t, shown, "--cpus "+found.SuggestedCPUs)
}
