package taskfile

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// application is laid out as Encode writes it.
const application = `format: 2
cpus: 2
programs:
  arm:
    command: [./arm, --fast]
    env: {LANG: C}
    on_failure: restart
  cnc:
    pid: 4242
    start_timeout: 2s
    on_failure: stop
  pack:
    command: [gzip]
tasks:
  - {name: sense, program: arm, thread: loop, nth: 1, mode: timer, wcet: 350us, period: 10ms}
  - {name: act, program: arm, thread: loop, nth: 2-6, mode: event, wcet: 900us, period: 10ms, deadline: 8ms}
  - {name: rest, program: arm, thread: loop, nth: 7-, mode: event, wcet: 1ms, period: 20ms}
  - {name: pool, program: cnc, thread: io*, nth: all, mode: event, wcet: 1ms, period: 20ms}
  - {name: servo, program: cnc, thread: servo, mode: timer, wcet: 200us, period: 1ms, blocking: 50us}
  - {name: pack, program: pack, mode: reserve, wcet: 2ms, period: 20ms}
  - {name: spin, wcet: 1ms, period: 20ms}
`

func TestFormat2(t *testing.T) {
	arm := workloads.Program{Name: "arm", Command: []string{"./arm", "--fast"}, Env: map[string]string{"LANG": "C"}, Dir: "/sets", OnFailure: workloads.Restart}
	cnc := workloads.Program{Name: "cnc", PID: 4242, StartTimeout: 2 * time.Second, OnFailure: workloads.StopRun}
	part := func(program workloads.Program, wakes workloads.Wakes, thread string, first, last int) workloads.Program {
		program.Wakes = wakes
		program.Thread = thread
		program.Nth = workloads.Ordinals{First: first, Last: last}
		return program
	}
	file, err := parseText(application)
	require.NoError(t, err)
	assert.Equal(t, []fnedf.Task{
		{Name: "sense", WCET: 350 * micro, Period: 10 * milli, Work: part(arm, workloads.OnTimer, "loop", 1, 1)},
		{Name: "act", WCET: 900 * micro, Period: 10 * milli, Deadline: 8 * milli, Work: part(arm, workloads.OnEvent, "loop", 2, 6)},
		{Name: "rest", WCET: milli, Period: 20 * milli, Work: part(arm, workloads.OnEvent, "loop", 7, 0)},
		{Name: "pool", WCET: milli, Period: 20 * milli, Work: part(cnc, workloads.OnEvent, "io*", 1, 0)},
		{Name: "servo", WCET: 200 * micro, Period: milli, Blocking: 50 * micro, Work: part(cnc, workloads.OnTimer, "servo", 0, 0)},
		{Name: "pack", WCET: 2 * milli, Period: 20 * milli, Work: workloads.Program{Name: "pack", Command: []string{"gzip"}, Dir: "/sets", Reserve: true}},
		{Name: "spin", WCET: milli, Period: 20 * milli},
	}, file.Tasks)
	assert.Empty(t, file.Notes)
	assert.Empty(t, file.LeftOut)
	data, _, err := Encode(file, YAML, "/sets")
	require.NoError(t, err)
	assert.Equal(t, application, string(data))
	for _, format := range []Format{CSV, RTApp, SimSo} {
		_, notes := roundTrip(t, file, format, "/sets")
		for _, lost := range []string{`"servo": blocking`, `"pool": nth`, `"pool", "servo": pid`, `"pack": program`, `"rest", "pack": command`} {
			assert.Contains(t, notes, lost+" is left out", format)
		}
	}
}

func TestFormat1MeansTheSameInFormat2(t *testing.T) {
	for _, text := range []string{
		programs,
		"common: &c {deadline: 8}\ntasks: [{wcet: 1, period: 10, <<: *c}]",
		"cores: 2\nsystem:\n  time_unit: us\n  jobs:\n    a: {C: 1000, rate: 50, Due: 8ms, wcet_share: 0.5}",
		"tasks: [{thread: a, timing: {wcet_us: 100, period_ms: 10, deadline_ms: 12}, releases: [0, 20]}]",
	} {
		old, err := parseText(text)
		require.NoError(t, err, text)
		file, err := parseText(text + "\nformat: 2")
		require.NoError(t, err, text)
		assert.Equal(t, old, file)
		data, _, err := Encode(file, YAML, "/sets")
		require.NoError(t, err)
		assert.NotContains(t, string(data), "format:")
	}
}

