package taskfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

func TestOnlyRootsOwnFileMayGrantPrivileges(t *testing.T) {
	if os.Getuid() != 0 {
		rttest.Need(t, "root", unix.EPERM)
	}
	t.Setenv("SUDO_UID", "")
	home, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	path := filepath.Join(home, "set.yaml")
	check := func(keys string, owner int, mode os.FileMode) error {
		require.NoError(t, os.WriteFile(path, []byte("tasks:\n- {name: a, wcet: 1, period: 4, command: [./a]"+keys+"}\n"), 0o600))
		require.NoError(t, os.Chown(path, owner, 0))
		require.NoError(t, os.Chmod(path, mode))
		file, err := Read(path, 0)
		require.NoError(t, err)
		return file.CheckTrust()
	}
	require.NoError(t, check("", 1234, 0o666))
	for _, keys := range []string{", user: root", ", capabilities: [net_raw]"} {
		require.ErrorContains(t, check(keys, 1234, 0o644), `set.yaml, line 2: task "a" has a user or capabilities`)
		require.ErrorIs(t, check(keys, 1234, 0o444), planner.ErrInvalid)
		require.ErrorContains(t, check(keys, 0, 0o664), "mode 0664")
		require.ErrorContains(t, check(keys, 0, 0o646), "mode 0646")
		require.NoError(t, check(keys, 0, 0o644))
	}

	link := filepath.Join(t.TempDir(), "link.yaml")
	require.NoError(t, os.Symlink(path, link))
	file, err := Read(link, 0)
	require.NoError(t, err)
	require.NoError(t, file.CheckTrust())
	require.Equal(t, home, file.Tasks[0].Work.(workloads.Program).Dir, "the link's folder chose the command")
}

func TestUnderSudoTheCallerCannotChooseWhatAPrivilegedTaskRuns(t *testing.T) {
	if os.Getuid() != 0 {
		rttest.Need(t, "root", unix.EPERM)
	}
	const invoker, service = 4321, 5432
	base := t.TempDir()
	for name, made := range map[string]struct {
		owner int
		mode  os.FileMode
	}{"roots": {0, 0o755}, "theirs": {invoker, 0o755}, "services": {service, 0o755}, "open": {0, 0o775}, "shared": {0, 0o777 | os.ModeSticky}} {
		dir := filepath.Join(base, name)
		require.NoError(t, os.MkdirAll(dir+"/inner", 0o755))
		require.NoError(t, os.WriteFile(dir+"/a", nil, 0o755))
		require.NoError(t, os.Symlink(dir+"/a", filepath.Join(base, "to-"+name)))
		require.NoError(t, os.Chown(dir, made.owner, 0))
		require.NoError(t, os.Chmod(dir, made.mode))
	}
	require.NoError(t, os.Symlink("loop", base+"/loop"))
	t.Setenv("SUDO_UID", "4321")
	t.Setenv("SUDO_GID", "4321")
	adopted := File{Tasks: []fnedf.Task{{Work: workloads.Program{PID: 1}}}, Lines: []int{1}}
	require.NoError(t, adopted.CheckTrust(), "it has no folder to check")
	for _, test := range []struct{ dir, command, user, want string }{
		{"roots", "./a", "root", ""},
		{"roots", "sh", "root", ""},
		{"roots", "../to-roots", "root", ""},
		{"shared/inner", "sh", "root", ""},
		{"services", "./a", "5432", ""},
		{"services", "./a", "root", "services belongs to user 5432"},
		{"theirs", "sh", "root", "theirs belongs to user 4321"},
		{"theirs", "./a", "4321", "theirs belongs to user 4321"},
		{"theirs/inner", "sh", "root", "theirs belongs to user 4321"},
		{"roots", base + "/to-theirs", "root", "theirs belongs to user 4321"},
		{"roots", "../open/a", "root", "others can write"},
		{"roots", "../shared/a", "root", "others can write"},
		{"shared", "sh", "root", "others can write"},
		{"roots", "../loop", "root", "too many levels"},
	} {
		program := workloads.Program{Dir: filepath.Join(base, test.dir), Command: []string{test.command}, User: test.user}
		err := (&File{Dir: "/", Tasks: []fnedf.Task{{Work: program}}, Lines: []int{1}}).CheckTrust()
		if test.want == "" {
			require.NoError(t, err, test)
		} else {
			require.ErrorContains(t, err, test.want, test)
		}
	}
}
