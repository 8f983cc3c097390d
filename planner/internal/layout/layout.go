// Package layout places a window's amounts of work on CPUs.
package layout

import "time"

// Share is what one job gets in one window: more than nothing, and at most the
// window's length.
type Share struct {
	Task   int
	Job    int64
	Amount time.Duration
}

// Window is the work to place between two boundaries. It has at most one share
// for each task, and the shares fit on CPUs 0 to CPUs-1.
type Window struct {
	Start, End time.Duration
	CPUs       int
	Shares     []Share // the more pressing first
}

// Give adds a share, unless it is empty.
func (w *Window) Give(task int, job int64, amount time.Duration) {
	if amount > 0 {
		w.Shares = append(w.Shares, Share{Task: task, Job: job, Amount: amount})
	}
}

// Slice gives one job one CPU from Start up to End.
type Slice struct {
	Task       int
	Job        int64
	CPU        int
	Start, End time.Duration
}

// Wrap appends the window's slices by McNaughton's rule: the shares fill one CPU
// after another, and one that does not fit goes on at the start of the next.
func Wrap(slices []Slice, window *Window) []Slice {
	cpu, now := 0, window.Start
	for _, share := range window.Shares {
		for left := share.Amount; left > 0; {
			end := min(now+left, window.End)
			slices = append(slices, Slice{share.Task, share.Job, cpu, now, end})
			left -= end - now
			now = end
			if now == window.End {
				cpu, now = cpu+1, window.Start
			}
		}
	}
	return slices
}

// Extend appends a slice, or lengthens the one at last, the latest on its CPU,
// if it only continues that. It also returns where the slice now stands.
func Extend(out []Slice, last int, slice Slice) ([]Slice, int) {
	if last >= 0 && out[last].End == slice.Start && out[last].Task == slice.Task && out[last].Job == slice.Job {
		out[last].End = slice.End
		return out, last
	}
	return append(out, slice), len(out)
}
