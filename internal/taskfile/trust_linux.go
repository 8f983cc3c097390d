package taskfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/workloads"
)

// vouch checks that only root can have written the file that was read, and
// returns the folder that it really lies in.
func vouch(path string, read fs.FileInfo) (dir string, distrust error) {
	stat, _ := read.Sys().(*syscall.Stat_t)
	switch {
	// Files in /proc have no size. Root may own one whose text a user has chosen.
	case path == "-" || stat == nil || !read.Mode().IsRegular() || read.Size() == 0:
		return "", errors.New("this is no ordinary file: save it, and name it by its path")
	case stat.Uid != 0:
		return "", fmt.Errorf("this one belongs to user %d: have root check it and chown it", stat.Uid)
	case read.Mode()&0o022 != 0: // an access control list shows in the group's bits
		return "", fmt.Errorf("this one has mode %#o: chmod go-w it", read.Mode().Perm())
	}
	file, err := openWithoutLinks(path)
	if err != nil {
		return "", fmt.Errorf("its folder cannot be told: %w", err)
	}
	defer file.Close()
	if found, err := file.Stat(); err != nil || !os.SameFile(read, found) {
		return "", errors.New("this one was replaced while it was read")
	}
	var system unix.Statfs_t
	if err := unix.Fstatfs(int(file.Fd()), &system); err != nil || system.Type == unix.FUSE_SUPER_MAGIC {
		return "", errors.New("this one is on a FUSE file system, which can claim any owner: copy it elsewhere")
	}
	return filepath.Dir(file.Name()), nil
}

// vouchForPaths checks that sudo's caller cannot choose what a task of a trusted file
// runs. They may well be able to move that file, or what lies beside it.
func vouchForPaths(home string, program workloads.Program) error {
	var system unix.Statfs_t
	if err := unix.Statfs(home, &system); err != nil || system.Flags&unix.ST_NOSUID != 0 {
		return fmt.Errorf("%s is mounted nosuid, as a user's own disk would be", home)
	}
	owners := []caller.ID{caller.Root}
	if account, err := caller.Lookup(program.User); err == nil && !caller.Is(account.UID) {
		owners = append(owners, account.UID)
	}
	if err := checkFixed(program.Dir, owners); err != nil {
		return err
	}
	switch command := program.Command[0]; {
	case filepath.IsAbs(command):
		return checkFixed(command, owners)
	case strings.Contains(command, "/"):
		return checkFixed(program.Dir+"/"+command, owners)
	}
	return nil // it is found in the system's own folders
}

// checkFixed follows an absolute path as the kernel does, and checks that only the
// given owners can change a step of it.
func checkFixed(path string, owners []caller.ID) error {
	const mostLinks = 40 // as in the kernel
	// shared is the latest step, if it is a folder like /tmp. There anybody can add
	// names and link to root's files, but nobody else can make or move root's folders.
	at, shared, links := "/", "", 0
	for steps := strings.Split(path, "/"); len(steps) > 0; {
		next := filepath.Join(at, steps[0])
		steps = steps[1:]
		info, err := os.Lstat(next)
		if err != nil {
			return err
		}
		owner, isLink := caller.ID(info.Sys().(*syscall.Stat_t).Uid), info.Mode()&fs.ModeSymlink != 0
		writable := !isLink && info.Mode()&0o022 != 0
		sticky := info.IsDir() && info.Mode()&fs.ModeSticky != 0
		switch {
		case !slices.Contains(owners, owner):
			return fmt.Errorf("%s belongs to user %d", next, owner)
		case shared != "" && !info.IsDir():
			return fmt.Errorf("others can write %s", shared)
		case writable && (!sticky || len(steps) == 0):
			return fmt.Errorf("others can write %s", next)
		case writable:
			at, shared = next, next
			continue
		case !isLink:
			at, shared = next, ""
			continue
		case links == mostLinks:
			return fmt.Errorf("%s: %w", path, unix.ELOOP)
		}
		links++
		target, err := os.Readlink(next)
		if err != nil {
			return err
		}
		if filepath.IsAbs(target) {
			at = "/"
		}
		steps = append(strings.Split(target, "/"), steps...)
	}
	return nil
}

// openWithoutLinks resolves the path, and then walks it by descriptors, so that no
// link can be slipped in between.
func openWithoutLinks(path string) (*os.File, error) {
	resolved, err := filepath.Abs(path)
	if err == nil {
		resolved, err = filepath.EvalSymlinks(resolved)
	}
	if err != nil {
		return nil, err
	}
	at := unix.AT_FDCWD
	for name := range strings.SplitSeq(resolved, "/") {
		next, err := unix.Openat(at, cmp.Or(name, "/"), unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
		if at >= 0 {
			_ = unix.Close(at) // it was only a path
		}
		at = next
		if err != nil {
			return nil, &fs.PathError{Op: "open", Path: resolved, Err: err}
		}
	}
	return os.NewFile(uintptr(at), resolved), nil
}
