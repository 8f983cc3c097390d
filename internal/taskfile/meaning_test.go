package taskfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// brief writes each task as wcet/period, with its deadline, offset and load where it has them.
func brief(file File) string {
	var tasks []string
	for _, task := range file.Tasks {
		text := formatTime(task.WCET) + "/" + formatTime(task.Period)
		if task.Deadline != 0 {
			text += " d" + formatTime(task.Deadline)
		}
		if task.Offset != 0 {
			text += " o" + formatTime(task.Offset)
		}
		if work, _ := task.Work.(workloads.Synthetic); work.Load != 0 {
			text += fmt.Sprint(" x", work.Load)
		}
		tasks = append(tasks, text)
	}
	return strings.Join(tasks, ", ")
}

// reading is a text, the tasks in it, and words that its notes must hold.
type reading struct{ text, tasks, note string }

func assertMeans(t *testing.T, readings []reading, columns ...string) {
	t.Helper()
	for _, want := range readings {
		file, err := parse("set", "/sets", []byte(want.text), 0, columns...)
		if assert.NoError(t, err, want.text) {
			assert.Equal(t, want.tasks, brief(file), want.text)
			assert.Contains(t, strings.Join(file.Notes, "\n"), want.note, want.text)
		}
	}
}

func TestALoadThatIsTheUtilisation(t *testing.T) {
	const two, left = "2ms/10ms, 5ms/15ms", "so it is left out"
	assertMeans(t, []reading{
		{"Task,WCET (ms),Period (ms),Load\npump,2,10,20\nvalve,5,15,33", two, left},
		{"LOAD;C;T\n0,2;2;10\n0,33;5;15", two, left},
		{"name,wcet,period,load\npump,2,10,20%\nvalve,5,15,33.3%", two, left},
		{"Task,C,T,Load\npump,2,10,14\nvalve,5,15,25", two, left},
		{"Task,C,T,Load\npump,2,10,low\nvalve,5,15,high", two, left},
		{"Task,C,T,Load\npump,2,10,0.2\nfan,1,1000,0.00", "2ms/10ms, 1ms/1s", left},
		{"Task,C,T,Load\npump,2,100,2", "2ms/100ms", left},
		{"name,wcet,period,load\npump,2,10,20", "2ms/10ms", left},
		{"- {C: 2, T: 10, load: 20}\n- {C: 5, T: 15, load: 33}", two, left},
		{"Task,C,T,Load\npump,2,10,0.8\nvalve,5,15,1.5", "2ms/10ms x0.8, 5ms/15ms x1.5", ""},
		{"name,wcet,period,load\npump,2,100,2", "2ms/100ms x2", "if it means utilisation"},
		{"- {wcet: 2, period: 10, load: 0.2}\n- {wcet: 5, period: 10, load: 0.5}", "2ms/10ms x0.2, 5ms/10ms x0.5", "if it means utilisation"},
	})
	file, err := parseText("C,T,wcet_share\n2,10,0.2\n5,10,50%")
	require.NoError(t, err)
	back, _ := roundTrip(t, file, CSV, "")
	assert.Equal(t, "2ms/10ms x0.2, 5ms/10ms x0.5", brief(back))
}

func TestASecondSetIsRefused(t *testing.T) {
	assertRefuses(t, map[string]string{
		"# light\nWCET (ms),Period (ms)\n6,10\n3,20\n\n# heavy\nWCET (ms),Period (ms)\n7,10": "line 7: a second header",
		"C T\n6 10\nC T\n7 10":                                           "line 3: a second header",
		"name,C,T\na,6,10\nname,C,T\na,7,10":                             "line 3: a second header",
		"Set A\nname;C;T\na;6;10\nSet B\nname;C;T\nb;7;10":               "line 5: a second header",
		"name,C,T\na,6,10\nname,period,wcet_us\nb,10,7":                  "line 3: a second header",
		"# C T\n6 10\n\n# C T\n7 10":                                     "line 4: a second header",
		"taskset,C,T\n1,6,10\n1,1,10\n2,7,10":                            `line 4: "taskset" changes here`,
		"light:\n- {C: 1, T: 9}\nheavy:\n- {C: 8, T: 9}":                 "a second list of tasks",
		`[{"tasks": [{"C": 1, "T": 9}]}, {"tasks": [{"C": 2, "T": 9}]}]`: "a second list of tasks",
	})
	assertMeans(t, []reading{
		{"name,C,T\na,6,10\nname,C,T\nb,7,10", "6ms/10ms, 7ms/10ms", "the header is repeated"},
		{"C,T\n6,10\nC,T\n", "6ms/10ms", ""},
	})
}

