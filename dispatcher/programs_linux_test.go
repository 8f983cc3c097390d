package dispatcher

import (
	"crypto/sha256"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/thread"
	"github.com/fnedf/fnedf/internal/testkit/rttest"
	"github.com/fnedf/fnedf/report"
	"github.com/fnedf/fnedf/workloads"
)

// With one of these arguments the test binary is a multi-threaded program.
const (
	asAllocator = "as-allocator"
	asSpinner   = "as-spinner"
	asExecer    = "as-execer"
)

func TestMain(m *testing.M) {
	switch os.Args[len(os.Args)-1] {
	case asAllocator:
		if err := workloads.Serve(allocate); err != nil {
			fmt.Println(err)
		}
	case asExecer:
		thread.Start(func() { fmt.Println(syscall.Exec(os.Args[0], []string{os.Args[0], asAllocator}, os.Environ())) }).Wait()
	case asSpinner:
		// The main thread sleeps, so raising or moving that alone would do nothing.
		runtime.GOMAXPROCS(4)
		runtime.LockOSThread()
		for range 3 {
			go func() {
				for sum := [32]byte{}; ; {
					sum = sha256.Sum256(sum[:])
				}
			}()
		}
		time.Sleep(time.Minute)
	default:
		m.Run()
	}
}

func allocate(int64) error {
	clock := detached.ProcessClock(os.Getpid())
	until := clock.Read() + 8*ms
	var threads sync.WaitGroup
	for range 3 {
		threads.Go(func() {
			runtime.LockOSThread() // so each job starts and ends threads
			for clock.Read() < until {
				sha256.Sum256(make([]byte, 100_000))
				runtime.Gosched()
			}
		})
	}
	threads.Wait()
	return nil
}

func shell(script string) workloads.Program {
	return workloads.Program{Command: []string{"sh", "-c", script}}
}

func self(t *testing.T, as string) workloads.Program {
	path, err := os.Executable()
	require.NoError(t, err)
	return workloads.Program{Command: []string{path, as}, Reserve: as == asSpinner}
}

func TestProgramsMigrateWithAllTheirThreads(t *testing.T) {
	for name, program := range map[string]workloads.Program{
		"go":    self(t, asAllocator),
		"shell": shell(`while echo >&3 && read job <&3; do (i=0; while [ $i -lt 20000 ]; do i=$((i+1)); done); done`),
	} {
		t.Run(name, func(t *testing.T) {
			r := prepare(t, 2, 11*ms, 20*ms, program, program, program)
			require.NoError(t, r.start(t))
			require.Empty(t, rttest.Faults(r.Notes))
			m := r.check(t)
			require.Positive(t, *m.Migrations)
			for _, task := range m.Tasks {
				require.NotNil(t, task.Execution, "no job finished")
			}
		})
	}
}

func TestAReservedProgramGetsItsBudgetAndNoMore(t *testing.T) {
	children := shell(`setsid cksum /dev/zero & (timeout 60 cksum /dev/zero &); cksum /dev/zero`)
	children.Reserve = true
	for name, program := range map[string]workloads.Program{"threads": self(t, asSpinner), "children": children} {
		t.Run(name, func(t *testing.T) {
			r := prepare(t, 1, 5*ms, 20*ms, program, workloads.Func(func(workloads.Job) {}))
			m := r.run(t)
			require.Empty(t, rttest.Faults(r.Notes))
			// Unstopped, it would take four times its budget.
			require.Positive(t, m.Tasks[0].CPUTime)
			require.Less(t, m.Tasks[0].CPUTime, r.Duration/2)
			require.Greater(t, r.met(0), m.Tasks[0].Jobs/2)
			require.Greater(t, r.met(1), m.Tasks[1].Jobs/2)
			require.Empty(t, rttest.Processes(t, "cksum", "/dev/zero"))
		})
	}
}

func TestWellBehavedProgramsNoticeNothingButTheirPriority(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, syscall.Mkfifo(dir+"/pipe", 0o600))
	reserved := func(script string) workloads.Program {
		program := shell(script)
		program.Reserve, program.Dir = true, dir
		return program
	}
	const policy = `read -r stat </proc/self/stat; set -- $stat; echo policy ${41}`
	r := prepare(t, 1, 6*ms, 40*ms,
		// Its child is new in each job, and its sibling wakes mostly between turns.
		shell(`trap 'echo continued' CONT; (while sleep 0.03; do `+policy+` of the sibling; done) &
			while echo >&3 && read job <&3; do (`+policy+` of the child); done`),
		reserved(`echo through the pipe >pipe`), reserved(`cat pipe`), self(t, asExecer))
	var output strings.Builder
	r.Output = &output
	m := r.run(t)
	require.Empty(t, rttest.Faults(r.Notes))
	require.NotContains(t, output.String(), "continued")
	for _, line := range []string{"policy 2 of the child", "policy 0 of the sibling", "through the pipe"} {
		require.Contains(t, output.String(), line)
	}
	require.Zero(t, r.missedBy(report.MissFailed), "a reserved program that ends well has not failed")
	require.Greater(t, m.Tasks[3].Execution.P50, 4*ms, "the thread that called exec is no longer traced")
}

