package program

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const (
	namePoll = 5 * time.Millisecond
	// The wait before a restart doubles, until a life has served for steadyLife.
	firstDelay, longestDelay = 50 * time.Millisecond, 10 * time.Second
	steadyLife               = 500 * time.Millisecond
)

// supervise follows one life after another, up to Close.
func (p *Process) supervise(l *life) {
	defer p.settled.Store(true)
	for delay := time.Duration(0); ; l = p.launch() {
		failure := l.follow()
		if failure.Cause == "" {
			return
		}
		delay = min(max(2*delay, firstDelay), longestDelay)
		if l.readyAt != 0 && failure.At-l.readyAt >= steadyLife {
			delay = firstDelay
		}
		state := report.Failed
		if p.config.OnFailure == workloads.Restart && !p.ending() {
			state = report.Restarting
			failure.Delay = delay
		}
		p.locked(func() {
			p.condition.State = state
			p.condition.Failure = failure.Cause
			p.failures = append(p.failures[:min(len(p.failures), maxFailures-1)], failure)
		})
		p.settled.Store(true)
		if p.adoption != nil {
			l.handBack()
		}
		if state == report.Failed || l.wait(delay, p.ending) {
			return
		}
		p.locked(func() { p.condition.Restarts++ })
	}
}

func (p *Process) ending() bool { return p.excused.Load() != 0 || p.closing.Load() != 0 }

// follow returns when the life is over. The failure has no cause if it was none.
func (l *life) follow() Failure {
	if l.err != nil {
		return Failure{At: l.startedAt, Cause: "it could not be started: " + l.err.Error()}
	}
	for surveyAt := time.Duration(0); l.stage() <= serving && l.closing.Load() == 0; {
		now := detached.Now()
		if now >= surveyAt {
			l.survey()
			l.checkLeads()
			surveyAt = now + surveyInterval
		}
		next := min(surveyAt, l.awaitReadiness(now))
		if l.cap != nil {
			next = min(next, l.cap.police(l, now))
		}
		l.sleep(next - detached.Now())
	}
	failure := Failure{At: detached.Now()}
	failure.Cause = l.conclude()
	return failure
}

// awaitReadiness sees to a life that is still starting, and returns when to look again.
func (l *life) awaitReadiness(now time.Duration) time.Duration {
	if l.readyAt == 0 && l.channel == nil {
		l.survey()
		if l.complete() {
			l.serve()
		}
	}
	giveUpAt := l.startedAt + l.config.StartTimeout
	switch {
	case l.readyAt != 0:
		return turn.Never
	case now >= giveUpAt:
		l.giveUp()
	case l.channel == nil:
		return now + namePoll
	}
	return giveUpAt
}

func (l *life) giveUp() {
	for _, t := range l.tasks {
		if l.first == 0 {
			t.doubt = l.verify(t)
		}
		if !t.complete() {
			l.lacking = t.choice
		}
	}
	l.fail(l.first, neverReady)
}

// answer carries out a request, if there is one.
func (l *life) answer() {
	select {
	case request := <-l.requests:
		request(l)
	default:
	}
}

// verify is Verify, for the supervisor.
func (l *life) verify(t *Threads) error {
	if l.adoption != nil && l.adoption.refusal != nil && !t.complete() {
		return l.adoption.refusal
	}
	if l.first > 0 || l.stage() > serving { // it has failed, which the report tells
		return nil
	}
	l.list()
	l.readNames()
	return l.doubt(t)
}

// checkLeads fails a program whose only task has lost its thread. A shared one may start another.
func (l *life) checkLeads() {
	if l.readyAt != 0 && !l.config.Shared() && !l.complete() {
		l.fail(l.first, lostThread)
	}
}

func (l *life) restore() {
	if l.config.Restore == nil {
		return
	}
	if err := l.config.Restore(); err != nil {
		l.Fail("it could not be given its policy again: " + err.Error())
	}
}

// serve lets a life that is ready have jobs.
func (l *life) serve() {
	l.survey()
	if l.first > 0 {
		l.restore()
	}
	if l.status.CompareAndSwap(l.first+int64(starting), l.first+int64(serving)) {
		l.readyAt = detached.Now()
		l.locked(func() { l.condition.State = report.Running })
		l.settled.Store(true)
	}
}

func (p *Process) listen(descriptor int, events uint32) error {
	return unix.EpollCtl(p.events, unix.EPOLL_CTL_ADD, descriptor, &unix.EpollEvent{Events: events, Fd: int32(descriptor)})
}

// sleep deals with whatever comes first within the given time.
func (l *life) sleep(limit time.Duration) {
	var events [3]unix.EpollEvent
	milliseconds := (max(0, limit) + time.Millisecond - 1) / time.Millisecond
	count, _ := unix.EpollWait(l.events, events[:], int(milliseconds)) // callers look again
	l.answer()
	for _, event := range events[:max(0, count)] {
		switch descriptor := int(event.Fd); {
		case descriptor == l.bell:
			_, _ = unix.Read(l.bell, make([]byte, 8)) // only to silence it
		case l.channel != nil:
			l.channel.hear(l)
		case l.adoption != nil && descriptor == l.adoption.exit:
			l.fail(l.first, exited)
		default:
			l.greet()
		}
	}
}

// wait reports whether the condition came true in the given time.
func (l *life) wait(limit time.Duration, condition func() bool) bool {
	for until := detached.Now() + limit; !condition(); l.sleep(until - detached.Now()) {
		if detached.Now() >= until {
			return false
		}
	}
	return true
}
