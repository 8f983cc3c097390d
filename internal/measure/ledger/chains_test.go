package ledger

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/kind"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

func TestAReactionIsOverdueOnlyWhereNoJobCanHaveEndedIt(t *testing.T) {
	finished := false
	l := New(Config{
		Tasks:    []Task{{Admitted: planner.Admitted{Task: planner.Task{Name: "a", Period: 10, Deadline: 10}}, Kind: kind.Named("job")}},
		Chains:   []report.Chain{{Tasks: []string{"a"}, Deadline: 20}},
		Finished: func(int) bool { return finished },
	})
	l.chains.Add(0, 0, 1, true)
	misses := func(followed time.Duration) int64 { return *l.reactions(followed)[0].Misses }
	assert.Zero(t, misses(20))
	assert.EqualValues(t, 1, misses(21))

	finished = true
	assert.Zero(t, misses(21), "its program has run to its end")

	finished = false
	l.tasks[0].closed = []closedJobs{{}, {first: job{finished: true, finish: 19}}}
	assert.Zero(t, misses(21), "a job that is yet to be settled ended it in time")
}
