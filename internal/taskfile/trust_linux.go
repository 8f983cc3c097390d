package taskfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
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
