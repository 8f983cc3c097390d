// Package caller says who typed the command, and acts with that user's rights.
// Under sudo the process is root for the sake of priorities and eBPF, which is no
// reason to read what that user may not, or to leave files that they cannot remove.
package caller

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
)

// AsRoot is the remedy for whoever may be root, and means to be.
const AsRoot = `to act as root, run "unset SUDO_UID" in a root shell`

// Find returns the ordinary user for whom this process is root. It returns nil if
// the process's rights are the caller's own. After an error nobody is to be served.
//
// sudo sets the two variables last, over whatever it was handed. A root shell
// inherits them, and is not told apart: all that marks one is the caller's to spell.
func Find() (*User, error) {
	// Elsewhere nothing that fnedf does needs sudo, so whoever uses it means to be root.
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		return nil, nil
	}
	if os.Getuid() != 0 { // by a set-user-id bit, which leaves the variables to the caller
		return withGroup(ID(os.Getuid()), ID(os.Getgid())), nil
	}
	if os.Getenv("SUDO_UID") == "" {
		return nil, nil
	}
	uid, err := idFrom("SUDO_UID")
	if err != nil || uid == Root {
		return nil, err
	}
	gid, err := idFrom("SUDO_GID")
	if err != nil {
		return nil, err
	}
	return withGroup(uid, gid), nil
}

func idFrom(variable string) (ID, error) {
	id, err := parseID(os.Getenv(variable))
	if err != nil {
		return 0, fmt.Errorf("cannot tell who called sudo: in %s, %w; %s", variable, err, AsRoot)
	}
	return id, nil
}

func withGroup(uid, gid ID) *User {
	user := byID(uid)
	user.GID = gid
	return &user
}

// Is reports whether uid is the caller's own. No id is, if the caller cannot be told.
func Is(uid ID) bool {
	user, err := Find()
	switch {
	case err != nil:
		return false
	case user != nil:
		return uid == user.UID
	}
	return uid == ID(os.Geteuid())
}

// Do runs body with the caller's rights and no others: what it creates is theirs.
// A file that it opens can be used afterwards, but /proc shows more to whoever reads
// as root. Goroutines that it starts have the process's rights.
func Do(body func() error) error {
	user, err := Find()
	switch {
	case err != nil:
		return err
	case user == nil:
		return body()
	}
	return user.Explain(user.do(body))
}

// Get is Do for a body with a result.
func Get[T any](body func() (T, error)) (result T, err error) {
	err = Do(func() (err error) {
		result, err = body()
		return err
	})
	return result, err
}

// Explain adds to a refusal how root comes to be refused.
func (u *User) Explain(err error) error {
	if _, told := errors.AsType[refusalError](err); told || !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return refusalError{err, u}
}

type refusalError struct {
	error
	user *User
}

func (e refusalError) Unwrap() error { return e.error }

func (e refusalError) Error() string {
	return fmt.Sprintf("%v (under sudo, files are read and written as %s; %s)", e.error, e.user, AsRoot)
}
