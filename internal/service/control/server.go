package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/report"
)

// These bound what clients can cost the planner, whose core the server shares.
const (
	maxClients    = 16
	acceptPause   = 5 * time.Millisecond
	writePatience = 5 * time.Second
	// An answer is reused for leastReuse, and for reuseFactor times what it took to make.
	leastReuse  = 100 * time.Millisecond
	reuseFactor = 10
)

// maxPath is the room for a socket's name on Linux.
const maxPath = 107

// ErrBadPath marks a path that cannot be used for a run's socket.
var ErrBadPath = errors.New("cannot listen")

// Server answers for one run.
type Server struct {
	path     string
	socket   fs.FileInfo
	listener *net.UnixListener
	board    *Board

	wanted  atomic.Bool
	taken   chan snapshot // has room for the one that was wanted
	closing chan struct{}
	workers sync.WaitGroup
}

type snapshot struct {
	status *live.Status
	began  time.Time
}

// address keeps a leading @ from naming an abstract socket, which anyone may open.
func address(path string) string {
	if strings.HasPrefix(path, "@") {
		return "./" + path
	}
	return path
}

// Listen makes the socket, for a run of so many tasks. It replaces one that a
// killed run has left. Close the server.
func Listen(path string, tasks int) (*Server, error) {
	s := &Server{path: address(path), board: NewBoard(tasks), taken: make(chan snapshot, 1), closing: make(chan struct{})}
	if err := caller.Do(s.bind); err != nil {
		return nil, fmt.Errorf("%w on %s: %w", ErrBadPath, path, err)
	}
	s.workers.Go(s.serve)
	return s, nil
}

func (s *Server) bind() (err error) {
	if len(s.path) > maxPath {
		return fmt.Errorf("a socket's path has at most %d bytes; choose a shorter one", maxPath)
	}
	if err := removeStale(s.path); err != nil {
		return err
	}
	s.listener, err = listenPrivately(s.path)
	if err != nil {
		return plain(err)
	}
	s.listener.SetUnlinkOnClose(false)
	s.socket, err = os.Lstat(s.path)
	if err != nil {
		return errors.Join(err, s.listener.Close())
	}
	return nil
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return plain(err)
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("something other than a socket has that name; choose another")
	}
	connection, err := net.Dial("unix", path)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return plain(os.Remove(path))
	case err == nil:
		_ = connection.Close() // nothing was written
	case !errors.Is(err, syscall.EAGAIN):
		return plain(err)
	}
	return errors.New("another process is listening there; end it, or choose another path")
}

// plain leaves out the operation and the path, which the message has already.
func plain(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}

// Observer returns the observer through which the server sees the run. It never waits.
func (s *Server) Observer() report.Observer {
	observer := s.board.Observer()
	advance := observer.Pulse
	observer.Pulse = func(pulse report.Pulse) {
		advance(pulse)
		if s.wanted.CompareAndSwap(true, false) {
			began := time.Now()
			s.taken <- snapshot{s.board.Status(pulse), began}
		}
	}
	return observer
}

func (s *Server) serve() {
	var (
		answer  []byte
		stale   time.Time
		clients []*client // oldest first
	)
	defer func() {
		for _, c := range clients {
			c.drop()
		}
	}()
	for ; ; time.Sleep(acceptPause) {
		connection, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue // out of descriptors, for now
		}
		// Dropping the oldest, not the newest, lets no stuck client lock others out.
		clients = slices.DeleteFunc(clients, func(c *client) bool { return c.done.Load() })
		if len(clients) == maxClients {
			clients[0].drop()
			clients = slices.Delete(clients, 0, 1)
		}
		c := &client{connection: connection}
		clients = append(clients, c)
		if !time.Now().Before(stale) {
			s.wanted.Store(true)
			select {
			case <-s.closing:
				return
			case taken := <-s.taken:
				answer, _ = json.Marshal(taken.status) // plain data; a client would refuse nothing at all
				stale = time.Now().Add(max(leastReuse, reuseFactor*time.Since(taken.began)))
			}
		}
		c.answer = answer
		s.workers.Go(c.write)
	}
}

type client struct {
	connection *net.UnixConn
	answer     []byte
	done       atomic.Bool
}

// write ignores errors, which are the client's to report.
func (c *client) write() {
	_ = c.connection.CloseRead()
	_ = c.connection.SetWriteDeadline(time.Now().Add(writePatience))
	_, _ = c.connection.Write(c.answer)
	c.drop()
}

func (c *client) drop() {
	_ = c.connection.Close()
	c.done.Store(true)
}

// Close hangs up on all clients, and removes the socket unless it has been replaced.
func (s *Server) Close() {
	_ = caller.Do(func() error { // the next run replaces a socket that is left
		if info, err := os.Lstat(s.path); err != nil || !os.SameFile(info, s.socket) {
			return err
		}
		return os.Remove(s.path)
	})
	close(s.closing)
	_ = s.listener.Close() // it holds no data
	s.workers.Wait()
}
