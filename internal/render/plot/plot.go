// Package plot draws line charts with error bars as SVG.
package plot

import (
	"bytes"
	"fmt"
	"html"
	"math"
)

// Figure is a row of panels. Vertical axes start at 0.
type Figure struct {
	Title, XLabel string
	Series        []string // the name of each line
	Panels        []Panel
	OwnAxes       bool // gives each panel a vertical axis of its own
	// Ticks, if set, name the places X = 0, 1 and so on. A line may then lack points.
	Ticks []string
}

// Panel is one chart. It has a line for each series, all over the same X.
type Panel struct {
	Title string
	Lines [][]Point
}

// Point is drawn with a bar from Y-Margin to Y+Margin.
type Point struct {
	X, Y, Margin float64
}

// Sizes in pixels.
const (
	left, top               = 48.0, 62.0
	panelWidth, panelHeight = 200.0, 240.0
	gap, inset              = 20.0, 14.0
	legendPitch             = 20.0
	legendTop               = top + panelHeight + 62
)

// stroke tells series apart by colours that survive colour blindness, and by dashes.
func stroke(series int) string {
	colours := [...]string{"#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"}
	dashes := [...]string{"7 3", "none", "2 2"}
	return fmt.Sprintf(`stroke="%s" stroke-dasharray="%s"`, colours[series%len(colours)], dashes[series%len(dashes)])
}

type canvas struct {
	bytes.Buffer
	step  float64 // between grid lines
	steps int
}

func (c *canvas) tag(format string, args ...any) {
	fmt.Fprintf(c, format+"\n", args...)
}

func (c *canvas) text(x, y float64, attributes, text string) {
	c.tag(`<text x="%.1f" y="%.1f" %s>%s</text>`, x, y, attributes, html.EscapeString(text))
}

func (c *canvas) y(value float64) float64 {
	return top + panelHeight*(1-max(value, 0)/(c.step*float64(c.steps)))
}

// SVG draws the figure.
func (f Figure) SVG() []byte {
	var c canvas
	columns, pitch := max(len(f.Panels), 1), panelWidth+gap
	if f.OwnAxes {
		pitch += left
	}
	width := left + float64(columns)*pitch
	height := legendTop + legendPitch*math.Ceil(float64(len(f.Series))/float64(columns))
	c.tag(`<svg xmlns="http://www.w3.org/2000/svg" role="img" width="%g" height="%g" viewBox="0 0 %[1]g %[2]g" font-family="sans-serif" font-size="12" fill="#222">`, width, height)
	c.tag(`<title>%s</title>`, html.EscapeString(f.Title))
	c.tag(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	c.text(left, 24, `font-size="15" font-weight="bold"`, f.Title)
	for i, panel := range f.Panels {
		x := left + float64(i)*pitch
		if f.OwnAxes {
			c.axis(x, f.Panels[i:i+1])
		} else if i == 0 {
			c.axis(x, f.Panels)
		}
		c.panel(x, panel, f.Ticks)
		c.text(x+panelWidth/2, top+panelHeight+34, `text-anchor="middle"`, f.XLabel)
	}
	for i, name := range f.Series {
		x, y := left+float64(i%columns)*pitch, legendTop+float64(i/columns)*legendPitch
		c.tag(`<path d="M%g %gh28" stroke-width="2" %s/>`, x, y-4, stroke(i))
		c.text(x+34, y, `text-anchor="start"`, name)
	}
	c.tag(`</svg>`)
	return c.Bytes()
}

// axis sets the vertical scale to cover the panels, and labels it.
func (c *canvas) axis(edge float64, panels []Panel) {
	c.step, c.steps = grid(panels)
	for i := range c.steps + 1 {
		value := float64(i) * c.step
		c.text(edge-8, c.y(value)+4, `text-anchor="end"`, fmt.Sprintf("%.4g", value))
	}
}

// grid returns a round step, of which at most six cover every bar.
func grid(panels []Panel) (step float64, steps int) {
	highest := 0.001
	for _, panel := range panels {
		for _, line := range panel.Lines {
			for _, point := range line {
				highest = max(highest, point.Y+point.Margin)
			}
		}
	}
	decade := math.Pow(10, math.Floor(math.Log10(highest/6)))
	for _, factor := range []float64{1, 2, 2.5, 5, 10} {
		step = factor * decade
		if 6*step >= highest {
			break
		}
	}
	return step, int(math.Ceil(highest / step))
}

func (c *canvas) panel(edge float64, panel Panel, ticks []string) {
	place := func(x, first, last float64) float64 {
		return edge + inset + (panelWidth-2*inset)*(x-first)/max(last-first, 1e-9)
	}
	for i, tick := range ticks {
		c.text(place(float64(i), 0, float64(len(ticks)-1)), top+panelHeight+17, `text-anchor="middle" font-size="11"`, tick)
	}
	c.text(edge+panelWidth/2, top-10, `text-anchor="middle" font-weight="bold"`, panel.Title)
	for i := range c.steps + 1 {
		c.tag(`<path d="M%g %.1fh%g" stroke="#ddd"/>`, edge, c.y(float64(i)*c.step), panelWidth)
	}
	for series, line := range panel.Lines {
		c.tag(`<g %s>`, stroke(series))
		var path, bars bytes.Buffer
		var places []float64
		for _, point := range line {
			x := place(point.X, line[0].X, line[len(line)-1].X)
			if ticks != nil {
				x = place(point.X, 0, float64(len(ticks)-1))
			}
			places = append(places, x)
			fmt.Fprintf(&path, " %.1f,%.1f", x, c.y(point.Y))
			fmt.Fprintf(&bars, "M%.1f %.1fh6m-3 0V%.1fm-3 0h6", x-3, c.y(point.Y+point.Margin), c.y(point.Y-point.Margin))
		}
		c.tag(`<polyline points="%s" fill="none" stroke-width="2"/>`, bytes.TrimSpace(path.Bytes()))
		c.tag(`<path d="%s" fill="none" stroke-dasharray="none"/></g>`, &bars)
		for i := 0; series == 0 && ticks == nil && i < len(line); i++ {
			c.text(places[i], top+panelHeight+17, `text-anchor="middle"`, fmt.Sprint(line[i].X))
		}
	}
}
