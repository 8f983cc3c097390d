package caller

import (
	"errors"
	"os"
	"slices"
	"strings"
)

const systemPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// harmless are the variables that say who the caller is, and how to write to them.
var harmless = []string{"SUDO_UID", "SUDO_GID", "SUDO_USER", "TERM", "NO_COLOR", "LANG"}

// ForgetEnvironment must come before a command is started with more rights than the
// caller has. sudo may have kept the caller's PATH, HOME and more, which choose
// what runs. Without sudo it does nothing.
func ForgetEnvironment() error {
	user, err := Find()
	if user == nil {
		return err
	}
	for _, variable := range os.Environ() {
		name, text, _ := strings.Cut(variable, "=")
		// A terminal or a locale can also be named by the path of its description.
		if !slices.Contains(harmless, name) || strings.Contains(text, "/") {
			err = errors.Join(err, os.Unsetenv(name))
		}
	}
	return errors.Join(err, os.Setenv("PATH", systemPath))
}
