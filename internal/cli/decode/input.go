package decode

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/textfile"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// longestLine is many times the longest SDS, however its hex is spaced.
const longestLine = 1 << 16

// longestWideText bounds the input that has to be held whole.
const longestWideText = 64 << 20

// parseHex reads hex as people copy it: in quotes, with 0x, or with spaces, colons, commas or dashes between the digits.
func parseHex(text string) (sds.Message, error) {
	var digits []byte
	runes, startsGroup := []rune(text), true
	for i := 0; i < len(runes); i++ {
		switch r := runes[i]; {
		case unicode.IsSpace(r) || strings.ContainsRune(`:,;-"'`+"\x1a\ufeff", r):
			startsGroup = true
			continue
		case startsGroup && r == '0' && i+1 < len(runes) && unicode.ToLower(runes[i+1]) == 'x':
			i++
		case unicode.Is(unicode.ASCII_Hex_Digit, r):
			digits = append(digits, byte(r))
		default:
			return sds.Message{}, fmt.Errorf("character %d, %q, is not a hex digit", i+1, r)
		}
		startsGroup = false
	}
	bits := 4 * len(digits)
	if bits == 0 {
		return sds.Message{}, errors.New("there are no hex digits")
	}
	if bits%8 != 0 {
		digits = append(digits, '0')
	}
	data, err := hex.AppendDecode(nil, digits)
	return sds.Message{Data: data, Bits: bits}, err
}

func (s *session) read(in io.Reader) error {
	lines, err := narrow(bufio.NewReader(in))
	if err != nil {
		return err
	}
	var log peiLog
	for afterCR := false; s.failure == nil; {
		line, end, err := readLine(lines)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if !afterCR || end != '\n' || len(line) > 0 {
			s.line++
			s.take(line, &log)
		}
		afterCR = end == '\r'
		if err != nil {
			break
		}
	}
	if err := log.End(); err != nil {
		s.show(failed(err))
	}
	return nil
}

// narrow converts UTF-16 and UTF-32, for which it must wait for the end. Other text is read as it comes.
func narrow(in *bufio.Reader) (*bufio.Reader, error) {
	start, _ := in.Peek(2) // the next read meets the error again
	if len(start) < 2 || start[0] < 0xFE && start[0] != 0 && start[1] != 0 {
		return in, nil
	}
	data, err := textfile.Limits{Size: longestWideText}.Read(in)
	if err != nil {
		return nil, err
	}
	// What is not wide text after all is a serial log that starts with noise.
	if text, err := textfile.Decode(data); err == nil {
		data = text
	}
	return bufio.NewReader(bytes.NewReader(data)), nil
}

// readLine reads up to a CR or an LF, which it returns too. It keeps one octet more than longestLine at most.
func readLine(in *bufio.Reader) (line []byte, end byte, err error) {
	for {
		end, err = in.ReadByte()
		if err != nil || end == '\r' || end == '\n' {
			return line, end, err
		}
		if end != 0 && len(line) <= longestLine {
			line = append(line, end)
		}
	}
}

type peiLog struct {
	pei.Parser
	// seen is set once the input is known to be a log, where text that is no PDU is no fault.
	seen bool
}

func (s *session) take(raw []byte, log *peiLog) {
	if len(raw) > longestLine {
		s.show(failed(fmt.Errorf("it is longer than %d characters", longestLine)))
		return
	}
	// A line that is not text is judged as it stands: as noise in a log, and otherwise as bad hex.
	if text, err := textfile.Decode(raw); err == nil {
		raw = text
	}
	text := strings.TrimSpace(string(raw))
	if strings.Trim(text, `,;"`) == "" || text[0] == '#' {
		return
	}
	if s.Format == SDS {
		taken := s.takeFromLog(text, log)
		if taken {
			return
		}
	}
	s.show(s.fromHex(text))
}

// takeFromLog reports whether the line belongs to a PEI log, and is not a PDU by itself.
func (s *session) takeFromLog(text string, log *peiLog) bool {
	line, err := log.Parse(text)
	switch {
	case err != nil:
		s.show(failed(err))
	case line.Kind == pei.KindSDS && line.SDS.Service == pei.ServiceSDS:
		r := s.fromSDS(sds.Message{Data: line.SDS.Data, Bits: line.SDS.Bits})
		r.From, r.To = line.SDS.Calling.SSI, line.SDS.Called.SSI
		s.show(r)
	case line.Kind == pei.KindHex:
		return false
	case line.Kind == pei.KindText && !strings.HasPrefix(strings.ToUpper(text), "AT"):
		_, err := parseHex(text)
		return err != nil && log.seen
	}
	log.seen = true
	return true
}
