//go:build !linux

package machine

// IdleWarning has nothing to say where nothing runs.
func IdleWarning() string { return "" }
