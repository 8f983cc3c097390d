package taskfile

import (
	"fmt"
	"slices"

	"github.com/fnedf/fnedf"
	"github.com/fnedf/fnedf/internal/caller"
	"github.com/fnedf/fnedf/workloads"
)

func isPrivileged(task fnedf.Task) bool {
	program, _ := task.Work.(workloads.Program)
	return program.User != "" || len(program.Capabilities) > 0
}

// privileged returns the first task that has a user or capabilities, or -1.
func (f *File) privileged() int { return slices.IndexFunc(f.Tasks, isPrivileged) }

// Privileged reports whether any task has a user or capabilities.
func (f *File) Privileged() bool { return f.privileged() >= 0 }

// CheckTrust must be called before the file's programs are started. It refuses a
// user or capabilities unless only root can have written them. Otherwise whoever
// may run fnedf under sudo could become anyone.
func (f *File) CheckTrust() error {
	invoker, err := caller.Find()
	if err != nil {
		return err
	}
	for i, task := range f.Tasks {
		if err := f.checkTask(task, invoker != nil); err != nil {
			return &inputError{file: f.Name, line: f.Lines[i], cause: fmt.Errorf("task %s %w", quote(task.Name), err)}
		}
	}
	return nil
}

// checkTask returns an error that can follow the task's name.
func (f *File) checkTask(task fnedf.Task, underSudo bool) error {
	program, _ := task.Work.(workloads.Program)
	switch {
	case isPrivileged(task) && f.distrust != nil:
		return fmt.Errorf("has a user or capabilities, which count only in a file that is root's and that nobody else can write, but %w", f.distrust)
	case len(program.Command) == 0 || !underSudo:
	case isPrivileged(task):
		if err := vouchForPaths(f.Dir, program); err != nil {
			return fmt.Errorf("has a user or capabilities, so under sudo its folder and its command must be beyond your control, but %w: "+
				"move them to a folder of root's, such as /opt; or, %s", err, caller.AsRoot)
		}
	}
	return nil
}
