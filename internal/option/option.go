// Package option lets an error or a note name an option as data. The library
// says "option Scale" where the command says "--scale".
package option

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Name is an option that a message can name.
type Name int

// The options, by their fields in the library.
const (
	CPUs Name = iota
	Horizon
	NoTrace
	Overhead
	Policy
	Priority
	Scale
	SharedPlanner
	Tick
	// Unit is the unit of a time. Only the command has an option for it.
	Unit
)

var spellings = [...]Text{
	CPUs:          {"option CPUs", "--cpus"},
	Horizon:       {"option Horizon", "--horizon"},
	NoTrace:       {"option NoTrace", "--no-trace"},
	Overhead:      {"option Overhead", "--overhead"},
	Policy:        {"option Policy", "--policy"},
	Priority:      {"option Priority", "--priority"},
	Scale:         {"option Scale", "--scale"},
	SharedPlanner: {"option SharedPlanner", "--planner-cpu shared"},
	Tick:          {"option Tick", "--tick"},
	Unit:          {"its unit", "--unit"},
}

// String returns the library's words for the option.
func (n Name) String() string { return spellings[n].library }

// Flags returns the command's words for every option.
func Flags() (flags []string) {
	for _, spelling := range spellings {
		flags = append(flags, spelling.command)
	}
	return flags
}

// Text is a phrase in the library's words and in the command's.
type Text struct{ library, command string }

// Textf is fmt.Sprintf for arguments among which are a Name or a Text.
func Textf(format string, args ...any) Text {
	return Text{library: fmt.Sprintf(format, args...), command: fmt.Sprintf(format, forCommand(args)...)}
}

// String returns the library's words.
func (t Text) String() string { return t.library }

type commandKey struct{}

// ForCommand returns a context whose notes are for a user of the command. A
// report holds its notes as strings, so their reader must be known beforehand.
func ForCommand(ctx context.Context) context.Context {
	return context.WithValue(ctx, commandKey{}, true)
}

// For returns the words for whoever made the context.
func (t Text) For(ctx context.Context) string {
	if ctx.Value(commandKey{}) != nil {
		return t.command
	}
	return t.library
}

type wordedError struct {
	error
	command string
}

func (e *wordedError) Unwrap() error { return e.error }

// Errorf is fmt.Errorf for arguments among which are a Name or a Text.
func Errorf(format string, args ...any) error {
	return &wordedError{error: fmt.Errorf(format, args...), command: fmt.Errorf(format, forCommand(args)...).Error()}
}

func forCommand(args []any) []any {
	args = slices.Clone(args)
	for i, arg := range args {
		switch arg := arg.(type) {
		case Name:
			args[i] = spellings[arg].command
		case Text:
			args[i] = arg.command
		case error:
			args[i] = errors.New(CommandText(arg))
		}
	}
	return args
}

// CommandText returns an error's message in the command's words.
//
// A wrapper from elsewhere has only its finished message, in which each cause's
// whole message stands. Causes follow the names of files and tasks, so they are
// taken from the end. Use Errorf to put a user's text after a cause.
func CommandText(err error) string {
	var causes []error
	switch err := err.(type) { //nolint:errorlint // This walks the tree one level at a time.
	case *wordedError:
		return err.command
	case interface{ Unwrap() error }:
		causes = []error{err.Unwrap()}
	case interface{ Unwrap() []error }:
		causes = err.Unwrap()
	}
	head, tail := err.Error(), ""
	for _, cause := range slices.Backward(causes) {
		if cause == nil {
			continue
		}
		message := cause.Error()
		if at := strings.LastIndex(head, message); at >= 0 {
			tail = CommandText(cause) + head[at+len(message):] + tail
			head = head[:at]
		}
	}
	return head + tail
}
