//go:build !linux

package watch

import (
	"context"
	"errors"
	"time"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/workloads"
)

// Record needs Linux.
func Record(context.Context, []workloads.Program, affinity.Set, time.Duration) ([]Recording, error) {
	return nil, errors.New("watching a program needs Linux")
}
