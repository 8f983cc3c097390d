//go:build !linux

package machine

import (
	"fmt"
	"runtime"
)

// Examine needs Linux.
func Examine(int) (*Examination, error) {
	return nil, fmt.Errorf("real runs need Linux, and this is %s: simulate, compare, convert and report work here", runtime.GOOS)
}
