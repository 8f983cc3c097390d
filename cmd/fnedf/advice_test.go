package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/rtlimit"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

const partitions = "name,wcet,period\na,2,5\nb,3,7\nc,4,9\nd,5,11\n"

func TestTheReportSaysWhenClustersWouldMoveFarFewer(t *testing.T) {
	for name, c := range map[string]struct {
		tasks   string
		flags   []string
		advised bool
	}{
		"partitions":        {partitions, nil, true},
		"already clustered": {partitions, []string{"--policy", "fn-clustered"}, false},
		"must migrate":      {"name,wcet,period\na,6,10\nb,6,10\nc,6,10\n", nil, false},
		"nothing moves":     {"name,wcet,period\na,2,5\nb,3,7\n", nil, false},
	} {
		args := append([]string{"simulate", writeFile(t, "tasks.csv", c.tasks), "--horizon", "1s", "--json"}, c.flags...)
		notes := decode[report.Report](t, succeed(t, args...)).Notes
		assert.Equal(t, c.advised, strings.Contains(strings.Join(notes, ""), "fn-clustered would move none"), name)
	}
	compared := succeed(t, "compare", writeFile(t, "tasks.csv", partitions), "--horizon", "1s", "--policies", "fn-edf,bf")
	assert.Contains(t, compared.stderr, "fn-edf: The plan moves a task")
}

func TestTheTrialPlansWhatWasAdmitted(t *testing.T) {
	const ms = time.Millisecond
	run := &report.Report{
		Overhead: ms, Machine: &report.Machine{Priority: 42, RealTimeRuntime: 800 * ms, RealTimePeriod: time.Second},
		Tasks: []report.Task{
			{Kind: "job", WCET: ms, Period: 9 * ms, Deadline: 8 * ms, Offset: 3 * ms},
			{Kind: "timer", WCET: ms, Period: 9 * ms, Deadline: 8 * ms, Offset: 3 * ms},
			{Kind: "event", WCET: 6 * ms, Period: 40 * ms, Deadline: 40 * ms, Reserve: &report.Reserve{Budget: 3 * ms, Period: 10 * ms}},
		},
	}
	assert.Equal(t, []planner.Task{
		{WCET: ms, Period: 9 * ms, Deadline: 8 * ms, Offset: 3 * ms}, {WCET: ms, Period: 9 * ms, Deadline: 8 * ms}, {WCET: 2 * ms, Period: 10 * ms},
	}, plannedTasks(run))

	assert.Equal(t, rtlimit.Limit{Runtime: 800 * ms, Period: time.Second}, kernelLimit(run))
	run.Machine.Priority = 0
	assert.Zero(t, kernelLimit(run), "the limit binds only real-time threads")
	assert.Equal(t, rtlimit.Default(), kernelLimit(&report.Report{AsRun: true}))
}
