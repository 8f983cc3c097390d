package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
)

// applicationFile has one program, and a task for each line of settings. Its times are the same for all.
func applicationFile(t testing.TB, program string, tasks ...string) string {
	t.Helper()
	t.Setenv("SUDO_UID", "")
	text := "format: 2\nprograms:\n  app: {" + program + "}\ntasks:\n"
	for i, settings := range tasks {
		if !strings.Contains(settings, "mode:") {
			settings += ", mode: timer, period: 20ms"
		}
		text += fmt.Sprintf("  - {name: t%d, program: app, wcet: 2ms, %s}\n", i, settings)
	}
	return writeFile(t, "tasks.yaml", text)
}

// started returns the settings of a program with the given threads.
func started(t testing.TB, threads ...string) string {
	t.Helper()
	return "command: ['" + strings.Join(rttest.Application(t, threads...), "', '") + "']"
}

func measure(t *testing.T, file string, args ...string) *report.Measured {
	t.Helper()
	return decode[report.Report](t, succeed(t, append([]string{"run", file, "--json", "--duration", "400ms"}, args...)...)).Measured
}

func TestEachThreadAndPoolOfAProgramIsMeasuredByItself(t *testing.T) {
	rttest.Privileged(t, 1)
	program := started(t, "loop:every=20000:work=200", "loop:every=20000:work=1200", "pool-1:from=1:work=300", "pool-2:from=1:work=300", "odd:every=7000")
	file := applicationFile(t, program, "thread: loop, nth: 1", "thread: loop, nth: 2", "thread: 'pool-*', nth: all, mode: event, period: 15ms")
	for _, policy := range []string{"fn-edf", "sched-fifo"} {
		result := decode[report.Report](t, succeed(t, "run", file, "--json", "--duration", "400ms", "--policy", policy))
		measured := result.Measured
		for i, burnt := range []time.Duration{200 * time.Microsecond, 1200 * time.Microsecond, 300 * time.Microsecond} {
			assert.Equal(t, measured.Tasks[0].TID, measured.Tasks[i].TID, "one process serves all")
			require.Positive(t, measured.Tasks[i].Jobs, i)
			assert.Greater(t, measured.Tasks[i].Execution.P50, burnt*9/10, i)
		}
		assert.Less(t, measured.Tasks[0].Execution.P50, measured.Tasks[1].Execution.P50, "neither is charged with the other's work")
		if result.Simulated != nil {
			assert.Less(t, measured.Jobs, result.Simulated.Jobs, "the pool's jobs are its events, not the periods of its reserve")
		}
		threads := slices.DeleteFunc(measured.Unseen, func(u report.Unseen) bool { return u.Thread == "" })
		require.Len(t, threads, 1, "only the thread that is no task's is unseen, and only once")
		assert.Equal(t, "odd", threads[0].Thread)
	}
}

func TestAThreadMayComeLateAndComeAgain(t *testing.T) {
	rttest.Privileged(t, 1)
	program := started(t, "steady:every=20000", "shy:every=20000:late=100000:jobs=10")
	measured := measure(t, applicationFile(t, program, "thread: steady", "thread: shy"), "--duration", "1500ms")
	assert.Empty(t, measured.Tasks[1].Failure)
	assert.Greater(t, measured.Tasks[1].Execution.Count, int64(10), "one thread runs only ten jobs")
	assert.Positive(t, measured.Tasks[1].Misses, "periods without a thread are not vouched for")
}

func TestAMissThatALockCausedNamesTheHolder(t *testing.T) {
	rttest.Privileged(t, 1)
	program := started(t, "waiter:every=20000:hold", "hoarder:every=100000:hold=50000") + ", start_timeout: 1500ms"
	file := applicationFile(t, program, "thread: waiter", "thread: hoarder, mode: timer, period: 100ms")
	causes := measure(t, file).MissCauses
	assert.True(t, slices.ContainsFunc(causes, func(c report.MissCount) bool { return c.Cause == report.MissBlocked && c.Thread == "hoarder" }), causes)
}

