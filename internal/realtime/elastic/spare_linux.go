package elastic

import "time"

// spare chooses a job whose plan has run out, if there is idle time for it. It
// reports whether any job wants idle time.
//
//go:nosplit
//go:norace
func (l *Lane) spare(head *Piece, now time.Duration) (wanting bool) {
	if now >= l.board.wanted.Load() {
		return false
	}
	c, room := &l.choice, l.room.until(now, l.room.limit.Debt)
	for i := range l.board.Tasks {
		task := int32((l.nextSpare + i) % len(l.board.Tasks))
		t := l.board.Tasks[task]
		job, end := t.spareJob.Load(), t.spareUntil.Load()
		if now >= end || t.Job.Load() > job {
			continue
		}
		wanting = true
		until := c.ready
		if head != nil && end < head.deadline {
			until = l.spareBefore(head)
		}
		least := shortestRound
		if task != l.holding {
			until, least = until-patience, shortestTurn // the next piece is not to pay for the switch
		}
		until = min(until, end)
		if min(until, room)-now >= least && room >= min(until, now+rest) && (task == l.holding || t.held.Load() == forNothing) {
			c.task, c.job, c.until = task, job, min(until, room)
			return true
		}
	}
	return wanting
}

// spareBefore returns how long a more urgent job that has had its budget may keep
// the head waiting. That is for as long as the head can still end as planned,
// which is past its start if its job is ahead.
//
//go:nosplit
//go:norace
func (l *Lane) spareBefore(head *Piece) time.Duration {
	until := max(head.Start, head.End-max(0, l.board.Tasks[head.Task].lacks(head, head.due)))
	doubt := min(l.board.Doubt, (head.latest-head.End)/4)
	return max(until, head.Start+doubt)
}
