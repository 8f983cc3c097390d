package summary

import (
	"strconv"
	"time"

	"github.com/fnedf/fnedf/internal/render/textfmt"
	"github.com/fnedf/fnedf/report"
)

const (
	// Unknown stands for a figure that was not measured.
	Unknown     = "-"
	nameColumns = 60
)

// Table is rows of figures, each with a label in its first cell. A table
// without rows has nothing to say about the report, and is left out.
type Table struct {
	Header []string // begins with the table's title
	Groups []Group  // headings above the header, from its second column on
	Rows   []Row
}

// Group is a heading over several columns.
type Group struct {
	Title   string
	Columns int
}

// Row has a cell for each column, or else only its label and a hint that says why.
type Row struct {
	Cells []string
	Hint  string // what the row means; it may be left out for lack of room
	Alert bool
}

func (t *Table) add(hint string, alert bool, cells ...string) {
	t.Rows = append(t.Rows, Row{Cells: cells, Hint: hint, Alert: alert})
}

func name(text string) string {
	return textfmt.Fit(text, nameColumns)
}

func count(n *int64) string {
	if n == nil {
		return Unknown
	}
	return textfmt.Count(*n)
}

func orZero(n *int64) int64 {
	if n == nil {
		return 0
	}
	return *n
}

func indices(count int) []int {
	order := make([]int, count)
	for i := range order {
		order[i] = i
	}
	return order
}

func perJob(n *int64, jobs int64) string {
	if n == nil || jobs == 0 {
		return Unknown
	}
	return strconv.FormatFloat(float64(*n)/float64(jobs), 'f', 3, 64)
}

func p50(d *report.Distribution) time.Duration    { return d.P50 }
func p99(d *report.Distribution) time.Duration    { return d.P99 }
func mean(d *report.Distribution) time.Duration   { return d.Mean }
func worst(d *report.Distribution) time.Duration  { return d.Max }
func spread(d *report.Distribution) time.Duration { return d.Max - d.Min }

func figure(d *report.Distribution, pick func(*report.Distribution) time.Duration) string {
	if d == nil {
		return Unknown
	}
	return textfmt.Duration(pick(d))
}
