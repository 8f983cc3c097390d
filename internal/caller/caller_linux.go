package caller

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/thread"
)

func (u *User) do(body func() error) error {
	return thread.Try(func() error {
		if err := u.takeOverThread(); err != nil {
			return fmt.Errorf("cannot act as %s, who called sudo: %w", u, err)
		}
		return body()
	})
}

// takeOverThread changes the calling thread alone, and for good. File-system ids would
// not do: /proc/sys and a socket's peer go by the effective id, and CAP_SYS_PTRACE
// leads through /proc/PID/cwd into closed folders. The real id stays root's, so
// that the user can neither signal nor trace the thread.
func (u *User) takeOverThread() error {
	const unchanged = ^uintptr(0)
	// Unlike that of package syscall, this call changes one thread only.
	if err := unix.Setgroups(u.groupNumbers()); err != nil {
		return err
	}
	if _, _, errno := unix.RawSyscall(sysSetresgid, unchanged, uintptr(u.GID), unchanged); errno != 0 {
		return errno
	}
	if _, _, errno := unix.RawSyscall(sysSetresuid, unchanged, uintptr(u.UID), unchanged); errno != 0 {
		return errno
	}
	return dropCapabilities()
}

// groupNumbers may be negative where an int has 32 bits. The kernel gets the same bits.
func (u *User) groupNumbers() (numbers []int) {
	for _, id := range u.Groups() {
		numbers = append(numbers, int(id))
	}
	return numbers
}

// dropCapabilities drops those of the calling thread.
func dropCapabilities() error {
	var none [2]unix.CapUserData
	return unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
}
