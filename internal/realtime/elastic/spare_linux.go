package elastic

import "time"

// slackPerDoubt leaves a piece most of its slack for real delays.
const slackPerDoubt = 4

// spare chooses a job that has had its budget, if there is idle time for it. If
// one wants some and gets none, the lane looks again after a rest.
//
//go:nosplit
//go:norace
func (l *Lane) spare(head *Piece, now time.Duration) {
	if now >= l.board.wanted.Load() {
		return
	}
	c := &l.choice
	withinLimit := l.room.until(now, l.room.limit.Debt)
	for i := range l.board.Tasks {
		task := int32((l.nextSpare + i) % len(l.board.Tasks))
		t := l.board.Tasks[task]
		job, end := t.spareJob.Load(), t.spareUntil.Load()
		barred := l.number < uint(len(t.Barred)) && t.Barred[l.number]
		if barred || !t.wantsIdleTime(job, now) || l.awaitGate(t, job) != gateOpen {
			continue
		}
		until := c.ready
		if head != nil && t.outranks(head) {
			until = l.spareBefore(head)
		}
		if task != l.holding {
			until -= patience // the next piece is not to pay for the switch
		}
		until = min(until, end)
		worthwhile := min(until, withinLimit)-now >= l.shortest(task)
		rested := withinLimit >= min(until, now+rest)
		if worthwhile && rested && l.available(task) {
			c.purpose, c.task, c.job = forIdleTime, task, job
			c.until = min(until, withinLimit)
			return
		}
		c.until = now + rest
	}
}

// wantsIdleTime reports whether a job that has had its budget could use more now.
//
//go:nosplit
//go:norace
func (t *Task) wantsIdleTime(job int64, now time.Duration) bool {
	return now < t.spareUntil.Load() && t.Job.Load() <= job
}

// outranks reports whether the task's job that has had its budget is more urgent
// than a piece. A graph wins a tie, since its latency is at stake.
//
//go:nosplit
//go:norace
func (t *Task) outranks(p *Piece) bool {
	return t.spareUntil.Load() < p.urgency || t.graph != nil && t.spareUrgency.Load() <= p.urgency
}

// spareBefore returns how long a more urgent job that has had its budget may keep
// the head waiting. That is for as long as the head can still end as planned,
// which is past its start if its job is ahead.
//
//go:nosplit
//go:norace
func (l *Lane) spareBefore(head *Piece) time.Duration {
	lacks := max(0, l.board.Tasks[head.Task].lacks(head, head.due))
	doubt := min(l.board.Doubt, (head.latest-head.End)/slackPerDoubt)
	return max(head.Start, head.End-lacks, head.Start+doubt)
}
