package program

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

// maxGroups is how many process groups a signal reaches.
const maxGroups = 256

// groups are a program's process groups, which are signalled together.
type groups struct {
	ids     [maxGroups]detached.Word // 0 in a free slot
	used    detached.Word            // no slot from here on has been
	stopped detached.Word
}

//go:nosplit
//go:norace
func (g *groups) signal(signal unix.Signal) {
	for i := range min(g.used.Load(), maxGroups) {
		if id := g.ids[i].Load(); id > 1 {
			detached.Syscall(unix.SYS_KILL, uintptr(-id), uintptr(signal), 0, 0, 0, 0)
		}
	}
}

//go:nosplit
//go:norace
func (g *groups) stop() {
	if g.stopped.CompareAndSwap(0, 1) {
		g.signal(unix.SIGSTOP)
	}
}

//go:nosplit
//go:norace
func (g *groups) resume() {
	if g.stopped.CompareAndSwap(1, 0) {
		g.signal(unix.SIGCONT)
	}
}

//go:nosplit
//go:norace
func (g *groups) has(id int) bool {
	for i := range min(g.used.Load(), maxGroups) {
		if id > 0 && g.ids[i].Load() == int64(id) {
			return true
		}
	}
	return false
}

// add reports whether it has listed a new group. It stops that if the others are stopped.
func (g *groups) add(id int) bool {
	slot := slices.IndexFunc(g.ids[:], func(listed detached.Word) bool { return listed.Load() == 0 })
	if slot < 0 || g.has(id) {
		return false
	}
	g.ids[slot].Swap(int64(id))
	g.used.Raise(int64(slot + 1))
	if g.stopped.Load() != 0 {
		_ = unix.Kill(-id, unix.SIGSTOP) // it may just have ended
		if g.stopped.Load() == 0 {       // a turn has begun meanwhile
			_ = unix.Kill(-id, unix.SIGCONT)
		}
	}
	return true
}

// prune forgets the groups that are gone.
func (g *groups) prune() {
	for i := range g.used.Load() {
		if id := int(g.ids[i].Load()); id != 0 && errors.Is(unix.Kill(-id, 0), unix.ESRCH) {
			g.ids[i].Swap(0)
		}
	}
}

func (g *groups) clear() {
	for i := range g.used.Load() {
		g.ids[i].Swap(0)
	}
}
