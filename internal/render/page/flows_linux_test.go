package page

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
)

func TestThePageDrawsArrows(t *testing.T) {
	b, run := startBrowser(t), reporttest.Run(t, 2)
	reporttest.Link(run.Report)
	var content bytes.Buffer
	require.NoError(t, Write(&content, run, timeline.All()))
	path := filepath.Join(t.TempDir(), "report.html")
	require.NoError(t, os.WriteFile(path, content.Bytes(), 0o600))
	b.open(path)

	assert.Equal(t, []string{"0,2,6000000,12020000,false", "1,2,10000000,12020000,true"},
		evaluate[[]string](b, `flows.spans.map(f => [tasks.indexOf(f.from), tasks.indexOf(f.to), f.start, f.end, f.edge].join())`))
	assert.True(t, evaluate[bool](b, `(() => {
		const picture = () => (draw(), canvas.toDataURL()), withArrows = picture();
		flows.spans = [];
		return picture() !== withArrows;
	})()`))
	assert.Contains(t, evaluate[string](b, `document.querySelector('h1').textContent`), "2 reactions late in chain "+reporttest.Markup)
	assert.Empty(t, b.events["Runtime.exceptionThrown"])
}
