package program

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/realtime/guardian"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/workloads"
)

// adoption is what is known of a process that fnedf has not started, and must leave as it found it.
// It is the supervisor's. A nil one stands for a program of fnedf's own.
type adoption struct {
	guardian *guardian.Guardian
	mayAdopt func(uid uint32) bool
	main     kin.Identity
	exit     int            // a pidfd, which is readable once the process has ended
	family   []kin.Identity // it and its descendants
	// folders has /proc/PID/task open for each process with a loan. That finds no thread of a
	// later process with the same id, and its lock keeps a second run from saving our settings.
	folders map[int]*os.File
	loans   map[int64]loan
	taking  bool  // the run is about to begin
	refusal error // why a chosen thread cannot be had
}

type loan struct {
	kin.Loan
	folder *os.File
}

// adopt changes nothing yet.
func adopt(config Config) (*adoption, error) {
	pid := config.PID
	exit, err := unix.PidfdOpen(pid, 0)
	process, found := kin.Describe(pid) // after the pidfd, which then shows whether this was the same process
	a := &adoption{
		guardian: config.Guardian, mayAdopt: config.MayAdopt, main: process.Identity, exit: exit, family: []kin.Identity{process.Identity},
		folders: map[int]*os.File{}, loans: map[int64]loan{},
	}
	switch {
	case !kin.OwnProc():
		err = errors.New("adoption needs the /proc of fnedf's own PID namespace: mount it")
	case !found || !kin.Lives(pid):
		err = fmt.Errorf("there is no process %d: look up its id again, as with pidof", pid)
	case err != nil:
		err = fmt.Errorf("%d is a thread, or this kernel is older than 5.3 (%w): give the id of its process", pid, err)
	case process.Kernel || pid == os.Getpid():
		err = fmt.Errorf("process %d is the kernel's or fnedf's own: give the id of an application", pid)
	case !a.owns(pid):
		err = fmt.Errorf("process %d is another user's: adopt it as that user, or from a task file that is root's", pid)
	default:
		return a, nil
	}
	a.close()
	return nil, err
}

func (a *adoption) owns(id int) bool {
	owners := kin.Owners(id)
	return len(owners) > 0 && !slices.ContainsFunc(owners, func(uid uint32) bool { return !a.mayAdopt(uid) })
}

// processes lists the family, without what runs as a user whom the caller may not touch.
func (a *adoption) processes() (pids []int) {
	a.family = kin.Descendants(a.family)
	for _, process := range a.family {
		if pid := int(process.ID); a.owns(pid) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// trace enrols the family with the tracer, and then the processes that it started meanwhile.
func (l *life) trace() error {
	for range 2 {
		if err := l.config.Tracer.Adopt(l.adoption.processes(), l.config.Family, l.heir); err != nil {
			return err
		}
	}
	return nil
}

// Overlaps reports whether both are adopted, and one is the other or descends from it.
func (p *Process) Overlaps(other *Process) bool {
	descends := func(a, from *adoption) bool {
		return slices.Contains(kin.Descendants([]kin.Identity{from.main}), a.main)
	}
	a, b := p.adoption, other.adoption
	return a != nil && b != nil && (descends(a, b) || descends(b, a))
}

// CallerMayAdopt is the usual MayAdopt.
func CallerMayAdopt(uid uint32) bool { return caller.Is(caller.Root) || caller.Is(caller.ID(uid)) }

// admits reports whether a task may have the thread. Once the run is about to begin, that borrows it.
func (a *adoption) admits(thread kin.Thread) bool {
	if a == nil {
		return true
	}
	settings, found := kin.SettingsOf(int(thread.ID))
	switch {
	case !found || !a.owns(int(thread.ID)):
		return false
	case settings.Deadline():
		a.refusal = fmt.Errorf("its thread %q is under SCHED_DEADLINE, which may be what paces it: leave it out", thread.Name)
		return false
	}
	return !a.taking || a.borrow(thread.Identity) == nil
}

// borrow saves a thread's settings, and tells the guardian of them.
func (a *adoption) borrow(thread kin.Identity) error {
	folder, err := a.folderOf(int(thread.ID))
	settings, _ := kin.SettingsOf(int(thread.ID))
	if !thread.Lives() { // only now is it sure that all of that was about this thread
		return unix.ESRCH
	}
	if err != nil {
		return err
	}
	borrowed := kin.Loan{Identity: thread, Settings: settings}
	a.loans[thread.ID] = loan{borrowed, folder}
	return a.guardian.Borrow(borrowed)
}

func (a *adoption) folderOf(id int) (*os.File, error) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", id)) // it may just have ended
	pid, _ := strconv.Atoi(kin.Field(string(status), "Tgid"))
	if known := a.folders[pid]; known != nil && unix.Faccessat(int(known.Fd()), strconv.Itoa(id), unix.F_OK, 0) == nil {
		return known, nil
	}
	folder, err := os.Open(fmt.Sprintf("/proc/%d/task", pid))
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("another run has adopted process %d: end that first", pid), folder.Close())
	}
	_ = a.folders[pid].Close() // that of an earlier process with this id, if any
	a.folders[pid] = folder
	return folder, nil
}

