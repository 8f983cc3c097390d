package export

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// WriteFile saves a single file, whole or not at all. An earlier one is
// ErrOccupied unless replace is set.
func WriteFile(path string, data []byte, replace bool) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("cannot save %s: a directory, a link or a device has that name", path)
	}
	folder, name := &Folder{path: filepath.Dir(path), replace: replace}, filepath.Base(path)
	draft, err := folder.draft(name, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
	if err != nil {
		return folder.failed(name, err)
	}
	if err := folder.publish(draft, name); err != nil {
		_ = os.Remove(draft)
		return folder.failed(name, err)
	}
	if err := folder.sync(); err != nil {
		return folder.failed(name, err)
	}
	return nil
}
