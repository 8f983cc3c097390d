package program

import (
	"errors"
	"fmt"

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

// add lists a group, and stops it if the others are stopped.
func (g *groups) add(id int) {
	slot := int64(0)
	for slot < maxGroups && !g.ids[slot].CompareAndSwap(0, int64(id)) {
		slot++
	}
	g.used.Raise(slot + 1)
	if slot == maxGroups || g.stopped.Load() == 0 {
		return
	}
	_ = unix.Kill(-id, unix.SIGSTOP) // it may just have ended
	if g.stopped.Load() == 0 {       // a turn has begun meanwhile
		_ = unix.Kill(-id, unix.SIGCONT)
	}
}

// lifeline is a pipe that has the kernel kill a process group when either end
// closes. Only this process holds the ends, so that works even after SIGKILL.
type lifeline [2]int

func (l *life) tie(group int) error {
	l.groups.add(group)
	var line lifeline
	if err := unix.Pipe2(line[:], unix.O_CLOEXEC); err != nil {
		return fmt.Errorf("tie the program's life to ours: %w", err)
	}
	l.lifelines[group] = line
	for _, end := range line {
		for _, setting := range [][2]int{{unix.F_SETOWN, -group}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_SETFL, unix.O_ASYNC}} {
			if _, err := unix.FcntlInt(uintptr(end), setting[0], setting[1]); err != nil {
				return fmt.Errorf("tie the program's life to ours: %w", err)
			}
		}
	}
	return nil
}

func (l *life) cut(group int) {
	for _, end := range l.lifelines[group] {
		_ = unix.Close(end) // nothing was written
	}
	delete(l.lifelines, group)
	for i := range l.groups.ids {
		l.groups.ids[i].CompareAndSwap(int64(group), 0)
	}
}

// tieGroups ties the process groups that the program makes, and forgets those that are gone.
func (l *life) tieGroups() {
	for group := range l.lifelines {
		if errors.Is(unix.Kill(-group, 0), unix.ESRCH) {
			l.cut(group)
		}
	}
	for pid := range l.processes {
		group, err := unix.Getpgid(pid)
		if _, tied := l.lifelines[group]; err == nil && !tied && l.kin.has(pid) {
			_ = l.tie(group) // kill finds it anyway
		}
	}
}
