package planner

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/fnedf/fnedf/planner/internal/witness"
)

// maxTableCells bounds the tasks times the windows of a hyperperiod.
const maxTableCells = 1_000_000

// offline is the policy that repeats one flow over the whole hyperperiod.
type offline struct {
	tasks   []Admitted
	table   *witness.Reader
	shares  []int64
	jobs    []offlineJob // by task
	order   []int
	now     time.Duration
	buildIn time.Duration
}

type offlineJob struct {
	number int64
	due    time.Duration
}

func newOffline(tasks []Admitted, config Config) (scheduler, error) {
	watch, unbounded := newStopwatch(), witness.Effort(math.MaxInt64)
	table, err := witness.NewTable(witnessTasks(tasks), config.CPUs, maxTableCells, &unbounded)
	if errors.Is(err, witness.ErrTooLarge) {
		return nil, invalidf("policy offline takes a hyperperiod of at most %v, with at most %d tasks times windows, and this set is larger; %s has no such limit",
			witness.MaxHyperperiod, maxTableCells, defaultPolicy)
	} else if err != nil {
		return nil, err
	}
	source := &offline{
		tasks: tasks, table: table.Read(time.Nanosecond),
		shares: make([]int64, len(tasks)), jobs: make([]offlineJob, len(tasks)), order: indices(len(tasks)),
	}
	source.buildIn = watch.lap()
	return withLayout(source, len(tasks), config), nil
}

// allocate reads the table. The first window bears the cost of making it.
func (o *offline) allocate(next *allocation) error {
	end, err := o.table.Next(o.shares)
	if err != nil {
		return err
	}
	next.Start, next.End = o.now, time.Duration(end)
	o.now, next.solveTime, o.buildIn = next.End, o.buildIn, 0
	for i := range o.tasks {
		task := &o.tasks[i]
		number := task.Jobs(next.End) - 1
		o.jobs[i] = offlineJob{number, task.Release(number) + task.Deadline}
	}
	slices.SortFunc(o.order, func(a, b int) int { return cmp.Or(cmp.Compare(o.jobs[a].due, o.jobs[b].due), a-b) })
	for _, task := range o.order {
		next.Give(task, o.jobs[task].number, time.Duration(o.shares[task]))
	}
	return nil
}
