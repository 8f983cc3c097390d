package elastic

import (
	"cmp"
	"fmt"
	"time"

	"github.com/fnedf/fnedf/internal/precedence"
	"github.com/fnedf/fnedf/internal/realtime/turn"
	"github.com/fnedf/fnedf/internal/rounding"
	"github.com/fnedf/fnedf/planner"
)

// lookAhead is how much of the plan beyond a piece goes into its bounds. What
// lies further on is taken to have no slack, which idle time makes up for: under
// the real-time limit, this holds a whole frame.
const lookAhead = 300 * time.Millisecond

// Draft turns windows into pieces. It joins slices that abut, so that nobody is
// woken where the plan changes nothing, and holds a piece until its bounds are known.
type Draft struct {
	tasks []planner.Admitted
	limit Limit
	timed bool

	pieces  []Piece // each comes after its predecessors
	taken   int     // how many went before those
	settled int     // how many of those are lookAhead from the end of the plan
	planned time.Duration
	debt    time.Duration // the furthest that the plan has been behind with a CPU's idle time
	lanes   []draftLane
	jobs    []draftJob
	firsts  map[taskJob]*Piece // of jobs that have predecessors, in the backward pass
}

type taskJob struct {
	task int
	job  int64
}

type draftLane struct {
	end, behind time.Duration // of its latest slice, and with its idle time there
	next        *Piece        // in the backward pass
}

type draftJob struct {
	last   Piece         // the task's latest piece
	number int           // of that piece, counting those taken
	given  time.Duration // to that piece's job so far
	next   *Piece        // the task's, in the backward pass

	after, successors []int
	sooner            time.Duration // than the task's deadline is the earliest of its descendants
}

// NewDraft returns an empty draft. With timed, it gives pieces no slack.
func NewDraft(tasks []planner.Admitted, lanes int, limit Limit, timed bool) *Draft {
	d := &Draft{
		tasks: tasks, limit: limit, timed: timed, debt: limit.Debt,
		lanes: make([]draftLane, lanes), jobs: make([]draftJob, len(tasks)), firsts: map[taskJob]*Piece{},
	}
	for task, predecessors := range precedence.Of(tasks) {
		d.jobs[task].after = predecessors
		for _, before := range predecessors {
			d.jobs[before].successors = append(d.jobs[before].successors, task)
		}
	}
	for task := range tasks {
		d.hasten(task)
	}
	return d
}

// hasten passes a task's urgency on to those that it descends from.
func (d *Draft) hasten(task int) {
	due := d.tasks[task].Offset + d.tasks[task].Deadline - d.jobs[task].sooner
	for _, before := range d.jobs[task].after {
		if sooner := d.tasks[before].Offset + d.tasks[before].Deadline - due; sooner > d.jobs[before].sooner {
			d.jobs[before].sooner = sooner
			d.hasten(before)
		}
	}
}

// Planned returns the end of the last window.
func (d *Draft) Planned() time.Duration { return d.planned }

// Add takes the plan's next window, if it keeps to what real-time threads rely on.
func (d *Draft) Add(window planner.Window) error {
	if window.Start != d.planned || window.End <= window.Start {
		return fmt.Errorf("%w: the window from %v to %v does not follow on", planner.ErrInvalid, window.Start, window.End)
	}
	for _, s := range window.Slices {
		if !d.fits(s, window) {
			return fmt.Errorf("%w: slice %+v overlaps another, or lies outside its window or its job's time", planner.ErrInvalid, s)
		}
		if !d.follows(s) {
			return fmt.Errorf("%w: slice %+v starts before a job that it comes after has ended", planner.ErrInvalid, s)
		}
		d.addSlice(s)
	}
	d.planned = window.End
	for d.settled < len(d.pieces) && d.pieces[d.settled].End+lookAhead <= d.planned {
		d.settled++
	}
	return nil
}

func (d *Draft) fits(s planner.Slice, window planner.Window) bool {
	knownTask := 0 <= s.Task && s.Task < len(d.tasks)
	knownCPU := 0 <= s.CPU && s.CPU < len(d.lanes)
	if !knownTask || !knownCPU {
		return false
	}
	task := d.tasks[s.Task]
	released := 0 <= s.Job && s.Job < task.Jobs(s.Start+1)
	inWindow := window.Start <= s.Start && s.Start < s.End && s.End <= window.End
	overlaps := s.Start < max(d.lanes[s.CPU].end, d.jobs[s.Task].last.End)
	return released && inWindow && !overlaps && s.End <= task.Release(s.Job)+task.Deadline
}

// follows reports whether the plan has ended the jobs that the slice's comes after.
func (d *Draft) follows(s planner.Slice) bool {
	for _, before := range d.jobs[s.Task].after {
		last := &d.jobs[before].last
		ended := last.Job > s.Job || last.Job == s.Job && last.Last && last.End <= s.Start
		if !ended {
			return false
		}
	}
	return true
}

