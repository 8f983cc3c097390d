package elastic

import (
	"fmt"
	"time"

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
}

type draftLane struct {
	end, behind time.Duration // of its latest slice, and with its idle time there
	// In the backward pass: the start, latest start and debt of the next piece.
	start, latest, debt time.Duration
}

type draftJob struct {
	last   Piece // the task's latest piece
	number int   // of that piece, counting those taken
	given  time.Duration
	// In the backward pass: the latest start of the task's next piece, and its
	// start if it is on another CPU.
	latest, start time.Duration
	lane          int32
}

// NewDraft returns an empty draft. With timed, it gives pieces no slack.
func NewDraft(tasks []planner.Admitted, lanes int, limit Limit, timed bool) *Draft {
	return &Draft{tasks: tasks, limit: limit, timed: timed, debt: limit.Debt, lanes: make([]draftLane, lanes), jobs: make([]draftJob, len(tasks))}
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
		d.addSlice(s)
	}
	d.planned = window.End
	for d.settled < len(d.pieces) && d.pieces[d.settled].End+lookAhead <= d.planned {
		d.settled++
	}
	return nil
}

func (d *Draft) fits(s planner.Slice, window planner.Window) bool {
	if s.Task < 0 || s.Task >= len(d.tasks) || s.CPU < 0 || s.CPU >= len(d.lanes) || s.Job < 0 {
		return false
	}
	task := d.tasks[s.Task]
	return s.Job < task.Jobs(s.Start+1) && s.Start >= max(window.Start, d.lanes[s.CPU].end, d.jobs[s.Task].last.End) &&
		s.Start < s.End && s.End <= min(window.End, task.Release(s.Job)+task.Deadline)
}

func (d *Draft) addSlice(s planner.Slice) {
	task, job, lane := d.tasks[s.Task], &d.jobs[s.Task], &d.lanes[s.CPU]
	p := &job.last
	sameJob, sameLane := p.End > 0 && p.Job == s.Job, int(p.lane) == s.CPU
	if !sameJob || !sameLane || p.End != s.Start || job.number < d.taken {
		if p.End > 0 {
			p.turn++
		}
		if p.Index++; !sameJob {
			p.Piece, job.given = turn.Piece{Task: int32(s.Task), Job: s.Job}, 0
			p.earliest, p.full = task.Release(s.Job), time.Duration(s.Job+1)*task.Budget
			p.deadline = p.earliest + task.Deadline
		} else if !sameLane {
			p.Moves++
		}
		p.behind = d.limit.after(lane.behind, s.Start-lane.end, 0)
		p.Start, p.lane, job.number = s.Start, int32(s.CPU), d.taken+len(d.pieces)
		d.pieces = append(d.pieces, Piece{})
	}
	job.given += s.End - s.Start
	p.End, p.Last, p.due = s.End, job.given >= task.Budget-rounding.Loss(int64(p.Index)+1), p.full
	if !p.Last {
		p.due -= task.Budget - job.given
	}
	d.pieces[job.number-d.taken] = *p
	lane.behind = d.limit.after(lane.behind, s.Start-lane.end, s.End-s.Start)
	lane.end, d.debt = s.End, max(d.debt, lane.behind)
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
	count := 0
	for count < d.settled && (d.pieces[count].Start >= horizon || offer(int(d.pieces[count].lane), &d.pieces[count])) {
		count++
	}
	d.pieces, d.taken, d.settled = d.pieces[count:], d.taken+count, d.settled-count
	if complete && len(d.pieces) == 0 {
		return turn.Never
	}
	return d.startOf(0)
}

// bind works out the bounds, from the last piece back. A later pass can only
// widen them, so they agree with those of the pieces already taken.
func (d *Draft) bind(complete bool) {
	beyond, debt := d.planned, d.debt
	if complete {
		beyond, debt = turn.Never, 0
	}
	for i := range d.lanes {
		lane := &d.lanes[i]
		lane.start, lane.latest, lane.debt = d.planned, beyond, debt
	}
	for i := range d.pieces {
		job := &d.jobs[d.pieces[i].Task]
		job.latest, job.start, job.lane = beyond, beyond, -1
	}
	for i := len(d.pieces) - 1; i >= 0; i-- {
		p := &d.pieces[i]
		lane, job := &d.lanes[p.lane], &d.jobs[p.Task]
		if p.bound = min(p.deadline, job.latest); d.timed {
			p.earliest, p.bound = p.Start, p.End
		}
		if p.latest, p.ahead = min(p.bound, lane.latest), p.bound; job.lane != p.lane {
			p.ahead = min(p.bound, job.start)
		}
		p.debt = d.limit.after(lane.debt, lane.start-p.End, p.End-p.Start)
		lane.start, lane.latest, lane.debt = p.Start, p.latestStart(), p.debt
		job.latest, job.start, job.lane = p.latestStart(), p.Start, p.lane
	}
}