func TestSummaryRows(t *testing.T) {
	const head, rows, two, skipped = "Task,WCET (ms),Period (ms)\n", "pump,1,10\nvalve,4,30\n", "1ms/10ms, 4ms/30ms", "other summaries: line"
	assertMeans(t, []reading{
		{head + rows + "Average,2.5,20", two, skipped + " 4"},
		{head + rows + "MAX,4,30\nMin.,1,10\nStd dev,2.12,14.1\n", two, skipped + " 4, 5, 6"},
		{head + rows + "Mittelwert:,3,20", two, skipped},
		{head + rows + "合计,5,30", two, skipped},
		{head + rows + "Mean (all tasks),2.5,", two, skipped},
		{head + rows + ",5,40", two, skipped},
		{head + rows + "Std dev of 2 tasks,2.12,14.1", two, skipped},
		{head + "Median,2.5,20\n" + rows, two, skipped + " 2"},
		{head + rows + "Subtotal,5,40\n" + "a,1,10\nb,4,30\nSubtotal,5,40\nTotal,10,80", two + ", " + two, skipped + " 4, 7, 8"},
		{"Group,Name,C,T\nx,pump,1,10\nx,valve,4,30\nMoyenne,,2.5,20", two, skipped},
		{head + rows + "average,2,50", two + ", 2ms/50ms", "line 4 was read as a task"},
		{head + rows + "max speed,4,30", two + ", 4ms/30ms", ""},
		{head + "pump,1,10\nTotal,1,10", "1ms/10ms", skipped},
		{head + "min,1,10\nmax,1,10", "1ms/10ms, 1ms/10ms", ""},
		{"Level,C,T\nlow,1,10\nlow,4,30\nhighest,4,30", two + ", 4ms/30ms", ""},
	})
}

func TestTextBelowTheTasks(t *testing.T) {
	const table, one, skipped = "id,ExecutionTime,Period\n0,1,50\n", "1ms/50ms", "text below the tasks: line"
	assertMeans(t, []reading{
		{table + "Ratio: 0.5", one, skipped + " 3"},
		{table + "Utilization,0.02\nHyperperiod,50,\nend.", one, skipped + " 3, 4, 5"},
		{table + "Checked by the lab,,", one, skipped},
		{table + "\nErstellt,von,Hand", one, skipped},
		{"C T\n1 50\nU = 0.02\nThat is all", one, skipped + " 3, 4"},
	})
	assertRefuses(t, map[string]string{
		table + "\n1;4;80":          "line 4: the header has 3 columns",
		table + "1,4":               "line 3: the header has 3 columns",
		table + "1,TBD,TBD":         `"TBD" is not a time`,
		table + "\nvalve,4,":        "no period",
		table + "Slow ones\n1,4,80": "line 3: the header has 3 columns",
	})
}

func TestTheWorstCaseIsTheWCET(t *testing.T) {
	const want = "400us/1ms"
	assertMeans(t, []reading{
		{"Exec time (us),WCET (measured),Period (us)\n100,400,1000", want, `"WCET (measured)" was read as the wcet`},
		{"Runtime (us),\"WCET [gemessen, µs]\",Period (ms)\n100,400,1", want, ""},
		{"C_us,measured_wcet_us,T_us\n100,400,1000", want, ""},
		{"Exec time (us),WCET (us) (on Cortex-A53),Period (us)\n100,400,1000", want, ""},
		{"Exec time (us),Max (us),Period (us)\n100,400,1000", want, `"Max (us)" was read as the wcet`},
		{"Period (ms),Runtime (ms),Min,Std dev,Worst case (us)\n1,0.1,0.05,0.01,400", want, ""},
		{"Avg exec time (us),Peak,Period (us)\n100,400,1000", want, ""},
		{"Exec time (mean),Exec time (max),Period (us)\n100,400,1000", want, ""},
		{"exec_avg_us,exec_max_us,period_us\n100,400,1000", want, ""},
		{"- {exec_us: 100, max_us: 400, period_us: 1000}", want, ""},
		{"Exec time (us),Max,Period (us)\n400,3,1000", want, `ignored columns: "Max"`},
		{"Exec time (us),Max latency (us),Period (us)\n400,900,1000", want, ""},
		{"WCET (us),Max (us),Period (us)\n400,900,1000", want, ""},
		{"Exec time (us),WCET (cycles),Period (us)\n400,90000,1000", want, ""},
		{"Mean runtime (us),Period (us)\n400,1000", want, "is no worst case"},
	})
	assertRefuses(t, map[string]string{
		"Exec time,Period,Max\n1,10,4":                  `both "Exec time" and "Max" could be the wcet`,
		"Exec time,WCET on board,Period\n1,4,10":        "could be the wcet",
		"Exec time (us),WCET (measured),T (ms)\n1,2,10": "has no unit, and the other columns differ",
		"Exec time,WCET (99%),T\n1,2,10":                "could be the wcet",
		"WCET (measured),WCET (static),T\n1,2,10":       "could be the wcet",
	})
}

