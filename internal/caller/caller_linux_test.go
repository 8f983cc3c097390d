package caller

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func underSudo(t *testing.T) (dir string) {
	t.Helper()
	if os.Geteuid() != 0 && os.Getenv("CI") == "" {
		t.Skip("needs root")
	}
	t.Setenv("SUDO_UID", "4321")
	t.Setenv("SUDO_GID", "8765")
	dir = t.TempDir()
	require.NoError(t, os.Chmod(filepath.Dir(dir), 0o755))
	require.NoError(t, os.Chmod(dir, 0o777))
	return dir
}

func TestNewFilesAreTheCallers(t *testing.T) {
	dir := underSudo(t)
	owner := func(name string) [2]uint32 {
		var stat syscall.Stat_t
		require.NoError(t, syscall.Stat(filepath.Join(dir, name), &stat))
		return [2]uint32{stat.Uid, stat.Gid}
	}
	require.NoError(t, Do(func() error { return os.WriteFile(filepath.Join(dir, "theirs"), nil, 0o600) }))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "ours"), nil, 0o600))
	assert.Equal(t, [2]uint32{4321, 8765}, owner("theirs"))
	assert.Equal(t, [2]uint32{0, 0}, owner("ours"))
}

func TestRootsFilesAreOutOfReach(t *testing.T) {
	dir := underSudo(t)
	private, link := filepath.Join(dir, "private"), filepath.Join(dir, "link")
	require.NoError(t, os.WriteFile(private, []byte("kept"), 0o660))
	require.NoError(t, os.Symlink(private, link))
	read := func() ([]byte, error) { return os.ReadFile(private) }

	for _, command := range []string{"/usr/local/bin/fnedf run", "/bin/bash", "/usr/bin/su -", "/home/pi/su /fnedf"} {
		t.Setenv("SUDO_COMMAND", command)
		_, err := Get(read)
		require.ErrorIs(t, err, fs.ErrPermission, command)
		assert.ErrorContains(t, err, "as user 4321")
	}
	require.ErrorIs(t, Do(func() error { return os.WriteFile(link, nil, 0o600) }), fs.ErrPermission)

	t.Setenv("SUDO_UID", "")
	content, err := Get(read)
	require.NoError(t, err)
	assert.Equal(t, "kept", string(content))
}

func TestNothingOfRootsIsLeftToTheBody(t *testing.T) {
	underSudo(t)
	status, err := Get(func() ([]byte, error) { return os.ReadFile("/proc/thread-self/status") })
	require.NoError(t, err)
	for _, want := range []string{`Uid:\s0\s4321\s0\s4321`, `Gid:\s\d+\s8765\s\d+\s8765`, `Groups:\s8765 ?`, `CapPrm:\s0+`, `CapEff:\s0+`} {
		assert.Regexp(t, "(?m)^"+want+"$", string(status))
	}
}

func TestAnyIDWorksAndNothingElseDoes(t *testing.T) {
	dir := underSudo(t)
	for _, id := range []ID{1, 1 << 16, 1 << 31, 1<<32 - 2} {
		t.Setenv("SUDO_UID", id.String())
		t.Setenv("SUDO_GID", id.String())
		path := filepath.Join(dir, id.String())
		require.NoError(t, Do(func() error { return os.WriteFile(path, nil, 0o600) }))
		var stat syscall.Stat_t
		require.NoError(t, syscall.Stat(path, &stat))
		assert.Equal(t, [2]ID{id, id}, [2]ID{ID(stat.Uid), ID(stat.Gid)})
		assert.True(t, Is(id))
		assert.False(t, Is(Root))
	}
	for _, ids := range [][2]string{{"4294967295", "1"}, {"4294967296", "1"}, {"-1", "1"}, {"pi", "1"}, {"1 ", "1"}, {"1", ""}, {"1", "4294967295"}} {
		t.Setenv("SUDO_UID", ids[0])
		t.Setenv("SUDO_GID", ids[1])
		assert.ErrorContains(t, Do(func() error { return nil }), "cannot tell who called sudo", ids)
		assert.Error(t, ForgetEnvironment(), ids)
		assert.False(t, Is(Root) || Is(1), ids)
	}
	for _, root := range []string{"", "0"} {
		t.Setenv("SUDO_UID", root)
		assert.True(t, Is(Root))
		assert.False(t, Is(1))
	}
}

func TestAnAccountNeedNotBeInThePasswordFile(t *testing.T) {
	before := getentPath
	t.Cleanup(func() {
		getentPath = before
		accounts.Clear()
	})
	getentPath = filepath.Join(t.TempDir(), "getent")
	root, err := Lookup("root")
	require.NoError(t, err, "without getent")
	assert.Equal(t, Root, root.UID)

	require.NoError(t, os.WriteFile(getentPath, []byte(`#!/bin/sh
case "$1 $3" in
"passwd far" | "passwd 3000000000") echo far:*:3000000000:70::/net/far:/bin/sh ;;
"initgroups far") echo "far      71 72" ;;
*) exit 2 ;;
esac`), 0o700))
	for _, key := range []string{"far", "3000000000"} {
		found, err := Lookup(key)
		require.NoError(t, err)
		assert.Equal(t, "/net/far", found.Home)
		assert.Equal(t, []uint32{70, 71, 72}, found.Groups())
	}
}
