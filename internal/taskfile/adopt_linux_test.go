package taskfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

func TestOnlyRootsOwnFileIsTrustedToAdopt(t *testing.T) {
	if os.Getuid() != 0 {
		rttest.Need(t, "root", unix.EPERM)
	}
	t.Setenv("SUDO_UID", "")
	path, link := filepath.Join(t.TempDir(), "set.yaml"), filepath.Join(t.TempDir(), "link.yaml")
	require.NoError(t, os.WriteFile(path, []byte(application), 0o600))
	require.NoError(t, os.Symlink(path, link))
	for owner, want := range map[int]bool{0: true, 1234: false} {
		require.NoError(t, os.Chown(path, owner, 0))
		for _, name := range []string{path, link} {
			file, err := Read(name, 0)
			require.NoError(t, err)
			require.Equal(t, want, file.Trusted(), name)
			require.NoError(t, file.CheckTrust(), "anyone's file may adopt the caller's own processes")
		}
	}
	require.False(t, (&File{}).Trusted())
}
