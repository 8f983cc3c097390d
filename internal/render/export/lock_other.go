//go:build !linux

package export

// Only on Linux can a run be under way, so there is nobody to keep away from.
func (*Folder) hold(bool) error { return nil }

func (*Folder) letGo() {}