func TestOtherTitles(t *testing.T) {
	assertMeans(t, []reading{
		{"Task,C,T,Due,r\npump,2,10,3,1", "2ms/10ms d3ms o1ms", `"Due" was read as the deadline`},
		{"R_i;C_i;T_i;Due date (ms)\n0;2;10;3\n4;2;10;5", "2ms/10ms d3ms, 2ms/10ms d5ms o4ms", ""},
		{"C,T,Deadline (opt.),First release\n2,10,4,1", "2ms/10ms d4ms o1ms", ""},
		{"C,T,r\n2,10,5", "2ms/10ms o5ms", ""},
		{"C,T,R\n2,10,5", "2ms/10ms", "a response time"},
		{"C,T,Due,Start\n2,10,2024-05-01,cold", "2ms/10ms", `ignored columns: "Due", "Start"`},
		{"C,T,D,Due\n2,10,4,3", "2ms/10ms d4ms", ""},
		{"C,T,Deadline type\n2,10,hard", "2ms/10ms", ""},
		{"id,ET,Period\n0,1,5", "1ms/5ms", ""},
		{"id,ExecutionTime,Period,Deadline (by hand)\n0,1,50,30", "1ms/50ms d30ms", ""},
		{"WCET (est.),P,Period [nominal],Offset (from t0)\n1,3,50,2", "1ms/50ms o2ms", ""},
		{"WCETus,rate_kHz\n100,2", "100us/500us", ""},
		{"C (мкс),T (Millisekunden)\n100,2", "100us/2ms", ""},
		{"C,T,D\n2,10,25\n3,15,16\n1,20,19", "2ms/10ms, 3ms/15ms, 1ms/20ms d19ms", `planned at the period, which is stricter: task "task1", "task2"`},
	})
	for _, unit := range []string{"ticks", "CPU cycles", "100 us", "x10ms", "1/s", "%", "mus", "Mikrosek.", "time units", "10^-6 s"} {
		assertRefuses(t, map[string]string{"WCET (" + unit + "),Period (ms)\n1,4": "is not known"})
	}
	assertRefuses(t, map[string]string{
		"C,T,Deadline (absolute)\n1,4,3":           "if it is the deadline",
		"Tâche;Durée;Période\npompe;2;10":          `line 1: none of these titles is known: "Tâche", "Durée", "Période"; name the columns in their order, like --columns name,wcet,period`,
		"Anlage\n\nAufgabe Dauer Takt\npumpe 2 10": "line 3: none of these titles is known",
		"任务,执行时间,周期\n泵,2,10":                       "none of these titles is known",
		"Name;Dauer;Periode\npumpe;2;10":           "--columns",
		"0 3 20 20":                                "--columns name,wcet,period,deadline",
	})
}

func TestNamedColumns(t *testing.T) {
	assertMeans(t, []reading{
		{"0 3 20 20\n1 5 30 40\n", "3ms/20ms, 5ms/40ms d30ms o1ms", ""},
		{"2\n# two tasks\n0,3,20,20\n1,5,30,40,", "3ms/20ms, 5ms/40ms d30ms o1ms", "skipped as titles"},
		{"0 1,5 100 200", "1.5ms/200ms d100ms", ""},
		{"Début;Durée (µs);Échéance [ms];Période en ms\n0;1,5;10;20", "1.5us/20ms d10ms", ""},
	}, "offset", "wcet", "deadline", "period")
	assertMeans(t, []reading{{"a\t7\t200\t50\tx\nb\t8\t100\t25\t", "200us/20ms, 100us/40ms", ""}}, "name", "priority", "C_us", "rate", "-")
	for want, given := range map[string][]string{
		"did you mean period?":              {"1,4", "wcet", "perod"},
		"must name a wcet and a period":     {"1,4", "name", "wcet"},
		"could be the wcet":                 {"1,4,5", "wcet", "wcet", "period"},
		"names 2 columns, but this row has": {"1,4,5", "wcet", "period"},
		`line 1: task "a": wcet "x"`:        {"a,x,4\nb,1,4", "name", "wcet", "period"},
		"line 2: the header has 3 columns":  {"a 1 4\nb 1", "name", "wcet", "period"},
		"no row has numbers":                {"a,1,4", "wcet", "period", "name"},
		"is not known":                      {"Dauer (Takte);Periode\n1;4", "wcet", "period"},
		"a second header":                   {"Dauer;Periode\n1;4\n\nDauer;Periode\n2;4", "wcet", "period"},
		"--columns is for tables":           {"- {wcet: 1, period: 4}", "wcet", "period"},
	} {
		_, err := parse("set", "", []byte(given[0]), 0, given[1:]...)
		assert.ErrorIs(t, err, planner.ErrInvalid, want)
		assert.ErrorContains(t, err, want)
	}
}

