package program

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/workloads"
)

// capabilityNames are in the order of the kernel's numbers.
var capabilityNames = strings.Fields(`chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap linux_immutable
	net_bind_service net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin
	sys_boot sys_nice sys_resource sys_time sys_tty_config mknod lease audit_write audit_control setfcap mac_override mac_admin syslog
	wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore`)

// capabilitySet has a bit for each capability's number.
type capabilitySet uint64

// setCredentials says who the command runs as: the named user, or under sudo the
// invoking one. It returns what the forking thread needs for that.
func setCredentials(command *exec.Cmd, work workloads.Program) (keep capabilitySet, err error) {
	// The real id, so that neither file capabilities nor a set-user-id bit will do.
	root := os.Getuid() == 0 && os.Geteuid() == 0
	if !root && (work.User != "" || len(work.Capabilities) > 0) {
		return 0, errors.New("only root may give a program a user or capabilities: run as root, or leave them out")
	}
	held, err := heldCapabilities()
	if err != nil {
		return 0, err
	}
	for _, name := range work.Capabilities {
		number := slices.Index(capabilityNames, strings.TrimPrefix(strings.ToLower(name), "cap_"))
		if number < 0 {
			return 0, fmt.Errorf("unknown capability %q: use names such as net_raw and ipc_lock, from man 7 capabilities", name)
		} else if held&(1<<number) == 0 {
			return 0, fmt.Errorf("fnedf cannot pass on capability %s, which it lacks itself: grant it to the container or the service", name)
		}
		keep |= 1 << number
		command.SysProcAttr.AmbientCaps = append(command.SysProcAttr.AmbientCaps, uintptr(number))
	}
	account, err := chooseUser(command, work)
	if err != nil || account == nil {
		return keep, err
	}
	if account.Name != "" {
		command.Env = append(command.Env, "HOME="+account.Home, "USER="+account.Name, "LOGNAME="+account.Name)
	}
	if account.UID != caller.Root {
		command.SysProcAttr.Credential = &syscall.Credential{Uid: uint32(account.UID), Gid: uint32(account.GID), Groups: account.Groups()}
		keep |= 1<<unix.CAP_SETUID | 1<<unix.CAP_SETGID // exec clears them, as for root it would not
	}
	return keep, nil
}

// chooseUser returns nil for fnedf's own user.
func chooseUser(command *exec.Cmd, work workloads.Program) (*caller.User, error) {
	invoker, err := caller.Find()
	switch {
	case err != nil:
		return nil, err
	case work.User != "":
		return caller.Lookup(work.User)
	case invoker == nil:
		return nil, nil
	case len(work.Command) == 0:
		return invoker, nil
	}
	return invoker, findAsCaller(command, work)
}

// findAsCaller looks the command up again. What root finds may be out of the caller's
// reach, and even an error would tell them what a closed folder holds.
func findAsCaller(command *exec.Cmd, work workloads.Program) error {
	name := work.Command[0]
	searched := !strings.Contains(name, "/")
	if !searched && !filepath.IsAbs(name) {
		name = cmp.Or(work.Dir, ".") + "/" + name
	}
	found, err := caller.Get(func() (string, error) { return exec.LookPath(name) })
	if err != nil {
		return fmt.Errorf("%w: name an executable that you may run without sudo, and each argument as an item of its own", err)
	}
	if searched {
		command.Path, command.Err = found, nil
	}
	return nil
}

func heldCapabilities() (capabilitySet, error) {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return 0, fmt.Errorf("read the process's capabilities: %w", err)
	}
	return capabilitySet(sets[1].Permitted)<<32 | capabilitySet(sets[0].Permitted), nil
}

// dropPrivileges arranges that what the calling thread starts has no other
// capabilities, and can gain none.
func dropPrivileges(keep capabilitySet) error {
	// Without this, exec would give root all its capabilities back.
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("set no_new_privs: %w", err)
	}
	low, high := uint32(keep), uint32(keep>>32)
	sets := [2]unix.CapUserData{{Effective: low, Permitted: low}, {Effective: high, Permitted: high}}
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("drop capabilities: %w", err)
	}
	return nil
}