func TestBlockingIsATime(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"format: 2\ntasks: [{wcet: 1, period: 4, blocking: 0.05}]":                    50 * micro,
		"format: 2\ntasks: [{wcet: 1, period: 4, blocking: 0}]":                       0,
		"format: 2\ntasks: [{wcet: 1, period: 4, blocking: 3}]":                       3 * milli,
		"format: 2\ntasks: [{wcet: 1ms, period: 4ms, Blocking_us: 50}]":               50 * micro,
		"format: 2\ntasks: [{wcet_us: 100, period_us: 4000, blocking: 50}]":           50 * micro,
		"format: 2\ntime_unit: us\ntasks: [{wcet: 100, period: 4000, blocking: 50}]":  50 * micro,
		`{"format": 2.0, "tasks": {"a": {"wcet": 1, "period": 4, "blocking": 0.05}}}`: 50 * micro,
		"format: 1\ntasks: [{wcet: 1, period: 4, blocking: 0.05}]":                    0,
	} {
		file, err := parseText(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, file.Tasks[0].Blocking, text)
	}
}

func TestFormat2LeavesNothingOut(t *testing.T) {
	const task = "format: 2\ntasks:\n- C: 1\n  T: 4\n  "
	assertRefuses(t, map[string]string{
		task + "priority: 3":           `line 5: unknown key "priority", and format 2 leaves nothing out: correct or remove it. The nearest key is period`,
		task + "jitter: 1":             `line 5: unknown key "jitter"`,
		task + "progam: a":             "did you mean program?",
		task + "blokcing: 1":           "did you mean blocking?",
		task + "B: 1":                  "did you mean blocking?",
		task + "phse: 1":               "did you mean offset?",
		task + "wcet: 2":               `line 3: both "wcet" and "C" give the wcet`,
		task + "load: 25":              `"load" is the utilisation here: remove it`,
		task + "depends_on: [a]":       "name the tasks that this one follows in after",
		task + "pid: 42":               "line 5: pid is a program's key",
		task + "blocking: 3.1":         "WCET 1ms and blocking 3.1ms do not fit into the 4ms",
		task + "blocking: -1":          `line 5: task "task1": blocking "-1" is negative`,
		task + "nth: 1":                "only a program has the key nth",
		task + "program:":              "line 5: program is empty",
		task + "program: a":            `line 5: task "task1": unknown program "a": add it above the tasks`,
		task + "\ntitle: x":            `line 6: unknown key "title"`,
		task + "\nmeta: {by: me}":      `line 6: unknown key "meta"`,
		task + "\nedges: &e [[1, 2]]":  `line 6: unknown key "edges"`,
		task + "\nprogrmas: {}":        "did you mean programs?",
		task + "\npolicy: RM":          "unknown policy",
		task + "\ncores: 2\ncpus: 3":   "line 7: cpus is given on line 6 too",
		task + "\nprograms: [a]":       "programs is a map",
		"format: two\ntasks: []":       `line 1: "two" is no format`,
		"tasks: 1\ntaks: 1\nformat: 3": "line 3: format 3 is not known",

		`{"format": 2, "tasks": {"a": {"dl-runtime": 1, "period": 4}}}`: "tasks must be a list",
	})
}

