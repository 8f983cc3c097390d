package machine

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/render/textfmt"
)

// board is where runs tell each other which CPUs they use. A claim is a read
// lock on a range of a file that the kernel provides. So any user can make one,
// several runs can share a CPU, and nothing outlives a process, however it ends.
//
// Each CPU and use has a slot of the file. A lock starts at the slot plus the
// holder's process id, and its length is the id of the holder's PID namespace.
// Runs of different versions meet here, so this layout must stay.
type board struct{ file *os.File }

const slotBytes = 1 << 33

func slot(cpu int, as use) int64 { return (int64(cpu)*2 + int64(as) + 1) * slotBytes }

// boardPaths begins with the file of the user namespace, which ordinary
// containers have in common with their host, unlike any file in /dev or /run.
var boardPaths = []string{"/proc/self/ns/user", os.DevNull}

// openBoard waits for a run that is choosing just now. Call done once the choice is posted.
func openBoard(paths []string) (b *board, done func(), err error) {
	b = &board{}
	for _, path := range paths {
		b.file, err = os.Open(path)
		if err == nil {
			break
		}
	}
	if err != nil {
		return nil, nil, err
	}
	// A choice takes milliseconds. A run that was suspended in its own must not hold us up.
	for limit := time.Now().Add(2 * time.Second); time.Now().Before(limit); time.Sleep(time.Millisecond) {
		if !errors.Is(unix.Flock(int(b.file.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
			break
		}
	}
	return b, func() { _ = unix.Flock(int(b.file.Fd()), unix.LOCK_UN) }, nil
}

// read returns a claim of another run for each CPU and use that has any.
func (b *board) read(cpus affinity.Set) (claims []claim, err error) {
	for _, cpu := range cpus.CPUs() {
		for _, as := range []use{asWorker, asPlanner} {
			lock := unix.Flock_t{Type: unix.F_WRLCK, Start: slot(cpu, as), Len: slotBytes}
			if err := unix.FcntlFlock(b.file.Fd(), unix.F_OFD_GETLK, &lock); err != nil {
				return nil, err
			}
			if lock.Type != unix.F_UNLCK && lock.Start >= slot(cpu, as) {
				claims = append(claims, claim{cpu, as, describeHolder(lock.Start-slot(cpu, as), lock.Len)})
			}
		}
	}
	return claims, nil
}

func (b *board) post(cpus affinity.Set, as use) error {
	for _, cpu := range cpus.CPUs() {
		lock := unix.Flock_t{Type: unix.F_RDLCK, Start: slot(cpu, as) + int64(os.Getpid()), Len: pidNamespace()}
		if err := unix.FcntlFlock(b.file.Fd(), unix.F_OFD_SETLK, &lock); err != nil {
			return err
		}
	}
	return nil
}

// close withdraws the claims. Closing alone would not, while a child that is
// being started has a copy of the descriptor.
func (b *board) close() {
	_ = unix.FcntlFlock(b.file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK})
	_ = b.file.Close()
}

func pidNamespace() int64 {
	var stat unix.Stat_t
	_ = unix.Stat("/proc/self/ns/pid", &stat) // a kernel without the file has only one
	return max(1, int64(uint32(stat.Ino)))
}

func describeHolder(pid, namespace int64) string {
	if namespace != pidNamespace() {
		return fmt.Sprintf("process %d of another PID namespace", pid)
	}
	holder := fmt.Sprintf("process %d", pid)
	if name := text(fmt.Sprintf("/proc/%d/comm", pid)); name != "" {
		holder += " (" + textfmt.Text(name) + ")"
	}
	return holder
}