// addSlice lengthens the task's latest piece, or else a new one, by the slice.
func (d *Draft) addSlice(s planner.Slice) {
	job, lane := &d.jobs[s.Task], &d.lanes[s.CPU]
	p := &job.last
	abuts := p.End > 0 && p.End == s.Start && p.Job == s.Job && int(p.lane) == s.CPU
	taken := job.number < d.taken
	if !abuts || taken {
		d.begin(s)
	}
	job.given += s.End - s.Start
	left := d.tasks[s.Task].Budget - job.given
	p.End = s.End
	p.Last = left <= rounding.Loss(int64(p.Index)+1)
	p.due = p.full - left
	if p.Last {
		p.due = p.full
	}
	d.pieces[job.number-d.taken] = *p

	lane.behind = d.limit.after(lane.behind, s.Start-lane.end, s.End-s.Start)
	lane.end = s.End
	d.debt = max(d.debt, lane.behind)
}

// begin makes the task's latest piece a new one, which starts with the slice.
func (d *Draft) begin(s planner.Slice) {
	task, job, lane := &d.tasks[s.Task], &d.jobs[s.Task], &d.lanes[s.CPU]
	p := &job.last
	firstOfTask := p.End == 0
	if !firstOfTask {
		p.turn++
	}
	if firstOfTask || p.Job != s.Job {
		p.Piece = turn.Piece{Task: int32(s.Task), Job: s.Job}
		p.earliest = task.Release(s.Job)
		p.deadline = p.earliest + task.Deadline
		p.urgency = p.deadline - job.sooner
		p.full = time.Duration(s.Job+1) * task.Budget
		job.given = 0
	} else {
		p.Index++
		if int(p.lane) != s.CPU {
			p.Moves++
		}
	}
	p.Start, p.lane = s.Start, int32(s.CPU)
	p.behind = d.limit.after(lane.behind, s.Start-lane.end, 0)
	job.number = d.taken + len(d.pieces)
	d.pieces = append(d.pieces, *p)
}

// Settled returns the time before which every piece can be taken.
func (d *Draft) Settled() time.Duration { return d.startOf(d.settled) }

func (d *Draft) startOf(piece int) time.Duration {
	if piece < len(d.pieces) {
		return d.pieces[piece].Start
	}
	return d.planned
}

// Take offers the pieces that are settled and start before the horizon, in
// order, until one is refused. It returns when the first that is left starts.
func (d *Draft) Take(horizon time.Duration, offer func(lane int, piece *Piece) bool) (frontier time.Duration) {
	complete := d.planned >= horizon
	if complete {
		d.settled = len(d.pieces)
	}
	if d.settled > 0 {
		d.bind(complete)
	}
	for d.settled > 0 {
		p := &d.pieces[0]
		if p.Start < horizon {
			accepted := offer(int(p.lane), p)
			if !accepted {
				break
			}
		}
		d.pieces = d.pieces[1:]
		d.settled--
		d.taken++
	}
	if complete && len(d.pieces) == 0 {
		return turn.Never
	}
	return d.startOf(0)
}

// bind works out the bounds, from the last piece back. A later pass can only
// widen them, so they agree with those of the pieces already taken.
func (d *Draft) bind(complete bool) {
	// One piece stands for all that is not planned yet. It has no slack.
	beyond := &Piece{latest: d.planned, debt: d.debt, lane: -1}
	if complete {
		beyond.latest, beyond.debt = turn.Never, 0
	}
	beyond.Start, beyond.End = beyond.latest, beyond.latest
	for i := range d.lanes {
		d.lanes[i].next = beyond
	}
	for i := range d.pieces {
		d.jobs[d.pieces[i].Task].next = beyond
	}
	clear(d.firsts)
	for i := len(d.pieces) - 1; i >= 0; i-- {
		p := &d.pieces[i]
		lane, job := &d.lanes[p.lane], &d.jobs[p.Task]
		p.bound, p.ahead = p.deadline, p.deadline
		if d.timed {
			p.earliest = p.Start
			p.bound, p.ahead = p.End, p.End
		}
		p.precede(job.next)
		if p.Last {
			for _, task := range job.successors {
				p.precede(cmp.Or(d.firsts[taskJob{task, p.Job}], beyond))
			}
		}
		if p.Index == 0 && job.after != nil {
			d.firsts[taskJob{int(p.Task), p.Job}] = p
		}
		p.latest = min(p.bound, lane.next.latestStart())
		idle := min(lane.next.Start, d.planned) - p.End
		p.debt = d.limit.after(lane.next.debt, idle, p.End-p.Start)
		lane.next, job.next = p, p
	}
}

// precede has the piece end in time for one that cannot start until it has.
func (p *Piece) precede(next *Piece) {
	p.bound = min(p.bound, next.latestStart())
	p.ahead = min(p.ahead, p.bound)
	if next.lane != p.lane {
		p.ahead = min(p.ahead, next.Start) // no other CPU is to wait for a job that runs ahead
	}
}
