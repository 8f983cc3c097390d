//go:build qemu

package guest

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The users of the tests under sudo. Only a source beside /etc/passwd lists far, as LDAP would.
const (
	pi, far, admin          = 1000, 3_000_000_000, 1001
	setenv, keeper, unreset = 1002, 1003, 1004 // their rules allow too much
	gpio, plant             = 900, 3_000_000_001
)

// There is no secure_path, and pi may hand over every variable that fnedf or its
// libraries obey. That is more than a default sudoers allows.
const sudoers = `Defaults env_reset, !syslog, !pam_session, !pam_setcred, !pam_acct_mgmt, !fqdn
Defaults env_keep += "HOME ENV TMPDIR NOTIFY_SOCKET BASH_COMP_DEBUG_FILE GODEBUG GOTRACEBACK GOCOVERDIR"
Defaults:keeper env_keep += SUDO_UID
Defaults:unreset !env_reset
pi, far, keeper, unreset ALL=(root) NOPASSWD: /bin/fnedf
setenv ALL=(root) NOPASSWD:SETENV: /bin/fnedf
admin ALL=(root) NOPASSWD: ALL
`

// installSudo sets up the users, and the sudo that scripts/qemu-test has brought.
func installSudo(t *testing.T) {
	t.Helper()
	passwd := "root:x:0:0::/root:/bin/sh\n"
	for name, id := range map[string]int{"pi": pi, "admin": admin, "setenv": setenv, "keeper": keeper, "unreset": unreset} {
		passwd += fmt.Sprintf("%s:x:%d:%d::%s:/bin/sh\n", name, id, id, home(uint32(id)))
	}
	for path, content := range map[string]string{
		"/etc/sudoers": sudoers, "/etc/pam.d/sudo": "", "/etc/pam.d/sudo-i": "", "/etc/pam.d/other": "",
		"/etc/hosts": "127.0.0.1 localhost (none)\n", "/etc/nsswitch.conf": "passwd: files extrausers\ngroup: files extrausers\nhosts: files\n",
		"/etc/passwd": passwd, "/etc/group": fmt.Sprintf("root:x:0:\ngpio:x:%d:pi\n", gpio),
		"/var/lib/extrausers/passwd": fmt.Sprintf("far:x:%d:%[1]d::%s:/bin/sh\n", uint32(far), home(far)),
		"/var/lib/extrausers/group":  fmt.Sprintf("plant:x:%d:far\n", uint32(plant)),
	} {
		put(t, path, content, 0o644)
	}
	require.NoError(t, os.MkdirAll("/root", 0o700))
}

func home(uid uint32) string { return fmt.Sprint("/home/", uid) }

// put writes a file of root's.
func put(t *testing.T, path, content string, mode fs.FileMode) {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, []byte(content), mode))
	require.NoError(t, os.Chmod(path, mode))
}

// shellWords are what the scripts have in common. "task KEYS" writes t.yaml.
const shellWords = `task() { echo "tasks: [{wcet: 50ms, period: 200ms, mode: reserve, $1}]" >t.yaml; }
brief='--duration 400ms --no-trace'
`

// typeIn gives a user a new home, runs a script there, and returns all that it printed.
func typeIn(t *testing.T, uid uint32, script string) (output string, err error) {
	t.Helper()
	require.NoError(t, os.RemoveAll(home(uid)))
	require.NoError(t, os.MkdirAll(home(uid), 0o755))
	require.NoError(t, os.Chown(home(uid), int(uid), int(uid)))
	// This is how root would hand a trusted file over, before it knew better.
	put(t, home(uid)+"/roots.yaml", privileged("user: root, command: [./job]"), 0o644)

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "/bin/sh", "-ec", shellWords+script)
	shell.Dir, shell.Env, shell.WaitDelay = home(uid), []string{"PATH=/bin:/usr/bin", "HOME=" + home(uid)}, time.Second
	shell.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid, Gid: uid}}
	printed, err := shell.CombinedOutput()
	return strings.TrimSpace(string(printed)), err
}

func privileged(keys string) string {
	return "tasks: [{wcet: 50ms, period: 200ms, start_timeout: 1m, " + keys + "}]\n"
}
