package page

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/render/timeline"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
)

const ms = time.Millisecond

// locate returns the point of the window that shows a time in a lane of a row.
func (b *browser) locate(row, lane int, at time.Duration) [2]float64 {
	return evaluate[[2]float64](b, fmt.Sprintf(`((box, row) => [
		box.x + LABELS + (%d - view.from) / perPixel(), box.y + row.lanesTop + (%d + 0.5) * row.pitch,
	])(canvas.getBoundingClientRect(), rows[%d])`, at, lane, row))
}

func (b *browser) hover(row, lane int, at time.Duration) string {
	b.mouse("mouseMoved", b.locate(row, lane, at), object{})
	return evaluate[string](b, `tip.hidden ? '' : tip.innerText`)
}

// colour returns that of the canvas near the top of a lane, clear of any label.
func (b *browser) colour(row, lane int, at time.Duration) string {
	point := b.locate(row, lane, at)
	return evaluate[string](b, fmt.Sprintf(`(box => '#' + [...canvas.getContext('2d').getImageData(%f - box.x, %f - box.y - 10, 1, 1).data]
		.slice(0, 3).map(part => part.toString(16).padStart(2, '0')).join(''))(canvas.getBoundingClientRect())`, point[0], point[1]))
}

func (b *browser) inView() string {
	return evaluate[string](b, `document.getElementById('range').value`)
}

func TestThePageInChromium(t *testing.T) {
	b := startBrowser(t)
	run := reporttest.Run(t, 25_000) // 100,000 pieces on each side
	var content bytes.Buffer
	require.NoError(t, Write(&content, run, timeline.All()))
	path := filepath.Join(t.TempDir(), "report.html")
	require.NoError(t, os.WriteFile(path, content.Bytes(), 0o600))
	b.open(path)

	assert.Equal(t, "1 deadline missed in 75,000 jobs (0.00133%)", evaluate[string](b, `document.body.innerText.split('\n')[0]`))
	text := evaluate[string](b, `document.body.innerText`)
	for _, want := range []string{reporttest.Markup, reporttest.Formula, reporttest.Intruder, "unexplained", "hand-over", "real-time, up to 60"} {
		assert.Contains(t, text, want)
	}

	const simulated, measured = 0, 1
	evaluate[bool](b, `document.querySelector('.toolbar').scrollIntoView(), true`)
	require.Equal(t, "0 ms to 60 ms", b.inView())
	assert.Equal(t, timeline.Colour(0), b.colour(0, simulated, 3*ms))
	assert.Equal(t, timeline.Colour(1), b.colour(0, measured, 8*ms))
	assert.Equal(t, timeline.Colour(2), b.colour(1, simulated, 17*ms))
	assert.NotEqual(t, timeline.Colour(2), b.colour(1, measured, 17*ms))
	assert.Equal(t, reporttest.Markup+", job 1\nmeasured on CPU 2\n10.02 ms to 16 ms (5.98 ms)\nreleased at 10 ms, due at 20 ms",
		b.hover(0, measured, 13*ms))
	assert.Contains(t, b.hover(1, measured, 17*ms), reporttest.Intruder+"\nheld up the run on CPU 5")
	assert.Contains(t, b.hover(4, measured, 20*ms), "cause: foreign: "+reporttest.Intruder)
	assert.Empty(t, b.hover(1, simulated, 9*ms))
	assert.Zero(t, evaluate[int](b, `document.querySelectorAll('img, body b:not(figure b, .miss)').length`), "a name became markup")

	b.drag(b.locate(0, simulated, 50*ms), b.locate(0, simulated, 10*ms))
	assert.InDelta(t, float64(40*ms), evaluate[float64](b, `view.from`), float64(ms))
	const control = 2
	b.mouse("mouseWheel", b.locate(0, simulated, 70*ms), object{"deltaX": 0, "deltaY": -100, "modifiers": control})
	assert.Less(t, evaluate[float64](b, `viewLength()`), float64(50*ms))
	b.click("next-miss")
	assert.Equal(t, "0 ms to 30 ms", b.inView())
	b.click("zoom-all")
	assert.Equal(t, "0 s to 250 s", b.inView())

	// Responsive means that a frame's work follows the pixels, at every zoom.
	frames := evaluate[struct{ Boxes, Pixels, Milliseconds float64 }](b, `{
		const pen = CanvasRenderingContext2D.prototype, fill = pen.fillRect, most = {boxes: 0, milliseconds: 0};
		let boxes;
		pen.fillRect = function (...box) { boxes++; fill.apply(this, box); };
		for (; viewLength() > NARROWEST; zoom(1 / 2)) {
			const start = performance.now();
			boxes = 0;
			draw();
			most.boxes = Math.max(most.boxes, boxes);
			most.milliseconds = Math.max(most.milliseconds, performance.now() - start);
		}
		({...most, pixels: canvas.width * rows.length * sides.length});
	}`)
	assert.Positive(t, frames.Boxes)
	assert.Less(t, frames.Boxes, frames.Pixels)
	t.Logf("the slowest frame took %.0f ms, and the fullest had %.0f boxes", frames.Milliseconds, frames.Boxes)

	assert.Empty(t, b.events["Runtime.exceptionThrown"])
	assert.NotContains(t, fmt.Sprint(b.events["Log.entryAdded"]), `"level":"error"`)
	assert.Len(t, b.events["Network.requestWillBeSent"], 1, "the page fetched something")
}
