//go:build !linux

package caller

import "errors"

// Only on Linux does Find return a user.
func (*User) do(func() error) error { return errors.ErrUnsupported }

// Become needs Linux.
func (*User) Become() error { return errors.ErrUnsupported }

// DropPrivileges does nothing: only on Linux does the command ask for any.
func DropPrivileges() error { return nil }
