package fnedf_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/realtime/kin"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

const ms = time.Millisecond

// setting is a thread's real-time priority, or 0, and its CPUs.
type setting struct {
	priority int
	cpus     affinity.Set
}

func settingOf(id int) (now setting, lives bool) {
	attr, err := unix.SchedGetAttr(id, 0)
	if err != nil {
		return now, false
	}
	now.priority = int(attr.Priority)
	now.cpus, err = affinity.Get(id)
	return now, err == nil
}

// sightings are the settings that threads were seen with, by their names.
type sightings map[string]map[setting]bool

func (s sightings) look(pid int) {
	names, _ := filepath.Glob(filepath.Join("/proc", strconv.Itoa(pid), "task/*/comm"))
	for _, path := range names {
		name, _ := os.ReadFile(path) // it may just have ended
		id, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
		if now, lives := settingOf(id); lives {
			s.add(strings.TrimSpace(string(name)), now)
		}
	}
}

func (s sightings) add(name string, now setting) {
	if s[name] == nil {
		s[name] = map[setting]bool{}
	}
	s[name][now] = true
}

// runAndLook looks at the threads of this process and of the tasks' programs while they run.
func runAndLook(t *testing.T, tasks []fnedf.Task, options fnedf.RunOptions) (*report.Report, sightings) {
	t.Setenv("SUDO_UID", "")
	seen := sightings{}
	options.Observer.Pulse = func(pulse report.Pulse) {
		if pulse.Last {
			return
		}
		seen.look(os.Getpid())
		for _, task := range pulse.SoFar().Measured.Tasks {
			seen.look(task.TID)
		}
	}
	result, err := fnedf.Run(t.Context(), tasks, options)
	require.NoError(t, err)
	ledger := result.Measured.Ledger
	assert.Zero(t, ledger.Preemptions.Unexplained+ledger.Migrations.Unexplained)
	assert.GreaterOrEqual(t, ledger.Preemptions.Skipped, int64(0))
	return result, seen
}

func proved(task report.Task) setting {
	return setting{task.Standing.Priority, affinity.Of(task.Standing.CPU)}
}

func TestUnderAutoEveryKindKeepsItsPriorityAndNeedsNoDispatcher(t *testing.T) {
	app := workloads.Program{Name: "app", Command: rttest.Application(t, "loop:every=10000:work=100", "stage:from=1:work=100")}
	loop, stage := app, app
	loop.Thread, loop.Wakes, stage.Thread, stage.Wakes = "loop", workloads.OnTimer, "stage", workloads.OnEvent
	cpus := rttest.Privileged(t, 2)
	last := affinity.Of(cpus.CPUs()[1])
	tasks := []fnedf.Task{
		{Name: "fast", WCET: ms / 5, Period: 2 * ms, CPUs: last},
		{Name: "slow", WCET: 10 * ms, Period: 50 * ms, CPUs: last},
		{Name: "function", WCET: ms, Period: 20 * ms, Work: workloads.Func(func(workloads.Job) {})},
		{Name: "sh", WCET: 2 * ms, Period: 20 * ms, Work: workloads.Program{Command: []string{"sh", "-c", "while echo >&3 && read job <&3; do :; done"}}},
		{Name: "loop", WCET: ms, Period: 10 * ms, Work: loop},
		{Name: "stage", WCET: ms, After: &[]string{"loop"}, Work: stage},
	}
	result, seen := runAndLook(t, tasks, fnedf.RunOptions{Policy: fnedf.Auto, CPUs: cpus, Priority: 30, Duration: 400 * ms})
	for i, task := range result.Tasks {
		require.NotNil(t, task.Standing, task.Name)
		assert.True(t, seen[task.Name][proved(task)], "%s: %v", task.Name, seen[task.Name])
		assert.NotNil(t, result.Measured.Tasks[i].Response, task.Name)
	}
	assert.Equal(t, setting{29, last}, proved(result.Tasks[0]))
	assert.Equal(t, last.String(), result.Tasks[0].CPUs)
	assert.NotContains(t, seen, "fnedf-cpu"+last.String())
	guard := strconv.Itoa(result.Tasks[4].Standing.CPU)
	assert.Equal(t, map[setting]bool{{30, proved(result.Tasks[4]).cpus}: true}, seen["fnedf-guard"+guard])
	assert.Empty(t, result.Dispatch)
	assert.Positive(t, result.Measured.Ledger.Preemptions.Planned)
	assert.Zero(t, *result.Measured.Migrations+*result.Measured.TaskMigrations)
}

