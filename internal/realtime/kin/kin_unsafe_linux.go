// Package kin finds, lowers and ends a program's processes, wherever they have gone, and
// gives adopted threads their settings back.
// The guardian uses it too, and so it imports next to nothing: see package vigil.
package kin

import (
	"slices"
	"strconv"
	"syscall"
	"unsafe"
)

// BrandLimit is RLIMIT_LOCKS, which the kernel ignores, and passes on through fork, exec and setsid.
const BrandLimit = 10

// Mark tells a program's processes from others. They are in its session, or bear its brand.
type Mark struct {
	Brand   uint64 // a random value of BrandLimit
	Session int64  // its main process; 0 if there is none
}

// Has reports whether the thread or process bears one of the marks.
func Has(id int, marks ...Mark) bool {
	session, _, errno := syscall.RawSyscall(syscall.SYS_GETSID, uintptr(id), 0, 0)
	if errno != 0 {
		return false
	}
	inSession := func(m Mark) bool { return m.Session != 0 && m.Session == int64(session) }
	if slices.ContainsFunc(marks, inSession) {
		return true
	}
	brand := brandOf(id)
	return slices.ContainsFunc(marks, func(m Mark) bool { return m.Brand == brand })
}

func brandOf(id int) uint64 {
	var limit syscall.Rlimit
	_, _, errno := syscall.RawSyscall6(syscall.SYS_PRLIMIT64, uintptr(id), BrandLimit, 0, uintptr(unsafe.Pointer(&limit)), 0, 0)
	// Without CAP_SYS_RESOURCE only /proc shows another user's limits. Only root starts such programs.
	if errno == syscall.EPERM && syscall.Getuid() == 0 {
		limit.Max, _ = strconv.ParseUint(Field(read(folderOf(id)+"/limits"), "Max file locks"), 10, 64) // "unlimited" is no brand
	}
	return limit.Max
}

// Processes lists those that bear one of the marks. It walks /proc, which is too slow for a dispatcher.
func Processes(marks ...Mark) []int {
	var pids []int
	if len(marks) > 0 && OwnProc() {
		pids = numbersIn("/proc")
	}
	for _, mark := range marks {
		if main := int(mark.Session); main != 0 && !slices.Contains(pids, main) {
			pids = append(pids, main)
		}
	}
	return slices.DeleteFunc(pids, func(pid int) bool { return !Has(pid, marks...) })
}

// Threads lists those of the processes, with the id of each process whatever /proc says.
func Threads(pids []int) (ids []int) {
	for _, pid := range pids {
		ids = append(ids, pid)
		for _, id := range numbersIn(folderOf(pid) + "/task") {
			if id != pid && syscall.Tgkill(pid, id, 0) != syscall.ESRCH {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

// Lives reports whether a process is there, and more than a zombie.
func Lives(pid int) bool {
	status := read(folderOf(pid) + "/status")
	return status != "" && (Field(status, "State") != "Z" || Field(status, "Threads") != "1")
}

// Owners returns the real, effective and saved user of a thread, or nothing if it is gone.
func Owners(id int) (uids []uint32) {
	words := Fields(read(folderOf(id)+"/status"), "Uid")
	for _, word := range words[:min(3, len(words))] {
		uid, _ := strconv.ParseUint(word, 10, 32) // the kernel wrote it
		uids = append(uids, uint32(uid))
	}
	return uids
}

// Kill ends the processes that bear one of the marks. It looks again until it finds no new one.
func Kill(marks ...Mark) {
	for _, mark := range marks {
		if mark.Session > 1 {
			_ = syscall.Kill(-int(mark.Session), syscall.SIGKILL) // most are in this group, which no fork can outrun
		}
	}
	for killed, before := map[int]bool{}, -1; len(killed) > before; {
		before = len(killed)
		for _, pid := range Processes(marks...) {
			_ = syscall.Kill(pid, syscall.SIGKILL) // it may just have ended
			killed[pid] = true
		}
	}
}
