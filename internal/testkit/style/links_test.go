package style

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryLinkInTheDocsLeadsSomewhere(t *testing.T) {
	project, links := os.DirFS("../../.."), 0
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	require.NoError(t, fs.WalkDir(project, ".", func(page string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(page) != ".md" || strings.Contains(page, "testdata") {
			return err
		}
		text, err := fs.ReadFile(project, page)
		for _, found := range link.FindAllStringSubmatch(string(text), -1) {
			links++
			target := page
			if found[1] != "" {
				target = path.Join(path.Dir(page), found[1])
			}
			_, missing := fs.Stat(project, target)
			if assert.NoError(t, missing, page) && found[2] != "" {
				assert.Contains(t, anchors(t, project, target), found[2], "%s links to %s", page, target)
			}
		}
		return err
	}))
	assert.Positive(t, links)
}

func anchors(t *testing.T, project fs.FS, page string) (names []string) {
	text, err := fs.ReadFile(project, page)
	require.NoError(t, err)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(string(text), -1) {
		plain := regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), "")
		names = append(names, strings.ReplaceAll(plain, " ", "-"))
	}
	return names
}
