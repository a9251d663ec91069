// Package xlsx reads the cells of an Office Open XML workbook (ECMA-376 part 1) as text, a row at a time.
//
// It is made for files from anywhere: its memory is bounded by its Limits whatever the file
// says, and a sheet that is damaged or cut short is an error, never a shorter sheet.
package xlsx

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"path"
	"strings"
)

// maxEntries bounds the parts of an archive, and the sheets, relationships and formats in those.
const maxEntries = 1 << 16

// Limits bounds a workbook as a text file would be bounded.
type Limits struct {
	// Size is the bytes of XML that are unpacked. It is also the bytes of the cells' text, as cells may share theirs.
	Size int
	// Row is the bytes of one row's text.
	Row int
}

// Book is an open workbook.
type Book struct {
	// Sheets are the worksheets that are not hidden, in order.
	Sheets []Sheet

	limits Limits
	parts  map[string]*zip.File
	// unpacked and text are what has been spent of the Limits' Size.
	unpacked, text int
	shared         sharedStrings
	// formats has one for each style.
	formats  []format
	from1904 bool
}

// Sheet is one worksheet.
type Sheet struct {
	Name string
	part string
}

// Is reports whether a file that starts so is for Open, which reads it or says what else it is.
func Is(start []byte) bool { return bytes.HasPrefix(start, []byte("PK\x03\x04")) || isCompound(start) }

func isCompound(start []byte) bool { return bytes.HasPrefix(start, []byte("\xd0\xcf\x11\xe0")) }

const saveAs = "save it as .xlsx or CSV"

// Open reads all of a workbook but its sheets.
func Open(data []byte, limits Limits) (*Book, error) {
	if isCompound(data) {
		return nil, errors.New("it is an old .xls workbook, one with a password, or another document: " + saveAs + ", with no password")
	}
	if bytes.Count(data, []byte("PK\x01\x02")) > maxEntries {
		return nil, fmt.Errorf("the workbook is over the limit of %d parts", maxEntries)
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, errors.New("the workbook is damaged or cut short: it is no whole zip archive")
	}
	b := &Book{limits: limits, parts: map[string]*zip.File{}}
	for _, f := range archive.File {
		b.parts[partName(f.Name)] = f
	}
	if b.parts["content.xml"] != nil {
		return nil, errors.New("it is an OpenDocument file: " + saveAs)
	}
	main, err := b.mainPart()
	if err != nil {
		return nil, err
	}
	links, err := b.relationships(main)
	if err != nil {
		return nil, err
	}
	if err := b.readWorkbook(main, links); err != nil {
		return nil, err
	}
	if name := links.first("styles"); name != "" {
		if err := b.readStyles(name); err != nil {
			return nil, err
		}
	}
	if name := links.first("sharedStrings"); name != "" {
		err = b.readSharedStrings(name)
	}
	return b, err
}

// partName is the same for all spellings of one: they ignore case, and some writers use backslashes.
func partName(name string) string {
	return strings.TrimPrefix(path.Clean("/"+strings.ToLower(strings.ReplaceAll(name, `\`, "/"))), "/")
}

func (b *Book) mainPart() (string, error) {
	var links relationships
	if b.parts["_rels/.rels"] != nil {
		var err error
		if links, err = b.relationships(""); err != nil {
			return "", err
		}
	}
	switch main := links.first("officeDocument"); {
	case main == "":
		return "", errors.New("it is a zip archive, and no workbook: unpack it first")
	case path.Ext(main) == ".bin":
		return "", errors.New("it is a binary .xlsb workbook: " + saveAs)
	default:
		return main, nil
	}
}

type relationship struct{ id, kind, part string }

type relationships []relationship

func (r relationships) first(kind string) (part string) {
	for _, link := range r {
		if link.kind == kind {
			return link.part
		}
	}
	return ""
}

// relationships returns what a part, or with no name the archive, refers to.
func (b *Book) relationships(of string) (links relationships, err error) {
	folder, name := path.Split(of)
	err = b.eachElement(folder+"_rels/"+name+".rels", func(p *part) error {
		if p.name() != "Relationship" {
			return nil
		}
		target := p.attribute("Target")
		if !strings.HasPrefix(target, "/") {
			target = folder + target
		}
		links = append(links, relationship{p.attribute("Id"), path.Base(p.attribute("Type")), partName(target)})
		return p.count(len(links))
	})
	return links, err
}

func (b *Book) readWorkbook(name string, links relationships) error {
	worksheets := map[string]string{}
	for _, link := range links {
		if link.kind == "worksheet" {
			worksheets[link.id] = link.part
		}
	}
	return b.eachElement(name, func(p *part) error {
		switch {
		case p.depth == 1 && p.name() != "workbook":
			return errors.New("it is a document, and no workbook")
		case p.depth == 2 && p.name() == "workbookPr":
			b.from1904 = p.attribute("date1904") == "1" || p.attribute("date1904") == "true"
		case p.name() == "sheet" && !strings.Contains(strings.ToLower(p.attribute("state")), "hidden") && worksheets[p.attribute("id")] != "":
			b.Sheets = append(b.Sheets, Sheet{p.attribute("name"), worksheets[p.attribute("id")]})
		}
		return p.count(len(b.Sheets))
	})
}

func (b *Book) tooLarge() error {
	return fmt.Errorf("unpacked, the workbook is over the limit of %d MiB: save the list as CSV, which is smaller", b.limits.Size>>20)
}
