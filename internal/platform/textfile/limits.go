package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
)

// Limits says how many bytes a file may have, and how many each of its lines. A zero Line is no limit.
type Limits struct{ Size, Line int }

// pieceSize is how much is read between two looks at the limits.
const pieceSize = 32 << 10

// ReadFile is Read for a path. Its errors name the path.
func (l Limits) ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := l.Read(file)
	if _, named := errors.AsType[*os.PathError](err); err != nil && !named {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, err
}

// Read returns all of r, not yet decoded. It stops soon after a limit is passed, so r may be endless.
func (l Limits) Read(r io.Reader) ([]byte, error) {
	var pieces [][]byte
	seen := progress{Limits: l}
	for {
		piece, err := io.ReadAll(io.LimitReader(r, pieceSize))
		if err != nil {
			return nil, err
		}
		if err := seen.add(piece); err != nil {
			return nil, err
		}
		pieces = append(pieces, piece)
		if len(piece) < pieceSize {
			return bytes.Join(pieces, nil), nil
		}
	}
}

// Check returns the error that Read would give for data.
func (l Limits) Check(data []byte) error { return (&progress{Limits: l}).add(data) }

// progress is how far a file has come towards its limits.
type progress struct {
	Limits
	size, lineSize int
	// A file's lines end in LF, in CR or in both, so the larger count is that of its lines.
	feeds, returns int
}

func (p *progress) add(data []byte) error {
	p.size += len(data)
	if p.size > p.Size {
		return fmt.Errorf("the file is over the limit of %s", inUnits(p.Size))
	}
	for p.Line > 0 && len(data) > 0 {
		// The line that is open must end within this much.
		part := data[:min(len(data), p.Line-p.lineSize+1)]
		data = data[len(part):]
		p.feeds += bytes.Count(part, []byte("\n"))
		p.returns += bytes.Count(part, []byte("\r"))
		if end := bytes.LastIndexAny(part, "\r\n"); end >= 0 {
			p.lineSize, part = 0, part[end+1:]
		}
		p.lineSize += len(part)
		if p.lineSize > p.Line {
			return fmt.Errorf("line %d is over the limit of %s", 1+max(p.feeds, p.returns), inUnits(p.Line))
		}
	}
	return nil
}

func inUnits(size int) string {
	switch {
	case size%(1<<20) == 0:
		return fmt.Sprintf("%d MiB", size>>20)
	case size%(1<<10) == 0:
		return fmt.Sprintf("%d KiB", size>>10)
	}
	return fmt.Sprintf("%d bytes", size)
}
