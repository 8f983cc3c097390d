package witness

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/fnedf/fnedf/internal/periods"
)

// MaxHyperperiod is the longest that a Table can be.
const MaxHyperperiod = 24 * time.Hour

// jobSteps is the effort of listing a job and sorting it in.
const jobSteps = 64

// Why there is no Table.
var (
	ErrNoSchedule = errors.New("no schedule meets every deadline")
	ErrTooLarge   = errors.New("the hyperperiod is too large")
)

// network holds all jobs and all windows of one hyperperiod.
//
// It has a complete flow just if any schedule meets every deadline: the mean of that
// schedule's hyperperiods tends to such a flow.
type network struct {
	tasks  []Task
	bounds []time.Duration // the windows' starts, and the hyperperiod
	cells  []cell          // a row for each window
	jobs   []tableJob
	room   []time.Duration // by window
	effort *Effort

	// What a search has reached bears the search's number.
	search  int
	reached []step // by window
	queue   []int
}

// cell is the edge between a window and a task's job in it.
type cell struct {
	job  int
	flow time.Duration
}

type tableJob struct {
	task, first, windows int
	deadline             time.Duration
	reached              step
}

// step is how a search came to a job or a window.
type step struct {
	search int
	level  int // how many jobs must give way on the path to it
	tried  int // its edges that can take no more in this search
}

// NewTable solves the network, unless its tasks times its windows exceed maxCells.
func NewTable(tasks []Task, cpus, maxCells int, effort *Effort) (*Table, error) {
	t := &network{tasks: tasks, effort: effort}
	if !t.findBounds(maxCells) {
		return nil, ErrTooLarge
	}
	t.build(cpus)
	for job := range t.jobs {
		for left := tasks[t.jobs[job].task].Budget; left > 0; {
			depth, found := t.findRoom(job)
			if !found {
				return nil, ErrNoSchedule
			}
			if effort.Spent() {
				return nil, ErrTooLarge
			}
			left -= t.place(job, left, depth)
		}
	}
	return t.table(), nil
}

func (t *network) table() *Table {
	rows := make([][]entry, len(t.room))
	for window := range rows {
		for task := range t.tasks {
			if flow := t.cell(window, task).flow; flow > 0 {
				rows[window] = append(rows[window], entry{task, flow})
			}
		}
	}
	return &Table{tasks: t.tasks, bounds: t.bounds, rows: rows}
}

// findBounds reports whether the network is within its limits.
func (t *network) findBounds(maxCells int) bool {
	hyperperiod, within := periods.Hyperperiod(t.tasks, func(task Task) time.Duration { return task.Period }, MaxHyperperiod)
	if !within {
		return false
	}
	most := maxCells / len(t.tasks)
	for _, task := range t.tasks {
		if jobs := hyperperiod / task.Period; jobs > time.Duration(most) || !t.effort.Spend(jobSteps*int(jobs)) {
			return false
		}
	}
	t.bounds = boundaries(t.tasks, hyperperiod)
	return len(t.bounds)-1 <= most && t.effort.Spend(len(t.bounds)*len(t.tasks))
}

func (t *network) length(window int) time.Duration {
	return t.bounds[window+1] - t.bounds[window]
}

func (t *network) cell(window, task int) *cell {
	return &t.cells[window*len(t.tasks)+task]
}

// build lists the jobs by deadline, the order in which they are then placed.
func (t *network) build(cpus int) {
	windows := len(t.bounds) - 1
	t.cells = make([]cell, windows*len(t.tasks))
	t.reached = make([]step, windows)
	for window := range windows {
		t.room = append(t.room, time.Duration(cpus)*t.length(window))
	}
	for i, task := range t.tasks {
		for release := task.Offset % task.Period; release < t.bounds[windows]; release += task.Period {
			job := tableJob{task: i, deadline: release + task.Deadline}
			job.first, _ = slices.BinarySearch(t.bounds, release)
			for end := release; end < job.deadline; job.windows++ {
				end += t.length((job.first + job.windows) % windows)
			}
			t.jobs = append(t.jobs, job)
		}
	}
	slices.SortStableFunc(t.jobs, func(a, b tableJob) int { return cmp.Compare(a.deadline, b.deadline) })
	for index, job := range t.jobs {
		for k := range job.windows {
			t.cell((job.first+k)%windows, job.task).job = index
		}
	}
}

// findRoom searches breadth first from a job for a window with room, and returns
// how many other jobs must give way to reach it.
func (t *network) findRoom(start int) (depth int, found bool) {
	t.search++
	t.jobs[start].reached = step{search: t.search}
	t.queue = append(t.queue[:0], start)
	for at := 0; at < len(t.queue); at++ {
		job := &t.jobs[t.queue[at]]
		level := job.reached.level
		t.effort.Spend(job.windows)
		for k := range job.windows {
			window := (job.first + k) % len(t.room)
			if t.reached[window].search == t.search || t.cell(window, job.task).flow == t.length(window) {
				continue
			}
			if t.room[window] > 0 {
				return level, true
			}
			t.reached[window] = step{search: t.search, level: level}
			t.effort.Spend(len(t.tasks))
			for task := range t.tasks {
				if cell := t.cell(window, task); cell.flow > 0 && t.jobs[cell.job].reached.search != t.search {
					t.jobs[cell.job].reached = step{search: t.search, level: level + 1}
					t.queue = append(t.queue, cell.job)
				}
			}
		}
	}
	return 0, false
}

// place gives a job up to most, early windows first, and returns how much. It
// uses every path of the search's depth at once, as Dinic's algorithm does: a
// search for each would take a long job time quadratic in its windows.
func (t *network) place(index int, most time.Duration, depth int) (placed time.Duration) {
	job := &t.jobs[index]
	for at := &job.reached; at.tried < job.windows; at.tried++ {
		window := (job.first + at.tried) % len(t.room)
		cell := t.cell(window, job.task)
		amount := min(most-placed, t.length(window)-cell.flow)
		if at.level == depth {
			amount = min(amount, t.room[window])
			t.room[window] -= amount
		} else {
			amount = t.vacate(window, at.level, amount, depth)
		}
		cell.flow += amount
		placed += amount
		if placed == most {
			break
		}
	}
	return placed
}

// vacate moves up to most of other jobs' work out of a full window, for a job at
// the given level, and returns how much.
func (t *network) vacate(window, level int, most time.Duration, depth int) (moved time.Duration) {
	at := &t.reached[window]
	if most == 0 || at.search != t.search || at.level != level {
		return 0
	}
	for ; at.tried < len(t.tasks); at.tried++ {
		cell := t.cell(window, at.tried)
		if other := t.jobs[cell.job].reached; cell.flow == 0 || other.search != t.search || other.level != level+1 {
			continue
		}
		amount := t.place(cell.job, min(most-moved, cell.flow), depth)
		cell.flow -= amount
		moved += amount
		if moved == most {
			break
		}
	}
	return moved
}
