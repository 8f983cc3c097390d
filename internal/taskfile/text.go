package taskfile

import (
	"bytes"
	"errors"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// decode returns a file's text as UTF-8, with "\n" between its lines.
func (b *builder) decode(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return "", errors.New("this is a workbook or an archive: save the sheet as CSV")
	}
	if wide := wideEncoding(data); wide != nil {
		var err error
		data, err = wide.NewDecoder().Bytes(data)
		if err != nil {
			return "", err
		}
	}
	// Byte-order marks also turn up inside files that were joined, and DOS ends a file with ^Z.
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\u200b", "").Replace(strings.TrimRight(string(data), "\x1a"))
	if before, _, found := strings.Cut(text, "\x00"); found {
		return "", errorAt(lastLine(before), "a zero byte, so this is not text: give a table, YAML, rt-app JSON or SimSo XML")
	}
	if strings.Contains(text, "```") {
		text = codeFence.ReplaceAllString(text, "")
	}
	if utf8.ValidString(text) {
		return text, nil
	}
	// No file says which code page it is in. Digits are the same in all of
	// them, so a wrong guess can garble a name but not a time.
	var decoded strings.Builder
	line := 0
	for at, char := range text {
		if char == utf8.RuneError && !strings.HasPrefix(text[at:], string(utf8.RuneError)) {
			char = charmap.Windows1252.DecodeByte(text[at])
			if line == 0 {
				line = lastLine(text[:at])
			}
		}
		decoded.WriteRune(char)
	}
	b.note("line %d is not UTF-8, and was read as Windows-1252: if a name looks wrong, save the file as UTF-8", line)
	return decoded.String(), nil
}

// codeFence comes along with text that was copied from Markdown.
var codeFence = regexp.MustCompile("(?m)^```\\w*$")

func lastLine(text string) int { return 1 + strings.Count(text, "\n") }

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, or by the
// zero bytes of a first letter.
func wideEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 2:
		return nil
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), data[0] != 0 && data[1] == 0:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	case starts("\xfe\xff"), data[0] == 0 && data[1] != 0:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	}
	return nil
}

var (
	xmlStart    = regexp.MustCompile(`^\s*<(\?xml|!|simulation)`)
	jsonStart   = regexp.MustCompile(`^(\s|//.*\n|/\*(?s:.*?)\*/)*(\[\s*)?\{\s*["/}]`)
	yamlStart   = regexp.MustCompile(`(?mi)^\s*(\{\s*)?"?tasks"?\s*:\s*($|[\[#&])|^\s*(-\s+)?\{?\s*"?wcet"?\s*:\s+["']?[\d.]|^\s*-\s+\{|^(?-i:format): +[2-9] *$`)
	yamlNesting = regexp.MustCompile(`(?m)^\s*- +[\w"]+ *:\s|^[\w"]+: *(\[\s*)?\{|^[\w"]+: *\n +[\w"]+:\s`)
)

// detect goes by content where it can, since pipes have no name and names lie.
func detect(name, text string) Format {
	const head = 16 << 10
	text = text[:min(len(text), head)]
	switch named := FormatOf(name); {
	case xmlStart.MatchString(text):
		return SimSo
	case jsonStart.MatchString(text) && named != YAML:
		return RTApp
	case named != "" && named != CSV:
		return named
	case yamlStart.MatchString(text) && (named == "" || !strings.Contains(text, ",")):
		return YAML
	case named == "" && yamlNesting.MatchString(text):
		// A table's titles can look like that too.
		if found, err := findTable(text); err != nil || found.score() < firstRowFits {
			return YAML
		}
	}
	return CSV
}

// FormatOf returns the format that a file's name stands for, or "".
func FormatOf(name string) Format {
	return map[string]Format{".csv": CSV, ".yaml": YAML, ".yml": YAML, ".json": RTApp, ".xml": SimSo}[strings.ToLower(filepath.Ext(name))]
}

func notAlphanumeric(char rune) bool { return !unicode.IsLetter(char) && !unicode.IsDigit(char) }
