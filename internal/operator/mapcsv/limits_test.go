package mapcsv

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

const header = "mc_id,issi,notes\n"

func TestTheLongestLineIsReadAndALongerOneRefused(t *testing.T) {
	row := "sip:a@x.org,1,"
	row += strings.Repeat("x", maxRow-len(row))
	if got := mustRead(t, header+"\n\n"+row+"\r\nsip:b@x.org,2").Lines; !slices.Equal(got, []int{4, 5}) {
		t.Errorf("read lines %v", got)
	}
	const want = "line 2 is over the limit of 64 KiB"
	if _, err := Read([]byte(header+row+"x\n"), nil); fmt.Sprint(err) != want {
		t.Errorf("Read: %v", err)
	}
	in := strings.NewReader(header + strings.Repeat(",", 1<<20))
	if _, err := Load(in); fmt.Sprint(err) != want || in.Len() < 1<<19 {
		t.Errorf("Load: %v, with %d bytes unread", err, in.Len())
	}
}

func TestAnOpenQuoteInALongFileCostsItsOwnLine(t *testing.T) {
	const rows = 3000
	_, body, _ := strings.Cut(string(longFile(rows)), "\n")
	file := testenv.Value(Read([]byte("mc_id,issi,profile,home,name\n\nsip:a@x.org,9999,,,\"open\n"+body), nil))
	if len(file.Problems) != 1 || file.Problems[0] != (Problem{3, errQuote.Error()}) || len(file.Lines) != rows || file.Lines[0] != 4 {
		t.Errorf("%d rows, and problems %v", len(file.Lines), file.Problems)
	}
}

func TestCellsOverManyLinesMakeNoEndlessRow(t *testing.T) {
	in := newRows([]byte(`"`+strings.Repeat("\n\",\"", maxRow)+`"`), ',', 0)
	if cells, line, err := in.next(); len(cells) > 0 || line != 1 || err == nil {
		t.Errorf("got %d cells on line %d, and %v", len(cells), line, err)
	}
}

func TestReadingStopsAfterManyBadRows(t *testing.T) {
	file := testenv.Value(Read([]byte(header+strings.Repeat("x\n", 3*maxProblems)), nil))
	last := file.Problems[len(file.Problems)-1]
	if len(file.Problems) != maxProblems+1 || last.Line != maxProblems+2 || !strings.Contains(last.Message, "not read") {
		t.Errorf("%d problems, the last %v", len(file.Problems), last)
	}
}

func TestTooManyRowsAreRefusedUnread(t *testing.T) {
	_, err := Read([]byte(header+strings.Repeat("x\n", MaxRows+headerWithin)), nil)
	if fmt.Sprint(err) != "the file is over the limit of 4000000 rows" {
		t.Errorf("got %v", err)
	}
}
