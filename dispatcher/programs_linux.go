package dispatcher

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/fnedf/fnedf/affinity"
	"github.com/fnedf/fnedf/internal/measure/tracer"
	"github.com/fnedf/fnedf/internal/measure/watch"
	"github.com/fnedf/fnedf/internal/realtime/detached"
	"github.com/fnedf/fnedf/internal/realtime/program"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/workloads"
)

// process is a program, and the tasks that are its threads. The first one's index is its family.
type process struct {
	*program.Process
	tasks   []*task
	watched *watch.Program // fed only if its tasks wake themselves
}

// sharers lists the tasks that have the same program as the given one, itself included.
func (c *Config) sharers(task int) (tasks []int) {
	work, _ := c.Tasks[task].Work.(workloads.Program)
	if work.Name == "" && work.PID == 0 {
		return []int{task}
	}
	for i, t := range c.Tasks {
		other, _ := t.Work.(workloads.Program)
		if work.Name != "" && other.Name == work.Name || work.PID != 0 && other.PID == work.PID {
			tasks = append(tasks, i)
		}
	}
	return tasks
}

// validateSharing checks a task against the first that has its program.
func (c *Config) validateSharing(task int) error {
	sharers := c.sharers(task)
	if len(sharers) == 1 {
		return nil
	}
	own, first := c.Tasks[task].Work.(workloads.Program), c.Tasks[sharers[0]].Work.(workloads.Program)
	if own.Thread == "" || own.Wakes == "" {
		return errors.New("it shares its program with other tasks, so it must name its thread, and have mode timer or event")
	}
	own.Wakes, own.Thread, own.Nth = first.Wakes, first.Thread, first.Nth
	if !reflect.DeepEqual(own, first) {
		return fmt.Errorf("it shares its program with task %q, but gives it other settings: make them the same", c.Tasks[sharers[0]].Name)
	}
	return nil
}

// processOf returns the process of a task that is about to be added, and makes it for its first task.
func (r *run) processOf(task int, work workloads.Program) (*process, error) {
	if first := r.sharers(task)[0]; first < task {
		return r.tasks[first].process, nil
	}
	p := &process{watched: watch.NewProgram()}
	var err error
	p.Process, err = program.New(program.Config{
		Program: work, Output: r.output, CPUs: r.startingCPUs(task, work), Unfiltered: r.Kernel == AsIs,
		Tracer: r.tracer, Family: tracer.Role(task), Guardian: r.guardian, Restore: func() error { return r.restore(p) },
		MayAdopt: func(uid uint32) bool { return r.AdoptAny || program.CallerMayAdopt(uid) },
	})
	if err != nil {
		return nil, err
	}
	nested := slices.IndexFunc(r.processes, func(other *process) bool { return p.Overlaps(other.Process) })
	r.processes = append(r.processes, p)
	if nested >= 0 {
		return nil, fmt.Errorf("%w: its process and that of task %q are one family: adopt only the ancestor, which brings the other's threads",
			planner.ErrInvalid, r.processes[nested].tasks[0].Name)
	}
	return p, nil
}

// startingCPUs is the mask by which runtimes size their thread pools. A program whose tasks are its
// threads gets the one that it had when it was profiled. Under a plan all of one task's threads share a
// CPU: sized for two, one would spin waiting for another that it keeps from running.
func (r *run) startingCPUs(task int, work workloads.Program) affinity.Set {
	allowed := r.allowed(r.Tasks[task], r.lanes)
	switch {
	case work.Name != "" || r.Kernel == AsIs:
		return r.inherited
	case work.Thread != "":
		return r.CPUs
	case r.Plan == nil:
		return allowed
	}
	return affinity.Of(allowed.CPUs()[task%allowed.Len()])
}

// restore gives a program's threads the run's settings again, once they have been given any.
func (r *run) restore(p *process) error {
	if !r.enlisted.Load() {
		return nil
	}
	for _, t := range p.tasks {
		if err := t.way.Restore(t.Task); err != nil {
			return r.about(int(t.Index), err)
		}
	}
	return nil
}

func (r *run) startPrograms(ctx context.Context) error {
	for _, p := range r.processes {
		p.Start()
	}
	// A loop that is there already is followed meanwhile, since another may take seconds to come.
	return r.followStartUp(ctx, func() bool {
		r.look(detached.Now())
		return !slices.ContainsFunc(r.processes, func(p *process) bool { return !p.Settled() })
	})
}

// verifyThreads refuses a task whose thread is missing, ambiguous or another task's. Nothing of an adopted process has been changed yet.
func (r *run) verifyThreads(context.Context) error {
	for i, t := range r.tasks {
		if t.Threads == nil {
			continue
		}
		if err := t.Threads.Verify(); err != nil {
			return fmt.Errorf("%w: %w", planner.ErrInvalid, r.about(i, err))
		}
	}
	return nil
}

// enlist hands out the priorities.
func (r *run) enlist(context.Context) error {
	if r.Kernel == AsIs {
		return nil
	}
	for _, p := range r.processes {
		if err := p.TakeOver(); err != nil {
			return r.about(int(p.tasks[0].Index), err)
		}
	}
	r.enlisted.Store(true)
	for i, t := range r.tasks {
		if err := t.way.Enlist(t.Task); err != nil {
			return r.about(i, err)
		}
	}
	return nil
}