func TestBadPrograms(t *testing.T) {
	// The program stands on line 3, and its tasks from line 5.
	file := func(program string, tasks ...string) string {
		text := "format: 2\nprograms:\n  a: " + program + "\ntasks:\n"
		for _, task := range tasks {
			text += "- {wcet: 1, period: 9, " + task + "}\n"
		}
		return text
	}
	const started, whole, timer = "{command: [ls]}", "program: a", "program: a, mode: timer"
	const thread = timer + ", thread: x"
	refusals := map[string]string{
		file(started, "program: A"):                            `line 5: task "task1": unknown program "A": add it to programs, or name one of "a"`,
		file(started, "name: b"):                               `line 3: no task names the program "a"`,
		file(started, whole+", command: [ls]"):                 "both a program and a command",
		file(started, whole+", log: out"):                      `log is a setting of the whole program: move it to "a" on line 3`,
		file(started, whole+", load: 1"):                       "load is for synthetic work",
		file(started, whole+", thread: x"):                     "add mode: timer or mode: event",
		file(started, timer+", nth: 2"):                        "add thread: NAME",
		file(started, timer, thread):                           `line 6: task "task2": it shares program "a" with the task on line 5`,
		file(started, thread, whole):                           "a task without a thread is the whole program",
		file(started, thread, thread):                          `line 6: task "task2": thread "x" of program "a" is taken by the task on line 5`,
		file(started, thread, thread+", nth: 1"):               "is taken",
		file(started, thread+", nth: 2-4", thread+", nth: 4-"): "is taken",
		file(started, thread+", nth: 9-", thread+", nth: 3-9"): "is taken",
		file(started, thread+", nth: 9", thread+", nth: all"):  "is taken",
		file("{command: [ls], pid: 4}", timer):                 `line 3: program "a": it has both a command and a pid`,
		file("{log: out}", timer):                              `line 3: program "a": it has neither`,
		file("", timer):                                        "it has neither",
		file("{comand: [ls]}", timer):                          "did you mean command?",
		file("{command: [ls], mode: timer}", whole):            "mode is a task's key",
		file("{command: [ls], stop_timeout: 5}", whole):        `line 3: program "a": stop_timeout "5" has no unit`,
		file("{pid: 4}", whole):                                "is adopted, so it keeps its own time",
		file("{pid: 4}", whole+", mode: reserve"):              "is adopted",
		file("{pid: 4, user: root}", timer):                    "user is for a program with a command",
		file("{pid: 4, stop_timeout: 1s}", timer):              "stop_timeout is for a program with a command",
		file("{pid: 4, on_failure: restart}", timer):           "cannot be restarted",
		file("{pid: 4}\n  b: {pid: 4}", timer):                 `line 4: program "b" has the pid of "a" on line 3`,
		file("{pid: 4}\n  a: {pid: 5}", timer):                 "is taken by the program on line 3",
		file("{pid: 4}\n  \"\": {pid: 5}", timer):              "its name is empty",
		file("{pid: 4}\n  \"\\e\": {pid: 5}", timer):           "control character",
	}
	for _, pid := range []string{"0", "-4", "4.5", "self", "", "4ms", "4294967297"} {
		refusals[file("{pid: "+pid+"}", timer)] = fmt.Sprintf(`line 3: program "a": pid %q is no number`, pid)
	}
	for _, nth := range []string{"0", "0-", "-3", "3-2", "2-0", "2-x", "1-2-3", "1.5", "last"} {
		refusals[file(started, thread+", nth: "+nth)] = fmt.Sprintf(`line 5: task "task1": nth %q chooses no thread`, nth)
	}
	assertRefuses(t, refusals)
}

func TestFormat1SaysHowToHaveAKeyHonoured(t *testing.T) {
	const task = "tasks:\n- {name: a, C: 1, T: 4"
	assertNotes(t, map[string]string{
		task + ", after: [b]}":                         "format: 2, and give it as after or chains",
		task + "}\nchains: [{tasks: [a]}]":             "format: 2, and give it as after or chains",
		task + ", cpus: 0}":                            "format: 2, and give it as a task's cpus",
		task + ", blocking: 1}":                        "format: 2, and give it as blocking",
		task + ", program: b}":                         `"program" is honoured only in YAML or JSON that says format: 2`,
		task + "}\nprograms: {b: {pid: 4}}":            `"programs" is honoured only`,
		"- {name: a, wcet: 1ms, period: 5ms, pid: 42}": "format: 2 and programs: {NAME: {pid: N}}",
		"- {wcet: 1ms, period: 5ms, pid: 42}":          "adopts no process",
		"name,wcet,period,PID\na,1,5,42":               "adopts no process",
	})
	assertRefuses(t, map[string]string{
		strings.TrimPrefix(application, "format: 2\n"):      "says format: 2",
		"- {wcet: 1, period: 4, command: [ls], program: b}": "says format: 2",
	})
}

