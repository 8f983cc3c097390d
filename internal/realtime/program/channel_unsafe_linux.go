package program

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
)

const maxLine = 4096

// Channel is our end of descriptor 3, for the job protocol. The supervisor reads each
// life's first line, and whoever holds the task all others.
type Channel struct {
	process    *Process
	socket     int
	life       int64 // the status of the life that has the job in hand
	lineLength int
	job        detached.Word
	offeredAt  detached.Instant // 0 if no job is in hand
	// While a job is open between turns, the supervisor times its end.
	watchedAt, spokeAfter, spokeAt detached.Instant

	// Room for the system calls.
	buffer [256]byte
	event  unix.EpollEvent
}

// Speak gives the program descriptor 3. It is ready once it has written a line there.
func (p *Process) Speak() (*Channel, error) {
	// It only keeps the number, which each life's socket takes in turn.
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("make its socket: %w", err)
	}
	p.channel = &Channel{process: p, socket: socket}
	return p.channel, nil
}

// connect puts a new socket in the old one's place, and returns its other end.
func (c *Channel) connect() (*os.File, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	_ = unix.EpollCtl(c.process.events, unix.EPOLL_CTL_DEL, c.socket, nil) // the first is not in it
	err = errors.Join(unix.Dup3(ends[0], c.socket, unix.O_CLOEXEC), unix.Close(ends[0]), c.process.listen(c.socket, unix.EPOLLIN|unix.EPOLLONESHOT))
	if err != nil {
		return nil, errors.Join(err, unix.Close(ends[1]))
	}
	c.offeredAt.Store(0)
	c.lineLength = 0
	return os.NewFile(uintptr(ends[1]), "fnedf"), nil
}

// hear reads a life's first line. Of a later one it only notes the time. It is the supervisor's.
func (c *Channel) hear(l *life) {
	switch c.process.stage() {
	case starting:
		if c.readLine(l.first) {
			l.serve()
		} else {
			c.arm(&unix.EpollEvent{}, unix.EPOLLIN)
		}
	case serving:
		watchedAt, text := c.watchedAt.Load(), make([]byte, maxLine+1)
		length, _, err := unix.Recvfrom(c.socket, text, unix.MSG_PEEK|unix.MSG_DONTWAIT)
		if err == nil && bytes.Contains(text[:length], []byte{'\n'}) {
			c.spokeAt.Store(detached.Now())
			c.spokeAfter.Store(watchedAt)
		}
	}
}

// Working returns the job that the program has been offered and has not said that it
// is done with, and since when it has had it. Any thread may call it.
func (c *Channel) Working() (job int64, since time.Duration, working bool) {
	since = c.offeredAt.Load()
	return c.job.Load(), since, since != 0 && c.spokeAt.Load() < since
}

// Offer sends a job's number to the given life of the program, which is ready for one.
//
//go:nosplit
//go:norace
func (c *Channel) Offer(life, job int64) {
	c.life = life*stages + int64(serving)
	c.job.Swap(job)
	c.offeredAt.Store(detached.Now())
	at := len(c.buffer) - 1
	c.buffer[at] = '\n'
	for more := true; more; more = job > 0 {
		at--
		c.buffer[at] = byte('0' + job%10)
		job /= 10
	}
	const flags = unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL
	sent := detached.Syscall(unix.SYS_SENDTO, uintptr(c.socket), uintptr(unsafe.Pointer(&c.buffer[at])), uintptr(len(c.buffer)-at), flags, 0, 0)
	if sent < 0 {
		c.process.fail(c.life, hungUp)
	}
}

// Descriptor is readable when the job in hand may have ended. Without one it is -1.
//
//go:nosplit
//go:norace
func (c *Channel) Descriptor() int {
	if c.offeredAt.Load() == 0 || c.life != c.process.status.Load() {
		return -1
	}
	return c.socket
}

// Ended reads what the program has written, and reports whether that ends its job.
//
//go:nosplit
//go:norace
func (c *Channel) Ended() bool { return c.readLine(c.life) }

// Watch has the supervisor note when the job in hand ends, since nobody awaits it.
//
//go:nosplit
//go:norace
func (c *Channel) Watch() {
	c.watchedAt.Store(detached.Now())
	c.arm(&c.event, unix.EPOLLIN)
}

// Collect undoes Watch. If the job has ended since, it returns a time by which it had.
//
//go:nosplit
//go:norace
func (c *Channel) Collect() (at time.Duration, ended bool) {
	if c.Descriptor() < 0 {
		return 0, false
	}
	c.arm(&c.event, 0)
	ended = c.readLine(c.life)
	if c.spokeAfter.Load() == c.watchedAt.Load() {
		return c.spokeAt.Load(), ended
	}
	return detached.Now(), ended
}

//go:nosplit
//go:norace
func (c *Channel) arm(event *unix.EpollEvent, events uint32) {
	event.Events = events | unix.EPOLLONESHOT
	event.Fd = int32(c.socket)
	detached.Syscall(unix.SYS_EPOLL_CTL, uintptr(c.process.events), unix.EPOLL_CTL_MOD, uintptr(c.socket), uintptr(unsafe.Pointer(event)), 0, 0)
}

//go:nosplit
//go:norace
func (c *Channel) readLine(status int64) bool {
	length := detached.Syscall(unix.SYS_RECVFROM, uintptr(c.socket), uintptr(unsafe.Pointer(&c.buffer)), unsafe.Sizeof(c.buffer), unix.MSG_DONTWAIT, 0, 0)
	if length <= 0 {
		if length != -int(unix.EAGAIN) && length != -int(unix.EINTR) {
			c.process.fail(status, hungUp)
		}
		return false
	}
	for i := 0; i < length && i < len(c.buffer); i++ {
		if c.buffer[i] != '\n' {
			continue
		}
		var unread int32
		detached.Syscall(unix.SYS_IOCTL, uintptr(c.socket), unix.SIOCOUTQ, uintptr(unsafe.Pointer(&unread)), 0, 0, 0)
		if i != length-1 || unread != 0 {
			c.process.fail(status, spokeOutOfTurn)
			return false
		}
		c.lineLength = 0
		c.offeredAt.Store(0)
		return true
	}
	c.lineLength += length
	if c.lineLength > maxLine {
		c.process.fail(status, endlessLine)
	}
	return false
}
