// Package reporttest makes up a run, for the tests of whatever shows one.
package reporttest

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/measure/stats"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// Names that must stay text: those of the three tasks, and the intruder's.
const (
	Markup   = `</script><b>`
	Formula  = `=1+1`
	Escape   = "red\x1b[31m"
	Intruder = `<img src=x>`
)

const (
	ms = time.Millisecond
	// Period is that of every task.
	Period = 10 * ms
	// Late is how long after its planned start a measured piece starts.
	Late = 20 * time.Microsecond
)

// Spool returns an empty spool that lasts as long as the test.
func Spool(t testing.TB) *runfile.Spool {
	spool, err := runfile.NewSpool("")
	require.NoError(t, err)
	t.Cleanup(spool.Close)
	return spool
}

// Run returns at least two periods of three tasks of 6 ms on CPUs 2 and 5, with
// four pieces a period on each side. Task 1 migrates. In the second period an
// intruder takes half the time of task 2, which misses.
func Run(t testing.TB, periods int64) runfile.Run {
	run := runfile.Run{Report: summary(periods), Detail: Spool(t)}
	record := run.Detail.Observer()
	for job := range periods {
		release := time.Duration(job) * Period
		for _, piece := range []planner.Slice{
			{Task: 0, CPU: 2, Start: 0, End: 6 * ms}, {Task: 1, CPU: 5, Start: 0, End: 2 * ms},
			{Task: 2, CPU: 5, Start: 2 * ms, End: 8 * ms}, {Task: 1, CPU: 2, Start: 6 * ms, End: 10 * ms},
		} {
			piece.Job, piece.Start, piece.End = job, release+piece.Start, release+piece.End
			record.Simulated(piece)
			piece.Start += Late
			fate := report.Job{
				Task: piece.Task, Job: job, Release: release, Deadline: release + Period, Start: new(piece.Start), Finish: new(piece.End),
				CPUTime: 5 * ms, Preemptions: new(int64(piece.Task % 2)), Migrations: new(int64(piece.Task % 2)), Outcome: report.Met,
			}
			if job == 1 && piece.Task == 2 {
				record.Intrusion(report.Intrusion{CPU: 5, Start: piece.End - 3*ms, End: piece.End, Name: Intruder})
				piece.End -= 3 * ms
				fate.Finish, fate.Outcome, fate.Cause, fate.Thread = nil, report.Dropped, report.MissForeign, Intruder
			}
			record.Measured(piece)
			if piece.Task != 1 || piece.CPU == 2 {
				record.Job(fate)
			}
		}
	}
	return run
}

// Link has the last task of a Run come after the middle one, and adds a chain
// from the first task to the last, of which two measured reactions were late.
func Link(r *report.Report) {
	r.Tasks[2].After = &[]string{Formula}
	r.Chains = []report.Chain{{Name: Markup, Tasks: []string{Markup, Escape}, Deadline: 30 * ms}}
	took := func(longest time.Duration, misses int64) []report.Reactions {
		return []report.Reactions{{Name: Markup, Time: &report.Distribution{Count: 3, P50: 28 * ms, P99: longest, Max: longest}, Misses: &misses}}
	}
	r.Simulated.Chains, r.Measured.Chains = took(28*ms, 0), took(38*ms, 2)
}

func summary(periods int64) *report.Report {
	var spread stats.Histogram
	for i := range time.Duration(100) {
		spread.Add(Late + i*i*i)
	}
	times, whole := spread.Detailed(), report.Causes{Planned: periods}
	r := &report.Report{
		Format: report.Format, Policy: "fn-edf", Layout: planner.Stable, CPUs: []int{2, 5},
		Horizon: time.Duration(periods) * Period, Tick: ms, Notes: []string{"A note with " + Markup},
		Planner: &report.Planner{Solves: periods, Solve: times, Layout: times},
		Simulated: &report.Simulated{
			Jobs: 3 * periods, Counts: planner.Counts{Preemptions: periods, Migrations: periods, TaskMigrations: periods - 1},
			ShortestPiece: new(2 * ms),
			Idle:          []report.Idle{{CPU: 2}, {CPU: 5, Stretches: periods, Total: time.Duration(periods) * 2 * ms, Longest: 2 * ms}},
		},
		Measured: &report.Measured{
			Jobs: 3 * periods, Misses: 1, Preemptions: new(periods), Migrations: new(periods), TaskMigrations: new(periods - 1),
			Source: report.EBPF, RealTime: true, LostEvents: new(int64(0)), Lateness: times,
			Ledger:     &report.Ledger{Preemptions: whole, Migrations: whole},
			Unplanned:  []report.UnplannedCount{},
			Unseen:     []report.Unseen{},
			Intruders:  []report.Intruder{{Name: Intruder, Time: 3 * ms}},
			MissCauses: []report.MissCount{{Cause: report.MissForeign, Thread: Intruder, Count: 1}},
			Overhead:   report.Overhead{Timer: times, HandOver: times, Total: ms, Share: 0.004},
		},
		Machine: &report.Machine{Started: time.Unix(0, 0).UTC(), Kernel: Markup, Priority: 60},
	}
	for _, name := range []string{Markup, Formula, Escape} {
		r.Tasks = append(r.Tasks, report.Task{Name: name, WCET: 6 * ms, Budget: 6 * ms, Period: Period, Deadline: Period, Workload: name})
		r.Measured.Tasks = append(r.Measured.Tasks, report.MeasuredTask{
			Jobs: periods, Response: spread.Summary(), Start: spread.Summary(), LeastMargin: new(Period - times.Max),
		})
		r.Simulated.Tasks = append(r.Simulated.Tasks, report.SimulatedTask{
			Jobs: periods, LeastMargin: new(4 * ms), Start: &report.Distribution{Min: 2 * ms, Max: 2 * ms}, Response: &report.Distribution{Max: 6 * ms},
		})
	}
	r.Measured.Tasks[1].Stayed, r.Measured.Tasks[1].Migrated = &report.Distribution{Count: 1, Mean: 4 * ms}, &report.Distribution{Count: 1, Mean: 5 * ms}
	r.Measured.Tasks[2].Misses, r.Measured.Tasks[2].Dropped, r.Measured.Tasks[2].LeastMargin = 1, 1, new(time.Duration(0))
	return r
}
