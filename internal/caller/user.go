package caller

import (
	"context"
	"fmt"
	"math"
	"os/exec"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// ID is a user's or a group's number.
type ID uint32

// Root is the id of the superuser.
const Root ID = 0

func (id ID) String() string { return strconv.FormatUint(uint64(id), 10) }

func parseID(text string) (ID, error) {
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil || number == math.MaxUint32 { // to the kernel, the last means no change
		return 0, fmt.Errorf("%q is no valid id", text)
	}
	return ID(number), nil
}

// User is an account. One that the system does not list has only its two ids.
type User struct {
	Name, Home string
	UID, GID   ID
	groups     []ID
}

func (u *User) String() string {
	if u.Name == "" {
		return "user " + u.UID.String()
	}
	return u.Name
}

// Groups returns all the user's groups, in the form that the kernel takes.
func (u *User) Groups() []uint32 {
	all := []uint32{uint32(u.GID)}
	for _, id := range u.groups {
		if !slices.Contains(all, uint32(id)) {
			all = append(all, uint32(id))
		}
	}
	return all
}

// Lookup takes a name or a number. A number that the system does not list gets the
// group of the same number.
func Lookup(name string) (*User, error) {
	if isNumber(name) {
		uid, err := parseID(name)
		if err != nil {
			return nil, err
		}
		return new(byID(uid)), nil
	}
	found, listed := account(name)
	if !listed {
		return nil, fmt.Errorf("there is no user %q: give the name or the number of one", name)
	}
	return &found, nil
}

func isNumber(text string) bool { return strings.Trim(text, "0123456789") == "" }

func byID(uid ID) User {
	if found, listed := account(uid.String()); listed && found.UID == uid {
		return found
	}
	return User{UID: uid, GID: uid}
}

// accounts has a func() (User, bool) for each name or number. A directory server can
// be slow, and must not be waited for in the middle of a run.
var accounts sync.Map

func account(key string) (found User, listed bool) {
	ask, _ := accounts.LoadOrStore(key, sync.OnceValues(func() (User, bool) { return readAccount(key) }))
	return ask.(func() (User, bool))()
}

// readAccount asks getent first. Without cgo, package user reads only /etc/passwd and
// /etc/group, and knows nothing of LDAP and the like.
func readAccount(key string) (found User, listed bool) {
	entry := passwdEntry(key)
	if entry == nil {
		return User{}, false
	}
	uid, uidErr := parseID(entry.Uid)
	gid, gidErr := parseID(entry.Gid)
	if uidErr != nil || gidErr != nil {
		return User{}, false
	}
	found = User{Name: entry.Username, Home: entry.HomeDir, UID: uid, GID: gid}
	for _, group := range groupsOf(entry) {
		if id, err := parseID(group); err == nil {
			found.groups = append(found.groups, id)
		}
	}
	return found, true
}

func passwdEntry(key string) *user.User {
	const name, uid, gid, home, count = 0, 2, 3, 5, 7
	if fields := strings.Split(getent("passwd", key), ":"); len(fields) == count {
		return &user.User{Username: fields[name], Uid: fields[uid], Gid: fields[gid], HomeDir: fields[home]}
	}
	find := user.Lookup
	if isNumber(key) {
		find = user.LookupId
	}
	entry, _ := find(key)
	return entry
}

func groupsOf(entry *user.User) []string {
	if ids, answered := strings.CutPrefix(getent("initgroups", entry.Username), entry.Username); answered {
		return append(strings.Fields(ids), entry.Gid)
	}
	ids, _ := entry.GroupIds() // without them it has only its own
	return ids
}

// getentPath is not looked up in PATH, which may be the caller's.
var getentPath = "/usr/bin/getent"

// getent returns "" if there is no answer.
func getent(database, key string) string {
	const patience = 10 * time.Second
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	command := exec.CommandContext(ctx, getentPath, database, "--", key)
	command.Env, command.Dir = []string{}, "/"
	answer, _ := command.Output() // it prints nothing when it fails
	return strings.TrimSpace(string(answer))
}
