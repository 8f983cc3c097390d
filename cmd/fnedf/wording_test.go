package main

import (
	"go/scanner"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fnedf/fnedf/internal/option"
)

func TestTheLibraryNamesOptionsOnlyAsData(t *testing.T) {
	flags := map[string]bool{}
	for _, cmd := range newRootCommand().Commands() {
		for _, flag := range regexp.MustCompile(`--[a-z-]+`).FindAllString(cmd.Flags().FlagUsages(), -1) {
			flags[flag] = true
		}
	}
	for _, words := range option.Flags() {
		assert.True(t, flags[strings.Fields(words)[0]], "no command has %s", words)
	}
	flag, field := regexp.MustCompile(`\s--[a-z][a-z-]*`), regexp.MustCompile(`\b[Oo]ption [A-Z]`)
	files := libraryLiterals(t)
	require.NotEmpty(t, files)
	for path, literals := range files {
		for _, literal := range literals {
			text := " " + literal[1:len(literal)-1]
			for _, found := range flag.FindAllString(text, -1) {
				assert.False(t, flags[found[1:]], "%s names%s: pass an option.Name to option.Errorf", path, found)
			}
			assert.NotRegexp(t, field, text, "%s: pass an option.Name to option.Errorf", path)
		}
	}
}

// libraryLiterals returns the string literals of the code behind Run and Simulate, by file.
func libraryLiterals(t *testing.T) map[string][]string {
	t.Helper()
	const root = "../.."
	library := []string{".", "affinity", "dispatcher", "planner", "workloads", "internal", "internal/measure", "internal/realtime"}
	literals := map[string][]string{}
	require.NoError(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		switch parent := filepath.ToSlash(filepath.Dir(path)); {
		case err != nil:
			return err
		case entry.IsDir() && (parent == "." || parent == "internal") && !slices.Contains(library, path):
			return fs.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		source, err := os.ReadFile(filepath.Join(root, path))
		var tokens scanner.Scanner
		tokens.Init(token.NewFileSet().AddFile(path, -1, len(source)), source, nil, 0)
		for _, kind, text := tokens.Scan(); kind != token.EOF; _, kind, text = tokens.Scan() {
			if kind == token.STRING {
				literals[path] = append(literals[path], text)
			}
		}
		return err
	}))
	return literals
}

func TestTheCommandNamesFlagsAndLeavesAUsersWords(t *testing.T) {
	refused := invoke(t, "simulate", "-m", "1", writeFile(t, "option Scale.csv", "name,wcet,period\na,6,10\nb,6,10\n"))
	assert.Contains(t, refused.stderr, "option Scale.csv: task set does not fit")
	assert.Contains(t, refused.stderr, "use 2 CPUs, or --scale 0.833")

	capped := succeed(t, "simulate", "--json", writeFile(t, "long.csv", "name,wcet,period\na,1,2\nb,1,100003\n"))
	assert.Contains(t, capped.stdout, "; --horizon sets another.")
}
