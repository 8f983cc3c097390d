package kin

import (
	"slices"
	"strconv"
	"syscall"
	"unsafe"
)

// Identity tells a thread from any that has its id later.
type Identity struct {
	ID   int64
	Born uint64 // in ticks since the boot
}

// Thread is what /proc says of a thread, or of a process.
type Thread struct {
	Identity
	Name   string
	Parent int  // its process's
	Ended  bool // it is a zombie
	Kernel bool
}

// Describe reports false if the thread is gone.
func Describe(id int) (t Thread, found bool) {
	stat := []byte(read(folderOf(id) + "/task/" + strconv.Itoa(id) + "/stat"))
	// The name is in brackets, and may hold any character.
	from, to := slices.Index(stat, '('), len(stat)-1
	for to > from && stat[to] != ')' {
		to--
	}
	const state, parent, flags, born, kernelFlag = 0, 1, 6, 19, 0x200000
	fields := words(string(stat[to+1:]))
	if len(fields) <= born {
		return Thread{}, false
	}
	number := func(field int) uint64 {
		value, _ := strconv.ParseUint(fields[field], 10, 64) // the kernel wrote it
		return value
	}
	return Thread{
		Identity: Identity{ID: int64(id), Born: number(born)}, Name: string(stat[from+1 : to]), Parent: int(number(parent)),
		Ended: fields[state] == "Z" || fields[state] == "X", Kernel: number(flags)&kernelFlag != 0,
	}, true
}

// Lives reports whether the thread is still there, and no zombie.
func (i Identity) Lives() bool {
	now, found := Describe(int(i.ID))
	return found && now.Identity == i && !now.Ended
}

// Descendants returns those of the processes that are left, and all that descend from them.
func Descendants(known []Identity) (family []Identity) {
	children := map[int][]Identity{}
	for _, pid := range numbersIn("/proc") {
		process, found := Describe(pid)
		if found && slices.Contains(known, process.Identity) {
			family = append(family, process.Identity)
		} else if found && pid != syscall.Getpid() { // the caller may have been started from one of them
			children[process.Parent] = append(children[process.Parent], process.Identity)
		}
	}
	for i := 0; i < len(family); i++ {
		family = append(family, children[int(family[i].ID)]...)
	}
	return family
}

// Settings are how a thread is scheduled. Its niceness outlasts any change to these.
type Settings struct {
	Policy, Priority int32 // as sched_setscheduler takes them
	CPUs             [16]uint64
}

// SettingsOf reports false if the thread is gone.
func SettingsOf(id int) (s Settings, found bool) {
	policy, _, _ := syscall.RawSyscall(syscall.SYS_SCHED_GETSCHEDULER, uintptr(id), 0, 0)
	s.Policy = int32(policy)
	_, _, _ = syscall.RawSyscall(syscall.SYS_SCHED_GETPARAM, uintptr(id), uintptr(unsafe.Pointer(&s.Priority)), 0)
	_, _, errno := syscall.RawSyscall(syscall.SYS_SCHED_GETAFFINITY, uintptr(id), unsafe.Sizeof(s.CPUs), uintptr(unsafe.Pointer(&s.CPUs)))
	return s, errno == 0
}

// Deadline reports whether the policy is SCHED_DEADLINE.
func (s Settings) Deadline() bool { return s.Policy&^resetOnFork == deadline }

// Inherited returns the settings that a thread with these gives to one that it starts.
func (s Settings) Inherited() Settings {
	if s.Policy&resetOnFork != 0 {
		s.Policy, s.Priority = ordinary, 0
	}
	return s
}

// Apply gives a thread the settings. It fails only if the thread, or all of those CPUs, are gone.
func (s Settings) Apply(id int) {
	if now, _ := SettingsOf(id); now.Deadline() {
		Lower(id) // that policy allows no other mask
	}
	_, _, _ = syscall.RawSyscall(syscall.SYS_SCHED_SETAFFINITY, uintptr(id), unsafe.Sizeof(s.CPUs), uintptr(unsafe.Pointer(&s.CPUs)))
	_, _, _ = syscall.RawSyscall(syscall.SYS_SCHED_SETSCHEDULER, uintptr(id), uintptr(s.Policy), uintptr(unsafe.Pointer(&s.Priority)))
}

// Loan is an adopted thread, and the settings that it is to get back.
type Loan struct {
	Identity
	Settings
}

// Return gives the thread its settings back, and reports whether it had others.
func (l Loan) Return() bool {
	now, _ := SettingsOf(int(l.ID))
	changed := now != l.Settings && l.Lives()
	if changed {
		l.Apply(int(l.ID))
	}
	return changed
}

// Taken reports whether the thread has one of fnedf's policies, all of which keep children from inheriting them.
func Taken(id int) bool {
	now, found := SettingsOf(id)
	return found && now.Policy&resetOnFork != 0
}
