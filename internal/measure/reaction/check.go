package reaction

import (
	"errors"
	"fmt"

	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// ambiguous stands for the index of a name that several tasks have.
const ambiguous = -1

func indexByName(tasks []planner.Admitted) map[string]int {
	named := make(map[string]int, len(tasks))
	for i, task := range tasks {
		if _, taken := named[task.Name]; taken {
			i = ambiguous
		}
		named[task.Name] = i
	}
	return named
}

// Check refuses chains that cannot be followed through the tasks, of which it needs only
// the names. It returns the index of the first such chain, and what is wrong with it.
func Check(chains []report.Chain, tasks []planner.Admitted) (int, error) {
	named, taken := indexByName(tasks), map[string]bool{}
	for i, chain := range chains {
		if taken[chain.Name] {
			return i, errors.New("an earlier chain has that name: give each its own")
		}
		taken[chain.Name] = true
		if err := fault(chain, named); err != nil {
			return i, err
		}
	}
	return 0, nil
}

func fault(chain report.Chain, named map[string]int) error {
	switch {
	case chain.Name == "":
		return errors.New("it has no name: give it one")
	case len(chain.Tasks) == 0:
		return errors.New("it has no tasks: list them in the order in which data flows")
	case chain.Deadline < 0:
		return errors.New("its deadline is negative: give a time above zero, or leave it out")
	}
	for _, name := range chain.Tasks {
		switch task, known := named[name]; {
		case !known:
			return fmt.Errorf("no task has the name %.60q: correct it, or take it out of the chain", name)
		case task == ambiguous:
			return fmt.Errorf("several tasks have the name %.60q: give each its own", name)
		}
	}
	return nil
}
