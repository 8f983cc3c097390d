package option_test

import (
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fnedf/fnedf/internal/option"
	"github.com/fnedf/fnedf/internal/taskerr"
)

func TestAnErrorKeepsItsOptionsThroughWrappers(t *testing.T) {
	scale := option.Errorf("%w: use %s", io.EOF, option.Textf("%s %g", option.Scale, 0.8))
	tick := option.Errorf("leave %s out", option.Tick)
	for _, c := range []struct {
		err              error
		library, command string
	}{
		{scale, "EOF: use option Scale 0.8", "EOF: use --scale 0.8"},
		{fmt.Errorf("a.csv: %w, again", taskerr.About(1, tick)), "a.csv: leave option Tick out, again", "a.csv: leave --tick out, again"},
		{errors.Join(tick, io.EOF, tick), "leave option Tick out\nEOF\nleave option Tick out", "leave --tick out\nEOF\nleave --tick out"},
		{option.Errorf("%w, or check %s", fmt.Errorf("a: %w", tick), option.Unit), "a: leave option Tick out, or check its unit", "a: leave --tick out, or check --unit"},
		// A user's text stays, even if it is the very message.
		{errors.New("no file option Scale"), "no file option Scale", "no file option Scale"},
		{option.Errorf("%s: no %s", "option Tick", option.Tick), "option Tick: no option Tick", "option Tick: no --tick"},
		{fmt.Errorf("%s: %w", tick.Error(), tick), "leave option Tick out: leave option Tick out", "leave option Tick out: leave --tick out"},
	} {
		assert.EqualError(t, c.err, c.library)
		assert.Equal(t, c.command, option.CommandText(c.err))
	}
	assert.ErrorIs(t, scale, io.EOF)
}

func TestANoteIsWordedForItsReader(t *testing.T) {
	note := option.Textf("%s sets another", option.Horizon)
	assert.Equal(t, "option Horizon sets another", note.For(t.Context()))
	assert.Equal(t, "--horizon sets another", note.For(option.ForCommand(t.Context())))
}