func TestARestartedProgramGetsJobsAgain(t *testing.T) {
	for _, policy := range []KernelPolicy{"", SchedFIFO} {
		t.Run(string(policy), func(t *testing.T) {
			crasher := shell(`echo >&3; read job <&3; echo >&3; read job <&3; exit 7`)
			crasher.OnFailure = workloads.Restart
			r := prepare(t, 1, 5*ms, 30*ms, crasher, workloads.Synthetic{Load: 0.5})
			r.Kernel = policy
			if policy != "" {
				r.Plan = nil
			}
			m := r.run(t)
			require.Contains(t, m.Tasks[0].Failure, "exit status 7")
			require.Positive(t, m.Tasks[0].Restarts)
			require.Contains(t, []int64{0, 1}, m.Tasks[0].Failures-m.Tasks[0].Restarts, "only its last failure can lack a restart")
			require.Equal(t, report.Running, m.Tasks[1].State)
			require.Greater(t, r.met(0), int64(1))
			require.LessOrEqual(t, r.met(0), m.Tasks[0].Restarts+1)
			require.Greater(t, r.missedBy(report.MissFailed), m.Tasks[0].Misses/2)
			require.Greater(t, r.met(1), m.Tasks[1].Jobs/2)
		})
	}
}

func TestBadProgramsAreNamedAndTheOthersGoOn(t *testing.T) {
	const first = `echo >&3; read job <&3; `
	cases := []struct{ script, failure string }{
		{first + `kill -SEGV $$`, "segmentation fault"},
		{first + `kill -KILL $$`, "SIGKILL, which fnedf did not send"},
		{first + `exit 7`, "exit status 7"},
		{first + `exec sleep 87 3>&-`, "closed descriptor 3"},
		{first + `printf 'a\nb\n' >&3; sleep 87`, "it must read one"},
		{first + `cat /dev/zero >&3`, "longer than 4096 bytes"},
		{first + `setsid sleep 87 & sleep 87`, "never finished job 0"},
		{`sleep 87`, "never got ready"},
	}
	works := []workloads.Workload{workloads.Synthetic{Load: 0.5}}
	for _, c := range cases {
		program := shell(c.script)
		program.StartTimeout, program.StopTimeout = 5*time.Second, 100*ms
		if !strings.HasPrefix(c.script, first) {
			program.StartTimeout = 100 * ms
		}
		works = append(works, program)
	}
	r := prepare(t, 1, 3*ms, 40*ms, works...)
	r.Duration = 1520 * ms // whole periods, so that every deadline is judged
	m := r.run(t)
	for i, c := range cases {
		require.Contains(t, m.Tasks[i+1].Failure, c.failure)
		require.Zero(t, r.met(i+1), c.script)
	}
	require.Greater(t, r.met(0), m.Tasks[0].Jobs/2)
	require.Empty(t, rttest.Processes(t, "sleep", "87"))
}

func TestProgramsHaveNoCapabilities(t *testing.T) {
	for _, sudoer := range []string{"", "65534"} {
		t.Run("SUDO_UID="+sudoer, func(t *testing.T) {
			r := prepare(t, 1, 2*ms, 10*ms, shell(`grep -E '^(Uid|CapPrm|CapEff|CapAmb)' /proc/self/status; while echo >&3 && read job <&3; do :; done`))
			t.Setenv("SUDO_UID", sudoer)
			t.Setenv("SUDO_GID", sudoer)
			var output strings.Builder
			r.Output = &output
			r.run(t)
			require.Positive(t, r.met(0))
			require.Equal(t, 3, strings.Count(output.String(), "\t0000000000000000\n"), output.String())
			if sudoer != "" && os.Getuid() == 0 {
				require.Contains(t, output.String(), "Uid:\t65534\t65534\t65534\t65534")
			}
		})
	}
}

func TestAHungJobFailsAProgramWhoseFailuresCount(t *testing.T) {
	hanger := shell(`echo >&3; read job <&3; exec sleep 85`)
	hanger.OnFailure = workloads.StopRun
	r := prepare(t, 1, 5*ms, 20*ms, hanger)
	r.Duration = time.Minute
	require.ErrorContains(t, r.start(t), "it never finished job 0")
}
