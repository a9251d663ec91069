package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// clockTick is the unit of the times in /proc.
const clockTick = 10 * time.Millisecond

// program finds one that Debian keeps off a user's path.
func program(name string) string {
	if path, err := exec.LookPath("/usr/sbin/" + name); err == nil {
		return path
	}
	return name
}

// stat returns field n of /proc/PID/stat, as proc(5) numbers them. It is 0 for a process that is gone.
func stat(pid, n int) int {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(text[strings.LastIndexByte(string(text), ')')+1:]))
	if len(fields) <= n-3 {
		return 0
	}
	value, _ := strconv.Atoi(fields[n-3])
	return value
}

// cpuTime returns the user and system time that processes have used, with that of their ended children.
func cpuTime(pids ...int) (sum time.Duration) {
	for _, pid := range pids {
		for field := 14; field <= 17; field++ {
			sum += time.Duration(stat(pid, field)) * clockTick
		}
	}
	return sum
}

// family returns a process and its children.
func family(parent int) []int {
	pids := []int{parent}
	folders, _ := filepath.Glob("/proc/[0-9]*")
	for _, folder := range folders {
		if pid, _ := strconv.Atoi(filepath.Base(folder)); stat(pid, 4) == parent {
			pids = append(pids, pid)
		}
	}
	return pids
}

func hardware() string {
	find := func(file, pattern string) string {
		text, _ := os.ReadFile(file)
		if found := regexp.MustCompile(pattern).FindSubmatch(text); found != nil {
			return string(found[1])
		}
		return "unknown"
	}
	return fmt.Sprintf("%d cores of %s, %s of memory, Linux %s, %s; load %s",
		runtime.NumCPU(), find("/proc/cpuinfo", `model name\s*: (.*)`), find("/proc/meminfo", `MemTotal:\s*(.*)`),
		find("/proc/sys/kernel/osrelease", `(.*)`), runtime.Version(), find("/proc/loadavg", `(\S*)`))
}
