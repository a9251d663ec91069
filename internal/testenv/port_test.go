package testenv

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

const portVariable = "IWF_TEST_PORT_OF_PARENT"

func TestAPickedPortIsTakenByNobodyElse(t *testing.T) {
	if port := os.Getenv(portVariable); port != "" {
		if Value(reserve(Value(strconv.Atoi(port)))) {
			t.Fatal("another process got the port too")
		}
		return
	}
	port := RedisPort(t)
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run", t.Name())
	child.Env = append(os.Environ(), portVariable+"="+port)
	if out, err := child.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
	if Value(reserve(Value(strconv.Atoi(port)))) {
		t.Error("this process got the port twice")
	}
	if system, err := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range"); err == nil {
		if first := Value(strconv.Atoi(strings.Fields(string(system))[0])); first < firstPort+portCount {
			t.Skipf("this system gives connections ports from %d on, so a test may now and then lose its port", first)
		}
	}
}
