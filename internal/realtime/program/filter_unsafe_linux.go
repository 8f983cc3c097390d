package program

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// abi has the numbers of the calls that set an affinity or a policy.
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

// filter makes those calls return 0, and allows all others.
func filter() (code []unix.SockFilter) {
	const (
		load, jump, finish = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K
		and                = unix.BPF_ALU | unix.BPF_AND | unix.BPF_K
		numberAt, archAt   = 0, 4
		x32                = 1 << 30 // that ABI has amd64's arch and numbers, but for this bit
	)
	for _, abi := range abis() {
		count := uint8(len(abi.calls))
		code = append(code, unix.SockFilter{Code: load, K: archAt}, unix.SockFilter{Code: jump, K: abi.arch, Jf: count + 4})
		code = append(code, unix.SockFilter{Code: load, K: numberAt}, unix.SockFilter{Code: and, K: ^uint32(x32)})
		for i, call := range abi.calls {
			code = append(code, unix.SockFilter{Code: jump, K: call, Jt: count - uint8(i)})
		}
		code = append(code, unix.SockFilter{Code: finish, K: unix.SECCOMP_RET_ALLOW}, unix.SockFilter{Code: finish, K: unix.SECCOMP_RET_ERRNO})
	}
	return append(code, unix.SockFilter{Code: finish, K: unix.SECCOMP_RET_ALLOW})
}

// filterCalls makes the calls that would fight the dispatcher succeed without effect, for the
// calling thread and all that it starts. The kernel answers them itself: a call that waited
// for our answer could be interrupted by a signal. On a kernel without seccomp they take
// effect, and the report notes misplaced pieces.
func filterCalls() {
	code := filter()
	program := unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}
	// Without this flag, older kernels slow down every process that has a filter.
	_, _, _ = unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW, uintptr(unsafe.Pointer(&program)))
}
