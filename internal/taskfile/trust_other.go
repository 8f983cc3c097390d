//go:build !linux

package taskfile

import (
	"errors"
	"io/fs"

	"github.com/fnedf/fnedf/workloads"
)

func vouch(string, fs.FileInfo) (dir string, distrust error) {
	return "", errors.New("that can be told only on Linux")
}

func vouchForPaths(string, workloads.Program) error { return errors.ErrUnsupported }