func TestABadChoiceOfThreadsIsRefusedWithThoseThatExist(t *testing.T) {
	rttest.Privileged(t, 1)
	program := started(t, "twin:every=20000", "twin:every=20000", "single:every=20000") + ", start_timeout: 300ms"
	for want, second := range map[string]string{
		`no thread named "absent"`:        "thread: absent",
		`no thread number 3 named "twin"`: "thread: twin, nth: 3",
		"choose one by age with nth":      "thread: twin",
		"give each thread to one task":    "thread: 's*', nth: 1",
	} {
		got := invoke(t, "run", applicationFile(t, program, "thread: single", second), "--duration", "100ms")
		assert.Equal(t, exitUsage, got.status, want)
		message := strings.Join(strings.Fields(got.stderr), " ")
		assert.Contains(t, message, want)
		assert.Contains(t, message, `"single", "twin" (2)`)
		assert.Contains(t, message, "tasks.yaml, line 6")
	}
}

func TestProfilePrintsAWholeApplicationThatRunsWithNoEdit(t *testing.T) {
	rttest.Privileged(t, 1)
	t.Setenv("SUDO_UID", "")
	command := rttest.Application(t, "loop:every=10000:work=200:fifo=7", "loop:every=25000:work=500")
	both := strings.Join(command, " ") + " & " + command[0] + " other:every=40000:work=300; wait"
	file := succeed(t, "profile", "--duration", "700ms", "--", "sh", "-c", both).stdout
	assert.Equal(t, 3, strings.Count(file, "As it runs now"), file)
	result := decode[report.Report](t, succeed(t, "run", writeFile(t, "tasks.yaml", file), "--json", "--duration", "300ms"))
	assert.EqualValues(t, "auto", result.Policy)
	periods := map[string]time.Duration{}
	for i, task := range result.Tasks {
		periods[task.Name] = task.Period
		assert.Positive(t, result.Measured.Tasks[i].Jobs)
	}
	assert.Equal(t, map[string]time.Duration{"loop": 10 * time.Millisecond, "loop-2": 25 * time.Millisecond, "other": 40 * time.Millisecond}, periods)
}

func TestAGraphOfThreadsIsProfiledAndMeasuredFromEndToEnd(t *testing.T) {
	rttest.Privileged(t, 1)
	t.Setenv("SUDO_UID", "")
	command := rttest.Application(t, "sense:every=25000:work=500:fifo=9", "filter:from=1:work=1000:fifo=8", "act:from=2:work=500:fifo=7")
	file := succeed(t, append([]string{"profile", "--duration", "700ms", "--"}, command...)...).stdout
	assert.Regexp(t, `name: filter.*after: \[sense\]`, file)
	assert.Regexp(t, `name: act.*after: \[filter\]`, file)
	tasks := writeFile(t, "tasks.yaml", file+"chains: [{name: reflex, tasks: [sense, filter, act]}]")
	for _, policy := range []string{"fn-edf", "as-is"} {
		measured := measure(t, tasks, "--policy", policy)
		require.NotNil(t, measured.Tasks[2].Response, policy)
		assert.Greater(t, measured.Tasks[2].Response.P50, 1900*time.Microsecond, "it counts from the timer, before all three have burnt their time")
		assert.Positive(t, measured.Chains[0].Time.Count)
	}
	blind := measure(t, tasks, "--no-trace", "--duration", "50ms")
	assert.NotEmpty(t, blind.Unseen)
}

func TestProfileMeasuresEachTaskOfAGraphAlone(t *testing.T) {
	rttest.Lock(t)
	file := writeFile(t, "tasks.yaml", "format: 2\ntasks: [{name: first, wcet: 1ms, period: 9ms}, {name: second, wcet: 1ms, after: first}]")
	assert.Len(t, decode[profileJSON](t, succeed(t, "profile", file, "--jobs", "3", "--json")).Tasks, 2)
}