// awkward is text that YAML, or a terminal, could take for more than text.
func awkward() []string {
	return []string{"a", "A", "null", "007", "<<", "*", "x: y", "# x", "- x", "[a, b]", `'"`, "tasks", "é\u2028- {wcet: 1, period: 2}", strings.Repeat("long ", 40) + "name"}
}

func randomApplication(random *rand.Rand) (file File) {
	pick := func() string { return awkward()[random.IntN(len(awkward()))] }
	for i, at := range random.Perm(len(awkward()))[:1+random.IntN(4)] {
		program := workloads.Program{Name: awkward()[at], PID: i + 1, StartTimeout: time.Duration(random.IntN(2)) * time.Second}
		if random.IntN(3) > 0 {
			program = workloads.Program{Name: program.Name, Command: []string{pick(), "a\nb"}, Env: map[string]string{pick(): pick()}, Dir: "/sets", Log: "/sets/out"}
		}
		threads := 1 + random.IntN(3)
		if program.PID == 0 && threads == 1 && random.IntN(2) == 0 {
			program.Name = ""
		}
		for thread := range threads {
			program.Wakes = []workloads.Wakes{workloads.OnTimer, workloads.OnEvent}[random.IntN(2)]
			program.Thread = fmt.Sprint(pick(), thread)
			if program.Name != "" && random.IntN(2) == 0 {
				program.Thread += " "
			}
			first := 1 + random.IntN(3)
			program.Nth = []workloads.Ordinals{{}, {First: first}, {First: first, Last: first + random.IntN(3)}}[random.IntN(3)]
			blocking := time.Duration(random.IntN(2) * random.IntN(1e6))
			file.Tasks = append(file.Tasks, fnedf.Task{Name: fmt.Sprint(pick(), i, thread), WCET: milli, Period: 9 * milli, Blocking: blocking, Work: program})
			file.Comments = append(file.Comments, pick()+[]string{"", "\n", "\n\n", "\r", "\u0085", "\x00\xff\x1b[2J\ufffe"}[random.IntN(6)]+pick())
		}
	}
	return file
}

func TestApplicationsSurviveBeingWritten(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 150 {
		file := randomApplication(random)
		back, notes := roundTrip(t, file, YAML, "/sets")
		require.Equal(t, file.Tasks, back.Tasks)
		require.Empty(t, notes)
		require.Empty(t, back.Notes)
	}
}

func TestCommentsStandAboveTheirTasks(t *testing.T) {
	data, _, err := Encode(File{Tasks: pumpAndValve(), Comments: []string{"", "Late 3%.\n\ncpus: 9\x1b\rx\n"}}, YAML, "")
	require.NoError(t, err)
	assert.Equal(t, `tasks:
  - {name: pump, wcet: 1.5ms, period: 4ms}
  # Late 3%.
  #
  # cpus: 9\x1b\rx
  - {name: valve, wcet: 3ms, period: 25ms}
`, string(data))
}

func TestProgramsFromTheLibraryAreWrittenOrRefused(t *testing.T) {
	tasks := pumpAndValve()
	tasks[0].Work = workloads.Program{PID: 7, Wakes: workloads.OnTimer, Thread: "a"}
	tasks[1].Work = workloads.Program{PID: 7, Wakes: workloads.OnTimer, Thread: "b"}
	back, _ := roundTrip(t, File{Tasks: tasks}, YAML, "")
	assert.Equal(t, workloads.Program{Name: "process-7", PID: 7, Wakes: workloads.OnTimer, Thread: "b"}, back.Tasks[1].Work)
	tasks[1].Work = workloads.Program{Name: "process-7", PID: 8}
	_, _, err := Encode(File{Tasks: tasks}, YAML, "")
	assert.ErrorIs(t, err, planner.ErrInvalid)
}
