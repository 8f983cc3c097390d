// Package textfmt writes values for people to read in a terminal.
package textfmt

import (
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// Text makes text from outside safe to print on one line: whatever could move
// the cursor, start an escape sequence or reorder the line becomes a Go escape.
func Text(text string) string {
	var safe strings.Builder
	for len(text) > 0 {
		char, size := utf8.DecodeRuneInString(text)
		if unicode.IsGraphic(char) && (char != utf8.RuneError || size > 1) {
			safe.WriteRune(char)
		} else {
			safe.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return safe.String()
}

// Lines is Text for a message that may have several lines.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Text(strings.ReplaceAll(line, "\t", "  "))
	}
	return strings.Join(lines, "\n")
}

// Width returns the columns that safe text takes.
func Width(text string) int {
	columns := 0
	for _, char := range text {
		switch kind := width.LookupRune(char).Kind(); {
		case unicode.In(char, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			columns += 2
		default:
			columns++
		}
	}
	return columns
}

// Fit is Text, cut with an ellipsis to at most the given columns.
func Fit(text string, columns int) string {
	text = Text(text)
	if Width(text) <= columns {
		return text
	}
	used := 0
	for i, char := range text {
		used += Width(string(char))
		if used >= columns {
			return text[:i] + "…"
		}
	}
	return text
}

// Duration rounds to three digits, as in "5.5 ms" or "27.3 µs". From a day on, it is Clock.
func Duration(d time.Duration) string {
	if d >= 24*time.Hour {
		return Clock(d)
	}
	value, unit := float64(d), "ns"
	for _, larger := range []string{"µs", "ms", "s"} {
		if value > -999.5 && value < 999.5 {
			break
		}
		value, unit = value/1000, larger
	}
	if d == 0 {
		return "0"
	}
	return threeDigits(value) + " " + unit
}

// Percent writes a share to three digits, as in "0.133%". Only a whole is "100%".
func Percent(share float64) string {
	if share > 0.999 && share < 1 {
		share = 0.999
	}
	return threeDigits(100*share) + "%"
}

func threeDigits(value float64) string {
	if value >= 100 || value <= -100 {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// Count groups digits, as in "1,500".
func Count(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// Plural counts a noun, as in "1 task" or "2 misses".
func Plural[N int | int64](n N, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "s"), strings.HasSuffix(noun, "ch"):
		noun += "es"
	default:
		noun += "s"
	}
	return Count(int64(n)) + " " + noun
}
