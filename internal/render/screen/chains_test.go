package screen

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/render/summary"
	"github.com/fnedf/fnedf/internal/testkit/reporttest"
	"github.com/fnedf/fnedf/report"
)

const reactionRow = reporttest.Markup + " 28 ms 38 ms 38 ms 28 ms 30 ms 2"

func TestALateReactionIsBadNewsThoughNoJobMissed(t *testing.T) {
	text := words(show(t, func(r *report.Report) {
		reporttest.Link(r)
		r.Measured.Misses, r.Measured.MissCauses = 0, nil
		assert.Equal(t, summary.Bad, summary.Judge(r).Tone)
	}))
	assert.Contains(t, text, "2 reactions late in chain "+reporttest.Markup+".")
	assert.NotContains(t, text, "No deadline missed")
	assert.Contains(t, text, reactionRow)
	assert.Contains(t, text, reporttest.Formula+` → red\x1b[31m 138 µs 963 µs 990 µs 6 ms 10 ms 1`)
}

func TestGoodNewsCountsTheReactions(t *testing.T) {
	assert.Contains(t, show(t, func(r *report.Report) {
		reporttest.Link(r)
		r.Measured = nil
	}), " jobs and 3 reactions, in simulation.")
}

func TestAChainWithoutFiguresSaysSo(t *testing.T) {
	for want, figures := range map[string]report.Reactions{
		"Chain unchecked: c may miss its deadline, since none of its reactions has ended": {Name: "c", Misses: new(int64(0))},
		"Chain unchecked: c may miss its deadline, since it is dark":                      {Name: "c", Unknown: "it is dark"},
		"c not known, since it is dark":                                                   {Name: "c", Unknown: "it is dark"},
	} {
		assert.Contains(t, words(show(t, func(r *report.Report) {
			reporttest.Link(r)
			r.Measured, r.Simulated.Chains[0] = nil, figures
		})), want)
	}
}

func TestStatusAndComparisonShowChains(t *testing.T) {
	now := yearOld(t, 3)
	reporttest.Link(now.Report)
	assert.Contains(t, words(render(t, func(s *Screen) { s.Status(now) })), reactionRow)

	r := reporttest.Run(t, 2).Report
	reporttest.Link(r)
	text := words(render(t, func(s *Screen) {
		s.Comparison(summary.Compare([]summary.Result{{Policy: "one", Report: r}, {Policy: "two"}}))
	}))
	assert.Contains(t, text, "one 3 ")
	assert.Contains(t, text, "Longest reaction "+reporttest.Markup+" one 38 ms")
}
