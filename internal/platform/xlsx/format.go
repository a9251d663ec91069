package xlsx

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// format is how a number is shown, as far as that tells what it is.
type format uint8

const (
	plain format = iota
	scientific
	date
)

// builtIn returns the format that an ID stands for if the workbook does not define it (18.8.30).
func builtIn(id int) format {
	switch {
	case id == 11 || id == 48:
		return scientific
	case 14 <= id && id <= 22, 27 <= id && id <= 36, 45 <= id && id <= 47, 50 <= id && id <= 58, 71 <= id && id <= 81:
		return date
	}
	return plain
}

// literals are what of a format code is shown as it is, or names a colour, a condition or a locale.
var literals = regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]]*\]|general|standard`)

func formatOf(code string) format {
	switch code = literals.ReplaceAllString(strings.ToLower(code), ""); {
	case strings.Contains(code, "e+") || strings.Contains(code, "e-"):
		return scientific
	case strings.ContainsAny(code, "ymdhs"):
		return date
	}
	return plain
}

func (b *Book) readStyles(name string) error {
	defined := map[int]format{}
	var ids []int
	idOf := func(p *part) int {
		id, _ := strconv.Atoi(p.attribute("numFmtId")) // 0, the general format, is the default
		return id
	}
	err := b.eachElement(name, func(p *part) error {
		switch p.name() {
		case "numFmts":
			return p.within(func(p *part) error {
				defined[idOf(p)] = formatOf(p.attribute("formatCode"))
				return p.count(len(defined))
			})
		case "cellXfs":
			return p.within(func(p *part) error {
				if p.name() == "xf" {
					ids = append(ids, idOf(p))
				}
				return p.count(len(ids))
			})
		}
		return nil
	})
	for _, id := range ids {
		f, isDefined := defined[id]
		if !isDefined {
			f = builtIn(id)
		}
		b.formats = append(b.formats, f)
	}
	return err
}

const (
	// inexact is the least number with more digits than a spreadsheet keeps.
	inexact = 1e15
	// lastDay is 9999-12-31, counted from 1900.
	lastDay = 2958465
)

// number returns a cell's number with all its digits. One that is shown as a date or with an exponent, or
// that is too long to be exact, is written in that way: it may not be what its author typed.
func (b *Book) number(value, style string) string {
	n, err := strconv.ParseFloat(strings.TrimSpace(value), 64)
	if err != nil {
		return value
	}
	f := plain
	if i, _ := strconv.Atoi(style); 0 <= i && i < len(b.formats) {
		f = b.formats[i]
	}
	switch {
	case f == date && (n < 0 || n > lastDay):
		return "########"
	case f == date:
		day := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
		if b.from1904 {
			day = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
		}
		days, part := math.Modf(n)
		day = day.AddDate(0, 0, int(days)).Add(time.Duration(part * float64(24*time.Hour))).Round(time.Second)
		return strings.TrimSuffix(day.Format(time.DateTime), " 00:00:00")
	case f == scientific || math.Abs(n) >= inexact || n != 0 && math.Abs(n) < 1/inexact:
		return strconv.FormatFloat(n, 'E', -1, 64)
	}
	return strconv.FormatFloat(n, 'f', -1, 64)
}
