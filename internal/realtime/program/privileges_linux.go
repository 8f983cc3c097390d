package program

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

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
	var account *user.User
	if invoker := os.Getenv("SUDO_UID"); work.User != "" {
		account, err = findUser(work.User, work.User)
	} else if root && invoker != "" && invoker != "0" {
		account, err = findUser(invoker, os.Getenv("SUDO_GID"))
		if err == nil {
			account.Gid = os.Getenv("SUDO_GID")
		}
	}
	if err != nil || account == nil {
		return keep, err
	}
	if err := become(command, account); err != nil {
		return 0, fmt.Errorf("run as user %s: %w", account.Uid, err)
	}
	if account.Uid != "0" {
		keep |= 1<<unix.CAP_SETUID | 1<<unix.CAP_SETGID // exec clears them
	} else {
		command.SysProcAttr.Credential = nil // for root it would not
	}
	return keep, nil
}

// findUser takes a name or a number. A number that the password file does not
// list gets the given group.
func findUser(name, group string) (*user.User, error) {
	if _, err := strconv.ParseUint(name, 10, 32); err != nil {
		account, err := user.Lookup(name)
		if err != nil {
			return nil, fmt.Errorf("there is no user %q: give the name or the number of one", name)
		}
		return account, nil
	}
	if account, err := user.LookupId(name); err == nil {
		return account, nil
	}
	return &user.User{Uid: name, Gid: group}, nil
}

func become(command *exec.Cmd, account *user.User) error {
	ids := []string{account.Uid, account.Gid}
	if account.Username != "" {
		command.Env = append(command.Env, "HOME="+account.HomeDir, "USER="+account.Username, "LOGNAME="+account.Username)
		groups, _ := account.GroupIds() // without them it has only its own
		ids = append(ids, groups...)
	}
	numbers := make([]uint32, len(ids))
	for i, id := range ids {
		number, err := strconv.ParseUint(id, 10, 32)
		if err != nil || number == 1<<32-1 { // to the kernel, the last means no change
			return fmt.Errorf("%q is no valid id", id)
		}
		numbers[i] = uint32(number)
	}
	account.Uid = strconv.FormatUint(uint64(numbers[0]), 10)
	command.SysProcAttr.Credential = &syscall.Credential{Uid: numbers[0], Gid: numbers[1], Groups: numbers[2:]}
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
