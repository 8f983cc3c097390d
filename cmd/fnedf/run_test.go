package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

func TestMaxMissesPassesNoRunWithUnseenWork(t *testing.T) {
	result := reporttest.Run(t, 2).Report
	require.NoError(t, checkMisses(result, 1))
	result.Measured.Unseen = []report.Unseen{{Task: "loop"}}
	err := checkMisses(result, 1)
	require.ErrorContains(t, err, "cannot vouch for task loop")
	assert.Equal(t, exitMisses, exitStatus(err))
}

func TestMaxMissesCountsLateReactions(t *testing.T) {
	result := reporttest.Run(t, 2).Report
	reporttest.Link(result)
	require.NoError(t, checkMisses(result, 3))
	assert.Equal(t, exitMisses, exitStatus(checkMisses(result, 2)))
}
