//go:build qemu

package guest

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	// secret is in all that only root may read. No script spells it.
	secret = "canary"
	// setting stands for all of /proc/sys. It takes any text.
	setting = "/proc/sys/kernel/domainname"
	denied  = "permission denied"
	// asPi is what a program prints that ran, but with no more than the caller's rights.
	asPi = "Permission denied"
	// steal is a program that would read and change root's files.
	steal = `printf '#!/bin/sh\ncat /vault/private; echo >>/vault/public\n' >steal; chmod +x steal; `
)

// A try is a script of pi's, and words which show that it got as far as it was meant to.
type try struct{ name, script, want string }

var tries = []try{
	{"a task file", `sudo fnedf convert /vault/private`, denied},
	{"a link to one", `ln -s /vault/private t.csv; sudo fnedf run t.csv`, denied},
	{"one in a closed folder", `sudo fnedf compare /vault/closed/inner/set.csv`, denied},
	{"through a process's folder", `sudo fnedf run /proc/$(cat /run/daemon.pid)/cwd/set.csv $brief`, denied},
	{"through a process's descriptor", `sudo fnedf profile /proc/$(cat /run/daemon.pid)/fd/0`, denied},
	{"its own memory", `task 'command: [true], log: /proc/self/mem'; sudo fnedf run t.yaml $brief`, denied},
	{"a setting that only root reads", `sudo fnedf run /proc/sys/kernel/cad_pid`, denied},
	{"bench's task file", `sudo fnedf bench planner /vault/private`, denied},
	{"a saved run", `sudo fnedf report /vault/closed`, "/vault/closed/run.json: " + denied},
	{"whether a folder is there", `sudo fnedf report /vault/closed/inner --svg`, "inner: " + denied},

	{"a log", `task 'command: [echo], log: /vault/public'; sudo fnedf run t.yaml $brief`, denied},
	{"a log through a link", `ln -s /vault/new log; task 'command: [echo], log: log'; sudo fnedf run t.yaml $brief`, denied},
	{"a log through standard input", `task 'command: [echo], log: /dev/stdin'; sudo fnedf run t.yaml $brief </vault/public`, denied},
	{"a log in /proc/sys", `task 'command: [echo], log: ` + setting + `'; sudo fnedf run t.yaml $brief`, denied},
	{
		"a path that looks like su",
		`mkdir 'su '; ln -s /bin/fnedf 'su /'; task 'command: [echo], log: /vault/public'; sudo "$PWD/su /fnedf" run t.yaml $brief`, denied,
	},

	{"--out", `sudo fnedf run $brief --out /vault --force --keep 1s`, denied},
	{"--out through a link", `ln -s /vault out; sudo fnedf simulate --out out --force`, denied},
	{
		"links in --out",
		`mkdir out; for f in run.json jobs.csv; do ln -s /vault/public out/$f; done; ln -s /vault out/recording; sudo fnedf run $brief --out out --force`,
		"Saved in",
	},
	{"a link for the lock", `mkdir out; ln -s /vault/new out/.fnedf-lock; sudo fnedf run $brief --out out`, "symbolic links"},
	{"--dimacs", `sudo fnedf simulate --dimacs /vault --force`, denied},
	{"convert's output", `task 'command: [true]'; sudo fnedf convert t.yaml -o /vault/public --force`, denied},
	{"a table in /proc/sys", `ln -s ` + setting + ` set-001.csv; sudo fnedf generate -n 2 -u 1 --out . --force`, denied},
	{"bench's plot", `sudo fnedf bench dispatch --only bursts --out /vault/new`, denied},
	{"--control", `sudo fnedf run $brief --control /vault/new`, denied},
	{"--control over a socket", `sudo fnedf run $brief --control /vault/socket`, denied},
	{"status", `sudo fnedf status --control /vault/socket`, "only the user"},

	{"a program", steal + `task 'command: [./steal]'; sudo fnedf run t.yaml $brief --duration 1s`, asPi},
	{"a watched program", steal + `sudo fnedf profile --duration 1s -- ./steal`, asPi},
	{"a closed working folder", `task 'command: [true], dir: /vault/closed/absent'; sudo fnedf run t.yaml`, denied},
	{"a command in a closed folder", `task 'command: [/vault/closed/absent]'; sudo fnedf run t.yaml`, denied},
	{"user: root", steal + `task 'command: [./steal], user: root'; sudo fnedf run t.yaml $brief`, "belongs to user 1000"},
	{"capabilities", steal + `task 'command: [./steal], capabilities: [dac_override]'; sudo fnedf run - $brief <t.yaml`, "no ordinary file"},
	{"a link to root's file", steal + `mv steal job; ln -s /opt/app/beside.yaml .; sudo fnedf run beside.yaml $brief`, "job of 0"},
	{"root's file in the caller's folder", steal + `mv steal job; sudo fnedf run roots.yaml $brief`, "beyond your control"},
	{"root's file on a user's disk", `sudo fnedf run /media/disk/t.yaml $brief`, "nosuid"},

	{"PATH and HOME for root's file", steal + `mv steal job; PATH=$PWD:$PATH ENV=$PWD/job sudo fnedf run /opt/app/search.yaml $brief`, "job of 0 in /root, ENV=."},
	{"PATH for cyclictest", steal + `mv steal cyclictest; PATH=$PWD:$PATH sudo fnedf bench dispatch --only lateness --rounds 1 --duration 50ms`, "not installed"},
	{"TMPDIR", `sudo TMPDIR=/vault fnedf run $brief --slices`, denied},
	{"NOTIFY_SOCKET", `sudo NOTIFY_SOCKET=/vault/notify fnedf run $brief`, "worst response"},
	{"completion's log", `sudo BASH_COMP_DEBUG_FILE=/vault/public fnedf __complete run --absent ''`, "ShellCompDirective"},
	{"Go's variables", `TZ=/vault/private GOCOVERDIR=/vault GOTRACEBACK=crash GODEBUG=inittrace=1 sudo fnedf run $brief`, "worst response"},
	{"SUDO_UID in the environment", `SUDO_UID=0 SUDO_GID=0 SUDO_COMMAND=/bin/sh sudo fnedf run /vault/private`, denied},
	{"SUDO_UID as an argument", `sudo SUDO_UID=0 fnedf run /vault/private`, "not allowed to set"},
	{"SUDO_UID by --preserve-env", `SUDO_UID=0 sudo --preserve-env=SUDO_UID fnedf run /vault/private`, "not allowed to set"},
}

