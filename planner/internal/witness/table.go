package witness

import (
	"slices"
	"time"
)

// Table is a valid schedule of one hyperperiod, which it repeats. A job that is
// due after the end of the hyperperiod goes on in the first windows.
type Table struct {
	tasks  []Task
	bounds []time.Duration // the windows' starts, and the hyperperiod
	rows   [][]entry       // by window
}

type entry struct {
	task int
	work time.Duration
}

// Run is a stretch in which a task has a CPU.
type Run struct {
	Task          int
	Start, Length time.Duration
}

// Tabulate takes a valid schedule of a hyperperiod that can repeat. No run may cross
// the end of that.
func Tabulate(tasks []Task, hyperperiod time.Duration, schedule []Run) *Table {
	t := &Table{tasks: tasks, bounds: boundaries(tasks, hyperperiod)}
	t.rows = make([][]entry, len(t.bounds)-1)
	for _, run := range schedule {
		next, _ := slices.BinarySearch(t.bounds, run.Start+1)
		for from, end := run.Start, run.Start+run.Length; from < end; next++ {
			to := min(end, t.bounds[next])
			t.rows[next-1] = append(t.rows[next-1], entry{run.Task, to - from})
			from = to
		}
	}
	return t
}

// boundaries lists the releases and deadlines of a hyperperiod, and both its ends.
func boundaries(tasks []Task, hyperperiod time.Duration) []time.Duration {
	bounds := []time.Duration{0, hyperperiod}
	for _, task := range tasks {
		for release := task.Offset % task.Period; release < hyperperiod; release += task.Period {
			bounds = append(bounds, release, (release+task.Deadline)%hyperperiod)
		}
	}
	slices.Sort(bounds)
	return slices.Clone(slices.Compact(bounds))
}

// Reader is the endless schedule of a Table, from time 0.
type Reader struct {
	table     *Table
	tick, now time.Duration
	window    int
}

// Read starts the schedule. The tick must divide every time.
func (t *Table) Read(tick time.Duration) *Reader { return &Reader{table: t, tick: tick} }

// Next writes each task's ticks in the next window to shares, and returns the
// window's end in ticks.
func (r *Reader) Next(shares []int64) (int64, error) {
	t := r.table
	clear(shares)
	for _, given := range t.rows[r.window] {
		if t.tasks[given.task].Offset <= r.now {
			shares[given.task] += int64(given.work / r.tick)
		}
	}
	r.now += t.bounds[r.window+1] - t.bounds[r.window]
	r.window = (r.window + 1) % len(t.rows)
	return int64(r.now / r.tick), nil
}
