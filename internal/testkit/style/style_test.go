// Package style holds the rules for the module's source that no linter has.
package style

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// hiddenEffects finds each if and switch that begins with anything but a declaration.
func hiddenEffects(file *ast.File) (found []token.Pos) {
	for node := range ast.Preorder(file) {
		var first ast.Stmt
		switch node := node.(type) {
		case *ast.IfStmt:
			first = node.Init
		case *ast.SwitchStmt:
			first = node.Init
		case *ast.TypeSwitchStmt:
			first = node.Init
		}
		assignment, assigns := first.(*ast.AssignStmt)
		declares := assigns && assignment.Tok == token.DEFINE
		if first != nil && !declares {
			found = append(found, first.Pos())
		}
	}
	return found
}

func TestOnlyADeclarationMayBeginACondition(t *testing.T) {
	for statement, want := range map[string]int{
		"if a {}": 0, "if a := f(); a {}": 0, "switch a := f().(type) {}": 0,
		"if a = f(); a {}": 1, "if f(); a {}": 1, "if a {} else if n++; b {}": 1,
		"switch a = f(); {}": 1, "switch f(); a.(type) {}": 1,
	} {
		file, err := parser.ParseFile(token.NewFileSet(), "", "package p; func _() { "+statement+" }", 0)
		require.NoError(t, err)
		assert.Len(t, hiddenEffects(file), want, statement)
	}
}

func TestNoConditionHidesAnEffect(t *testing.T) {
	const root = "../../.."
	require.FileExists(t, filepath.Join(root, "go.mod"))
	files := token.NewFileSet()
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir // it may hold a cache of other modules
		case filepath.Ext(path) != ".go":
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for _, at := range hiddenEffects(file) {
			t.Errorf("%s: give this effect a statement of its own", files.Position(at))
		}
		return nil
	}))
}
