package kin

import (
	"strconv"
	"syscall"
)

func folderOf(id int) string { return "/proc/" + strconv.Itoa(id) }

// OwnProc is false if /proc is missing, or belongs to another PID namespace, whose ids are not ours.
func OwnProc() bool {
	var link [16]byte
	length, err := syscall.Readlink("/proc/self", link[:])
	return err == nil && string(link[:length]) == strconv.Itoa(syscall.Getpid())
}

// numbersIn lists a folder's numbered entries. It finds none if the folder has just gone.
func numbersIn(path string) (numbers []int) {
	folder, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_DIRECTORY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer syscall.Close(folder)
	var buffer [8192]byte
	for {
		length, _ := syscall.ReadDirent(folder, buffer[:])
		if length <= 0 {
			return numbers
		}
		_, _, names := syscall.ParseDirent(buffer[:length], -1, nil)
		for _, name := range names {
			if number, err := strconv.Atoi(name); err == nil {
				numbers = append(numbers, number)
			}
		}
	}
}

// read returns nothing for a file that has just gone.
func read(path string) string {
	file, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer syscall.Close(file)
	return Read(file)
}

// Read returns what an open file of /proc says now, or else nothing.
func Read(file int) string {
	var buffer [4096]byte
	length, _ := syscall.Pread(file, buffer[:], 0)
	return string(buffer[:max(0, length)])
}

// Fields returns the words after a name that begins a line other than the first.
func Fields(text, name string) []string {
	name = "\n" + name
	for len(text) >= len(name) && text[:len(name)] != name {
		text = text[1:]
	}
	return words(text[min(len(name), len(text)):])
}

// Field returns the first of those, or nothing.
func Field(text, name string) string { return append(Fields(text, name), "")[0] }

// words splits the first line of a text at blanks and colons.
func words(text string) (found []string) {
	start := 0
	for end, letter := range []byte(text + "\n") {
		if letter > ' ' && letter != ':' {
			continue
		}
		if end > start {
			found = append(found, text[start:end])
		}
		if letter == '\n' {
			break
		}
		start = end + 1
	}
	return found
}
