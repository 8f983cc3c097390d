package main

import (
	"cmp"
	"iter"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/bench/benchdispatch"
	"github.com/fnedf/fnedf/internal/live"
	"github.com/fnedf/fnedf/internal/machine"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/planner"
	"github.com/fnedf/fnedf/report"
)

// released returns the lines of a list, from each release.
func released(t *testing.T, list string) iter.Seq[string] {
	const dir = "testdata/format1"
	return strings.Lines(readFile(t, dir, list+".txt") + readFile(t, dir, list+"-99a83d8.txt"))
}

// Each line of the file is a command, with one of its flags after a colon. A
// flag ends in "=" if it takes a value.
func TestReleasedCommandsAndFlagsRemain(t *testing.T) {
	root := newRootCommand()
	root.InitDefaultCompletionCmd()
	for line := range released(t, "flags") {
		path, spelling, _ := strings.Cut(strings.TrimSpace(line), ": ")
		cmd, rest, err := root.Find(strings.Fields(path)[1:])
		if !assert.True(t, err == nil && len(rest) == 0, "%s is gone", path) || spelling == "" {
			continue
		}
		cmd.InitDefaultVersionFlag()
		name, takesValue := strings.CutSuffix(spelling, "=")
		flag := cmd.Flag(strings.TrimPrefix(name, "--"))
		if len(name) == len("-m") {
			flag = cmd.Flags().ShorthandLookup(name[1:])
		}
		if assert.NotNil(t, flag, "%s %s is gone", path, name) {
			assert.Equal(t, takesValue, flag.NoOptDefVal == "", "whether %s %s takes a value", path, name)
		}
	}
}

func TestReleasedExitStatusesRemain(t *testing.T) {
	assert.Equal(t, []int{0, 1, 2, 3}, []int{exitDone, exitFailed, exitUsage, exitMisses})
}

// Each line of the file is a field and its type. A script that was written for
// a number is not ready for null, so that counts as a change.
func TestReleasedJSONFieldsRemain(t *testing.T) {
	fields := map[string]string{}
	for name, printed := range map[string]reflect.Type{
		"report": reflect.TypeFor[report.Report](), "slice": reflect.TypeFor[planner.Slice](),
		"job": reflect.TypeFor[report.Job](), "intrusion": reflect.TypeFor[report.Intrusion](),
		"distribution": reflect.TypeFor[report.Distribution](), "compare": reflect.TypeFor[comparisonJSON](),
		"profile": reflect.TypeFor[profileJSON](), "doctor": reflect.TypeFor[machine.Examination](),
		"bench-dispatch": reflect.TypeFor[benchdispatch.Results](), "profile-command": reflect.TypeFor[commandProfileJSON](),
		"status": reflect.TypeFor[live.Status](), "kept": reflect.TypeFor[runfile.Stretch](),
	} {
		gatherFields(name, printed, fields)
	}
	for line := range released(t, "json") {
		path, kind, _ := strings.Cut(strings.TrimSpace(line), " ")
		assert.Equal(t, kind, cmp.Or(fields[path], "gone"), path)
	}
}

// gatherFields notes the JSON type of each member of an object, at any depth.
func gatherFields(path string, object reflect.Type, into map[string]string) {
	for _, field := range reflect.VisibleFields(object) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if !field.IsExported() || name == "-" || field.Anonymous && name == "" {
			continue
		}
		member, value, kind := path+"."+cmp.Or(name, field.Name), field.Type, ""
		if strings.Contains(options, "omit") {
			kind = "optional "
		}
		if value.Kind() == reflect.Pointer {
			value, kind = value.Elem(), kind+"nullable "
		}
		if value.Kind() == reflect.Slice {
			value, kind = value.Elem(), kind+"list of "
		}
		into[member] = kind + jsonType(value)
		if jsonType(value) == "object" {
			gatherFields(member, value, into)
		}
	}
}

func jsonType(value reflect.Type) string {
	switch value {
	case reflect.TypeFor[time.Duration]():
		return "nanoseconds"
	case reflect.TypeFor[time.Time]():
		return "time"
	case reflect.TypeFor[report.Distribution]():
		return "distribution"
	case reflect.TypeFor[report.Report]():
		return "report"
	}
	if value.Kind() == reflect.Struct {
		return "object"
	}
	return strings.TrimSuffix(value.Kind().String(), "64")
}
