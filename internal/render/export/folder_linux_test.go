package export

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
)

func TestARecordingHasItsFolderToItself(t *testing.T) {
	dir := t.TempDir()
	enter := func(records bool) (*Folder, error) {
		folder, err := Open(dir, true)
		require.NoError(t, err)
		err = folder.Claim()
		if err == nil && records {
			_, err = folder.ClaimRecording()
		}
		return folder, err
	}
	for _, firstRecords := range []bool{false, true} {
		first, err := enter(firstRecords)
		require.NoError(t, err)
		// Whoever leaves must not take the first one's claim along.
		for _, records := range []bool{true, false, true} {
			second, err := enter(records)
			second.Close()
			if firstRecords || records {
				require.ErrorIs(t, err, ErrInUse)
			} else {
				require.NoError(t, err)
			}
		}
		first.Close()
		assert.Empty(t, names(t, dir))
	}
}

func TestNamesReachTheDiskBeforeTheRecordingGoes(t *testing.T) {
	base := t.TempDir()
	dir := filepath.Join(base, "new")
	var (
		synced  map[string][]string
		failure error
	)
	sync := syncNames
	t.Cleanup(func() { syncNames = sync })
	syncNames = func(dir string) error {
		require.NoError(t, sync(dir))
		synced[dir] = names(t, dir)
		return failure
	}
	folder, err := Open(dir, false)
	require.NoError(t, err)
	defer folder.Close()
	recording, err := folder.ClaimRecording()
	require.NoError(t, err)
	segment := filepath.Join(recording, runfile.SegmentName(1))
	require.NoError(t, os.WriteFile(segment, nil, 0o600))
	run := reporttest.Run(t, 2)

	synced = map[string][]string{}
	require.NoError(t, folder.Checkpoint(run))
	assert.Contains(t, synced[dir], RunFile)
	assert.Contains(t, synced[base], "new")

	failure = syscall.EIO
	_, err = folder.Save(run)
	require.ErrorIs(t, err, syscall.EIO)
	assert.FileExists(t, segment)

	failure = nil
	written, err := folder.Save(run)
	require.NoError(t, err)
	assert.Subset(t, synced[dir], written)

	require.NoError(t, WriteFile(filepath.Join(base, "set.yaml"), nil, false))
	assert.Contains(t, synced[base], "set.yaml")
}
