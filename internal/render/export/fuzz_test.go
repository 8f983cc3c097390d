package export

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"io"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/fnedf/fnedf/internal/render/page"
	"github.com/fnedf/fnedf/internal/render/screen"
	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/runfile"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/planner"
)

// savedRuns returns a small run.json of a run, and one of a simulation.
func savedRuns(t testing.TB) (files [][]byte) {
	run := reporttest.Run(t, 2)
	reporttest.Link(run.Report)
	run.Report.Planner.Solve.Histogram = run.Report.Planner.Solve.Histogram[:2]
	for range 2 {
		var saved, compact bytes.Buffer
		require.NoError(t, run.Write(&saved, runfile.Everything))
		require.NoError(t, json.Compact(&compact, saved.Bytes()))
		files = append(files, compact.Bytes())
		run.Report.Measured, run.Report.Machine = nil, nil
	}
	return files
}

// readAndShow checks that whatever Read accepts can be shown in every way.
func readAndShow(t require.TestingT, content []byte) {
	spool, err := runfile.NewSpool("")
	require.NoError(t, err)
	defer spool.Close()
	run, err := runfile.Read(bytes.NewReader(content), spool)
	if err != nil {
		require.ErrorIs(t, err, planner.ErrInvalid)
		return
	}
	excerpt := &timeline.Excerpt{Stretch: timeline.OpeningOf(run.Report)}
	require.NoError(t, run.Detail.Replay(excerpt.Observer()))
	var shown, trace bytes.Buffer
	terminal := screen.New(&shown)
	terminal.Report(run.Report, excerpt)
	require.NoError(t, terminal.Flush())
	require.NotContains(t, shown.String(), "\x1b")
	require.NoError(t, xml.Unmarshal(excerpt.SVG(run.Report), new(struct{})))
	require.NoError(t, page.Write(io.Discard, run, timeline.All()))
	require.NoError(t, writeJobs(io.Discard, run, timeline.All()))
	require.NoError(t, writeTrace(&trace, run, timeline.All()))
	require.True(t, json.Valid(trace.Bytes()))
}

func FuzzReadAndShow(f *testing.F) {
	for _, file := range savedRuns(f) {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, content []byte) { readAndShow(t, content) })
}

// Most of a fuzzer's changes break the JSON. These keep it whole.
func TestExtremeValuesAreRefusedOrShown(t *testing.T) {
	files := savedRuns(t)
	values := regexp.MustCompile(`":(\d+|\{[^{}]*\}|\[[^][]*\])[,}]`)
	numbers := regexp.MustCompile(`":(\d+)[,}]`)
	extremes := rapid.SampledFrom([]string{"0", "1", "-1", "null", "9223372036854775807", "-9223372036854775808", "[]", "{}"})
	rapid.Check(t, func(t *rapid.T) {
		content := rapid.SampledFrom(files).Draw(t, "file")
		for range rapid.IntRange(1, 3).Draw(t, "changes") {
			places := rapid.SampledFrom([]*regexp.Regexp{numbers, values}).Draw(t, "kind").FindAllSubmatchIndex(content, -1)
			at := rapid.SampledFrom(places).Draw(t, "place")
			content = slices.Concat(content[:at[2]], []byte(extremes.Draw(t, "value")), content[at[3]:])
		}
		readAndShow(t, content)
	})
}