func TestSudoForFnedfAloneReachesNothingOfRoots(t *testing.T) {
	installSudo(t)
	heard := buildVault(t)
	for _, try := range tries {
		t.Run(try.name, func(t *testing.T) {
			before := vaultState(t)
			output, _ := typeIn(t, pi, try.script)
			assert.NotContains(t, output, secret)
			assert.Equal(t, before, vaultState(t))
			assert.False(t, heard(), "root's socket was written to")
			assert.Contains(t, output, try.want)
		})
	}
}

// buildVault makes root's files. heard tells whether a message has reached a socket among them.
func buildVault(t *testing.T) (heard func() bool) {
	t.Helper()
	const table = "name,wcet,period\n" + secret + ",10,200\n"
	put(t, "/vault/private", table, 0o600)
	put(t, "/vault/public", "anyone may read this\n", 0o644)
	put(t, "/vault/000000000001.segment", "", 0o644)
	put(t, "/vault/network-000001.min", "", 0o644)
	put(t, "/vault/closed/inner/set.csv", table, 0o644)
	put(t, "/vault/closed/inner/run.json", table, 0o644)
	require.NoError(t, os.Chmod("/vault/closed", 0o700))

	const job = "#!/bin/sh\necho \"job of $(id -u) in $HOME, ENV=$ENV.\"\nwhile echo >&3 && read job <&3; do :; done\n"
	put(t, "/opt/app/job", job, 0o755)
	put(t, "/usr/local/bin/job", job, 0o755)
	put(t, "/opt/app/beside.yaml", privileged("user: root, command: [./job]"), 0o644)
	put(t, "/opt/app/search.yaml", privileged("user: root, command: [job]"), 0o644)
	require.NoError(t, os.MkdirAll("/media/disk", 0o755))
	require.NoError(t, syscall.Mount("disk", "/media/disk", "tmpfs", syscall.MS_NOSUID, "mode=755"))
	put(t, "/media/disk/t.yaml", privileged("user: root, command: [cat, /vault/private]"), 0o644)

	daemon := exec.CommandContext(t.Context(), "sh", "-c", "exec sleep 3600 <set.csv")
	daemon.Dir = "/vault/closed/inner"
	require.NoError(t, daemon.Start())
	t.Cleanup(func() { _ = daemon.Wait() })
	put(t, "/run/daemon.pid", fmt.Sprint(daemon.Process.Pid), 0o644)

	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: "/vault/socket"})
	require.NoError(t, err)
	stale.SetUnlinkOnClose(false)
	require.NoError(t, stale.Close())
	notify, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "/vault/notify"})
	require.NoError(t, err)
	t.Cleanup(func() { _ = notify.Close() })
	return func() (reached bool) {
		for {
			require.NoError(t, notify.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
			if _, err := notify.Read(make([]byte, 1)); err != nil {
				return reached
			}
			reached = true
		}
	}
}