func TestTheGuardLowersAllThatARunawayHasStarted(t *testing.T) {
	cpus := rttest.Privileged(t, 1)
	pids := filepath.Join(t.TempDir(), "pids")
	// Its first job starts a child that spins, and waits for that.
	script := `echo >&3; read job <&3; (while :; do :; done) & echo $! > "$0"; wait`
	tasks := []fnedf.Task{
		{Name: "runaway", WCET: ms / 2, Period: 10 * ms, Work: workloads.Program{Command: []string{"sh", "-c", script, pids}}},
		{Name: "victim", WCET: 5 * ms, Period: 50 * ms},
	}
	t.Setenv("SUDO_UID", "")
	seen := sightings{}
	options := fnedf.RunOptions{Policy: fnedf.Auto, CPUs: cpus, Duration: 500 * ms}
	options.Observer.Pulse = func(report.Pulse) {
		text, _ := os.ReadFile(pids) // it may not be there yet
		if pid, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
			seen.look(pid)
		}
	}
	result, err := fnedf.Run(t.Context(), tasks, options)
	require.NoError(t, err)
	assert.Greater(t, result.Tasks[0].Standing.Priority, result.Tasks[1].Standing.Priority)
	assert.Positive(t, result.Measured.Tasks[0].Lowered)
	assert.True(t, seen["sh"][setting{0, cpus}], seen)
	assert.NotNil(t, result.Measured.Tasks[1].Response, "the victim ended a job")
}

func TestAWaiterPaysForTheLockThatARunawayHolds(t *testing.T) {
	// The holder keeps the lock for most of the time, and the waiter then uses no CPU time of its own.
	app := workloads.Program{Name: "app", Wakes: workloads.OnTimer, Command: rttest.Application(t, "waiter:every=10000:hold=1", "holder:every=50000:hold=35000")}
	waiter, holder := app, app
	waiter.Thread, holder.Thread = "waiter", "holder"
	cpus := rttest.Privileged(t, 1)
	tasks := []fnedf.Task{{Name: "waiter", WCET: ms, Blocking: ms, Period: 10 * ms, Work: waiter}, {Name: "holder", WCET: ms, Period: 50 * ms, Work: holder}}
	result, _ := runAndLook(t, tasks, fnedf.RunOptions{Policy: fnedf.Auto, CPUs: cpus, Duration: 400 * ms})
	assert.Positive(t, result.Measured.Tasks[0].Lowered)
}

func TestWithoutEBPFAutoPlansAProgram(t *testing.T) {
	cpus := rttest.Privileged(t, 1)
	t.Setenv("SUDO_UID", "")
	task := fnedf.Task{Name: "sh", WCET: 2 * ms, Period: 20 * ms, Work: workloads.Program{Command: []string{"sh", "-c", "while echo >&3 && read job <&3; do :; done"}}}
	result, err := fnedf.Run(t.Context(), []fnedf.Task{task}, fnedf.RunOptions{Policy: fnedf.Auto, CPUs: cpus, NoTrace: true, Duration: 60 * ms})
	require.NoError(t, err)
	assert.Nil(t, result.Tasks[0].Standing)
	assert.Contains(t, result.Tasks[0].Why, "Without eBPF")
}

func TestARestartedLoopHasItsPriorityAgainInAnyPhase(t *testing.T) {
	// The first life ends soon, and leaves a file by which the second knows to go on.
	script := `if [ -e "$0" ]; then exec "$@"; fi; touch "$0"; sleep 0.2 && kill -9 $$ & exec "$@"`
	command := append([]string{"sh", "-c", script, filepath.Join(t.TempDir(), "lived")}, rttest.Application(t, "loop:every=7000:work=100")...)
	cpus := rttest.Privileged(t, 1)
	t.Setenv("SUDO_UID", "")
	work := workloads.Program{Command: command, Wakes: workloads.OnTimer, Thread: "loop", OnFailure: workloads.Restart}
	options, seen := fnedf.RunOptions{Policy: fnedf.Auto, CPUs: cpus, Duration: 900 * ms}, sightings{}
	options.Observer.Pulse = func(pulse report.Pulse) {
		if task := pulse.SoFar().Measured.Tasks[0]; task.Restarts > 0 {
			seen.look(task.TID)
		}
	}
	result, err := fnedf.Run(t.Context(), []fnedf.Task{{Name: "loop", WCET: 2 * ms, Period: 7 * ms, Work: work}}, options)
	require.NoError(t, err)
	assert.True(t, seen["loop"][proved(result.Tasks[0])], seen)
	assert.False(t, result.Measured.Tasks[0].OutOfPhase)
	assert.NotContains(t, strings.Join(result.Notes, " "), "left the phase")
}

func TestAnAdoptedThreadKeepsAStandingPriorityAndGetsItsOwnBack(t *testing.T) {
	command := rttest.Application(t, "loop:every=5000:work=100:fifo=7")
	cpus := rttest.Privileged(t, 1)
	service := exec.CommandContext(t.Context(), command[0], command[1:]...)
	require.NoError(t, service.Start())
	t.Cleanup(func() { _ = service.Wait() }) // the context has killed it
	own, err := affinity.Get(service.Process.Pid)
	require.NoError(t, err)
	work := workloads.Program{PID: service.Process.Pid, Thread: "loop", Wakes: workloads.OnTimer}
	result, seen := runAndLook(t, []fnedf.Task{{Name: "loop", WCET: ms, Period: 5 * ms, Work: work}}, fnedf.RunOptions{Policy: fnedf.Auto, CPUs: cpus, Duration: 350 * ms})
	assert.True(t, seen["loop"][proved(result.Tasks[0])], seen)
	assert.NotContains(t, strings.Join(result.Notes, " "), "policy set again")

	after := sightings{}
	after.look(service.Process.Pid)
	assert.Equal(t, map[setting]bool{{7, own}: true}, after["loop"])
}

