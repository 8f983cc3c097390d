package planner

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/precedence/dag"
	"github.com/fnedf/fnedf/internal/taskerr"
)

// edges says which tasks come after which.
type edges struct {
	after [][]int // by task; nil if there is no edge at all
	order []int   // every task, each after its predecessors
}

func (e edges) any() bool { return e.after != nil }

func (t Task) follows() bool { return dag.Follows(t.After) }

// resolve finds the edges, and returns the tasks with the times that they inherit.
func resolve(given []Task) ([]Task, edges, error) {
	if !slices.ContainsFunc(given, Task.follows) {
		return given, edges{order: indices(len(given))}, nil
	}
	after, err := predecessors(given)
	if err != nil {
		return nil, edges{}, err
	}
	order, cycle := dag.Sort(after)
	if cycle != nil {
		first := cycle[0]
		return nil, edges{}, taskerr.About(first, invalidf("%s comes after itself, in the cycle %s; take one of these edges out of after",
			given[first].label(first), pathText(given, cycle)))
	}
	tasks := slices.Clone(given)
	for _, i := range order {
		if fault := tasks[i].inherit(pick(tasks, after[i])); fault != nil {
			return nil, edges{}, taskerr.About(i, invalidf("%s: %s", tasks[i].label(i), fault))
		}
	}
	return tasks, edges{after, order}, nil
}

func predecessors(tasks []Task) ([][]int, error) {
	named := map[string][]int{}
	for i, task := range tasks {
		if task.Name != "" {
			named[task.Name] = append(named[task.Name], i)
		}
	}
	after := make([][]int, len(tasks))
	for i, task := range tasks {
		if !task.follows() {
			continue
		}
		for _, name := range *task.After {
			switch found := named[name]; len(found) {
			case 0:
				return nil, taskerr.About(i, invalidf("%s comes after %q, but no task has that name; correct it, or take it out of after", task.label(i), name))
			case 1:
				after[i] = append(after[i], found[0])
			default:
				return nil, taskerr.About(i, invalidf("%s comes after %q, but %d tasks have that name; give each its own", task.label(i), name, len(found)))
			}
		}
		slices.Sort(after[i])
		after[i] = slices.Compact(after[i])
	}
	return after, nil
}

// inherit takes the period and the latest offset of the task's predecessors.
func (t *Task) inherit(predecessors []Task) error {
	switch {
	case len(predecessors) == 0:
		return nil
	case t.Offset != 0:
		return errors.New("it starts when the tasks in after have ended, so it takes no offset; give that to the first task of its graph")
	case t.Sporadic != nil:
		return errors.New("it starts when the tasks in after have ended, so it cannot be sporadic; leave out its releases, or after")
	}
	first := predecessors[0]
	for _, before := range predecessors {
		switch {
		case before.Sporadic != nil:
			return fmt.Errorf("it comes after %q, which is sporadic; make that task periodic, or take it out of after", before.Name)
		case before.Period <= 0: // that task's own fault, which validateTasks names
			return nil
		case before.Period != first.Period:
			return fmt.Errorf("it comes after %q, of period %v, and %q, of period %v; give both one period, or take one out of after",
				first.Name, first.Period, before.Name, before.Period)
		case t.Period != 0 && t.Period != before.Period:
			return fmt.Errorf("its period is %v, but it comes after %q, of period %v; leave its period out, or take that task out of after",
				t.Period, before.Name, before.Period)
		}
		t.Offset = max(t.Offset, before.Offset)
	}
	t.Period = first.Period
	return nil
}

// pathText names the tasks of a path, or both ends of a long one.
func pathText(tasks []Task, path []int) string {
	const atEachEnd = 8
	var names []string
	for _, task := range path {
		if tasks[task].Name == "" {
			names = append(names, tasks[task].label(task))
		} else {
			names = append(names, strconv.Quote(tasks[task].Name))
		}
	}
	if between := len(names) - 2*atEachEnd; between > 1 {
		names = slices.Replace(names, atEachEnd, atEachEnd+between, fmt.Sprintf("%d more", between))
	}
	return strings.Join(names, " -> ")
}

// admitGraphs refuses tasks with After, unless the policy takes them.
func (s *taskSet) admitGraphs() error {
	if !s.edges.any() {
		return nil
	}
	follower := slices.IndexFunc(s.given, Task.follows)
	label := s.given[follower].label(follower)
	if i := firstSporadic(s.tasks); i >= 0 {
		return taskerr.About(i, invalidf("%s is sporadic and %s has after, and no policy takes both; make the first periodic, or leave after out",
			s.tasks[i].label(i), label))
	}
	if s.policy.followsAnyProof() {
		return nil
	}
	return taskerr.About(follower, invalidf("%s has after, which policy %s does not take; set %s to one of %s",
		label, s.policy.name, option.Policy, strings.Join(followersOfAnyProof(), ", ")))
}

// checkPaths refuses a path that no number of CPUs could run in time.
func (s *taskSet) checkPaths() error {
	if !s.edges.any() {
		return nil
	}
	path, excess := s.graphs(s.config.CPUs).TooLong()
	if path == nil {
		return nil
	}
	last := path[len(path)-1]
	task := s.tasks[last]
	needed := task.Deadline + excess
	remedy := option.Textf("shorten its WCETs, or lengthen that deadline")
	if needed > task.Period {
		remedy = option.Textf("shorten its WCETs, or lengthen the period and that deadline")
	}
	cpus := s.config.CPUs
	if cpus == 0 {
		named, _ := s.reach()
		cpus = min(named+len(s.tasks), maxCPUs)
	}
	if scale, found := s.largestScale(cpus); found {
		remedy = option.Textf("%s, or use %s", remedy, scaleOption(scale))
	}
	return taskerr.About(last, option.Errorf("%w: it is impossible: the path %s ends %v after its release at best%s, but %s has a deadline of %v; %s",
		ErrInadmissible, pathText(s.given, path), needed, s.allowances(), task.label(last), task.Deadline, remedy))
}