// member returns the thread as its holder is to know it.
func (a *adoption) member(thread kin.Identity) member {
	m := member{id: int(thread.ID)}
	if a != nil && a.loans[thread.ID].folder != nil {
		m.folder = int(a.loans[thread.ID].folder.Fd())
		copy(m.entry[:], strconv.Itoa(m.id))
	}
	return m
}

// forgetEnded drops the loans of threads that no task has any more, and the folders that no loan needs.
func (a *adoption) forgetEnded(tasks []*Threads) {
	needed := map[*os.File]bool{}
	for id, loan := range a.loans {
		if slices.ContainsFunc(tasks, func(t *Threads) bool { return t.has(loan.Identity) }) {
			needed[loan.folder] = true
			continue
		}
		loan.Return()
		a.guardian.Forget(id)
		delete(a.loans, id)
	}
	for pid, folder := range a.folders {
		if !needed[folder] {
			_ = folder.Close() // it was only looked into
			delete(a.folders, pid)
		}
	}
}

// close gives every thread its settings back.
func (a *adoption) close() {
	a.forgetEnded(nil)
	_ = unix.Close(a.exit) // it was only waited for
}

// takeOver borrows the chosen threads. The run may change them from then on.
func (l *life) takeOver() error {
	a := l.adoption
	if held, _ := heldCapabilities(); held&(1<<unix.CAP_SYS_NICE) == 0 {
		return errors.New("adoption needs CAP_SYS_NICE, without which a thread could not be given all of its settings back: run with sudo")
	}
	if a.guardian == nil {
		return errors.New("adoption needs the guardian process, which could not be started")
	}
	a.taking = true
	for _, t := range l.tasks {
		for _, thread := range t.chosen {
			if err := a.borrow(thread); err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
		}
	}
	l.publish(true)
	return nil
}

// handBack gives the threads of a failed adoption their settings, once any turn is over. The
// loans stay until Close, in case a stalled dispatcher is slower than that.
func (l *life) handBack() {
	l.wait(2*longestSleep, l.ending)
	for _, loan := range l.adoption.loans {
		loan.Return()
	}
}

// findMeddlers reports whether a borrowed thread has a policy that fnedf did not give it.
func (l *life) findMeddlers() (found bool) {
	for _, t := range l.tasks {
		priority := int32(t.priority.Load())
		for _, thread := range t.chosen {
			now, lives := kin.SettingsOf(int(thread.ID))
			inTurn := now.Policy == raisedPolicy && (now.Priority == priority || now.Priority == priority+1)
			kept := now.Policy == keptPolicy && now.Priority == priority
			ours := kin.Taken(int(thread.ID)) && (priority == 0 || inTurn || kept || now.Policy == loweredPolicy)
			if lives && (!ours || t.strays(now)) {
				t.meddled.Increment()
				found = true
			}
		}
	}
	return found
}

// strays reports whether a thread with a standing priority may use other CPUs than its own.
func (t *Threads) strays(now kin.Settings) bool {
	var own kin.Settings
	cpu := t.keptOn.Load() - 1
	if cpu >= 0 {
		own.CPUs[cpu/64] = 1 << (cpu % 64)
	}
	return cpu >= 0 && now.CPUs != own.CPUs
}

func checkAdopted(work workloads.Program) error {
	startedHere := len(work.Command)+len(work.Env)+len(work.Capabilities) > 0 || work.User != "" || work.Log != "" || work.OnFailure == workloads.Restart
	switch {
	case work.PID < 0:
		return fmt.Errorf("%d is no process's id", work.PID)
	case startedHere:
		return errors.New("an adopted process is not started by fnedf, so it has no command, variables, user, log or restart: leave them out")
	case work.Wakes == "":
		return errors.New("an adopted process must wake itself: use mode timer or event")
	}
	return nil
}
