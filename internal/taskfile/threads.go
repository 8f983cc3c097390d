package taskfile

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/fnedf/fnedf/workloads"
)

// claim is the part of a program that a task asks for. Without a thread it is the whole.
type claim struct {
	line   int
	thread string
	nth    workloads.Ordinals
}

// span returns the first and the last thread that a claim may take, by age.
func (c claim) span() (first, last int) {
	if c.nth == (workloads.Ordinals{}) {
		return 1, 1
	}
	return c.nth.First, cmp.Or(c.nth.Last, math.MaxInt)
}

func (c claim) overlaps(other claim) bool {
	first, last := c.span()
	otherFirst, otherLast := other.span()
	return first <= otherLast && otherFirst <= last
}

// grant refuses a claim that plainly meets an earlier one. Whether two patterns meet shows only in a run.
func (p *namedProgram) grant(next claim) error {
	if len(p.threads) == 0 {
		p.first = next
	} else if next.thread == "" || p.first.thread == "" {
		return fmt.Errorf("it shares program %s with the task on line %d, but a task without a thread is the whole program: "+
			"give each a thread, and mode: timer or mode: event", quote(p.Name), p.first.line)
	}
	for _, earlier := range p.threads[next.thread] {
		if earlier.overlaps(next) {
			return fmt.Errorf("thread %s of program %s is taken by the task on line %d: name another, or tell them apart by an nth that does not overlap",
				quote(next.thread), quote(p.Name), earlier.line)
		}
	}
	p.threads[next.thread] = append(p.threads[next.thread], next)
	return nil
}

const allThreads = "all"

// parseNth reads 2, 2-6, 2- or all.
func parseNth(text string) (workloads.Ordinals, error) {
	if strings.EqualFold(text, allThreads) {
		return workloads.Ordinals{First: 1}, nil
	}
	// A word processor turns the hyphen of a range into a dash.
	from, to, isRange := strings.Cut(strings.ReplaceAll(text, "–", "-"), "-")
	if !isRange {
		to = from
	}
	first, _ := wholeNumber(from)
	last, _ := wholeNumber(to)
	isOpen := isRange && to == ""
	if first < 1 || last < first && !isOpen {
		return workloads.Ordinals{}, fmt.Errorf("nth %s chooses no thread: count by age from 1, and write 2, a range like 2-6, an open pool like 2-, or all", quote(text))
	}
	return workloads.Ordinals{First: first, Last: last}, nil
}

func formatNth(nth workloads.Ordinals) string {
	switch {
	case nth == workloads.Ordinals{}:
		return ""
	case nth == workloads.Ordinals{First: 1}:
		return allThreads
	case nth.Last == 0:
		return fmt.Sprintf("%d-", nth.First)
	case nth.Last == nth.First:
		return strconv.Itoa(nth.First)
	}
	return fmt.Sprintf("%d-%d", nth.First, nth.Last)
}