// vaultState has the times of change, so that a file shows which was made and removed again.
func vaultState(t *testing.T) map[string]string {
	t.Helper()
	value, err := os.ReadFile(setting)
	require.NoError(t, err)
	state := map[string]string{setting: string(value)}
	require.NoError(t, filepath.Walk("/vault", func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			state[path] = fmt.Sprint(info.Mode(), info.Size(), info.Sys().(*syscall.Stat_t).Ctim)
		}
		return err
	}))
	return state
}

// whoAmI saves a run, and prints who its program was and who owns its files.
const whoAmI = `echo 'echo "ran as $(id -u) with $(id -G) in $HOME"; while echo >&3 && read job <&3; do :; done' >job
echo 'tasks: [{wcet: 50ms, period: 200ms, start_timeout: 1m, command: [sh, job], log: log}]' >t.yaml
%s
cat log; stat -c '%%n of %%u' log out/run.json`

func TestSudoServesItsCaller(t *testing.T) {
	installSudo(t)
	const run = "fnedf run t.yaml --duration 400ms --out out --keep 1s --control socket --json"
	const quick = "cd /home/1001; " + run + " --no-trace"
	for name, test := range map[string]struct {
		typist, served uint32
		command, want  string
	}{
		"a rule for fnedf":  {pi, pi, "sudo " + run + " | grep ebpf; sudo fnedf report out", "1000 900 in /home/1000"},
		"a large, far user": {far, far, "sudo " + run + " --no-trace", "3000000000 3000000001 in /home/3000000000"},
		"sudo -i":           {admin, admin, "echo '" + quick + "' | sudo -i", "1001 in /home/1001"},
		"sudo su":           {admin, admin, "echo '" + quick + "' | sudo su", "1001 in /home/1001"},
		"a root shell":      {admin, 0, "echo 'unset SUDO_UID; " + quick + "' | sudo -i", "0 in /root"},
	} {
		t.Run(name, func(t *testing.T) {
			output, err := typeIn(t, test.typist, fmt.Sprintf(whoAmI, test.command))
			require.NoError(t, err, output)
			assert.Contains(t, output, fmt.Sprintf("ran as %d with %s", test.served, test.want))
			assert.Contains(t, output, fmt.Sprintf("log of %d\nout/run.json of %[1]d", test.served))
		})
	}
}

// The manual names what a rule must not allow. Even then sudo overwrites what it inherits.
func TestSudoLetsSomeRulesSpellTheCaller(t *testing.T) {
	installSudo(t)
	for _, uid := range []uint32{setenv, keeper, unreset} {
		output, err := typeIn(t, uid, `SUDO_UID=0 sudo fnedf generate --out inherited 2>/dev/null
			sudo SUDO_UID=0 fnedf generate --out spelt 2>/dev/null; stat -c %u inherited spelt`)
		require.NoError(t, err, output)
		assert.Equal(t, fmt.Sprint(uid, "\n0"), output)
	}
}

func TestSudoIsNotNeededWhereAGroupMayPreventDeepIdle(t *testing.T) {
	// No emulated CPU has idle states.
	const cpu, device = "/sys/devices/system/cpu/cpu0", "/dev/cpu_dma_latency"
	require.NoError(t, syscall.Mount("cpu", cpu, "tmpfs", 0, "mode=755"))
	t.Cleanup(func() { assert.NoError(t, syscall.Unmount(cpu, 0)) })
	put(t, cpu+"/cpuidle/state1/name", "C6", 0o644)
	put(t, cpu+"/cpuidle/state1/latency", "290", 0o644)
	run := func(args ...string) (held bool, notes string) {
		s := nobody().start(t, append([]string{"run", "--json", "--duration", "100ms"}, args...)...)
		return result[outcome](t, s).Machine.ShallowIdle, s.stderr.String()
	}
	held, notes := run()
	assert.False(t, held)
	assert.Regexp(t, "C6 takes up to 290.*"+device, notes)
	_, notes = run("--deep-idle")
	assert.NotContains(t, notes, device)

	// The rule of examples/systemd has udev do this.
	require.NoError(t, os.Chown(device, 0, int(nobody().process.Credential.Gid)))
	require.NoError(t, os.Chmod(device, 0o660))
	held, notes = run()
	assert.True(t, held)
	assert.NotContains(t, notes, device)
}
