package benchdispatch

import (
	"strconv"
	"time"

	"github.com/fnedf/fnedf"
)

// load is the share of its WCET that a job uses, as in a run by default.
const load = 0.9

func equalTasks(count int, wcet, period time.Duration) []fnedf.Task {
	tasks := make([]fnedf.Task, count)
	for i := range tasks {
		tasks[i] = fnedf.Task{Name: "task" + strconv.Itoa(i+1), WCET: wcet, Period: period}
	}
	return tasks
}

// heavyTasks cannot be partitioned, so both wake-ups and hand-overs are among their pieces.
func heavyTasks(cpus int) []fnedf.Task {
	wcet := 5500 * time.Microsecond
	if cpus == 1 {
		wcet = 4 * time.Millisecond
	}
	return equalTasks(cpus+1, wcet, 10*time.Millisecond)
}

// robotTasks are a set that priorities schedule well: a 1 kHz loop and three
// slower tasks for each two CPUs, at 59% of their time. The fastest come first.
func robotTasks(cpus int) (tasks []fnedf.Task) {
	const us, ms = time.Microsecond, time.Millisecond
	robots := (cpus + 1) / 2
	for _, task := range []fnedf.Task{
		{Name: "servo", WCET: 200 * us, Period: ms},
		{Name: "estimator", WCET: 1500 * us, Period: 5 * ms},
		{Name: "vision", WCET: 14 * ms, Period: 33 * ms},
		{Name: "route", WCET: 25 * ms, Period: 100 * ms},
	} {
		task.WCET = (task.WCET * time.Duration(cpus) / time.Duration(2*robots)).Truncate(us)
		for robot := range robots {
			tasks = append(tasks, task)
			if robot > 0 {
				tasks[len(tasks)-1].Name += strconv.Itoa(robot + 1)
			}
		}
	}
	return tasks
}
