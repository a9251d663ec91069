package overload

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// memoryCap is the writable memory that each process gets. The race detector needs more.
const memoryCap = 512 << 20

type excess struct {
	// unit is repeated after head, up to size bytes.
	name, head, unit string
	size             int
	refusal          string
}

const csvHeader, long = "mc_id,issi\n", "is over the limit of 64 KiB"

var excessiveCSV = []excess{
	{"one cell", csvHeader, "x", 50e6, long},
	{"commas", csvHeader, ",", 50e6, long},
	{"commas in UTF-16", "\xff\xfe", ",\x00", 50e6, long},
	{"one row of many lines", csvHeader + `"`, "\n\",\"", 15e6, "were not read"},
	{"bad rows", csvHeader, "not an ID, nor a number\n", 50e6, "were not read"},
	{"tiny rows", csvHeader, "x\n", 50e6, "4000000 rows"},
}

var excessiveYAML = []excess{
	{"size", "", "# no end\n", 50e6, "1 MiB"},
	{"brackets", "policy: ", "[", 1e6, "nested"},
	{"dashes", "", "- ", 1e6, "nested"},
	{"values", "policy: [", "a,", 1e6, "more than 200000"},
	{"aliases", "policy:\n- &r {targets: [" + strings.Repeat(`"sip:a@x.org",`, 1000) + "]}\n", "- *r\n", 1e5, "aliases written out"},
}

func (e excess) write(b *testing.B) string {
	path := filepath.Join(b.TempDir(), "file")
	testenv.Must(b, os.WriteFile(path, []byte(e.head+strings.Repeat(e.unit, e.size/len(e.unit))), 0o600))
	return path
}

// refusedBy runs a command under the cap, with the file as its last argument.
func (e excess) refusedBy(b *testing.B, args ...string) {
	args = append([]string{"-c", fmt.Sprintf(`ulimit -d %d && exec "$@"`, memoryCap>>10), "sh", rig.Binary(b)}, append(args, e.write(b))...)
	for b.Loop() {
		cmd := exec.CommandContext(b.Context(), "sh", args...)
		out, err := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != 1 || !bytes.Contains(out, []byte(e.refusal)) {
			b.Fatalf("%v: %.300s", err, out)
		}
		usage := cmd.ProcessState.SysUsage().(*syscall.Rusage)
		b.ReportMetric(float64(usage.Utime.Nano()+usage.Stime.Nano())/1e6, "cpu-ms")
	}
}

// BenchmarkExcessiveFiles times the refusal of each by processes that have 512 MiB.
func BenchmarkExcessiveFiles(b *testing.B) {
	gateway := rig.Serve(b, "")
	testenv.Must(b, unix.Prlimit(gateway.PID(), unix.RLIMIT_DATA, &unix.Rlimit{Cur: memoryCap, Max: memoryCap}, nil))
	for _, e := range excessiveCSV {
		b.Run("import/"+e.name, func(b *testing.B) { e.refusedBy(b, "map", "import", "--admin", gateway.Admin) })
		b.Run("console/"+e.name, func(b *testing.B) {
			data := testenv.Value(os.ReadFile(e.write(b)))
			for b.Loop() {
				response, err := http.Post("http://"+gateway.HTTP+"/api/ImportMappings", "text/csv", bytes.NewReader(data))
				testenv.Must(b, err)
				body, err := io.ReadAll(response.Body)
				response.Body.Close()
				if err != nil || !bytes.Contains(body, []byte(e.refusal)) {
					b.Fatalf("%v: %.300s", err, body)
				}
			}
		})
	}
	for _, e := range excessiveYAML {
		b.Run("check/"+e.name, func(b *testing.B) { e.refusedBy(b, "check", "--offline", "--config") })
	}
}
