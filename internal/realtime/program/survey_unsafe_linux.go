package program

import (
	"errors"
	"maps"
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/realtime/thread"
)

const (
	surveyInterval = 100 * time.Millisecond
	// reapPatience is how long killed orphans may take to end. The next life reaps those that take longer.
	reapPatience = time.Second
)

func (p *Process) mark() kin.Mark { return kin.Mark{Brand: p.brand, Session: p.session.Load()} }

// marked is kin.Has for detached code. It cannot tell for another user's process, whose brand it may not read.
//
//go:nosplit
//go:norace
func (p *Process) marked(id int) (marked, known bool) {
	session := detached.Syscall(unix.SYS_GETSID, uintptr(id), 0, 0, 0, 0, 0)
	if session > 0 && int64(session) == p.session.Load() {
		return true, true
	}
	var limit unix.Rlimit
	known = detached.Syscall(unix.SYS_PRLIMIT64, uintptr(id), kin.BrandLimit, 0, uintptr(unsafe.Pointer(&limit)), 0, 0) != -int(unix.EPERM)
	return limit.Max == p.brand, known
}

// stamp brands the new process. Without CAP_SYS_RESOURCE, only a thread with a process's own real ids may.
func (l *life) stamp() {
	brand := func() error {
		return unix.Prlimit(l.pid, kin.BrandLimit, &unix.Rlimit{Cur: l.brand, Max: l.brand}, nil)
	}
	err := brand()
	if user := l.command.SysProcAttr.Credential; user != nil && errors.Is(err, unix.EPERM) {
		err = thread.Try(func() error {
			// Those of package unix would change every thread. If these fail, so does the brand.
			const same = ^uintptr(0)
			_, _, _ = unix.RawSyscall(unix.SYS_SETRESGID, uintptr(user.Gid), same, same)
			_, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, uintptr(user.Uid), same, same)
			return brand()
		})
	}
	l.unbranded.Store(err != nil && !errors.Is(err, unix.ESRCH))
}

// hasNews reports whether the tracer has seen a birth since the last survey.
func (l *life) hasNews() bool {
	if l.births == nil {
		return false
	}
	count, _ := l.births.Count()
	return count != l.surveyed
}

// survey finds the program's processes, threads and groups, and gives the tasks theirs.
func (l *life) survey() {
	blind, news := l.births == nil, l.hasNews()
	if !blind {
		l.surveyed, blind = l.births.Count()
	}
	if blind || news {
		l.list()
	}
	newGroup := l.adoption == nil && l.findGroups()
	gained := l.choose(detached.Now())
	l.publish(newGroup)
	if l.adoption != nil {
		l.adoption.forgetEnded(l.tasks)
	}
	meddled := l.adoption != nil && l.managed.Load() && !gained && l.findMeddlers()
	if l.readyAt != 0 && (gained || meddled) {
		l.restore()
	}
}

func (l *life) list() {
	var pids []int
	if l.adoption != nil {
		pids = l.adoption.processes()
	} else {
		pids = kin.Processes(l.mark())
	}
	clocks := map[int]time.Duration{}
	for _, pid := range pids {
		clocks[pid] = l.processes[pid]
	}
	l.processes = clocks
	threads := kin.Threads(pids)
	if !slices.Equal(threads, l.threads) {
		l.lastNews = detached.Now()
	}
	l.threads = threads
	maps.DeleteFunc(l.greeted, func(id int, _ kin.Settings) bool { return !kin.Lives(id) })
}

// findGroups reports whether the program has a new process group.
func (l *life) findGroups() (found bool) {
	for pid := range l.processes {
		if l.reap(pid) || !kin.Has(pid, l.mark()) {
			delete(l.processes, pid)
		} else if group, err := unix.Getpgid(pid); err == nil {
			found = l.groups.add(group) || found
		}
	}
	l.groups.prune()
	return found
}

// greet gives each thread that a task's thread has started the CPUs that it would have inherited without
// fnedf, and an adopted one the policy too. It would keep that thread's one CPU for good otherwise.
func (l *life) greet() {
	for id, parent := l.births.Next(); id != 0; id, parent = l.births.Next() {
		wanted, inherits := l.heritageOf(parent)
		now, lives := kin.SettingsOf(id)
		if !inherits || !lives || !l.mayGreet(id) {
			continue
		}
		if l.adoption != nil && l.config.Tracer.Pinned(id) { // other programs only think that they have
			wanted.CPUs = now.CPUs
		}
		if now.Policy != unix.SCHED_NORMAL {
			wanted.Policy, wanted.Priority = now.Policy, now.Priority
		}
		wanted.Apply(id)
		l.greeted[id] = wanted.Inherited() // it may have started threads itself by now
	}
}

// heritageOf returns what a thread would pass on without fnedf, if it passes on anything of fnedf's.
func (l *life) heritageOf(parent int) (heritage kin.Settings, inherits bool) {
	if heritage, greeted := l.greeted[parent]; greeted {
		return heritage, true
	}
	if l.adoption != nil {
		loan, borrowed := l.adoption.loans[int64(parent)]
		return loan.Inherited(), borrowed
	}
	for _, cpu := range l.config.CPUs.CPUs() {
		heritage.CPUs[cpu/64] |= 1 << (cpu % 64)
	}
	return heritage, slices.ContainsFunc(l.tasks, func(t *Threads) bool { return t.proposed[parent] })
}

// mayGreet reports whether a thread is the program's, and no task's.
func (l *life) mayGreet(id int) bool {
	chosen := slices.ContainsFunc(l.tasks, func(t *Threads) bool { return t.proposed[id] })
	if l.adoption != nil {
		return !chosen && l.adoption.owns(id)
	}
	return !chosen && kin.Has(id, l.mark())
}

// reap reports whether the process was an orphan that has ended, and that had come to fnedf.
func (l *life) reap(pid int) bool {
	if pid == l.pid {
		return false
	}
	reaped, _ := unix.Wait4(pid, nil, unix.WNOHANG, nil) // mostly it is no child of ours
	return reaped == pid
}

// kill ends all of the program's processes.
func (l *life) kill() {
	kin.Kill(l.mark())
	var subreaper int32
	_ = unix.Prctl(unix.PR_GET_CHILD_SUBREAPER, uintptr(unsafe.Pointer(&subreaper)), 0, 0, 0) // cannot fail
	if getsOrphans := os.Getpid() == 1 || subreaper != 0; !getsOrphans {
		return
	}
	for giveUpAt := detached.Now() + reapPatience; detached.Now() < giveUpAt; time.Sleep(time.Millisecond) {
		if left := slices.DeleteFunc(kin.Processes(l.mark()), l.reap); len(left) <= 1 {
			return // that is the main process
		}
	}
}
