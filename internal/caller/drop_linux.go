package caller

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// Become makes the whole process the user's, for good.
func (u *User) Become() error {
	if err := cmp.Or(syscall.Setgroups(u.groupNumbers()), syscall.Setgid(int(u.GID)), syscall.Setuid(int(u.UID))); err != nil {
		return fmt.Errorf("cannot become %s, who called sudo: %w", u, err)
	}
	return nil
}

// DropPrivileges gives up, for good, what sudo and capabilities have granted to
// the process. Call it early: it may have to start the command again.
func DropPrivileges() error {
	user, err := Find()
	if user != nil {
		err = user.Become()
	}
	if err != nil {
		return err
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var held [2]unix.CapUserData
	err = unix.Capget(&header, &held[0])
	if err == nil && held[0].Permitted|held[1].Permitted == 0 {
		return nil
	}
	// Capabilities belong to threads, and only exec is sure to end all the others.
	// With no_new_privs it gives none back, not to root nor for the file's.
	err = cmp.Or(err, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), dropCapabilities())
	if err == nil {
		err = execSelf()
	}
	return fmt.Errorf("drop capabilities: %w", err)
}

// execSelf prefers the file's own name, which is the one that ps shows.
func execSelf() error {
	if path, err := os.Executable(); err == nil {
		_ = syscall.Exec(path, os.Args, os.Environ()) // it may be out of reach by now
	}
	return syscall.Exec("/proc/self/exe", os.Args, os.Environ())
}