func TestAnAdoptedThreadThatIsMovedIsTakenBack(t *testing.T) {
	command := rttest.Application(t, "loop:every=5000:work=100")
	cpus := rttest.Privileged(t, 2)
	home := affinity.Of(cpus.CPUs()[0])
	t.Setenv("SUDO_UID", "")
	service := exec.CommandContext(t.Context(), command[0], command[1:]...)
	require.NoError(t, service.Start())
	t.Cleanup(func() { _ = service.Wait() }) // the context has killed it
	ctx, stop := context.WithTimeout(t.Context(), 20*time.Second)
	defer stop()
	options, meddled := fnedf.RunOptions{Policy: fnedf.Auto, CPUs: home}, false
	options.Observer.Pulse = func(report.Pulse) {
		for _, id := range kin.Threads([]int{service.Process.Pid}) {
			now, _ := settingOf(id)
			switch {
			case now != setting{41, home}:
			case meddled:
				stop()
			default:
				meddled = affinity.Pin(id, cpus.Without(home)) == nil
			}
		}
	}
	work := workloads.Program{PID: service.Process.Pid, Thread: "loop", Wakes: workloads.OnTimer}
	result, err := fnedf.Run(ctx, []fnedf.Task{{Name: "loop", WCET: ms, Period: 5 * ms, Work: work}}, options)
	require.NoError(t, err)
	require.ErrorIs(t, ctx.Err(), context.Canceled, "it never came back")
	assert.Contains(t, strings.Join(result.Notes, " "), "policy set again")
}

func TestAutoPlansSomeCPUsBesideStandingPriorities(t *testing.T) {
	cpus := rttest.Privileged(t, 2)
	first, second := affinity.Of(cpus.CPUs()[0]), affinity.Of(cpus.CPUs()[1])
	// No fixed priorities suit the last two.
	tasks := []fnedf.Task{
		{Name: "stands", WCET: 14 * ms, Period: 20 * ms, CPUs: first},
		{Name: "a", WCET: 9500 * time.Microsecond, Period: 20 * ms},
		{Name: "b", WCET: 11 * ms, Period: 28 * ms},
	}
	result, seen := runAndLook(t, tasks, fnedf.RunOptions{Policy: fnedf.Auto, CPUs: cpus, Duration: 300 * ms})
	assert.Equal(t, setting{41, first}, proved(result.Tasks[0]))
	assert.Nil(t, result.Tasks[1].Standing)
	assert.Equal(t, map[setting]bool{{42, second}: true}, seen["a"])
	assert.Contains(t, seen, "fnedf-cpu"+second.String())
	assert.NotContains(t, seen, "fnedf-cpu"+first.String())
	for _, task := range result.Measured.Tasks {
		assert.NotNil(t, task.Response)
	}
}

func TestATiedTaskNeverLeavesItsCPUThoughItWantsIdleTime(t *testing.T) {
	loop := workloads.Program{Command: rttest.Application(t, "loop:every=10000:work=2000"), Wakes: workloads.OnTimer}
	cpus := rttest.Privileged(t, 2)
	t.Setenv("SUDO_UID", "")
	home := cpus.CPUs()[1]
	tasks := []fnedf.Task{
		{Name: "greedy", WCET: ms, Period: 10 * ms, CPUs: affinity.Of(home), Work: workloads.Synthetic{Load: 9}},
		{Name: "loop", WCET: ms, Blocking: ms / 10, Period: 10 * ms, CPUs: affinity.Of(home), Work: loop},
		{Name: "busy", WCET: 5 * ms, Period: 10 * ms, CPUs: affinity.Of(home)},
	}
	for _, policy := range []planner.Policy{planner.FnEDF, fnedf.SchedFIFO} {
		used := map[int]bool{}
		options := fnedf.RunOptions{Policy: policy, CPUs: cpus, Duration: 200 * ms}
		options.Observer.Measured = func(piece planner.Slice) { used[piece.CPU] = true }
		_, err := fnedf.Run(t.Context(), tasks, options)
		require.NoError(t, err)
		assert.Equal(t, map[int]bool{home: true}, used, policy)
	}
	_, err := fnedf.Run(t.Context(), tasks[:1], fnedf.RunOptions{Policy: fnedf.SchedDeadline, CPUs: cpus})
	require.ErrorContains(t, err, "sched-deadline cannot tie a task")
	_, err = fnedf.Run(t.Context(), tasks[:1], fnedf.RunOptions{Priority: 100})
	require.ErrorContains(t, err, "option Priority must be from 3 to 99")
}
