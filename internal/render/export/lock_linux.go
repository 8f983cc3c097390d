package export

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// lockFile is how runs that save in one folder see each other. The folder itself would
// not do: whoever may read it could then keep a run from starting.
const lockFile = ".fnedf-lock"

// hold takes the folder's lock, or changes the way in which it is held. The kernel
// gives it up however the process ends.
func (f *Folder) hold(alone bool) (err error) {
	how := unix.LOCK_SH
	if alone {
		how = unix.LOCK_EX
	}
	for {
		if f.lock == nil {
			f.lock, err = os.OpenFile(f.Path(lockFile), os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
			if err != nil {
				return err
			}
		}
		err = unix.Flock(int(f.lock.Fd()), how|unix.LOCK_NB)
		if errors.Is(err, unix.EWOULDBLOCK) {
			return ErrInUse
		} else if err != nil || f.lockHasName() {
			return nil //nolint:nilerr // a file system without locks is still a place to save in
		}
		_ = f.lock.Close() // its last holder has just removed it
		f.lock = nil
	}
}

func (f *Folder) lockHasName() bool {
	held, heldErr := f.lock.Stat()
	named, namedErr := os.Lstat(f.Path(lockFile))
	return heldErr == nil && namedErr == nil && os.SameFile(held, named)
}

// letGo removes the lock's file if no other run holds it.
func (f *Folder) letGo() {
	if f.lock == nil {
		return
	}
	othersHold := errors.Is(unix.Flock(int(f.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
	if !othersHold && f.lockHasName() {
		f.remove(lockFile)
	}
	_ = f.lock.Close() // it holds nothing
	f.lock = nil
}