func TestWhatNoPlanHonours(t *testing.T) {
	for text, want := range map[string][]string{
		"wcet,period,jitter\n4,10,7ms":                              {jitter},
		"C,T,J_i,B (us)\n4,10,0,0\n4,10,1,2":                        {jitter, blocking},
		"C,T,Release Jitter (us),Depends on,Core\n4,10,5,a,0":       {jitter, precedence, placing},
		"C,T,Predecessors,Shared resources,CPU ID\n4,10,0,bus,1":    {precedence, blocking, placing},
		"C,T,Jitter,Blocking,CPU ID,Dependency\n4,10,0.0,-,None,":   nil,
		"C,T,CPU (%),CPU,Priority\n4,10,40,0.4,1":                   nil,
		"- {wcet: 4, period: 10, after: [a], cpus: [0], locks: []}": {precedence, placing},
		`{"jobs": [{"C": 4, "T": 10}], "edges": [[1, 2]]}`:          {precedence},
		rtAppTask(`"run": 1, "cpus": [0], ` + timer):                {placing},
		simSoTask(`jitter="0.5"`):                                   {jitter},
	} {
		file, err := parseText(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, file.LeftOut, text)
	}
}

func TestImplausibleUnits(t *testing.T) {
	for text, want := range map[string]string{
		"Name,Execution,Period\npump,150000,5000000\nvalve,70000,10000000": "probably nanoseconds, which makes it 5 ms; if so, pass --unit ns",
		"C,T\n2000,5000\n3500,10000":                                       "pass --unit us",
		"- {wcet: 150, period: 20000}":                                     "pass --unit us",
		"C,T\n0.002,0.01\n0.1,0.5":                                         "probably seconds",
		"duration: 10\ntasks: [{wcet: 1ms, period: 10ms}]":                 "write duration: 10s",
		"C,T\n100,1000\n300,5000":                                          "",
		"C,T\n0.1,0.5\n1,4":                                                "",
		"C (s),T (s)\n100,1000":                                            "",
		"duration: 10ms\ntasks: [{wcet: 1ms, period: 10ms}]":               "",
	} {
		file, err := parseText(text)
		require.NoError(t, err, text)
		notes := strings.Join(file.Notes, "\n")
		assert.Contains(t, notes, want, text)
		assert.Equal(t, want != "", strings.Contains(notes, "implausible"), text)
	}
	assertRefuses(t, map[string]string{"C,T\n1000000,100000000": "pass --unit ns"})
}

