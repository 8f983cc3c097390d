package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
)

// standIns take the place of the commands that would change the machine. CI installs the real package,
// and scripts/systemd-test tries the unit under systemd. Here systemctl starts the unit's own command.
const standIns = `
set -euo pipefail
trap 'jobs -p | xargs -r kill; wait' EXIT
mkdir -p /usr/local/bin /run/fnedf /var/lib/fnedf
sudo() { [[ $1 != -u ]] || shift 2; "$@"; }
apt() { :; }
dpkg() { :; }
useradd() { :; }
systemctl() {
	(cd /var/lib/fnedf && exec UNIT >journal 2>&1) &
	until [[ -S /run/fnedf/control && -e /var/lib/fnedf/latest/run.json ]]; do
		kill -0 $! || { cat /var/lib/fnedf/journal >&2; return 1; }
		sleep 0.05
	done
}
`

func TestTheGuide(t *testing.T) {
	_, err := exec.LookPath("cc")
	rttest.Need(t, "cc", err)
	project, err := filepath.Abs("../..")
	require.NoError(t, err)
	unit := regexp.MustCompile(`(?m)^ExecStart=\S+ (.*)`).FindStringSubmatch(readFile(t, project, "examples/systemd/fnedf.service"))
	script := strings.Replace(standIns, "UNIT", "fnedf "+unit[1], 1)
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(readFile(t, project, "docs/guide.md"), -1) {
		script += block[1]
	}
	root, tools, fnedf := t.TempDir(), t.TempDir(), command(t)
	script = regexp.MustCompile(`--duration \d+s`).ReplaceAllString(script, "--duration 500ms")
	script = regexp.MustCompile(`/(usr/local/bin|etc/fnedf|run/fnedf|var/lib/fnedf)`).ReplaceAllString(script, root+"/$1")
	script = strings.ReplaceAll(script, "/usr/share/doc/fnedf", project)
	require.NoError(t, os.Symlink(fnedf.Path, filepath.Join(tools, "fnedf")))

	rttest.Privileged(t, 1)
	shell := exec.CommandContext(t.Context(), "timeout", "2m", "bash", "-c", script)
	shell.Dir = root
	shell.Env = append(fnedf.Environ(), "PATH="+tools+":"+os.Getenv("PATH"), "SUDO_UID=")
	got := finish(t, shell)
	require.Zero(t, got.status, got.stderr)
	assert.Regexp(t, `(?s)policy: auto.*thread: servo.*\nas-is .*servo: \d+ cycles.*servo +running`, got.stdout)
	assert.Contains(t, readFile(t, root, "etc/fnedf/tasks.yaml"), "dir: /\n")
	assert.FileExists(t, filepath.Join(root, "results/report.html"))
	assert.FileExists(t, filepath.Join(root, "so-far/report.html"))
}
