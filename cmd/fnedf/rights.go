package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnedf/fnedf/internal/caller"
)

// needRootRights are the commands that take real-time priority. They must reach every
// path through package caller. A probe would lose its parent-death signal with its id.
var needRootRights = []string{"fnedf run", "fnedf profile", "fnedf compare", "fnedf doctor", "fnedf bench dispatch", "fnedf bench probe"}

// limitRights gives back what sudo has granted, unless the command line needs it. It
// comes before cobra runs anything, since even completion writes to a file that a
// variable names. explain tells why root was refused something.
func limitRights(root *cobra.Command, args []string) (explain func(error) error, err error) {
	user, err := caller.Find()
	cmd, _, _ := root.Find(args) // cobra will complain itself
	if user == nil || slices.Contains(needRootRights, cmd.CommandPath()) {
		return func(err error) error { return err }, err
	}
	return user.Explain, user.Become()
}