func TestHomeMadeDocuments(t *testing.T) {
	const one = "1ms/10ms d8ms"
	assertMeans(t, []reading{
		{"tasks:\n  - {id: 1, C: 1, T: 10, D: 8, priority: 2}", one, `ignored keys: "priority"`},
		{`{"horizon": 20, "taskset": [{"taskId": 1, "period": 10, "wcet": 3, "deadline": 10}]}`, "3ms/10ms", `ignored keys: "horizon"`},
		{"algo: [edf]\npolicy: RM\nthreads:\n  - thread: a\n    exec_time: 1\n    period: 10\n    due: 8\n    shade: red", one, `"shade"`},
		{"system:\n  time_unit: us\n  jobs:\n    a:\n      executionTime: 1000\n      period: 10000\n      deadline: 8ms", one, ""},
		{`{"tasks": {"a\ud83d\ude00": {"wcet_us": 1000, "period_ms": 10, "deadline_ms": 8}}}`, one, ""},
		{`{"a": {"C": 1, "T": 10, "D": 8}}`, one, ""},
		{"- a: {wcet_us: 1000, period: 10000, deadline: 8000}", one, `"period" has no unit, and was read as us`},
		{"- {C: 1, T: 10}\n- {wcet_us: 500, frequency: 50}\n- {wcet: 1, mit: 2, unit: s}", "1ms/10ms, 500us/20ms, 1s/2s", ""},
		{"tasks:\n- wcet:\u00a01\n  period: 10\n  deadline: 8", one, "no-break spaces"},
		{`{"length": 9, "tasks": [{"name": "a", "timing": {"wcet": 1, "period": 10}, "deadline": 8}]}`, one, `ignored keys: "length"`},
		{"common: &c {deadline: 8}\ntasks: [{wcet: 1, period: 10, <<: *c}]", one, ""},
		{"# in microseconds\n- {wcet: 1, period: 10, deadline: 8}", one, `line 1 says "microseconds"`},
	})
	file, err := parseText("num_cores: 2\ntasks:\n  pump: {C: 1.5, T: 4, id: 7}\n  second: {name: valve, C: 3, T: 25}")
	require.NoError(t, err)
	assert.Equal(t, pumpAndValve(), file.Tasks)
	assert.Equal(t, []int{3, 4}, file.Lines)
	assert.Equal(t, 2, file.CPUs)
	assertRefuses(t, map[string]string{
		"- {C: 1, T: 10, dedline: 8}":                       "did you mean deadline?",
		"- {C: 1, T: 10, dealine_ms: 8}":                    "did you mean deadline?",
		"- {C: 1, T: 10, phse: 8}":                          "did you mean offset?",
		"- {execuion_tme: 1, T: 10}":                        "did you mean wcet?",
		"- {C: 1, T: 10, comand: [ls]}":                     "did you mean command?",
		"- {C: 1, T: 10, command: [ls], niceness: 1}":       `unknown key "niceness"`,
		"- {C: 1, T: 10, P: 2}":                             "could be the period",
		"durration: 1s\ntasks: [{C: 1, T: 10}]":             "did you mean duration?",
		"tasks:\n- {C: 1, T: 10}\ndeadline: 5":              "stands outside the tasks",
		"time_unit: ticks\ntasks: [{C: 1, T: 10}]":          "or pass --unit",
		"flavour: x\ntasks: [{wcet: 1, period: 10}]":        `unknown key "flavour"`,
		`{"tasks": {"a": {"exec": 1000, "period": 10000}}}`: `unknown key "exec"`,
	})
}

func TestRTAppBudgets(t *testing.T) {
	const deadline, other = `"policy": "SCHED_DEADLINE", `, `"policy": "SCHED_OTHER", `
	every := func(period int) string { return fmt.Sprintf(`"timer": {"ref": "unique", "period": %d}`, period) }
	assertMeans(t, []reading{
		{rtAppTask(other + `"dl-runtime": 500, "run": 3000, ` + every(10000)), "3ms/10ms", "a time slice"},
		{rtAppTask(`"dl-runtime": 5000, "phases": {"p": {"policy": "SCHED_BATCH", "run": 3000, ` + every(10000) + "}}"), "3ms/10ms", "a time slice"},
		{`{"global": {"default_policy": "SCHED_FIFO"}, "tasks": {"a": {"dl-runtime": 5000, "runtime": 3000, ` + every(10000) + "}}}", "3ms/10ms", "a time slice"},
		{rtAppTask(`"dl-runtime": 500, "run": 3000, ` + every(10000)), "3ms/10ms", ""},
		{rtAppTask(deadline + `"dl-runtime": 2000, "dl-period": 10000, "dl-deadline": 5000, "run": 7000, ` + every(40000)), "7ms/40ms", "not one reservation"},
		{rtAppTask(deadline + `"dl-runtime": 4000, "dl-period": 20000, "run": 1000, ` + every(5000)), "1ms/5ms", "not one reservation"},
		{rtAppTask(deadline + `"dl-runtime": 2000, "dl-period": 10000, "run": 1800, ` + every(10000)), "2ms/10ms", ""},
		{rtAppTask(deadline + `"dl-runtime": 2000, "dl-period": 10000, "run": 1000000`), "2ms/10ms", ""},
	})
	assertRefuses(t, map[string]string{rtAppTask(other + `"dl-runtime": 500, ` + timer): "no budget"})
}

func TestSimSoGetsWhatItTakes(t *testing.T) {
	for text, scheduler := range map[string]string{"nav.update,4,10.1,": "U_EDF", "nav.update,4,10,5": "EDF"} {
		file, err := parseText("name,wcet,period,deadline\n" + text)
		require.NoError(t, err)
		data, _, err := Encode(file, SimSo, "")
		require.NoError(t, err)
		assert.Contains(t, string(data), `"simso.schedulers.`+scheduler+`"`)
		assert.Contains(t, string(data), `name="nav_update"`)
		file.CPUs = maxCPUs + 1
		_, _, err = Encode(file, SimSo, "")
		assert.ErrorIs(t, err, planner.ErrInvalid)
	}
}
