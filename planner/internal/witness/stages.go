package witness

import (
	"cmp"
	"math/bits"
	"slices"
	"time"
)

// Staging says into how many stages each task's jobs are cut. They follow one
// another, and each but the last takes half of the budget and the time that are
// left, so that there is a size for every gap. Each is then a task of its own,
// which a partition may put on any CPU, so the job migrates.
type Staging []int

// Stagings lists those worth trying for tasks that have no partition, the
// coarsest first. They cut the heaviest tasks, about one for each CPU.
func Stagings(tasks []Task, cpus int, tick time.Duration) (stagings []Staging) {
	order := byKey(tasks, heaviest)
	for _, cut := range []struct{ tasks, stages int }{{(cpus + 1) / 2, 2}, {(cpus + 1) / 2, 4}, {cpus, 5}} {
		staging := slices.Repeat(Staging{1}, len(tasks))
		for _, task := range order[:min(cut.tasks, len(tasks))] {
			staging[task] = min(cut.stages, bits.Len64(uint64(tasks[task].Budget/tick)))
		}
		stagings = append(stagings, staging)
	}
	return stagings
}

// Cut returns the stages, on the tick, and the task that each belongs to.
func (s Staging) Cut(tasks []Task, tick time.Duration) (stages []Task, owners []int) {
	for owner, task := range tasks {
		for left := s[owner]; left > 0; left-- {
			parts := time.Duration(min(left, 2))
			budget, slack := task.Budget/tick/parts*tick, (task.Deadline-task.Budget)/tick/parts*tick
			stage := Task{Budget: budget, Deadline: budget + slack, Period: task.Period, Offset: task.Offset}
			stages, owners = append(stages, stage), append(owners, owner)
			task = task.after(stage)
		}
	}
	return stages, owners
}

// after returns what is left of the task once its first stage is due.
func (t Task) after(stage Task) Task {
	return Task{Budget: t.Budget - stage.Budget, Deadline: t.Deadline - stage.Deadline, Period: t.Period, Offset: t.Offset + stage.Deadline}
}

// byKey returns the tasks' indices in order of a key.
func byKey(tasks []Task, key func(Task) float64) []int {
	order := make([]int, len(tasks))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(key(tasks[a]), key(tasks[b])) })
	return order
}
