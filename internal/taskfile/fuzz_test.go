package taskfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/planner"
)

// fuzzReader checks that whatever is read is a sound set that survives being
// written, and that whatever is said is safe to print.
func fuzzReader(f *testing.F, name string) {
	f.Helper()
	frozen, err := os.ReadFile(filepath.Join("testdata/format1", name))
	require.NoError(f, err)
	f.Add(frozen)
	for _, samples := range []map[string]string{tables(), documents()} {
		for _, text := range samples {
			if detect("", text) == FormatOf(name) {
				f.Add([]byte(text))
			}
		}
	}
	for _, text := range []string{
		application, `{"format": 2, "programs": {"a": {"pid": 7}}, "tasks": [{"program": "a", "mode": "event", "C": 1, "T": 9, "blocking": 1}]}`,
		programs, "Task,Exec time (us),Max,T (ms),Due,r,Load,J\na,1,2,3,2,1,20,1\nb,3,4,5,4,0,30,0\nMean,2,3,4,,,,\nU = 1",
		"unit: us\nset:\n  a: {C: 1, T: 9, releases: [0, 9]}", `{"cores": 2, "jobs": [{"id": 1, "wcet_us": 1, "hz": 50, "after": [2]}]}`,
	} {
		if detect("", text) == FormatOf(name) {
			f.Add([]byte(text))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := parse(name, "/sets", data, 0)
		if err != nil {
			require.ErrorIs(t, err, planner.ErrInvalid)
			require.False(t, strings.ContainsFunc(err.Error(), unicode.IsControl), "%q", err)
			return
		}
		require.False(t, strings.ContainsFunc(strings.Join(file.Notes, ""), unicode.IsControl), "%q", file.Notes)
		require.Len(t, file.Lines, len(file.Tasks))
		for _, task := range file.Tasks {
			require.True(t, 0 < task.WCET && task.WCET <= task.Period && task.Period <= maxTime && task.Offset >= 0, "%+v", task)
		}
		back, _ := roundTrip(t, file, YAML, "/sets")
		require.Equal(t, file.Tasks, back.Tasks)
		if back, notes := roundTrip(t, file, CSV, "/sets"); !strings.Contains(notes, "is left out") {
			require.Equal(t, file.Tasks, back.Tasks)
		}
	})
}

func FuzzTable(f *testing.F) { fuzzReader(f, "table.csv") }
func FuzzYAML(f *testing.F)  { fuzzReader(f, "tasks.yaml") }
func FuzzRTApp(f *testing.F) { fuzzReader(f, "rt-app.json") }
func FuzzSimSo(f *testing.F) { fuzzReader(f, "simso.xml") }

func FuzzParseDuration(f *testing.F) {
	for _, seed := range []string{"2.5ms", "1e3 µs", "1m30s", "-0", "9223372036.854775807s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		span, err := ParseDuration(text, 0)
		if err != nil {
			return
		}
		again, err := ParseDuration(formatTime(span), 0)
		require.NoError(t, err)
		require.Equal(t, span, again)
	})
}
