// Package floortest has tshark read floor control packets, as a check on the project's own codec.
package floortest

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// Packet is what tshark saw.
type Packet struct {
	Priority, UserID string
	// Located is false for "not provided".
	Located bool
	Point   geo.Point
}

// Dissect fails the test unless each packet is well formed, and has a point or "not provided".
func Dissect(t testing.TB, packets [][]byte) (seen []Packet) {
	t.Helper()
	// A capture of link type 147, the first that is left to its user.
	var capture bytes.Buffer
	_ = binary.Write(&capture, binary.BigEndian, []uint32{0xa1b2c3d4, 2<<16 | 4, 0, 0, 65535, 147})
	for _, p := range packets {
		_ = binary.Write(&capture, binary.BigEndian, []uint32{0, 0, uint32(len(p)), uint32(len(p))})
		capture.Write(p)
	}
	args := []string{"-n", "-r", "-", "-o", `uat:user_dlts:"User 0 (DLT=147)","rtcp","0","","0",""`, "-T", "fields", "-e", "_ws.malformed"}
	for _, field := range []string{"priority", "user_id", "loc_type", "lat", "long"} {
		args = append(args, "-e", "rtcp.app_data.mcptt."+field)
	}
	command := exec.CommandContext(t.Context(), testenv.Program(t, "tshark"), args...)
	command.Stdin = &capture
	output, err := command.Output()
	lines := strings.Split(strings.TrimSuffix(string(output), "\n"), "\n")
	if err != nil || len(lines) != len(packets) {
		t.Fatalf("tshark: %v\n%s", err, output)
	}
	for i, line := range lines {
		fields := strings.Split(line, "\t")
		if len(fields) != 6 || fields[0] != "" || fields[3] != "0" && fields[3] != "6" {
			t.Fatalf("tshark read %x as %q", packets[i], line)
		}
		lat, _ := strconv.ParseFloat(fields[4], 64)
		lon, _ := strconv.ParseFloat(fields[5], 64)
		if lat < 0 { // tshark 4.0 shows the 24 bits as two's complement, where TS 23.032 has sign and magnitude
			lat = -(lat + 1<<23)
		}
		seen = append(seen, Packet{fields[1], fields[2], fields[3] == "6", geo.Point{Lat: lat * 90 / (1 << 23), Lon: lon * 360 / (1 << 24)}})
	}
	return seen
}
