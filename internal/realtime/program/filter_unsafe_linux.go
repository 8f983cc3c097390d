package program

import (
	"runtime"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// abi has the numbers of sched_setaffinity, and then of the calls that set a policy.
type abi struct {
	arch  uint32
	calls [4]uint32
}

// abis returns this machine's own, and that of its 32-bit programs.
func abis() []abi {
	own := [4]uint32{unix.SYS_SCHED_SETAFFINITY, unix.SYS_SCHED_SETSCHEDULER, unix.SYS_SCHED_SETPARAM, unix.SYS_SCHED_SETATTR}
	return map[string][]abi{
		"amd64":   {{unix.AUDIT_ARCH_X86_64, own}, {unix.AUDIT_ARCH_I386, [4]uint32{241, 156, 154, 351}}},
		"arm64":   {{unix.AUDIT_ARCH_AARCH64, own}, {unix.AUDIT_ARCH_ARM, [4]uint32{241, 156, 154, 380}}},
		"arm":     {{unix.AUDIT_ARCH_ARM, own}},
		"riscv64": {{unix.AUDIT_ARCH_RISCV64, own}},
	}[runtime.GOARCH]
}

// filter gives those calls the action, and allows all others.
func filter(action uint32) (code []unix.SockFilter) {
	const (
		load, jump, finish = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K
		numberAt, archAt   = 0, 4
	)
	for _, abi := range abis() {
		count := uint8(len(abi.calls))
		code = append(code, unix.SockFilter{Code: load, K: archAt}, unix.SockFilter{Code: jump, K: abi.arch, Jf: count + 3}, unix.SockFilter{Code: load, K: numberAt})
		for i, call := range abi.calls {
			code = append(code, unix.SockFilter{Code: jump, K: call, Jt: count - uint8(i)})
		}
		code = append(code, unix.SockFilter{Code: finish, K: unix.SECCOMP_RET_ALLOW}, unix.SockFilter{Code: finish, K: action})
	}
	return append(code, unix.SockFilter{Code: finish, K: unix.SECCOMP_RET_ALLOW})
}

// filterCalls makes the calls that would fight the dispatcher succeed without
// effect, for the calling thread and all that it starts. It returns a descriptor
// on which they wait for their answer. It returns -1 if the kernel answers by
// itself, as it must under a container's own listener, or if it has no seccomp.
func filterCalls() (listener int) {
	install := func(action uint32, flags uintptr) (int, unix.Errno) {
		code := filter(action)
		program := unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}
		// Without this flag, older kernels slow down every process that has a filter.
		flags |= unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW
		result, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
		return int(result), errno
	}
	if listener, errno := install(unix.SECCOMP_RET_USER_NOTIF, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER); errno == 0 {
		return listener
	}
	_, _ = install(unix.SECCOMP_RET_ERRNO, 0) // else the calls take effect, and the report notes misplaced pieces
	return -1
}

// answerCall tells one waiting call that it has succeeded.
func (l *life) answerCall() {
	var call struct { // a struct seccomp_notif
		id           uint64
		_, _         uint32
		number, arch uint32
		_            [7]uint64
	}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(l.listener), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&call))); errno != 0 {
		return // the caller is gone, or will ask again
	}
	answer := [3]uint64{call.id} // a struct seccomp_notif_resp
	_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(l.listener), unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer)))
	if slices.ContainsFunc(abis(), func(a abi) bool { return a.arch == call.arch && a.calls[0] == call.number }) {
		l.setAffinity = true
	} else {
		l.setPolicy = true
	}
}

func (l *life) closeListener() {
	if l.listener >= 0 {
		// A process that is being forked elsewhere may keep it open a moment longer.
		_ = unix.EpollCtl(l.events, unix.EPOLL_CTL_DEL, l.listener, nil)
		_ = unix.Close(l.listener) // nothing was written
		l.listener = -1
	}
}
